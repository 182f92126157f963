"""Pictures of what reaches the probe: cuts through the pattern, its map, and the harmonics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from tris_hw.model.arrays import Bools, Real
from tris_hw.model.levels import levels_dbm
from tris_hw.report.style import Figure, colour, new_figure

_RANGE_DB = 50
_MAP_RANGE_DB = 35
_MOST_IN_LEGEND = 12
_MOST_PLACES = 6
_INK = "#222222"
_RING: dict[str, Any] = {"marker": "o", "markersize": 11, "fillstyle": "none", "linestyle": ""}
_LIMIT: dict[str, Any] = {"marker": "_", "markersize": 30, "markeredgewidth": 2, "linestyle": ""}
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.8}
_LIMIT_COLOUR = "#d00000"


def _no_points() -> Real:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Curve:
    """One trace along a cut: its smooth prediction, and the points that were measured."""

    name: str
    angles_deg: Real
    predicted_dbm: Real
    measured_deg: Real = field(default_factory=_no_points)
    measured_db: Real = field(default_factory=_no_points)
    """NaN where the probe has not been."""
    expected_dbm: Real = field(default_factory=_no_points)
    """The prediction at each measured point."""
    off_cut: Bools | None = None
    """The measured points that lie at another elevation or distance than the curve."""
    absolute: bool = True
    cut: str = "azimuth"


@dataclass(frozen=True)
class Mark:
    """A place of the scene, with any limit on the total power there."""

    name: str
    azimuth_deg: float
    elevation_deg: float
    on_cut: bool
    min_dbm: float | None = None
    max_dbm: float | None = None


def stream_curves(streams: Sequence[str], azimuth_deg: Real, powers_w: Real) -> list[Curve]:
    """Of each stream and then their total, from (azimuths, streams) powers."""
    levels = levels_dbm(np.column_stack([powers_w, powers_w.sum(axis=1)]))
    return [Curve(name, azimuth_deg, levels[:, j]) for j, name in enumerate([*streams, "total"])]


def cut_plot(
    title: str, curves: Sequence[Curve], marks: Sequence[Mark], label: str = "measured"
) -> Figure:
    """`label` names the measured points."""
    curves, label = _comparable(curves, label)
    figure, (axes,) = new_figure(title, height_in=4.2, right_in=2.2, top_in=0.6)
    floor = _frame(axes, curves, [mark.min_dbm for mark in marks])
    shades = [_INK if curve.name == "total" else colour(j) for j, curve in enumerate(curves)]
    for curve, shade in zip(curves, shades, strict=True):
        _draw(axes, curve, shade, floor)
    keys = [_line_key(), *_dot_keys(curves, label, floor), *_mark_places(axes, curves[0], marks)]
    if any(curve.off_cut is not None and curve.off_cut.any() for curve in curves):
        keys.append(
            Line2D([], [], color=_INK, label="predicted, for a place\noff this cut (*)", **_RING)
        )
    _legend(axes, dict(zip((curve.name for curve in curves), shades, strict=True)), keys)
    return figure


def overlay_plot(runs: Sequence[str], panels: Sequence[Mapping[str, Curve]], label: str) -> Figure:
    """A panel for each trace, and a colour for each run. A panel's curves are by run."""
    figure, column = new_figure(
        "Each trace, run against run",
        height_in=0.9 + 2.3 * len(panels),
        right_in=2.6,
        rows=len(panels),
    )
    shades = {run: colour(at) for at, run in enumerate(runs)}
    for axes, by_run in zip(column, panels, strict=True):
        curves = [_comparable([curve], "")[0][0] for curve in by_run.values()]
        floor = _frame(axes, curves)
        for run, curve in zip(by_run, curves, strict=True):
            _draw(axes, curve, shades[run], floor)
        axes.set_ylabel(f"{curves[0].name} (dBm)")
    drawn = [curve for by_run in panels for curve in by_run.values()]
    shifted = (
        "" if all(curve.absolute for curve in drawn) else ";\nrelative levels are\nshifted to match"
    )
    _legend(column[0], shades, [_line_key(), *_dot_keys(drawn, label + shifted, -np.inf)])
    return figure


