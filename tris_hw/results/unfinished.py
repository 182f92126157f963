"""The description of a run that has no result yet, or never got one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from tris_hw.report.beams import Curve
from tris_hw.report.chart import Chart
from tris_hw.results.base import Columns, Parts, Result, RunProgress, Verdict, columns_of, stored_as
from tris_hw.results.pattern import sweep_curves
from tris_hw.results.plan import table_charts
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.outcome import runs_elsewhere, standing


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
        facts: dict[str, Any] = {key: run.manifest.get(key) for key in ("simulated", "error")}
        facts["status"] = standing(run.path, run.manifest)
        warnings = run.manifest.get("sweep", {}).get("warnings", [])
        return cls(run=run, warnings=warnings, kind=kind, watched=watched, **facts)

    @property
    def verdict(self) -> Verdict:
        return self.status

    def headline(self) -> str:
        return f"{self.run.manifest['command']}, {self.status}"

    def notices(self) -> list[str]:
        manifest = self.run.manifest
        if manifest.get("refused"):
            return [*self._ending_lines(), "No device was used, and nothing was measured."]
        if self.status == "running" and runs_elsewhere(manifest):
            there = f"It began on {manifest['computer']}, and only there can a kill be seen."
            return [f"This run has not finished. {there}", *super().notices()]
        going = self.status == "running" and not self.watched
        return [*["This run has not finished: it is still going."] * going, *super().notices()]

    def progress(self) -> RunProgress:
        """Give the runner's count of steps, with any figures that this kind of run adds."""
        own, step = self.kind.progress_so_far(self.run), self.run.status.get("progress")
        if own and (own.share_done is not None or not step):
            return own
        if not step:
            return RunProgress("Starting" if self.status == "running" else "")
        done, total = step["done"], step["total"]
        text = f"{step['what']}: {done}" + (f" of {total}" if total else "")
        share = min(done / total, 1) if total else None
        if own:
            return RunProgress(f"{own.text.removesuffix('.')}. {text}", share, own.readouts)
        return RunProgress(text, share)

    def parts(self) -> Parts:
        so_far = self.progress().text
        return [f"So far: {so_far.removesuffix('.')}."] if so_far and not self.watched else []

    def columns(self) -> Columns:
        return columns_of(self.run.journal)

    def curves(self) -> list[Curve]:
        return sweep_curves(self.run)

    def charts(self) -> Iterator[Chart]:
        yield from self.kind.charts_so_far(self.run)
        yield from table_charts(self.run.arrays.get("plan"), self.run.manifest.get("map", {}))
