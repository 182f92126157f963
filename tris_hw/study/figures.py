"""The figures of a study: means with confidence bands, over a count of the unmet draws."""

import io
import textwrap
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from tris_hw.report.style import Figure, colour, new_figure
from tris_hw.study.plan import Curve
from tris_hw.study.results import METRICS, ZERO_IF_UNMET, Estimate, Results
from tris_hw.study.scenario import shown
from tris_hw.study.tables import run_times

_DASHES = ("-", "--", ":")
_MARKERS = "os^Dv<>"
_LEGEND_IN = 2.0
_LEAST_DRAWS_FOR_BANDS = 5  # with fewer, Student's t makes them so wide that they hide the curves


def sweep_figure(results: Results) -> Figure:
    experiment = results.experiment
    assert experiment.parameter is not None
    how = shown(experiment.parameter, experiment.values)
    x = np.array([how(value) for value in experiment.values], dtype=float)
    unmet = any(point.unmet for point in results.points)
    figure, panels = _panels(results, str(METRICS[experiment.metric]))
    for name, axes in panels.items():
        strip = _strip_under(axes, len(results.trials)) if unmet else None
        for curve, points in results.curves:
            if curve.panel == name:
                estimates = [point.estimate(experiment.metric) for point in points]
                _draw(axes, x, estimates, curve, results)
                if strip:
                    strip.plot(x, [point.unmet for point in points], **_style(curve))
        (strip or axes).set_xlabel(str(how))
        if experiment.log_x:
            axes.set_xscale("log")
            _plain_ticks(axes.xaxis, x if len(x) <= 8 else None)
        elif all(isinstance(value, int) for value in experiment.values):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if experiment.metric in ZERO_IF_UNMET:
            axes.set_ylim(bottom=0, auto=None)
    _legend(figure, panels)
    return figure


def convergence_figure(results: Results) -> Figure:
    figure, panels = _panels(results, str(METRICS["energy_efficiency"]))
    for name, axes in panels.items():
        curves = [(c, point.convergence()) for c, (point,) in results.curves if c.panel == name]
        length = max(10, *(len(estimates) for _, estimates in curves))
        for curve, estimates in curves:
            held = estimates + estimates[-1:] * (length - len(estimates))
            _draw(
                axes, np.arange(1, length + 1), held, curve, results, markevery=[len(estimates) - 1]
            )
        axes.set_xscale("log")
        axes.set_xlabel("Iteration")
        _plain_ticks(axes.xaxis)
    _legend(figure, panels)
    return figure