def map_plot(trace: str, angles_deg: Real, level_dbm: Real, marks: Sequence[Mark]) -> Figure:
    """`level_dbm` is (elevations, azimuths), both at `angles_deg`."""
    title = f"Predicted power at the probe's distance: {trace}"
    figure, (axes,) = new_figure(title, height_in=4.6, right_in=2.2)
    half_step, top = (angles_deg[1] - angles_deg[0]) / 2, float(level_dbm.max())
    edges = angles_deg[0] - half_step, angles_deg[-1] + half_step
    shown = axes.imshow(
        level_dbm, origin="lower", extent=(*edges, *edges), vmin=top - _MAP_RANGE_DB, vmax=top
    )
    figure.colorbar(shown, ax=axes, label="dBm", extend="min", fraction=0.05)
    axes.set(xlabel="azimuth (deg)", ylabel="elevation (deg)")
    for mark in marks:
        place = mark.azimuth_deg, mark.elevation_deg
        axes.plot(*place, marker="+", color=_LIMIT_COLOUR)
        if len(marks) <= _MOST_IN_LEGEND:
            style = {"textcoords": "offset points", "ha": "center", "size": 8, "bbox": _LABEL_BOX}
            axes.annotate(mark.name, place, (0, 6), **style)
    return figure


def harmonics_plot(
    orders: Sequence[int],
    places: Sequence[str],
    predicted: Real,
    measured: Real,
    label: str,
    absolute: bool,
) -> Figure:
    """Levels are (places, orders). Of many places, the first few and the last are shown."""
    rows = [*range(min(len(places), _MOST_PLACES) - 1), len(places) - 1]
    width, x = 0.8 / len(rows), np.array(orders, dtype=float)
    bars = [
        Curve(places[row], at, predicted[row], at, measured[row], predicted[row], absolute=absolute)
        for shown, row in enumerate(rows)
        for at in [x + width * (shown - (len(rows) - 1) / 2)]
    ]
    bars, label = _comparable(bars, label)
    figure, (axes,) = new_figure(
        "Power of each harmonic at each place", height_in=3.2, right_in=2.2
    )
    floor = _frame(axes, bars)
    for at, bar in enumerate(bars):
        heights = np.maximum(bar.predicted_dbm - floor, 0)
        axes.bar(bar.angles_deg, heights, width, bottom=floor, color=colour(at), zorder=2)
        _dots(axes, bar.measured_deg, bar.measured_db, floor, _INK, 4)
    axes.set(xticks=orders, xlabel="harmonic")
    shades = {f"at {bar.name}, predicted": colour(at) for at, bar in enumerate(bars)}
    _legend(axes, shades, _dot_keys(bars, label, floor))
    return figure


def _comparable(curves: Sequence[Curve], label: str) -> tuple[list[Curve], str]:
    """Relative levels are shifted so that the strongest meets its prediction, and say so."""
    measured = np.concatenate([curve.measured_db for curve in curves])
    if curves[0].absolute or np.isnan(measured).all():
        return list(curves), label
    top = np.nanargmax(measured)
    shift_db = np.concatenate([curve.expected_dbm for curve in curves])[top] - measured[top]
    shifted = [replace(curve, measured_db=curve.measured_db + shift_db) for curve in curves]
    return shifted, f"{label},\nshifted to match"


def _frame(axes: Any, curves: Sequence[Curve], limits_dbm: Sequence[float | None] = ()) -> float:
    """Gives the level of the axis."""
    levels = [part for c in curves for part in (c.predicted_dbm, c.measured_db, c.expected_dbm)]
    highest = np.nanmax(np.concatenate([*levels, np.array(limits_dbm, dtype=float)]))
    top = 5 * np.ceil(highest / 5 + 0.2)
    axes.set_ylim(top - _RANGE_DB, top)
    axes.set(xlabel=f"{curves[0].cut} (deg)", ylabel="power at the probe (dBm)")
    axes.grid(axis="y", color="#eeeeee")
    axes.margins(x=0.01)
    return float(top - _RANGE_DB)


