"""Interrupted studies, and the processes that they start."""

import json
import os
import signal
import sys

import psutil
import pytest

from tests.study.studies import (
    SMALL,
    invoke,
    journal_lines,
    spawn,
    swept,
    wait_until,
    without_times,
    written,
)
from tris_hw.runs.folder import RunFolder

LONG = SMALL.replace("trials: 3", "trials: 40").replace("-30 dBm, ", "")


@pytest.fixture
def interrupted(run_copy):
    """As a kill leaves it: two lines and half of one."""
    lines = journal_lines(run_copy)
    (run_copy / "journal.jsonl").write_bytes(b"\n".join([*lines[:2], lines[2][:20]]))
    (run_copy / "sweep-trials.csv").unlink()
    RunFolder(run_copy).note(status="running")
    return run_copy


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    return swept(tmp_path_factory.mktemp("long"), LONG)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("with_file", [False, True])
def test_resuming_does_only_what_is_left(interrupted, small_run, tmp_path, with_file):
    before = journal_lines(interrupted)
    how = (
        [written(tmp_path), "--out", interrupted, "--resume"]
        if with_file
        else ["--resume", interrupted]
    )
    assert invoke("sweep", *how, "--workers", 1).exit_code == 0
    assert journal_lines(interrupted)[:2] == before
    assert len(journal_lines(interrupted)) == 6
    assert without_times(interrupted) == without_times(small_run)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (("units: 4", "units: 6"), "units was 4 and is now 6"),
        (("10 dBm]", "10.0001 dBm]"), "sweep was"),
        (("{label: TRIS}", "{label: TRIS, users: 3}"), "curves was"),
        (("seed: 5", ""), "seed was 5 and is now 0"),
    ],
)
def test_another_file_is_refused(interrupted, tmp_path, change, told):
    before = {path: path.read_bytes() for path in interrupted.iterdir()}
    result = invoke("sweep", written(tmp_path, SMALL.replace(*change)), "--resume", interrupted)
    assert (result.exit_code, told in result.stderr) == (2, True)
    assert {path: path.read_bytes() for path in interrupted.iterdir()} == before


def test_other_options_commands_and_releases_are_refused(interrupted, small_run, tmp_path):
    def refusal(*arguments):
        result = invoke(*arguments)
        assert result.exit_code == 2
        return result.stderr

    assert "trials was 3 and is now 4" in refusal("sweep", "--resume", interrupted, "--trials", 4)
    assert "written by 'study sweep'" in refusal("paper", "--resume", interrupted)
    assert "finished already" in refusal("sweep", "--resume", small_run)
    assert "add --resume" in refusal("sweep", written(tmp_path), "--out", interrupted)
    RunFolder(interrupted).note(versions={"tris-hw": "0.0.1"})
    assert "tris-hw was 0.0.1" in refusal("sweep", "--resume", interrupted)


def press_ctrl_c(process, workers):
    for each in (process, *workers):  # a terminal signals them all
        os.kill(each.pid, signal.SIGINT)


def kill(process, workers):
    process.kill()


def kill_a_worker(process, workers):
    next(each for each in workers if "LokyProcess" in " ".join(each.cmdline())).kill()


ENDINGS = [
    pytest.param(kill, "running", "", id="kill"),
    pytest.param(kill_a_worker, "failed", "worker process died", marks=pytest.mark.slow),
]
if sys.platform != "win32":
    ENDINGS.append(pytest.param(press_ctrl_c, "interrupted", "Interrupted.", id="ctrl-c"))


@pytest.mark.parametrize(("end", "status", "told"), ENDINGS)
def test_an_ended_study_leaves_no_worker_and_resumes(end, status, told, long_run, tmp_path):
    run = tmp_path / "run"
    with spawn("sweep", written(tmp_path, LONG), "--out", run, "--workers", 2) as process:
        try:
            wait_until(lambda: len(journal_lines(run)) >= 10)
            workers = psutil.Process(process.pid).children(recursive=True)
            before = journal_lines(run)
            end(process, workers)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert len(workers) >= 2
    wait_until(lambda: all(map(is_gone, workers)), 20)
    assert json.loads((run / "manifest.json").read_text())["status"] == status
    if told:
        assert told in errors and f"--resume {run}" in errors
        assert "Warning" not in errors
        assert process.returncode == {"interrupted": 130, "failed": 1}[status]

    assert invoke("sweep", "--resume", run, "--workers", 1).exit_code == 0
    assert journal_lines(run)[: len(before)] == before
    assert len(journal_lines(run)) == 80
    assert without_times(run) == without_times(long_run)
    assert (run / "sweep.csv").read_bytes() == (long_run / "sweep.csv").read_bytes()