def run_time_figure(results: Results) -> Figure:
    assert results.experiment.timing is not None
    figure, (axes,) = new_figure(results.experiment.timing.title, 1, 4.0, _LEGEND_IN)
    times = run_times(results)
    x = np.array([each.units for each in times])
    algorithm = results.curves[0][0].panel
    lines = {
        f"{algorithm}, as the paper reports it (its own PC, MATLAB)": [
            Estimate(each.reported_s, np.nan, np.nan) for each in times
        ],
        f"{algorithm}, here": [each.paper.estimate("cpu_time") for each in times],
        "Fast method, here": [each.fast.estimate("cpu_time") for each in times],
    }
    for (label, estimates), shade in zip(lines.items(), (6, 1, 0), strict=True):
        _draw(
            axes,
            x,
            estimates,
            Curve(label=label, changes={}, colour=shade, dash=shade // 6),
            results,
        )
    means = [estimate.mean for estimates in lines.values() for estimate in estimates]
    axes.set(yscale="log", xticks=x, xlabel="Units", ylabel="Time of a solve (s)")
    axes.set_ylim(max(min(means), 1e-4) / 3, max(means) * 3)
    _plain_ticks(axes.yaxis, steps=(1,))
    axes.grid(alpha=0.25)
    _caption(figure, f"CPU time, on modelled channels. {_spread(results)}")
    _legend(figure, {"": axes})
    return figure


def pdf_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def _panels(results: Results, y_label: str) -> tuple[Figure, dict[str, Any]]:
    names = list(dict.fromkeys(curve.panel for curve, _ in results.curves))
    figure, row = new_figure(results.experiment.title, len(names), 4.8, _LEGEND_IN)
    row[0].get_gridspec().update(wspace=0.18)
    for name, axes in zip(names, row, strict=True):
        axes.set_title(name, fontsize=10)
        axes.grid(alpha=0.25)
        if axes is not row[0]:
            axes.sharey(row[0])
    row[0].set_ylabel(y_label)
    unmet = sum(point.unmet for point in results.points)
    counted = "count as 0" if results.experiment.metric in ZERO_IF_UNMET else "have no value"
    if results.experiment.metric == "cpu_time":
        counted = "are timed too"
    verdict = f"Draws that miss a requirement ({unmet} in all) {counted}."
    verdict = verdict if unmet else "Every draw is feasible."
    _caption(figure, f"Computed from a model, not measured. {_spread(results)} {verdict}")
    return figure, dict(zip(names, row, strict=True))


def _spread(results: Results) -> str:
    draws = len(results.trials)
    if draws >= _LEAST_DRAWS_FOR_BANDS:
        return f"Mean of {draws} draws, with 95 % confidence bands."
    return (
        f"Mean of only {draws} draws: too few for confidence bands." if draws > 1 else "One draw."
    )


def _caption(figure: Figure, text: str) -> None:
    left = 1 - (_LEGEND_IN - 0.15) / figure.get_figwidth()
    figure.text(left, 0.04, textwrap.fill(text, 29), fontsize=8, color="#555555")


def _strip_under(axes: Any, draws: int) -> Any:
    cells = axes.get_subplotspec().subgridspec(2, 1, height_ratios=(4, 1), hspace=0.1)
    first = axes.get_subplotspec().is_first_col()
    axes.set_subplotspec(cells[0])
    axes.tick_params(labelbottom=False)
    strip = axes.figure.add_subplot(cells[1], sharex=axes)
    strip.spines[["top", "right"]].set_visible(False)
    strip.set(ylim=(-0.12 * draws, 1.12 * draws), yticks=(0, draws))
    strip.set_ylabel("Unmet\ndraws" if first else "")
    strip.grid(alpha=0.25)
    return strip


def _style(curve: Curve) -> dict[str, Any]:
    return {
        "color": colour(curve.colour),
        "linestyle": _DASHES[curve.dash % len(_DASHES)],
        "marker": _MARKERS[curve.colour % len(_MARKERS)],
        "markersize": 4,
        "markerfacecolor": "white" if curve.dash else colour(curve.colour),
    }


def _draw(
    axes: Any, x: Any, estimates: Sequence[Estimate], curve: Curve, results: Results, **style: Any
) -> None:
    mean, low, high = np.array([astuple(estimate) for estimate in estimates]).T
    axes.plot(x, mean, label=f" {curve.label}", **_style(curve), **style)  # "_" would hide it
    if len(results.trials) < _LEAST_DRAWS_FOR_BANDS:
        return
    if len(x) > 1:
        axes.fill_between(x, low, high, color=colour(curve.colour), alpha=0.14, linewidth=0)
    else:
        axes.vlines(x, low, high, color=colour(curve.colour))


def _plain_ticks(axis: Any, ticks: Any = None, steps: tuple[int, ...] = (1, 2, 5)) -> None:
    if ticks is None:
        axis.set_major_locator(LogLocator(subs=steps))
    else:
        axis.set_ticks(ticks)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _legend(figure: Figure, panels: dict[str, Any]) -> None:
    """Every panel has the same curves, so the last one speaks for all."""
    last = list(panels.values())[-1]
    handles, labels = last.get_legend_handles_labels()
    legend = figure.legend(
        handles,
        [textwrap.fill(label.strip(), 22) for label in labels],
        loc="upper left",
        bbox_to_anchor=(last.get_position().x1, last.get_position().y1),
        frameon=False,
        fontsize=8.5 if len(labels) <= 8 else 7,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
