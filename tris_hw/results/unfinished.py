"""The description of a run that has no result yet, or never got one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from tris_hw.report.beams import Curve
from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import Columns, Parts, Result, RunProgress, Verdict, columns_of, stored_as
from tris_hw.results.pattern import sweep_curves
from tris_hw.results.plan import table_charts
from tris_hw.runs.folder import RunRecord

_LATEST_ENTRIES = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Unfinished(Result):
    """A run that failed, was interrupted or killed, or is still going. Its table is the journal."""

    status: Verdict
    error: str | None
    kind: type[Result] = stored_as(None)
    """The class of the result that the run would give, which knows how to draw it so far."""
    watched: bool = stored_as(None, default=False)
    """Whether this is for the live page, which itself shows that the run has not ended."""

    @classmethod
    def of(cls, run: RunRecord, kind: type[Result], watched: bool) -> Self:
        facts: dict[str, Any] = {
            key: run.manifest.get(key) for key in ("simulated", "status", "error")
        }
        warnings = run.manifest.get("sweep", {}).get("warnings", [])
        return cls(run=run, warnings=warnings, kind=kind, watched=watched, **facts)

    @property
    def verdict(self) -> Verdict:
        return self.status

    def headline(self) -> str:
        return f"{self.run.manifest['command']}, {self.status}"

    def notices(self) -> list[str]:
        killed = "This run has not finished: it is still going, or it was killed."
        return [*([] if self.watched or self._ending_lines() else [killed]), *super().notices()]

    def progress(self) -> RunProgress:
        count = len(self.run.journal)
        entries = f"{count} {'entry' if count == 1 else 'entries'} in the journal"
        return self.kind.progress_so_far(self.run) or RunProgress(entries)

    def parts(self) -> Parts:
        if self.kind.progress_so_far(self.run) or not self.run.journal:
            return []
        numbered = [{"entry": n} | entry for n, entry in enumerate(self.run.journal, 1)]
        columns = {k: [*map(_cell, v)] for k, v in columns_of(numbered[-_LATEST_ENTRIES:]).items()}
        shown = {key: cells for key, cells in columns.items() if set(cells) != {"-"}}
        return [TextTable(list(shown), list(zip(*shown.values(), strict=True)))]

    def columns(self) -> Columns:
        return columns_of(self.run.journal)

    def curves(self) -> list[Curve]:
        return sweep_curves(self.run)

    def charts(self) -> Iterator[Chart]:
        yield from self.kind.charts_so_far(self.run)
        yield from table_charts(self.run.arrays.get("plan"), self.run.manifest.get("map", {}))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:z.4g}"
    return str(value) if isinstance(value, str | int) else "-"
