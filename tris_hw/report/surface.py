"""Pictures of the surface: its units, and their switching."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.report.style import colour, new_figure, png_bytes

_SHOWN_SLOTS = 128
_RANGE_DB = 30  # a weaker unit is drawn at the foot of the scale, and with no phase
_MARKS = {"stuck": "x", "silent": "x", "miswired": "s", "faint": "."}


def units_plot(
    title: str, board: Mapping[str, Any], values: Complex, faults: Mapping[str, Sequence[int]]
) -> bytes:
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
    return png_bytes(figure)


def levels_plot(
    title: str, board: Mapping[str, Any], level_db: Real, faults: Mapping[str, Sequence[int]]
) -> bytes:
    figure, (axes,) = new_figure(title, height_in=3.9, right_in=2.5)
    _grid(axes, board, level_db, "", faults, cmap="viridis")
    if any(map(len, faults.values())):
        figure.legend(loc="center right", frameon=False)
    return png_bytes(figure)


def switching_plot(board: Mapping[str, Any], indices: Ints) -> bytes:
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
    return png_bytes(figure)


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
        cmap=colormaps[cmap].with_extremes(bad="white"),
        aspect=board["pitch_y_m"] / board["pitch_x_m"],
        interpolation="nearest",
        **scale,
    )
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
