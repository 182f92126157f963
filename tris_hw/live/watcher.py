"""What the page shows now: the run that is followed, its status, and its view."""

import threading
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from tris_hw.errors import InputError
from tris_hw.live.reading import RunFinder, WatchedRun, file_marks
from tris_hw.runs.files import plain

# By command, the module of `views` that draws it.
_VIEWS = {"measure pattern": "sweep", "study": "study", "track": "track", "deploy": "deploy"}
_LEAST_REST_S = 0.3
_REST_PER_WORK = 4


class Watcher:
    """Follows the run in `folder`, or the newest under it. Any thread may ask."""

    def __init__(self, folder: Path) -> None:
        self._finder = RunFinder(folder)
        self._lock = threading.Lock()
        self._run: WatchedRun | None = None
        self._seen: tuple[Path | None, dict[str, tuple[float, int]]] | None = None
        self._state: dict[str, Any] = {}
        self._rest_until_s = 0.0

    def state(self, at_once: bool = False) -> dict[str, Any]:
        """Ready for JSON, and the same object for as long as nothing changes.

        Between two looks at the folder it rests, unless `at_once`, so that looking takes a fifth of
        a core at most, however long the run and however many pages ask.
        """
        with self._lock:
            if at_once or time.monotonic() >= self._rest_until_s:
                began_s = time.thread_time()
                self._look()
                rest_s = max(_LEAST_REST_S, _REST_PER_WORK * (time.thread_time() - began_s))
                self._rest_until_s = time.monotonic() + rest_s
            return self._state

    def report(self) -> bytes | None:
        run = self._run
        return run.report() if run else None

    def _look(self) -> None:
        path = self._finder.newest()
        marks = file_marks(path) if path else {}
        if (path, marks) == self._seen:
            return
        self._seen = path, marks
        state: dict[str, Any] = {"folder": str(path or self._finder.folder), "notices": []}
        if path is None:
            self._run, self._state = None, state | {"status": "waiting"}
            return
        state |= {"status": "unreadable", "has_report": "report.html" in marks}
        state["written_s"] = max((written_s for written_s, _ in marks.values()), default=None)
        try:
            self._describe(path, state)
        except InputError as error:
            state["notices"].append(str(error))
        except Exception as error:  # whatever a damaged folder holds, the page must say so
            state["notices"].append(
                f"{path}: cannot be drawn ({type(error).__name__}: {str(error)[:200]}). "
                "Its files lack something, or are from a later release."
            )
        self._state = state

    def _describe(self, path: Path, state: dict[str, Any]) -> None:
        """Fills `state` in step by step, so that a fault leaves what was found before it."""
        earlier, self._run = self._run, None
        run = WatchedRun(path)
        self._run, manifest = run, run.manifest
        state |= {key: str(manifest.get(key)) for key in ("command", "status", "started")}
        state["notices"] += _notices(manifest)
        command = state["command"]
        name = _VIEWS.get("study" if command.startswith("study") else command, "journal")
        # Imported only now: a study's module takes a second, and --live must start at once.
        drawing = import_module(f"tris_hw.live.views.{name}")
        run.catch_up(earlier, drawing.MOST_ENTRIES)
        view, result = drawing.view(run), run.result() or {}
        state["view"] = plain(view)
        state["notices"] += [f"Missed: {missed}" for missed in result.get("missed", [])]
        warnings = dict.fromkeys([*view.warnings, *result.get("warnings", [])])
        state["notices"] += [f"Warning: {warning}" for warning in warnings]


def _notices(manifest: dict[str, Any]) -> list[str]:
    from tris_hw.results.base import SIMULATED, method_lines

    notices = []
    if manifest["status"] in ("failed", "interrupted"):
        ending = "failed" if manifest["status"] == "failed" else "was interrupted"
        error = manifest.get("error", "")
        notices.append(f"This run {ending}" + ("." if error in ending else f": {error}"))
    if "study" in manifest:
        from tris_hw.study.summary import MODEL_NOTICE

        notices.append(MODEL_NOTICE)
    elif not manifest.get("devices"):
        so_far = " so far" if manifest["status"] == "running" else ""
        notices.append(f"No device was used{so_far}: every figure here is a prediction.")
    elif manifest["simulated"]:
        notices.append(SIMULATED)
    return notices + method_lines(manifest)
