"""A study's folder as a result."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from tris_hw.results.base import Columns, Parts, Picture, Result, count_of, stored_as
from tris_hw.runs.folder import RunFolder
from tris_hw.study import figures, tables
from tris_hw.study.plan import Plan
from tris_hw.study.report import study_summary
from tris_hw.study.results import Results, results_of
from tris_hw.study.summary import MODEL_NOTICE, terminal_summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Result):
    """Finished or not. Its table has the means of every experiment."""

    complete: bool
    experiments: dict[str, Any]
    claims: list[dict[str, Any]]
    plan: Plan = stored_as(None)
    results: list[Results] = stored_as(None)
    lines: Parts = stored_as(None)

    @classmethod
    def of(cls, run: RunFolder) -> Self:
        plan = Plan.of(run)
        results = results_of(run, plan)
        return cls(
            run=run.record(),
            plan=plan,
            results=[each for each in results if each.trials],
            lines=terminal_summary(run),
            **study_summary(results),
        )

    def headline(self) -> str:
        return count_of(len(self.experiments), "experiment") + (
            "" if self.complete else ", unfinished"
        )

    def notices(self) -> list[str]:
        return [MODEL_NOTICE]

    def parts(self) -> Parts:
        return self.lines

    def columns(self) -> Columns:
        rows = [
            {"experiment": each.experiment.name, **row}
            for each in self.results
            for row in tables.mean_rows(self.plan, each)
        ]
        keys = dict.fromkeys(key for row in rows for key in row)
        return {key: [row.get(key) for row in rows] for key in keys}

    def pictures(self) -> Iterator[Picture]:
        for each in self.results:
            swept = each.experiment.parameter is not None
            draw = figures.sweep_figure if swept else figures.convergence_figure
            yield Picture(each.experiment.title, draw(each))
