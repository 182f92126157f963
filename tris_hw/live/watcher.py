"""Follow a run, and keep its status and its description ready for the live page."""

import threading
import time
from pathlib import Path
from typing import Any

from tris_hw.errors import InputError
from tris_hw.live.reading import RunFinder, WatchedRun, file_marks
from tris_hw.runs.files import plain

MOST_ENTRIES = 2000  # of a journal that has no end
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
        """Give the page's state, ready for JSON. It is the same object while nothing changes.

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
        """Fill `state` in step by step, so that a fault leaves what was found before it."""
        # Imported only now: these take a second, and --live must start at once.
        from tris_hw.report.interactive_figure import interactive_figure
        from tris_hw.workflows.opening import describe, is_endless

        earlier, self._run = self._run, None
        run = WatchedRun(path)
        self._run, manifest = run, run.manifest
        state |= {key: str(manifest.get(key)) for key in ("command", "status", "started")}
        run.catch_up(earlier, MOST_ENTRIES if is_endless(run) else None)
        result = describe(run, watched=True)
        state["notices"] += result.notices()
        charts = [interactive_figure(chart) for chart in result.charts() if chart.room != "report"]
        view = {"progress": result.progress(), "parts": result.parts(), "charts": charts}
        state |= {"verdict": result.verdict, "view": plain(view)}
