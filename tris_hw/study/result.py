"""The description of a study, finished or not."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, Self, cast

from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import (
    Columns,
    Parts,
    Result,
    RunProgress,
    Verdict,
    columns_of,
    count_of,
    stored_as,
)
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.outcome import standing
from tris_hw.study import tables
from tris_hw.study.charts import experiment_chart, run_time_chart
from tris_hw.study.claims import verdicts
from tris_hw.study.paper import CREDIT
from tris_hw.study.plan import Plan
from tris_hw.study.results import METRICS, STATUSES, Results, results_of
from tris_hw.study.scenario import key_of, spelt

MODEL_NOTICE = "Computed from a channel model. Nothing here was measured on hardware."
_OF_THE_CLAIMS = (
    f"The paper is {CREDIT}. Each claim is put to the mean curves, with no test of significance; "
    "the thresholds are ours. The paper leaves out several parameters, and the report ends with "
    "those that we assume."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Result):
    """A Monte-Carlo study, finished or not. Its table has the means of every experiment."""

    complete: bool
    experiments: dict[str, Any]
    claims: list[dict[str, Any]]
    plan: Plan = stored_as(None)
    results: list[Results] = stored_as(None)
    """The experiments that have begun, over the draws that all their curves have finished."""
    so_far: list[Results] | None = stored_as(None)
    """Only the live page has these, in which each curve has all the draws that it has finished."""

    @classmethod
    def of(cls, run: RunFolder, watched: bool = False) -> Self:
        plan = Plan.of(run)
        results = results_of(run, plan)
        return cls(
            run=run.record(),
            simulated=True,
            complete=all(len(r.trials) == r.experiment.trials for r in results),
            experiments={
                r.experiment.name: {"trials": len(r.trials), "solves": _counts(r)} for r in results
            },
            claims=[asdict(verdict) for verdict in verdicts(results)],
            plan=plan,
            results=[each for each in results if each.trials],
            so_far=results_of(run, plan, whole_draws=False) if watched else None,
        )

    @property
    def verdict(self) -> Verdict:
        return "done" if self.complete else cast(Verdict, standing(self.run_dir, self.run.manifest))

    def headline(self) -> str:
        return count_of(len(self.experiments), "experiment") + ", unfinished" * (not self.complete)

    def progress(self) -> RunProgress:
        done = sum(len(point.outcomes) for each in self._drawn for point in each.points)
        return RunProgress(
            f"{done} of {count_of(self.plan.solves, 'solve')}", done / self.plan.solves
        )

    def notices(self) -> list[str]:
        notices = [*self._ending_lines(), MODEL_NOTICE]
        if not self.complete and self.so_far is None:
            counts = ", ".join(
                f"{each.name} has {done} of {each.trials}"
                for each in self.plan.experiments
                if (done := self.experiments[each.name]["trials"]) < each.trials
            )
            notices.append(
                "This study is not finished. A figure shows only the draws that are done at all of "
                f"its points: {counts}. Go on with --resume."
            )
        for results in self._drawn:
            outcomes = [outcome for point in results.points for outcome in point.outcomes]
            if failed := [each["reason"] for each in outcomes if each["status"] == "failed"]:
                notices.append(
                    f"{results.experiment.name}: the solver failed {len(failed)} times, which "
                    f"count as unmet draws. The first: {failed[0]}"
                )
        return notices

    def parts(self) -> Parts:
        """Give the paper's claims if the study tests any, or else its means."""
        if self.claims:
            rows = [
                [v["experiment"], v["claim"], v["reproduced"], f"{v['held']} of {v['comparisons']}"]
                for v in self.claims
            ]
            header = ["Experiment", "The paper's claim", "Reproduced", "Comparisons"]
            return [_OF_THE_CLAIMS, TextTable(header, rows)]
        parts: Parts = []
        for each in (each for each in self.results if each.experiment.parameter):
            mean = f"{METRICS[each.experiment.metric]}: mean of {len(each.trials)}"
            parts += [
                each.experiment.title,
                f"{mean}, with 95 % confidence",
                tables.means_table(each),
            ]
        return parts

    def columns(self) -> Columns:
        return columns_of(
            [
                {"experiment": each.experiment.name, **row}
                for each in self.results
                for row in tables.mean_rows(self.plan, each)
            ]
        )

    def charts(self) -> Iterator[Chart]:
        for each in (each for each in self._drawn if each.points):
            experiment, caption = each.experiment, each.experiment.text
            if changes := [f"{key_of(n)} is {spelt(n, v)}" for n, v in experiment.changes.items()]:
                caption += f" In this experiment, {' and '.join(changes)}."
            chart = experiment_chart(each, caption.strip())
            if self.claims and experiment.parameter and self.so_far is None:
                chart = replace(chart, table=tables.means_table(each))
            yield replace(chart, room="small") if len(self.experiments) > 1 else chart
            if experiment.timing and self.so_far is None:
                yield run_time_chart(each, experiment.timing)

    @property
    def _drawn(self) -> list[Results]:
        return self.results if self.so_far is None else self.so_far


def _counts(results: Results) -> dict[str, int]:
    total = sum((point.counts for point in results.points), Counter[str]())
    return {status: total[status] for status in STATUSES}
