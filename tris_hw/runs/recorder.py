"""What a run writes while it measures: its steps' readings, its progress and its warnings."""

import time
from collections.abc import Iterator, Mapping
from typing import TypeVar

from tris_hw.model.progress import Progress
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.journal import Entry

Step = TypeVar("Step")
AnyEntry = TypeVar("AnyEntry", bound=Entry)


class Recorder:
    """Keeps each step under a key, so that a resumed run skips the steps that it has finished.

    Attributes:
        step: the key of the step that is being measured.
    """

    def __init__(self, folder: RunFolder, progress: Progress) -> None:
        self.folder, self._progress, self.step = folder, progress, ""
        self._finished = {line.get("key") for line in folder.lines()}
        self._stage: tuple[int | None, int, float] | None = None
        """The total of the present stage, and the count and the time at its first report."""

    def is_finished(self, key: str) -> bool:
        """Whether this step was recorded before the run was resumed."""
        return key in self._finished

    def pending(self, what: str, steps: Mapping[str, Step]) -> Iterator[Step]:
        """Give each step that is still to be measured, and report the progress through them."""
        for done, (key, step) in enumerate(steps.items()):
            if not self.is_finished(key):
                self.progress(what, done, len(steps))
                self.step = key
                yield step
        self._stage = None
        finished = {"what": what, "done": len(steps), "total": len(steps)}
        self.folder.update_status(progress=finished, time_left_s=None)

    def record(self, *entries: Entry, key: str | None = None) -> None:
        """Finish the present step, or the one of that key. Its entries are then on the disk."""
        lines = [vars(entry) | {"kind": entry.kind, "key": key or self.step} for entry in entries]
        self.folder.log(*(line | {"more": True} for line in lines[:-1]), lines[-1])

    def entries(self, kind: type[AnyEntry]) -> list[AnyEntry]:
        """Read back all that has been recorded of a kind, before a resume too."""
        return kind.among(self.folder.journal())

    def progress(self, what: str, done: int, total: int | None) -> None:
        progress = {"what": what, "done": done, "total": total}
        self.folder.update_status(progress=progress, time_left_s=self._time_left_s(done, total))
        self._progress(what, done, total)

    def _time_left_s(self, done: int, total: int | None) -> float | None:
        """Estimate the rest of this stage from its pace, which counts no step before a resume."""
        now_s = time.monotonic()
        if self._stage is None or self._stage[0] != total or done < self._stage[1]:
            self._stage = total, done, now_s
        _, first, began_s = self._stage
        if total is None or done == first:
            return None
        return max(total - done, 0) * (now_s - began_s) / (done - first)

    def warn(self, warning: str) -> None:
        """Keep a warning for the result, about something that leaves no reading."""
        if warning not in (earlier := self.folder.manifest.get("warnings", [])):
            self.folder.note(warnings=[*earlier, warning])
