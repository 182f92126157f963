"""The charts of a study: means with confidence bands, over a count of the unmet draws."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tris_hw.analysis.intervals import Estimate
from tris_hw.report.chart import Axis, Chart, Panel, Series, points
from tris_hw.results.base import count_of
from tris_hw.results.sweeps import mean_series, swept_axis
from tris_hw.study.plan import Curve, Timing
from tris_hw.study.results import METRICS, ZERO_IF_UNMET, Point, Results
from tris_hw.study.scenario import shown
from tris_hw.study.tables import run_time_table

_LINES = ("solid", "dashed", "dotted")
_LEAST_DRAWS_FOR_BANDS = 5  # with fewer, Student's t makes them so wide that they hide the curves


def experiment_chart(results: Results, caption: str) -> Chart:
    """Chart a sweep or a convergence, with a column for each of the experiment's panels."""
    experiment, swept = results.experiment, results.experiment.parameter is not None
    metric = experiment.metric if swept else "energy_efficiency"
    least = 0 if swept and metric in ZERO_IF_UNMET else None
    y = Axis(METRICS[metric].title, METRICS[metric].unit, (least, None))
    x, values = _swept_axis(results) if swept else (Axis("Iteration", log=True), [])
    draws, panels, strips = max(len(point.outcomes) for point in results.points), [], []
    for name in dict.fromkeys(curve.panel for curve, _ in results.curves):
        curves = [(curve, along) for curve, along in results.curves if curve.panel == name]
        means = [
            _means(c, values, [p.estimate(metric) for p in ps], ps) for c, ps in curves if swept
        ]
        panels.append(Panel(x, y, means or [*_convergence(curves)], title=name, height_in=3.2))
        unmet = [_series(curve, values, [p.unmet for p in along]) for curve, along in curves]
        counts = Axis("Unmet\ndraws", limits=(-0.12 * draws, 1.12 * draws), ticks=(0, draws))
        strips.append(Panel(x, counts, unmet, height_in=0.7))
    missed = sum(point.unmet for point in results.points)
    counted = "count as 0" if metric in ZERO_IF_UNMET else "have no value"
    counted = "are timed too" if metric == "cpu_time" else counted
    note = f"Computed from a model, not measured. {_spread(results.points)} "
    note += (
        f"Draws that miss a requirement ({missed} in all) {counted}."
        if missed
        else "Every draw is feasible."
    )
    title, both = experiment.title, panels + strips if missed and swept else panels
    return Chart(title, title, both, caption, columns=len(panels), note=note, file=experiment.name)


def run_time_chart(results: Results, timing: Timing) -> Chart:
    algorithm = results.curves[0][0].panel
    x: list[Any] = list(results.by_size("paper"))
    label = f"{algorithm}, as the paper reports it (its own PC, MATLAB)"
    series = [Series(label, x, timing.reported_s, 6, line="dashed", marker="dot")]
    for colour, (name, method) in enumerate([("Fast method", "fast"), (algorithm, "paper")]):
        curve = Curve(label=f"{name}, here", changes={}, colour=colour)
        along = list(results.by_size(method).values())
        series.append(_means(curve, x, [point.estimate("cpu_time") for point in along], along))
    means_s = np.concatenate([each.y for each in series])
    y = Axis("Time of a solve", "s", (max(means_s.min(), 1e-4) / 3, means_s.max() * 3), log=True)
    return Chart(
        timing.title,
        timing.title,
        [Panel(Axis("Units", ticks=x), y, series)],
        "Mean CPU time of one solve on one thread. The paper's times are from its own PC, "
        "with its own starting point and stopping rule, and so do not compare directly.",
        note=f"CPU time, on modelled channels. {_spread(results.points)}",
        file=timing.name,
        table=run_time_table(results, timing),
        room="report",
    )


def _swept_axis(results: Results) -> tuple[Axis, list[Any]]:
    experiment = results.experiment
    how = shown(str(experiment.parameter), experiment.values)
    values: list[Any] = [how(value) for value in experiment.values]
    return swept_axis(how, values, experiment.log_x), values


def _convergence(curves: Sequence[tuple[Curve, list[Point]]]) -> Iterator[Series]:
    """Hold each curve to a common length, and put a dot where its slowest draw stops."""
    histories = [point.convergence() for _, (point,) in curves]
    x = range(1, 1 + max(10, *map(len, histories)))
    for (curve, along), estimates in zip(curves, histories, strict=True):
        held = estimates + estimates[-1:] * (len(x) - len(estimates))
        yield replace(_means(curve, x, held, along * len(x)), marker=None)
        yield points("", [len(estimates)], [estimates[-1].mean], curve.colour)


def _means(curve: Curve, x: Any, estimates: Sequence[Estimate], along: Sequence[Point]) -> Series:
    notes = [f"{count_of(len(point.outcomes), 'draw')}, {point.unmet} unmet" for point in along]
    series = mean_series(curve.label, x, estimates, curve.colour, notes=notes, **_style(curve))
    banded = len(along[0].outcomes) >= _LEAST_DRAWS_FOR_BANDS
    return series if banded else replace(series, interval=None)


def _series(curve: Curve, x: Any, y: Any) -> Series:
    return Series(curve.label, x, y, curve.colour, **_style(curve))


def _style(curve: Curve) -> dict[str, Any]:
    return {"line": _LINES[curve.dash % len(_LINES)], "marker": "dot"}


def _spread(along: Sequence[Point]) -> str:
    least, most = (end(len(point.outcomes) for point in along) for end in (min, max))
    if least < most:
        return (
            f"Mean of {least} to {most} draws (the curves are not yet on the same draws), with "
            f"95 % confidence intervals from {_LEAST_DRAWS_FOR_BANDS} draws on."
        )
    if most >= _LEAST_DRAWS_FOR_BANDS:
        return f"Mean of {most} draws, with 95 % confidence intervals."
    return f"Mean of only {most} draws: too few for confidence bands." if most > 1 else "One draw."
