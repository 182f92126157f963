"""Finding runs again: listing, labels, comparing, repeating, and the age of a calibration."""

import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.labs import NO_PLUTO, ROOT, edit_config, manifest, places, tris
from tests.live.folders import copy_of, note, unfinished
from tests.study.studies import SMALL as SWEEP
from tests.workflows.test_runner import ECHOES, SMALL, status, stop_after
from tris_hw import Lab, open_run
from tris_hw.analysis.calibration import channel_change
from tris_hw.locks import exclusive
from tris_hw.runs import recorder
from tris_hw.runs.folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_reports")

TINY = SMALL | {"scene.users": places(-25, distance="2 m")}


def listed(*filters):
    rows = tris(["runs", "--json", *filters]).json["runs"]
    return {Path(row["run_dir"]).relative_to("runs").as_posix(): row for row in rows}


def test_runs_of_every_outcome_are_listed_and_filtered(config, monkeypatch):
    config(TINY)
    assert tris("deploy --out runs/met --label Horn-A --note warm").code == 0
    tris("deploy --out runs/day/infeasible --set requirements.min_rate=30")
    stop_after(monkeypatch, 1)
    tris("measure pattern --azimuth 0,5 --out runs/interrupted")
    copy_of("link", "runs/old/done")
    result = (old := copy_of("deploy", "runs/old/missed")) / "result.json"
    result.write_text(json.dumps(json.loads(result.read_text()) | {"requirements_met": False}))
    note(unfinished(copy_of("link", "runs/failed")), status="failed", error="No answer.\nMore.")
    for name in ("killed", "running"):
        note(unfinished(copy_of("link", f"runs/{name}")), status="running")
    (copy_of("link", "runs/a/damaged") / "manifest.json").write_text("{")
    (copy_of("link", "runs/b/damaged") / "result.json").write_text("")
    (copy_of("link", "runs/c/damaged") / "manifest.json").unlink()
    note(copy_of("link", "runs/d/damaged"), started=7)

    with exclusive(str(Path("runs/running").resolve())):
        rows, text = listed(), tris("runs").out
    assert len(rows) == len(text.splitlines()) - 1 == 12
    assert [name for name, row in rows.items() if row["outcome"] != Path(name).name] == []
    assert (rows["met"]["label"], rows["met"]["note"]) == ("Horn-A", "warm")
    assert rows["met"]["figures"] == open_run("runs/met").key_figures()
    assert rows["old/missed"]["figures"] == open_run(old).key_figures()
    assert rows["failed"]["headline"] == "No answer."
    assert rows["interrupted"]["headline"] == "Sweeping: 0 of 2"
    assert "manifest.json: is damaged" in text

    assert list(listed("--label", "horn-a")) == list(listed("--search", "WARM deploy")) == ["met"]
    assert list(listed("--command", "pattern")) == ["interrupted"]
    assert set(listed("--outcome", "killed", "--outcome", "met")) == {"killed", "running", "met"}
    assert list(listed("--command", "deploy", "--last", "1")) == ["day/infeasible"]
    assert listed("--since", "2999-01-01") == {}


def test_a_label_that_is_given_during_a_run_outlasts_it(config):
    def label(what, *_):
        if what == "Sweeping":
            assert tris("label runs/a --label later").code == 0

    with Lab(config(TINY), progress=label) as lab:
        lab.measure_pattern([0], out="runs/a")
    assert tris(["label", "runs/a", "--note", "two\nlines", "--json"]).json["label"] == "later"
    assert (listed()["a"]["label"], listed()["a"]["note"]) == ("later", "two\nlines")
    tris(["label", "runs/a", "\x1b[2Jx"])
    assert "\x1b" not in tris("runs").out


def test_an_infeasible_request_is_recorded_and_its_folder_is_used_again(config):
    config(TINY)
    assert tris("measure pattern --out run --label x --set requirements.min_rate=30").code == 3
    assert open_run("run").verdict == "infeasible"
    assert "is attainable" in open_run("run").notices()[0]
    assert "never began" in tris("measure pattern --resume run").err
    Path("run/mine.txt").write_text("A user's own file is never removed.")
    assert "exists already" in tris("measure pattern --azimuth 0 --out run").err
    Path("run/mine.txt").unlink()
    assert tris("measure pattern --azimuth 0 --out run").code == 0
    assert not {"error", "infeasible"} & set(manifest("run"))
    assert tris("label run --json").json["label"] == ""


