"""A campaign's curves: measured means with their intervals, over the predictions."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tris_hw.analysis.intervals import Estimate
from tris_hw.config.variations import Variation
from tris_hw.report.chart import Axis, Chart, Panel, Series, TextTable
from tris_hw.results.base import count_of, number
from tris_hw.results.campaign_data import (
    MODELLED_EFFICIENCY,
    CampaignData,
    shown_figure,
    shown_key,
)
from tris_hw.results.sweeps import curves_table, mean_series, swept_axis

_MOST_CURVES = 7  # there are so many colours
_MOST_TABLE_ROWS = 40
_MISSED = ("missed", "predicted to miss")


class Curves:
    """Takes the first key that has an order as the x axis. The other keys' values make the curves.

    Attributes:
        points: the points of each curve in the order of `x`, by the curve's label.
    """

    def __init__(self, data: CampaignData) -> None:
        self._data = data
        keys = data.variations or [Variation("point", [1], [1])]
        ranked = [(len(key.labels) < 2, _positions(key) is None) for key in keys]
        self.swept = keys[along := ranked.index(min(ranked))]
        positions = _positions(self.swept)
        self._ordered = positions is not None
        positions = positions or list(range(len(self.swept.labels)))
        self._order = np.argsort(positions)
        self.x = np.array(positions, dtype=float)[self._order]
        others = [key for key in keys if key is not self.swept]
        grid = np.arange(data.points).reshape([len(key.labels) for key in keys])
        grid = np.moveaxis(grid, along, -1)[..., self._order]
        self.points = {
            ", ".join(map(_legend_text, others, at)): grid[at].tolist()
            for at in np.ndindex(grid.shape[:-1])
        }

    @property
    def figures(self) -> list[str]:
        """The figures that get a chart, the main one first."""
        data = self._data
        main = MODELLED_EFFICIENCY if data.is_measured(MODELLED_EFFICIENCY) else "energy_efficiency"
        levels = [name for name in data.figures if name.endswith("_dbm")]
        return [name for name in (main, "sum_rate") if name in data.figures] + levels[:6]

    def charts(self, label: str) -> Iterator[Chart]:
        """Yield a chart for each figure. `label` is what a measured value is called."""
        drawn = list(self.points.items())[:_MOST_CURVES]
        for name in self.figures:
            how = shown_figure(name)
            # The feed's power is set, and not measured.
            source = "as set" if name == "feed_power_dbm" else label
            series = [
                each
                for colour, (curve, points) in enumerate(drawn)
                for each in self._series(name, curve, points, colour, source)
            ]
            panel = Panel(self._axis(), Axis(how.title, how.unit), series, height_in=3.6)
            title = f"{how.title} against {_in_a_sentence(shown_key(self.swept).title)}"
            chart = Chart(how.title, title, [panel], note=self._note(name), file=name)
            is_main = name == self.figures[0]  # whose table the result itself gives
            yield chart if is_main else replace(chart, table=self.table(name), room="small")

    def table(self, name: str) -> TextTable:
        """Tabulate a figure, with a row for each value of x and a column for each curve."""
        drawn = dict(list(self.points.items())[:_MOST_CURVES])
        shown = range(0, len(self.x), math.ceil(len(self.x) / _MOST_TABLE_ROWS))
        rows = [
            [self._x_text(at), *(self._cell(name, points[at]) for points in drawn.values())]
            for at in shown
        ]
        labels = [label or str(shown_figure(name)) for label in drawn]
        table = curves_table(str(shown_key(self.swept)), labels, rows)
        return table if len(labels) > 3 else replace(table, narrow=None)

    @property
    def is_abridged(self) -> bool:
        """Whether a table leaves out some points."""
        return len(self.points) > _MOST_CURVES or len(self.x) > _MOST_TABLE_ROWS

    def _x_text(self, at: int) -> str:
        label = self.swept.labels[self._order[at]]
        return label if isinstance(label, str) else f"{label:.12g}"

    def _axis(self) -> Axis:
        axis = swept_axis(shown_key(self.swept), self.swept.labels)
        span = np.ptp(self.x) or 1
        # The axis keeps its infeasible points, so that a reader sees where a curve ends.
        margin = 0.04 * span if self._ordered else 0.5
        axis = replace(axis, limits=(self.x[0] - margin, self.x[-1] + margin))
        if not isinstance(self.swept.labels[0], str):
            return axis
        named = range(0, len(self.x), math.ceil(len(self.x) / 12))
        names = [self._x_text(at)[-30:] for at in named]
        return replace(axis, ticks=self.x[named].tolist(), tick_names=names)

    def _series(
        self, name: str, curve: str, points: list[int], colour: int, measured: str
    ) -> Iterator[Series]:
        data = self._data
        predicted = data.predicted.get(name, np.full(data.points, np.nan))[points]
        line = Series(curve, self.x, predicted, colour, source="predicted")
        yield line if self._ordered else replace(line, line=None, marker="dash")
        if data.dry_run:
            estimates = [Estimate(value, np.nan, np.nan) for value in predicted]
            sources = {"missed": "predicted to miss", "met": "predicted to meet"}
        else:
            estimates = [data.estimate(name, point) for point in points]
            sources = {"missed": "requirement missed", "not confirmed": "not confirmed"}
        verdicts = np.array([self._verdict(point) for point in points])
        for verdict, marker in {
            "met": "shape",
            "missed": "hollow",
            "not confirmed": "cross",
        }.items():
            own = [
                at for at in np.flatnonzero(verdicts == verdict) if np.isfinite(estimates[at].mean)
            ]
            if own:
                style = {"source": sources.get(verdict, measured), "line": None, "marker": marker}
                style |= {"interval": None} if data.dry_run else {}
                yield mean_series(
                    curve, self.x[own], [estimates[at] for at in own], colour, **style
                )

    def _verdict(self, point: int) -> str:
        """Give the worst verdict of a point's repeats."""
        found = {"missed" if each in _MISSED else each for each in self._data.status[point]}
        return next((v for v in ("infeasible", "missed", "not confirmed") if v in found), "met")

    def _cell(self, name: str, point: int) -> str:
        data, verdict = self._data, self._verdict(point)
        if verdict == "infeasible":
            return verdict
        if data.dry_run:
            value = data.predicted[name][point]
            text = number(None if np.isnan(value) else value)
        else:
            estimate = data.estimate(name, point)
            text = (estimate if estimate.high > estimate.low else _bare(estimate)).text(2)
        return text if verdict == "met" else f"{text} ({verdict})"

    def _note(self, name: str) -> str:
        data = self._data
        if data.dry_run:
            notes = ["Predicted, not measured."]
        elif name == "feed_power_dbm":
            notes = ["Lines are as planned, and points as the feed was set."]
        else:
            how = f"means of {data.repeats} repeats" if data.repeats > 1 else "single measurements"
            notes = [f"Lines are predicted. Points are {how}, with 95 % intervals."]
        if infeasible := data.status[:, 0].tolist().count("infeasible"):
            notes.append(f"Not drawn: {count_of(infeasible, 'infeasible point')}.")
        if len(self.points) > _MOST_CURVES:
            notes.append(f"The first {_MOST_CURVES} of {len(self.points)} curves are drawn.")
        return " ".join(notes)


def _bare(estimate: Estimate) -> Estimate:
    return Estimate(estimate.mean, math.nan, math.nan)


def _positions(key: Variation) -> list[float] | None:
    """Place a key's values on an axis, if they are numbers, or sizes such as 6x6."""
    if not isinstance(key.labels[0], str):
        return key.labels
    sizes = [re.fullmatch(r"(\d+) ?[xX] ?(\d+)", label) for label in key.labels]
    units = [float(size[1]) * float(size[2]) for size in sizes if size]
    return units if len(set(units)) == len(sizes) else None


def _legend_text(key: Variation, at: int) -> str:
    if key.key in ("design.method", "surface.map"):
        return key.spelt(at)
    how = shown_key(key)
    return f"{how.title} {replace(key, unit=how.unit).spelt(at)}"


def _in_a_sentence(title: str) -> str:
    return title[0].lower() + title[1:]
