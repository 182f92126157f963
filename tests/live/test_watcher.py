"""Following folders that change, are damaged, or lead elsewhere."""

import json
import os
import shutil

import pytest

from tests.live.folders import copy_of, entries, note, state_of, unfinished, write_journal
from tris_hw.live.watcher import Watcher
from tris_hw.locks import exclusive


def points(watcher):
    return int(state_of(watcher)["view"]["progress"]["text"].split()[0])


def test_half_a_line_waits_for_its_end(tmp_path):
    run = unfinished(copy_of("sweep", tmp_path / "run"))
    first, second = (json.dumps(entry) + "\n" for entry in entries(run)[:2])
    watcher, seen = Watcher(run), []
    for text in ("", first + second[:30], first + second):
        (run / "journal.jsonl").write_text(text)
        seen.append(points(watcher))
    assert seen == [0, 1, 2]


def test_a_folder_that_is_used_again_is_read_afresh(tmp_path):
    run = unfinished(copy_of("sweep", tmp_path / "run"))
    watcher = Watcher(run)
    assert points(watcher) > 1
    write_journal(run, entries(run)[:1])
    assert points(watcher) == 1
    shutil.rmtree(run)
    assert state_of(watcher)["status"] == "waiting"
    copy_of("track", run)
    assert points(watcher) == len(entries(run))


def test_the_run_that_began_or_resumed_last_is_followed(tmp_path):
    runs = tmp_path / "runs"
    watcher = Watcher(runs)
    assert state_of(watcher)["status"] == "waiting"
    older, newer = runs / "z", runs / "a"
    note(copy_of("link", older), started="2026-01-01T10:00:00+00:00")
    assert state_of(watcher)["folder"] == str(older)
    note(copy_of("link", newer), started="2026-01-01T11:00:00+00:00")
    note(older, ended="2026-01-01T12:00:00+00:00")
    (runs / "notes.txt").write_text("not a run")
    (copy_of("link", runs / "damaged") / "manifest.json").write_text("[")
    assert state_of(watcher)["folder"] == str(newer)
    note(older, resumed=[{"at": "2026-01-01T13:00:00+00:00"}])
    assert state_of(watcher)["folder"] == str(older)


def test_a_run_that_has_the_bench_keeps_the_page_and_tells_of_the_feed(tmp_path):
    def run(name, hour, feed=None, **facts):
        note(folder := copy_of("link", tmp_path / name), started=f"2026-01-01T0{hour}:00Z", **facts)
        if feed:
            (folder / "status.json").write_text(json.dumps({"feed": feed, "updated": str(hour)}))
        return folder

    watcher, sweep = Watcher(tmp_path), run("day/sweep", 1, "on", status="running", simulated=False)
    with exclusive(str(sweep.resolve())):
        run("design", 2, devices={})
        run("refused", 2, "unknown", status="failed", simulated=False)
        assert (state_of(watcher)["folder"], state_of(watcher)["feed"]["state"]) == (
            str(sweep),
            "on",
        )
        note(sweep, status="done")
        (sweep / "status.json").write_text(json.dumps({"feed": "held on", "updated": "3"}))
    assert state_of(watcher)["folder"] == str(sweep)
    rehearsal = run("rehearsal", 4, "off")
    assert state_of(watcher)["folder"] == str(rehearsal)
    assert state_of(watcher)["feed"]["state"] == "held on"
    assert state_of(watcher)["feed"]["run"] == str(sweep)


def test_a_run_on_another_computer_is_not_called_killed(tmp_path):
    note(run := unfinished(copy_of("link", tmp_path / "run")), status="running")
    assert state_of(run)["status"] == "killed"
    note(run, computer="the bench's own")
    assert state_of(run)["status"] == "running"
    assert "only there can a kill be seen" in state_of(run)["notices"][0]


def test_watching_changes_nothing(tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    run = copy_of("unfinished-sweep", tmp_path / "run")
    before = files()
    assert state_of(run)["view"]["charts"]
    assert files() == before


@pytest.mark.parametrize("name", ["manifest.json", "journal.jsonl", "plan.npz", "result.json"])
def test_a_link_is_not_followed(name, tmp_path):
    run = copy_of("sweep", tmp_path / "run")
    (run / name).symlink_to((run / name).rename(tmp_path / name))
    state = state_of(run)
    assert f"{name}: is a link" in state["notices"][-1]
    assert "view" not in state


def test_a_link_to_a_run_elsewhere_is_not_the_newest_run(tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/linked").symlink_to(copy_of("sweep", tmp_path / "elsewhere"))
    assert state_of(tmp_path / "runs")["status"] == "waiting"


def test_a_pipe_is_not_waited_for(tmp_path):
    run = copy_of("link", tmp_path / "run")
    (run / "journal.jsonl").unlink()
    os.mkfifo(run / "journal.jsonl")
    assert "special file" in state_of(run)["notices"][-1]


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("manifest.json", "{", "manifest.json: is damaged"),
        ("manifest.json", '{"format_version": 9}', "upgrade tris-hw"),
        ("journal.jsonl", "[1]\n", "journal.jsonl: is damaged"),
        ("journal.jsonl", '{"point": 99}\n', "cannot be drawn"),
        ("plan.npz", "PK", "plan.npz: is damaged"),
    ],
)
def test_damage_is_told_and_a_repair_is_seen(name, content, told, tmp_path):
    run = copy_of("sweep", tmp_path / "run")
    whole, watcher = (run / name).read_bytes(), Watcher(run)
    (run / name).write_text(content)
    assert told in state_of(watcher)["notices"][-1]
    (run / name).write_bytes(whole)
    assert state_of(watcher) == state_of(run)


def test_a_failure_is_told_first(tmp_path):
    run = copy_of("sweep", tmp_path / "run")
    note(run, status="failed", error="The turntable is stuck.")
    assert state_of(run)["notices"][0] == "This run failed: The turntable is stuck."