def test_the_time_left_follows_the_pace_since_a_resume(tmp_path, monkeypatch):
    with RunFolder.start("x", tmp_path / "run", {}) as folder:
        run, left_s = recorder.Recorder(folder, lambda *_: None), []
        for now_s, done, total in [(50, 6, 10), (53, 7, 10), (58, 8, 10), (60, 0, 4), (61, 1, 4)]:
            monkeypatch.setattr(recorder, "time", type("T", (), {"monotonic": lambda s=now_s: s}))
            run.progress("Sweeping", done, total)
            left_s.append(status(folder.path)["time_left_s"])
    assert left_s == [None, 9, 8, None, 3]


def test_options_calibrations_and_designs_are_settings(config):
    def differing(*runs):
        return tris(["compare", *runs, "--json"]).json["settings"]

    config(TINY)
    tris("measure pattern --azimuth 0 --out a")
    tris("measure pattern --azimuth 0 --elevation 10 --harmonic 2 --out b")
    assert differing("a", "b") == {"--elevation": ["-", "10"], "--harmonic": ["-", "2"]}
    for name, seed in {"c": 1, "d": 2}.items():  # two calibrations under one name
        tris(f"calibrate --out cal --set bench.seed={seed}")
        tris(f"deploy --dry-run --calibration cal --out {name}")
        shutil.rmtree("cal")
    assert list(differing("c", "d")) == ["calibration"]
    for name, beams in {"e": np.ones(16), "f": np.exp(1j * np.arange(16))}.items():
        np.save("w_comm.npy", 1e-3 * beams[:, None])
        assert tris(f"deploy --dry-run --design w_comm.npy --out {name}").code == 0
    assert list(differing("e", "f")) == ["design"]


def test_a_run_is_repeated_from_its_folder_alone(config, tmp_path, monkeypatch):
    shutil.copy(ROOT / "firmware_maps/tris-4x4-1bit.yaml", "mine.yaml")
    config(TINY | {"surface.map": "mine.yaml", "bench.impairments": "uncalibrated"})
    tris("calibrate --out cal")
    options = "--azimuth -20,10 --elevation 5 --calibration cal --set feed.gain=11dBi"
    assert tris(f"measure pattern {options} --out first").code == 0
    Path("elsewhere").mkdir()
    Path("first").rename("elsewhere/first")
    shutil.rmtree("cal")
    Path("mine.yaml").unlink()
    monkeypatch.chdir(tmp_path / "elsewhere")

    ran = tris("rerun first --out second --label again --json")
    assert (ran.code, ran.json["comparison"]["settings"]) == (0, {})
    first, second = open_run("first"), open_run("second")
    assert second.measured_db["total"] == pytest.approx(first.measured_db["total"])  # one seed
    assert tris("label second --json").json["label"] == "again"
    changed = tris("rerun second --set bench.seed=2 --json").json["comparison"]
    assert changed["settings"] == {"bench.seed": ["1", "2"]}


@pytest.mark.parametrize(
    "measure",
    [
        lambda lab: lab.measure_pattern([-5, 5], harmonics=[-1, 2], out="a"),
        lambda lab: lab.deploy(plan=lab.plan(beams=np.full(16, 1e-3)), dry_run=True, out="a"),
        lambda lab: lab.measure_reference(1e-7, out="a"),
        pytest.param(lambda lab: lab.sense(empty=True, out="a"), marks=pytest.mark.slow),
        pytest.param(lambda lab: lab.track(2.0, interval_s=0.5, out="a"), marks=pytest.mark.slow),
        pytest.param(lambda lab: lab.measure_link(symbols=32, out="a"), marks=pytest.mark.slow),
    ],
    ids=["pattern", "given beams", "reference", "background", "track", "link"],
)
def test_a_run_from_python_is_repeated(config, measure):
    with Lab(config(TINY | ECHOES)) as lab:
        measure(lab)
    Path("lab.yaml").unlink()
    ran = tris("rerun a --json")
    assert ran.code == 0, ran.err
    assert ran.json["comparison"]["settings"] == {}


