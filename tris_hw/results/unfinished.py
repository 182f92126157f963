"""What can be said of a run that has no result."""

from collections.abc import Iterator
from dataclasses import dataclass

from tris_hw.report.beams import Curve
from tris_hw.results.base import Columns, Picture, Result
from tris_hw.results.pattern import sweep_curves, sweep_pictures
from tris_hw.results.plan import table_pictures


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Unfinished(Result):
    """A run that failed, was interrupted or killed, or is still going. Its table is the journal."""

    status: str
    error: str | None

    def headline(self) -> str:
        return f"{self.run.manifest['command']}, {self.status}"

    def notices(self) -> list[str]:
        killed = "This run has not finished: it is still going, or it was killed."
        return [*([] if self.status in ("failed", "interrupted") else [killed]), *super().notices()]

    def columns(self) -> Columns:
        journal = self.run.journal
        keys = dict.fromkeys(key for entry in journal for key in entry)
        return {key: [entry.get(key) for entry in journal] for key in keys}

    def curves(self) -> list[Curve]:
        return sweep_curves(self.run) if self._is_sweep else []

    def pictures(self) -> Iterator[Picture]:
        if self._is_sweep:
            yield from sweep_pictures(self.run, self.measured_label)
        yield from table_pictures(self.run.arrays.get("plan"), self.run.manifest.get("map", {}))

    @property
    def _is_sweep(self) -> bool:
        return "sweep" in self.run.manifest and "predicted_dbm" in self.run.arrays.get("plan", {})
