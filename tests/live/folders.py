"""Run folders to watch. runs/track is a simulated track, less its pictures."""

import json
import shutil
import time
from pathlib import Path

from tests.labs import ROOT
from tris_hw.live.watcher import Watcher

MARKUP = '<a href="/x">a</a><img src=x onerror="window.ran=1"> & %{y} $x$'


def copy_of(name, folder):
    own = Path(__file__).parent / "runs" / name
    return Path(
        shutil.copytree(own if own.exists() else ROOT / "tests/data/v1/runs" / name, folder)
    )


def unfinished(run):
    (run / "result.json").unlink()
    return run


def note(run, **facts):
    changed = json.loads((run / "manifest.json").read_text()) | facts
    (run / "new").write_text(json.dumps(changed))
    (run / "new").replace(run / "manifest.json")


def entries(run):
    return [json.loads(line) for line in (run / "journal.jsonl").read_text().splitlines()]


def write_journal(run, lines, mode="w"):
    with (run / "journal.jsonl").open(mode) as file:
        file.writelines(json.dumps(line) + "\n" for line in lines)


def state_of(watched):
    watcher = watched if isinstance(watched, Watcher) else Watcher(watched)
    return watcher.state(at_once=True)


def plot_of(state, chart=0, panel=0):
    return state["view"]["charts"][chart]["plots"][panel]


def traces_of(state, chart=0, panel=0):
    traces = plot_of(state, chart, panel)["traces"]
    return {
        trace["name"]: trace
        for trace in traces
        if trace.get("name") and not trace.get("showlegend")
    }


def until(condition, most_s=120):
    deadline_s = time.monotonic() + most_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return found
