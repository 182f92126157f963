"""Writes what a chart draws as CSV, with a row for each point of a series or cell of a map."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tris_hw.report.chart import Axis, Chart, Map, Panel, Series
from tris_hw.runs.files import csv_bytes

_HEADER = ("panel", "series", "source", "x", "y", "low", "high", "value", "x_axis", "y_axis")


def chart_csv(chart: Chart) -> bytes:
    rows = (
        (panel.title or number, *row, *_axis_names(panel))
        for number, panel in enumerate(chart.panels, 1)
        for row in _rows(panel)
    )
    return csv_bytes(_HEADER, rows)


def _axis_names(panel: Panel) -> list[str]:
    return [" ".join(str(axis).split()) for axis in (panel.x, panel.y)]


def _rows(panel: Panel) -> Iterator[tuple[Any, ...]]:
    for series in panel.series:
        yield from _series_rows(series, panel.x)
    if panel.map:
        yield from _map_rows(panel.map)


def _series_rows(series: Series, axis: Axis) -> Iterator[tuple[Any, ...]]:
    names = dict(zip(axis.ticks or (), axis.tick_names, strict=False)) if axis.tick_names else {}
    low, high = np.full((2, len(series.x)), np.nan) if series.interval is None else series.interval
    for x, *values in zip(series.x, series.y, low, high, strict=True):
        yield series.name, series.source, x, *values, names.get(x)


def _map_rows(shown: Map) -> Iterator[tuple[Any, ...]]:
    values: Any = np.ma.filled(np.ma.asarray(shown.values, dtype=float), np.nan)
    y, x = (_centres(*each) for each in zip((shown.y, shown.x), values.shape, strict=True))
    for (row, column), value in np.ndenumerate(values):
        named = shown.states[int(value)] if shown.states and np.isfinite(value) else value
        yield str(shown.scale), "map", x[column], y[row], None, None, named


def _centres(positions: Any, cells: int) -> Any:
    given = np.asarray(positions, dtype=float)
    return given if len(given) == cells else (given[:-1] + given[1:]) / 2
