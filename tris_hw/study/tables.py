"""An experiment's results as rows: every draw, the means, convergence and run times."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tris_hw.report.chart import TextTable
from tris_hw.results.sweeps import curves_table
from tris_hw.study.plan import Metric, Plan, Timing
from tris_hw.study.results import METRICS, STATUSES, Point, Results
from tris_hw.study.scenario import Scenario, key_of, shown

Row = dict[str, Any]


def trial_rows(plan: Plan, results: Results) -> list[Row]:
    """Make one row for each draw at each point."""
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
    """Make the rows that the figure shows: one for each point, or for each iteration."""
    metric = results.experiment.metric
    name = METRICS[metric].column(metric)
    rows = []
    for where, point in _located(plan, results):
        counts = {status.replace("-", "_"): point.counts[status] for status in STATUSES}
        counts = {"draws": len(point.outcomes), **counts}
        if results.experiment.parameter is None:
            for iteration, estimate in enumerate(point.convergence(), 1):
                rows.append({**where, "iteration": iteration, **estimate.columns(name), **counts})
        else:
            figures = point.estimate(metric).columns(name)
            when_met = point.estimate(metric, met_only=True).mean
            rows.append({**where, **figures, f"{name}_when_met": when_met, **counts})
    return rows


def run_time_rows(results: Results, timing: Timing) -> list[Row]:
    return [
        {
            "units": units,
            "method": method,
            **point.estimate("cpu_time").columns("cpu_time_s"),
            "reported_in_paper_s": reported_s if method == "paper" else None,
            "iterations": np.mean([len(h) for h in point.histories]) if point.histories else None,
            "energy_efficiency": point.estimate("energy_efficiency").mean,
            "draws": len(point.outcomes),
            "met": point.counts["met"],
        }
        for units, reported_s in zip(results.by_size("paper"), timing.reported_s, strict=True)
        for method in ("paper", "fast")
        for point in [results.by_size(method)[units]]
    ]


def means_table(results: Results) -> TextTable:
    """Tabulate a row for each value of the swept parameter, and a column for each curve."""
    experiment = results.experiment
    assert experiment.parameter is not None
    how = shown(experiment.parameter, experiment.values)
    rows = [
        [
            f"{panel}: {how(value):g}" if panel else f"{how(value):g}",
            *(_cell(p[index], experiment.metric) for c, p in results.curves if c.panel == panel),
        ]
        for panel in dict.fromkeys(curve.panel for curve in experiment.curves)
        for index, value in enumerate(experiment.values)
    ]
    labels = list(dict.fromkeys(curve.label for curve in experiment.curves))
    return curves_table(str(how), labels, rows)


def run_time_table(results: Results, timing: Timing) -> TextTable:
    algorithm = results.curves[0][0].panel
    rows = [[f"{algorithm}, as the paper reports it (s)", *(f"{s:g}" for s in timing.reported_s)]]
    forms: dict[Metric, str] = {"cpu_time": ".3g", "energy_efficiency": ".2f"}
    for metric, form in forms.items():
        unit = METRICS[metric].unit
        for label, method in ((algorithm, "paper"), ("Fast method", "fast")):
            means = [point.estimate(metric).mean for point in results.by_size(method).values()]
            rows.append([f"{label}, here ({unit})", *(f"{mean:{form}}" for mean in means)])
    return TextTable(["", *(f"N = {units}" for units in results.by_size("paper"))], rows)


def _cell(point: Point, metric: Metric) -> str:
    estimate = point.estimate(metric)
    text = estimate.text(1 if abs(estimate.mean) >= 1 or not estimate.mean else 4)
    return f"{text} ({point.unmet} unmet)" if point.unmet else text


def _located(plan: Plan, results: Results) -> Iterator[tuple[Row, Point]]:
    """Yield each point with its curve's label and the parameters that vary in the experiment."""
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
