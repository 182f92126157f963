"""Pictures of the surface: its units, and their switching."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from tris_hw.model.arrays import Bools, Complex, Ints, Real
from tris_hw.report.style import Figure, colour, new_figure

_SHOWN_SLOTS = 128
_RANGE_DB = 30  # a weaker unit is drawn at the foot of the scale, and with no phase
# No colour could stand for "no value": a phase scale has them all, white too.
_HATCHED: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "#777777",
    "hatch": "/////",
    "linewidth": 0,
    "zorder": -1,
}
_MARKS = {"stuck": "x", "silent": "x", "miswired": "s", "faint": "."}


def units_plot(
    title: str, board: Mapping[str, Any], values: Complex, faults: Mapping[str, Sequence[int]]
) -> Figure:
    """(N,) values, 0 for none, as seen from the users; `faults` names units by their health."""
    values = np.where(values == 0, np.nan, values)
    figure, (left, right) = new_figure(title, 2, height_in=3.9, right_in=0.5)
    level_db = 20 * np.log10(np.abs(values))
    floor_db = np.nanmax(level_db, initial=-300) - _RANGE_DB
    _grid(left, board, np.maximum(level_db, floor_db), "amplitude (dB)", faults, cmap="viridis")
    phase = np.where(level_db > floor_db, np.angle(values, deg=True), np.nan)
    reach = max(float(np.nanmax(np.abs(phase), initial=0)), 1.0)
    shades = "twilight_shifted" if reach > 150 else "RdBu_r"
    _grid(right, board, phase, "phase (deg)", faults, cmap=shades, vmin=-reach, vmax=reach)
    if any(map(len, faults.values())):
        figure.legend(*left.get_legend_handles_labels(), loc="lower center", ncols=3, frameon=False)
    return figure


def weights_plot(
    board: Mapping[str, Any], streams: Sequence[str], weights: Complex, idle: Bools
) -> Figure:
    """(N, streams) weights, as a tile for each stream. `idle` units are stuck, or in the dark."""
    across = min(len(streams), max(4, math.ceil(math.sqrt(2 * len(streams)))))
    down = math.ceil(len(streams) / across)
    gap = max(2, board["rows"] // 4)
    width, height = board["columns"] + gap // 2, board["rows"] + gap
    corners = [(j % across * width, (down - 1 - j // across) * height) for j in range(len(streams))]
    columns, rows = np.array(board["cells"])[~idle].T
    mosaic = np.full((down * height, across * width - gap // 2), np.nan, dtype=complex)
    for (left, bottom), stream in zip(corners, weights[~idle].T, strict=True):
        mosaic[bottom + rows, left + columns] = stream
    level_db = 20 * np.log10(np.maximum(np.abs(mosaic), 1e-15))
    top_db = float(np.nanmax(level_db))
    phase = np.where(level_db > top_db - _RANGE_DB, np.angle(mosaic, deg=True), np.nan)
    aspect = board["pitch_y_m"] / board["pitch_x_m"]
    panel_in = float(np.clip(7 * aspect * len(mosaic) / mosaic.shape[1], 1, 2.2 * min(down, 2)))
    figure, panels = new_figure(
        "Each unit's weight in each stream. Hatched: absent, idle, or too weak for a phase.",
        height_in=1 + 2.1 * panel_in,
        right_in=0.9,
        rows=2,
    )
    scales = (
        (level_db, "amplitude (dB)", "viridis", top_db - _RANGE_DB, top_db),
        (phase, "phase (deg)", "twilight_shifted", -180, 180),
    )
    for axes, (image, label, shades, low, high) in zip(panels, scales, strict=True):
        scale = {"cmap": colormaps[shades].with_extremes(bad="none"), "vmin": low, "vmax": high}
        shown = axes.imshow(image, origin="lower", aspect=aspect, interpolation="nearest", **scale)
        figure.colorbar(shown, ax=axes, fraction=0.03, label=label, ticks=MaxNLocator(4))
        axes.set_axis_off()
        axes.set_anchor("C")
        for (left, bottom), name in zip(corners, streams, strict=True):
            size = board["columns"], board["rows"]
            axes.add_patch(Rectangle((left - 0.5, bottom - 0.5), *size, **_HATCHED))
            axes.text(
                left - 0.5, bottom + size[1] - 0.3, name, va="bottom", size=9 if down < 3 else 6
            )
    return figure


def levels_plot(
    title: str, board: Mapping[str, Any], level_db: Real, faults: Mapping[str, Sequence[int]]
) -> Figure:
    figure, (axes,) = new_figure(title, height_in=3.9, right_in=2.5)
    _grid(axes, board, level_db, "", faults, cmap="viridis")
    if any(map(len, faults.values())):
        figure.legend(loc="center right", frameon=False)
    return figure


def switching_plot(board: Mapping[str, Any], indices: Ints) -> Figure:
    """One period of each of the first symbols."""
    _, slots, units = indices.shape
    shown = indices[: max(_SHOWN_SLOTS // slots, 1)]
    names = board["state_names"]
    shades = ["#f2f2f2", *(colour(at) for at in range(len(names) - 1))]
    figure, (axes,) = new_figure(
        f"Each unit's state: one period of each of the first {len(shown)} symbols", right_in=1.5
    )
    axes.imshow(
        shown.reshape(-1, units).T,
        cmap=ListedColormap(shades),
        vmin=-0.5,
        vmax=len(names) - 0.5,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(0, len(shown) * slots, -0.5, units - 0.5),
    )
    edges = slots * np.arange(len(shown) + 1)
    axes.vlines(edges, -0.5, units - 0.5, color="#222222", linewidth=0.8)
    axes.set(xlabel="slot", ylabel="unit", xticks=edges[:: -(-len(edges) // 12)])
    keys = [Patch(facecolor=shade, edgecolor="#888888") for shade in shades[:8]]
    legend = axes.legend(
        keys, names[:8], title="state", loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # the names are the user's
    return figure


def _grid(
    axes: Any,
    board: Mapping[str, Any],
    values: Real,
    label: str,
    faults: Mapping[str, Sequence[int]],
    cmap: str,
    **scale: float,
) -> None:
    columns, rows = np.array(board["cells"]).T
    image = np.full((board["rows"], board["columns"]), np.nan)
    image[rows, columns] = values
    shown = axes.imshow(
        image,
        origin="lower",
        cmap=colormaps[cmap].with_extremes(bad="none"),
        aspect=board["pitch_y_m"] / board["pitch_x_m"],
        interpolation="nearest",
        **scale,
    )
    axes.add_patch(Rectangle((-0.5, -0.5), board["columns"], board["rows"], **_HATCHED))
    axes.figure.colorbar(shown, ax=axes, fraction=0.05, ticks=MaxNLocator(5))
    axes.set(xlabel="column", ylabel="row")
    axes.locator_params(integer=True, nbins=5)
    axes.set_title(label, size=10)
    for health, units in faults.items():
        if len(units):
            style = {"color": "#d00000", "linestyle": "", "fillstyle": "none", "label": health}
            axes.plot(
                columns[units], rows[units], marker=_MARKS[health], markeredgewidth=1.5, **style
            )
