"""An experiment's results as rows: every draw, the means, convergence and run times."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from tris_hw.study.plan import Plan
from tris_hw.study.results import METRICS, STATUSES, Point, Results
from tris_hw.study.scenario import Scenario, key_of, shown

Row = dict[str, Any]


@dataclass(frozen=True)
class RunTime:
    """The paper's algorithm and the fast method on the same draws, at one size."""

    units: int
    reported_s: float
    paper: Point
    fast: Point


def run_times(results: Results) -> list[RunTime]:
    assert results.experiment.timing is not None
    points = {(c.changes["method"], c.changes["units"]): point for c, (point,) in results.curves}
    sizes = sorted({units for _, units in points if isinstance(units, int)})
    return [
        RunTime(units, reported_s, points["paper", units], points["fast", units])
        for units, reported_s in zip(sizes, results.experiment.timing.reported_s, strict=True)
    ]


def trial_rows(plan: Plan, results: Results) -> list[Row]:
    """One row for each draw at each point."""
    return [
        {
            **where,
            "trial": trial,
            "status": outcome["status"],
            "reason": outcome.get("reason"),
            **{how.column(name): how(outcome.get(name)) for name, how in METRICS.items()},
        }
        for where, point in _located(plan, results)
        for trial, outcome in zip(results.trials, point.outcomes, strict=True)
    ]


def mean_rows(plan: Plan, results: Results) -> list[Row]:
    """What the figure shows: one row for each point, or for each iteration."""
    metric = results.experiment.metric
    name = METRICS[metric].column(metric)
    columns = (name, "ci95_low", "ci95_high")
    rows = []
    for where, point in _located(plan, results):
        counts = {status.replace("-", "_"): point.counts[status] for status in STATUSES}
        counts = {"draws": len(point.outcomes), **counts}
        if results.experiment.parameter is None:
            for iteration, estimate in enumerate(point.convergence(), 1):
                figures = dict(zip(columns, astuple(estimate), strict=True))
                rows.append({**where, "iteration": iteration, **figures, **counts})
        else:
            figures = dict(zip(columns, astuple(point.estimate(metric)), strict=True))
            when_met = point.estimate(metric, met_only=True).mean
            rows.append({**where, **figures, f"{name}_when_met": when_met, **counts})
    return rows


def run_time_rows(results: Results) -> list[Row]:
    return [
        {
            "units": each.units,
            "method": method,
            **dict(
                zip(
                    ("cpu_time_s", "ci95_low", "ci95_high"),
                    astuple(point.estimate("cpu_time")),
                    strict=True,
                )
            ),
            "reported_in_paper_s": each.reported_s if method == "paper" else None,
            "iterations": np.mean([len(h) for h in point.histories]) if point.histories else None,
            "energy_efficiency": point.estimate("energy_efficiency").mean,
            "draws": len(point.outcomes),
            "met": point.counts["met"],
        }
        for each in run_times(results)
        for method, point in (("paper", each.paper), ("fast", each.fast))
    ]


def _located(plan: Plan, results: Results) -> Iterator[tuple[Row, Point]]:
    """Each point with its curve's label and the parameters that vary in the experiment."""
    experiment = results.experiment
    varied = {name for curve in experiment.curves for name in curve.changes}
    names = [name for name in Scenario.model_fields if name in varied]
    names += [experiment.parameter] if experiment.parameter else []
    located = [
        (curve, scenario, point)
        for curve, points in results.curves
        for scenario, point in zip(plan.scenarios(experiment, curve), points, strict=True)
    ]
    units = {name: shown(name, [getattr(s, name) for _, s, _ in located]) for name in names}
    for curve, scenario, point in located:
        values = {how.column(key_of(n)): how(getattr(scenario, n)) for n, how in units.items()}
        yield {"curve": curve.label, **values}, point
