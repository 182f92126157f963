"""A study's curves, over the draws that are finished."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

import numpy as np

from tris_hw.live import charts
from tris_hw.live.charts import Chart, Trace, View
from tris_hw.live.reading import WatchedRun
from tris_hw.report.style import colour
from tris_hw.results.base import count_of
from tris_hw.study.plan import Curve, Experiment, Plan
from tris_hw.study.results import METRICS, ZERO_IF_UNMET, Point, journal_of
from tris_hw.study.scenario import shown

MOST_ENTRIES = None

_DASHES = ("solid", "dash", "dot")
_LEAST_FOR_INTERVALS = 3  # that of two draws is so wide that it hides the curves


def view(run: WatchedRun) -> View:
    plan = Plan.of(run)
    journal = journal_of(run, plan)
    draws: dict[tuple[str, int], list[list[dict[str, object]]]] = {}
    for (name, index, _), outcomes in journal.items():
        draws.setdefault((name, index), []).append(outcomes)
    drawn: list[Chart] = []
    for each in plan.experiments:
        curves = [
            (curve, [Point(list(at)) for at in zip(*draws[each.name, index], strict=True)])
            for index, curve in enumerate(each.curves)
            if (each.name, index) in draws
        ]
        drawn += _charts(each, curves, wide=len(plan.experiments) == 1)
    solves = sum(map(len, journal.values()))
    failed = sum(point["status"] == "failed" for points in journal.values() for point in points)
    warnings = [f"The solver failed {count_of(failed, 'time')}."] if failed else []
    progress = f"{solves} of {count_of(plan.solves, 'solve')}"
    return View(progress, solves / plan.solves, charts=drawn, warnings=warnings)


def _charts(
    experiment: Experiment, curves: list[tuple[Curve, list[Point]]], wide: bool
) -> Iterator[Chart]:
    metric = experiment.metric if experiment.parameter else "energy_efficiency"
    x_axis = _x_axis(experiment)
    y_axis = charts.axis(str(METRICS[metric]), hoverformat=".4~g")
    for panel in dict.fromkeys(curve.panel for curve, _ in curves):
        own = [(curve, points) for curve, points in curves if curve.panel == panel]
        yield Chart(
            f"{experiment.title} ({panel})" if panel else experiment.title,
            _caption([point for _, points in own for point in points], metric),
            [_trace(experiment, curve, points) for curve, points in own],
            {"xaxis": x_axis, "yaxis": y_axis, "height": 420},
            wide,
        )


def _x_axis(experiment: Experiment) -> dict[str, Any]:
    if experiment.parameter is None:
        ticks = [step * 10**power for power in range(5) for step in (1, 2, 5)]
        return charts.axis("Iteration", type="log", tickvals=ticks, hoverformat="d")
    how = shown(experiment.parameter, experiment.values)
    axis = charts.axis(str(how), hoverformat="~g")
    if experiment.log_x:
        axis |= {"type": "log", "minorloglabels": "complete"}
        if len(experiment.values) <= 8:
            axis["tickvals"] = [how(value) for value in experiment.values]
    return axis


def _trace(experiment: Experiment, curve: Curve, points: list[Point]) -> Trace:
    if experiment.parameter:
        how = shown(experiment.parameter, experiment.values)
        x = np.array([how(value) for value in experiment.values], dtype=float)
        estimates = [point.estimate(experiment.metric) for point in points]
    else:
        estimates = points[0].convergence()
        x, points = np.arange(1.0, len(estimates) + 1), points * len(estimates)
    mean, _, high = np.array([astuple(estimate) for estimate in estimates]).T
    if len(points[0].outcomes) < _LEAST_FOR_INTERVALS:
        high[:] = np.nan
    shade = colour(curve.colour)
    notes = [f"{count_of(len(point.outcomes), 'draw')}, {point.unmet} unmet" for point in points]
    return (
        charts.line(curve.label, x, mean, shade, _DASHES[curve.dash % len(_DASHES)])
        | charts.error_bars(high - mean, shade)
        | {"mode": "lines+markers", "marker": {"size": 5}, "text": notes}
    )


def _caption(points: list[Point], metric: str) -> str:
    counts = [len(point.outcomes) for point in points]
    draws = count_of(max(counts), "draw")
    if min(counts) < max(counts):
        draws = f"{min(counts)} to {draws} (the curves are not yet on the same draws)"
    caption = f"Computed from a model. Mean of {draws}, with 95 % confidence intervals"
    caption += (
        f" from {_LEAST_FOR_INTERVALS} draws on." if min(counts) < _LEAST_FOR_INTERVALS else "."
    )
    if unmet := sum(point.unmet for point in points):
        counted = "count as 0" if metric in ZERO_IF_UNMET else "have no value"
        counted = "are timed too" if metric == "cpu_time" else counted
        caption += f" Draws that miss a requirement ({unmet} in all) {counted}."
    return caption
