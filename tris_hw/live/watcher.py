"""Follow a run, and keep its status and its description ready for the live page."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tris_hw.errors import InputError
from tris_hw.live.following import Resting, RunFinder
from tris_hw.live.reading import WatchedRun, file_marks
from tris_hw.locks import is_held
from tris_hw.runs.files import plain
from tris_hw.runs.labels import read_label
from tris_hw.runs.outcome import feed_state, standing
from tris_hw.workflows.catalogue import Row

if TYPE_CHECKING:
    from tris_hw.results.base import Result

MOST_ENTRIES = 2000  # of a journal that has no end

State = dict[str, Any]


class Watcher:
    """Follows the run in `folder`, or the newest under it. Any thread may ask."""

    def __init__(self, folder: Path) -> None:
        self.finder = RunFinder(folder)
        self._lock, self._rest = threading.Lock(), Resting()
        self._run: WatchedRun | None = None
        self._seen: object = None
        self._state: State = {}

    def state(self, at_once: bool = False) -> State:
        """Give the page's state, ready for JSON. It is the same object while nothing changes.

        Between two looks at the folder it rests, unless `at_once`, however long the run and however
        many pages ask.
        """
        with self._lock:
            path, feed = self.finder.choose(at_once)
            if self._rest.is_due(at_once):
                self._look(path, feed)
                self._rest.done()
            return self._state

    def report(self) -> bytes | None:
        run = self._run
        return run.report() if run and self._state.get("has_report") else None

    def _look(self, path: Path | None, feed: Row | None) -> None:
        marks = file_marks(path) if path else {}
        elsewhere = feed if feed and Path(feed.run_dir) != path else None
        # A kill changes no file, but frees the folder's lock.
        running = path and self._state.get("status") == "running" and is_held(str(path.resolve()))
        if (seen := (path, marks, elsewhere, bool(running))) == self._seen:
            return
        state: State = {"folder": str(path or self.finder.folder), "notices": []}
        if path is None:
            self._run, state["status"] = None, "waiting"
        else:
            state["written_s"] = max((written_s for written_s, _ in marks.values()), default=None)
            with _telling_of_damage(path, state):
                self._describe(path, state)
            state["has_report"] = "report.html" in marks and state["status"] != "running"
        if elsewhere:
            state["feed"] = _feed(elsewhere.feed, elsewhere.simulated, elsewhere.feed_off_by)
            state["feed"]["run"] = elsewhere.run_dir
        self._seen, self._state = (*seen[:3], state["status"] == "running"), state

    def _describe(self, path: Path, state: State) -> None:
        """Fill `state` in step by step, so that a fault leaves what was found before it."""
        # Imported only now: these take a second, and --live must start at once.
        from tris_hw.results.base import span
        from tris_hw.workflows.opening import describe, is_endless

        earlier, self._run = self._run, None
        run = WatchedRun(path)
        self._run, manifest, status = run, run.manifest, run.stored_status()
        state |= {key: str(manifest.get(key)) for key in ("command", "started")}
        stands = state["status"] = standing(path, manifest)
        unrecorded = "not known" if manifest.get("devices") else None
        feed = feed_state(status, stands) or unrecorded
        state["feed"] = _feed(feed, manifest.get("simulated"), status.get("feed_off_by"))
        state |= read_label(path)
        if stands == "running":
            left_s, total = status.get("time_left_s"), status.get("progress", {}).get("total")
            unknown = "time left not yet known" if total and _share(status) < 1 else ""
            state["time_left"] = unknown if left_s is None else f"about {span(max(left_s, 1))} left"
            state["prompt"] = status.get("prompt")
        run.catch_up(earlier, MOST_ENTRIES if is_endless(run) else None)
        _add_view(state, describe(run, watched=True))


def comparison_state(folders: Sequence[Path]) -> State:
    """Give the page's state for runs side by side. Nothing is written."""
    from tris_hw.workflows.compare import comparison_of
    from tris_hw.workflows.opening import describe, is_endless

    state: State = {"command": "compare", "folder": ", ".join(map(str, folders)), "notices": []}
    with _telling_of_damage(state["folder"], state):
        runs = [WatchedRun(folder) for folder in folders]
        for run in runs:
            run.catch_up(None, MOST_ENTRIES if is_endless(run) else None)
        _add_view(state, comparison_of([describe(run, watched=True) for run in runs]))
        state["status"] = "done"
    return state


def _add_view(state: State, result: "Result") -> None:
    from tris_hw.report.interactive_figure import DARK_SHADES, interactive_figure

    state["notices"] += result.notices()
    charts = [interactive_figure(chart) for chart in result.charts() if chart.room != "report"]
    parts = [*result.parts(), *result.history_lines()]
    view = {"progress": result.progress(), "parts": parts, "charts": charts}
    state |= {"verdict": result.verdict, "view": plain(view | {"dark_shades": DARK_SHADES})}


def _feed(state: str | None, simulated: bool | None, off_by: str | None) -> State:
    off_by = off_by if state == "off" else None
    return {"state": state or "not used", "simulated": bool(state and simulated), "off_by": off_by}


def _share(status: State) -> float:
    return float(status["progress"]["done"] / status["progress"]["total"])


@contextmanager
def _telling_of_damage(name: object, state: State) -> Iterator[None]:
    state["status"] = "unreadable"
    try:
        yield
    except InputError as error:
        state["notices"].append(str(error))
    except Exception as error:  # whatever a damaged folder holds, the page must say so
        state["notices"].append(
            f"{name}: cannot be drawn ({type(error).__name__}: {str(error)[:200]}). "
            "Its files lack something, or are from a later release."
        )
