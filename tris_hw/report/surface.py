"""Charts of the surface as the users see it: its units, and their switching."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Ints, Real
from tris_hw.report.chart import Axis, Chart, Label, Map, Panel, Region, points

_SHOWN_SLOTS = 128
_RANGE_DB = 30  # a weaker unit is drawn at the foot of the scale, and with no phase
_MARKERS = {"stuck": "cross", "silent": "cross", "miswired": "square", "faint": "dot"}

Faults = Mapping[str, Sequence[int]]


def error_panels(board: Mapping[str, Any], errors: Complex, faults: Faults) -> list[Panel]:
    """Map the amplitude and the phase of (N,) errors, in which 0 stands for no value."""
    errors = np.where(errors == 0, np.nan, errors)
    level_db = 20 * np.log10(np.abs(errors))
    floor_db = np.nanmax(level_db, initial=-300) - _RANGE_DB
    phase = np.where(level_db > floor_db, np.angle(errors, deg=True), np.nan)
    reach = max(float(np.nanmax(np.abs(phase), initial=0)), 1.0)
    palette = "phase" if reach > 150 else "signed"
    return [
        units_panel(board, np.maximum(level_db, floor_db), Axis("amplitude", "dB"), faults),
        units_panel(board, phase, Axis("phase", "deg", (-reach, reach)), faults, palette=palette),
    ]


def units_panel(
    board: Mapping[str, Any], values: Real, scale: Axis, faults: Faults, **style: Any
) -> Panel:
    """Map one value for each unit, and mark the units that `faults` lists by their health."""
    (columns, rows), width, height = np.array(board["cells"]).T, board["columns"], board["rows"]
    image = np.full((height, width), np.nan)
    image[rows, columns] = values
    return Panel(
        Axis("column", integer=True),
        Axis("row", integer=True),
        [
            points(health, columns[units], rows[units], "least", marker=_MARKERS[health])
            for health, units in faults.items()
            if len(units)
        ],
        regions=[Region("", (-0.5, width - 0.5), (-0.5, height - 0.5), "hatched")],
        map=Map(np.arange(width), np.arange(height), image, scale, **style),
        aspect=board["pitch_y_m"] / board["pitch_x_m"],
    )


def weights_chart(
    board: Mapping[str, Any], streams: Sequence[str], weights: Complex, idle: Bools
) -> Chart:
    """Map (N, streams) weights, with a tile for each stream. `idle` units are stuck or unlit."""
    across = min(len(streams), max(4, math.ceil(math.sqrt(2 * len(streams)))))
    down, gap = math.ceil(len(streams) / across), max(2, board["rows"] // 4)
    width, height = board["columns"] + gap // 2, board["rows"] + gap
    columns, rows = np.array(board["cells"])[~idle].T
    mosaic = np.full((down * height, across * width - gap // 2), np.nan, dtype=complex)
    tiles, labels = [], []
    for j, (name, stream) in enumerate(zip(streams, weights[~idle].T, strict=True)):
        left, bottom = j % across * width, (down - 1 - j // across) * height
        mosaic[bottom + rows, left + columns] = stream
        right, top = left + board["columns"] - 0.5, bottom + board["rows"] - 0.5
        tiles.append(Region("", (left - 0.5, right), (bottom - 0.5, top), "hatched"))
        labels.append(Label(name, (left + right) / 2, top))
    level_db = 20 * np.log10(np.maximum(np.abs(mosaic), 1e-15))
    top_db = float(np.nanmax(level_db))
    phase = np.where(level_db > top_db - _RANGE_DB, np.angle(mosaic, deg=True), np.nan)
    aspect, (y, x) = board["pitch_y_m"] / board["pitch_x_m"], map(np.arange, mosaic.shape)
    height_in = float(np.clip(7 * aspect * len(y) / len(x), 1, 2.2 * min(down, 2)))
    maps = (
        Map(x, y, level_db, Axis("amplitude", "dB", (top_db - _RANGE_DB, top_db))),
        Map(x, y, phase, Axis("phase", "deg", (-180, 180)), "phase"),
    )
    panel = Panel(Axis(""), Axis(""), regions=tiles, labels=labels, height_in=height_in)
    return Chart(
        "Units",
        "Each unit's weight in each stream. Hatched: absent, idle, or too weak for a phase.",
        [replace(panel, map=each, aspect=aspect) for each in maps],
        "The designed weights, as seen from the users' side.",
        room="report",
    )


def switching_chart(board: Mapping[str, Any], indices: Ints) -> Chart:
    """Draw each unit's state during one period of each of the first symbols."""
    _, slots, units = indices.shape
    shown = indices[: max(_SHOWN_SLOTS // slots, 1)]
    edges, states = slots * np.arange(len(shown) + 1), shown.reshape(-1, units).T
    cells = np.arange(edges[-1] + 1), np.arange(units)
    panel = Panel(
        Axis("slot", ticks=edges[:: -(-len(edges) // 12)].tolist()),
        Axis("unit", integer=True),
        rules=edges.tolist(),
        map=Map(*cells, states, Axis("state"), states=board["state_names"]),
    )
    title = f"Each unit's state: one period of each of the first {len(shown)} symbols"
    return Chart("Switching diagram", title, [panel], room="report")