def test_a_rerun_on_hardware_takes_the_present_devices_and_power_limit(serve, monkeypatch):
    former = serve(TINY, **NO_PLUTO)
    assert tris("deploy --hold-feed --out first").code == 0
    assert tris("safe").code == 0
    assert (status("first")["feed"], former.feed_power_w) == ("off", 0)
    commands = []
    for link in former.links.values():
        link.on_command = commands.append
    Path("lab.yaml").unlink()
    assert "never from the folder" in tris("rerun first").err

    Path("present").mkdir()
    monkeypatch.chdir("present")
    Path("../first").rename("first")
    present = serve(
        TINY, {"feed.max_power": "-1 dBm", "scene.target.azimuth": "40 deg"}, **NO_PLUTO
    )
    note(
        Path("first"),
        request=manifest("first")["request"] | {"options": {"hold_feed": True, "config": "x"}},
    )
    ran = tris("rerun first --json")
    assert (ran.code, commands, present.feed_power_w) == (0, [], 0)
    assert 0 < present.peak_feed_power_w <= 10**-3.1 * (1 + 1e-9)
    differing = ran.json["comparison"]["settings"]
    assert differing["feed.max_power"] == ["0 dBm", "-1 dBm"]
    assert "scene.target.azimuth" not in differing

    edit_config("lab.yaml", "lab.yaml", {"surface.map": "tris-8x8-1bit"})
    assert "another map" in tris("rerun first").err


@pytest.mark.slow
def test_a_delivery_and_a_study_are_labelled_listed_and_repeated(config):
    config(TINY)
    Path("hello.txt").write_text("hello")
    assert tris("send hello.txt --no-error-correction --out runs/sent --label a").code == 0
    Path("sweep.yaml").write_text(SWEEP)
    assert (
        tris("study sweep sweep.yaml --trials 1 --workers 1 --out runs/study --label b").code == 0
    )
    Path("hello.txt").unlink()
    assert [(row["label"], row["outcome"]) for row in listed().values()] == [
        ("a", "met"),
        ("b", "done"),
    ]
    for run in ("sent", "study"):
        ran = tris(f"rerun runs/{run} --json")
        assert ran.code == 0, ran.err
        assert ran.json["comparison"]["settings"] == {}


def test_what_cannot_be_repeated_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tris(["compare", str(copy_of("link", "a")), str(copy_of("link", "b")), "--out", "both"])
    ran = tris("rerun both")
    assert (ran.code, "cannot be repeated" in ran.err) == (2, True)


def test_a_result_says_how_old_its_calibration_was_even_through_a_saved_plan(config):
    with Lab(config(TINY)) as lab:
        began = datetime.fromisoformat(lab.calibrate(out="cal").run.manifest["started"])
        note(Path("cal"), started=(began - timedelta(days=3)).isoformat())
        lab.plan("cal").save("plan.npz")
    shutil.rmtree("cal")
    assert "(cal) was 3 days old" in tris("deploy --dry-run --design plan.npz --out run").out
    assert open_run("run").summary["calibration_age_s"] == pytest.approx(3 * 86_400, abs=600)


def test_a_check_tells_a_calibration_that_holds_from_one_of_other_hardware(config):
    config(TINY | {"bench.impairments": "uncalibrated"})
    assert "holds no finished calibration" in tris("calibrate --check").err
    tris("calibrate --out runs/cal")
    same = tris("calibrate --check --out same --json")
    assert (same.code, same.json["holds"], len(RunFolder(Path("same")).journal())) == (0, True, 1)
    other = tris("calibrate --check runs/cal --set bench.seed=2")
    assert (other.code, "NO LONGER holds" in other.out) == (4, True)
    faint = tris("calibrate --check --calibration runs/cal --set feed.max_power=-32dBm --json")
    assert (faint.code, faint.json["holds"]) == (0, None)


def test_a_change_of_the_channel_leaves_out_what_no_user_would_notice():
    then, variance = np.array([1, 1j, -1, 1, 0]), np.full(5, 0.01)
    now = np.exp(0.7j) * np.array([1.1, 1.1j, -1.1, 1.1, 5])
    noise = np.sqrt(0.04 * (1 + 5 / 2))
    assert channel_change(then, now, variance, True) == pytest.approx((0.2, noise))
    assert channel_change(then, now, variance, False) == pytest.approx((0, noise / 1.1))


def test_stored_labels_inputs_refusals_and_checks_open(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/data/0.3/history", tmp_path / "runs")
    monkeypatch.chdir(tmp_path)
    rows = listed()
    assert {name: row["outcome"] for name, row in rows.items()} == {
        "check": "met",
        "infeasible": "infeasible",
    }
    assert (rows["check"]["label"], rows["check"]["note"]) == ("morning", "The room is cold.")
    assert open_run("runs/infeasible").verdict == "infeasible"
    assert open_run("runs/check").calibration_age_s >= 0
    assert tris("rerun runs/check --json").json["holds"]
