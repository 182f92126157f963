"""Chooses, from a folder of runs, the run that the page shows and the one that knows the feed."""

import os
import threading
import time
from pathlib import Path

from tris_hw.workflows.catalogue import Catalogue, Row

_LEAST_REST_S = 0.3
_REST_PER_WORK = 4


class Resting:
    """Spaces out some work, so that it takes a fifth of a core at most."""

    def __init__(self) -> None:
        self._until_s = self._began_s = 0.0

    def is_due(self, at_once: bool) -> bool:
        self._began_s = time.thread_time()
        return at_once or time.monotonic() >= self._until_s

    def done(self) -> None:
        worked_s = time.thread_time() - self._began_s
        self._until_s = time.monotonic() + max(_LEAST_REST_S, _REST_PER_WORK * worked_s)


class RunFinder:
    """Finds the run in `folder`, or else the one below it that began or was resumed last.

    While a run has the bench, no other takes its place. A comparison never does.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._catalogue, self._rest, self._lock = Catalogue(folder), Resting(), threading.Lock()
        self._rows: list[Row] = []
        self._passed_over: set[tuple[str, float]] = set()

    def rows(self, at_once: bool = False) -> list[Row]:
        """List the runs, with the newest last. Any thread may ask."""
        with self._lock:
            if self._rest.is_due(at_once):
                self._rows = self._catalogue.rows()
                self._rest.done()
            return self._rows

    def choose(self, at_once: bool = False) -> tuple[Path | None, Row | None]:
        """Give the folder to show, and the run that has the latest news of the feed."""
        rows = self.rows(at_once)
        fed = sorted((row for row in rows if row.feed), key=lambda row: row.updated)
        at_bench = [row for row in rows if row.feed and row.outcome == "running"]
        # A simulated run says nothing of a real feed that an earlier run left on.
        real = [row for row in fed if not row.simulated]
        left_on = [row for row in real[-1:] if row.feed != "off"]
        live = [row for row in real if row.outcome == "running"]
        feed = next(reversed(live or left_on or at_bench or fed), None)
        if os.path.lexists(self.folder / "manifest.json"):
            return self.folder, feed
        runs = [row for row in rows if row.command not in (None, "compare")]
        if at_bench:
            shown = at_bench[-1]
            later = (row for row in runs if row.began_s[0] >= shown.began_s[0])
            self._passed_over |= {_beginning(row) for row in later if row not in at_bench}
            self._passed_over -= {_beginning(row) for row in at_bench}
        else:
            newest = (row for row in reversed(runs) if _beginning(row) not in self._passed_over)
            if (found := next(newest, None)) is None:
                return None, feed
            shown = found
        return self._outermost(Path(shown.run_dir)), feed

    def _outermost(self, run: Path) -> Path:
        """Give the run that holds this one as a part of itself, or else this one."""
        above = [self.folder / part for part in reversed(run.relative_to(self.folder).parents)]
        return next((folder for folder in above if (folder / "manifest.json").is_file()), run)


def _beginning(row: Row) -> tuple[str, float]:
    return row.run_dir, row.began_s[0]