def _draw(axes: Any, curve: Curve, shade: str, floor: float) -> None:
    dashes = "--" if shade == _INK else "-"
    axes.plot(curve.angles_deg, curve.predicted_dbm, dashes, color=shade, linewidth=1.2)
    size = 6 if len(curve.measured_deg) < 10 else 3.5
    _dots(axes, curve.measured_deg, curve.measured_db, floor, shade, size)
    if curve.off_cut is not None:
        rings = np.where(curve.off_cut, curve.expected_dbm, np.nan)
        axes.plot(curve.measured_deg, rings, color=shade, **_RING)


def _mark_places(axes: Any, curve: Curve, marks: Sequence[Mark]) -> list[Line2D]:
    """Draws the places and their limits, and gives the limits' keys. Close places share a label."""
    low, high = curve.angles_deg.min(), curve.angles_deg.max()
    marks = [mark if mark.on_cut else replace(mark, name=f"{mark.name}*") for mark in marks]
    at_deg = {mark.name: getattr(mark, f"{curve.cut}_deg") for mark in marks}
    groups: list[list[str]] = []
    keys = {}
    for mark in sorted(marks, key=lambda mark: at_deg[mark.name]):
        at = at_deg[mark.name]
        if not low <= at <= high:
            continue
        axes.axvline(at, color="#bbbbbb", linewidth=0.8, zorder=0)
        if not groups or at - at_deg[groups[-1][-1]] > (high - low) / 12:
            groups.append([])
        groups[-1].append(mark.name)
        for limit, shade, label in (
            (mark.min_dbm, _LIMIT_COLOUR, "least total required"),
            (mark.max_dbm, "#7b2fbe", "most total allowed"),
        ):
            if limit is not None:
                (keys[label],) = axes.plot(at, limit, color=shade, label=label, **_LIMIT)
    for names in groups:
        text = names[0] if len(names) == 1 else ", ".join(n.removeprefix("user ") for n in names)
        place = np.mean([at_deg[name] for name in names]), 1.01
        axes.text(*place, text, transform=axes.get_xaxis_transform(), ha="center", size=9)
    return list(keys.values())


def _dots(axes: Any, x: Real, level: Real, floor: float, shade: str, size: float) -> None:
    """A level below the axis shows as a triangle on it."""
    style = {"color": shade, "markersize": size, "linestyle": "", "clip_on": False, "zorder": 3}
    axes.plot(x, np.where(level >= floor, level, np.nan), marker="o", **style)
    axes.plot(x, np.where(level < floor, floor, np.nan), marker="v", **style)


def _line_key() -> Line2D:
    return Line2D([], [], color=_INK, label="predicted")


def _dot_keys(curves: Sequence[Curve], label: str, floor: float) -> list[Line2D]:
    measured = np.concatenate([curve.measured_db for curve in curves])
    label = label.replace(" (stepped,", "\n(stepped,")  # or it is wider than the margin
    shown = {"o": (label, measured >= floor), "v": ("below the axis", measured < floor)}
    return [
        Line2D([], [], color=_INK, marker=marker, linestyle="", label=text)
        for marker, (text, where) in shown.items()
        if where.any()
    ]


def _legend(axes: Any, shades: Mapping[str, str], marks: list[Line2D]) -> None:
    named = list(shades.items())
    named = named if len(named) <= _MOST_IN_LEGEND else [*named[: _MOST_IN_LEGEND - 1], named[-1]]
    keys = [Line2D([], [], color=shade, linewidth=5, label=name) for name, shade in named]
    corner = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    legend = axes.legend(handles=keys + marks, frameon=False, fontsize=9, markerscale=0.8, **corner)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a run's name is the user's
