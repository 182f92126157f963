"""Pictures of what reaches the probe: the beam, a swept pattern and the harmonics."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_dbm
from tris_hw.report.style import colour, new_figure, png_bytes
from tris_hw.report.summary import measured_label

_RANGE_DB = 50
_MOST_IN_LEGEND = 12
_MOST_PLACES = 6
_LABEL_DEG = 12
_INK = "#222222"
_RING: dict[str, Any] = {"marker": "o", "markersize": 11, "fillstyle": "none", "linestyle": ""}


def beam_plot(result: Mapping[str, Any], cut: Mapping[str, Any]) -> bytes:
    """Each stream's predicted cut, with the levels at the places."""
    places, streams = result["places"], result["streams"]
    predicted = np.array([place["predicted_streams_dbm"] for place in places])
    measured = np.array([place["measured_streams_db"] for place in places], dtype=float)
    measured, label = _comparable(measured, predicted, result)
    curves = np.vectorize(to_dbm)(cut["stream_powers_w"])
    figure, (axes,) = new_figure("Each stream's beam", right_in=2.2)
    floor = _frame(axes, curves, predicted, measured)
    azimuths = [place["azimuth_deg"] for place in places]
    for j in range(len(streams)):
        axes.plot(cut["azimuth_deg"], curves[:, j], color=colour(j), linewidth=1.3)
        _dots(axes, azimuths, measured[:, j], floor, colour(j), 6)
        off_cut = np.where([place["on_cut"] for place in places], np.nan, predicted[:, j])
        axes.plot(azimuths, off_cut, color=colour(j), **_RING)
    _name_places(axes, places)
    rings = [Line2D([], [], color=_INK, label="predicted, for a place\noff this cut", **_RING)]
    shown = [_line_key(), *(rings if not all(place["on_cut"] for place in places) else [])]
    _legend(axes, streams, shown + _dot_keys(measured, label))
    return png_bytes(figure)


def _name_places(axes: Any, places: Sequence[Mapping[str, Any]]) -> None:
    """Places too close for a label each share one."""
    groups: list[list[Mapping[str, Any]]] = []
    for place in sorted(places, key=lambda place: place["azimuth_deg"]):
        axes.axvline(place["azimuth_deg"], color="#bbbbbb", linewidth=0.8, zorder=0)
        if not groups or place["azimuth_deg"] - groups[-1][-1]["azimuth_deg"] > _LABEL_DEG:
            groups.append([])
        groups[-1].append(place)
    for group in groups:
        names = [place["name"] for place in group]
        text = names[0] if len(names) == 1 else ", ".join(n.removeprefix("user ") for n in names)
        at = np.mean([place["azimuth_deg"] for place in group]), 1.01
        axes.text(*at, text, transform=axes.get_xaxis_transform(), ha="center", size=9)


def pattern_plot(
    title: str,
    traces: Sequence[str],
    azimuth_deg: Real,
    predicted: Real,
    measured: Real,
    facts: Mapping[str, Any],
) -> bytes:
    """Levels are (points, traces); `measured` is NaN where the sweep has not been."""
    measured, label = _comparable(measured, predicted, facts)
    order = np.argsort(azimuth_deg, kind="stable")
    figure, (axes,) = new_figure(title, right_in=2.2)
    floor = _frame(axes, predicted, measured)
    for j in range(len(traces)):
        axes.plot(azimuth_deg[order], predicted[order, j], color=colour(j), linewidth=1.2)
        _dots(axes, azimuth_deg, measured[:, j], floor, colour(j), 3.5)
    _legend(axes, traces, [_line_key(), *_dot_keys(measured, label)])
    return png_bytes(figure)


def harmonics_plot(result: Mapping[str, Any]) -> bytes:
    places, orders = result["places"], result["harmonics"]
    places = places if len(places) <= _MOST_PLACES else [*places[: _MOST_PLACES - 1], places[-1]]
    predicted = np.array([place["predicted_harmonics_dbm"] for place in places])
    unmeasured = [None] * len(orders)
    measured = np.array([p["measured_harmonics_db"] or unmeasured for p in places], dtype=float)
    measured, label = _comparable(measured, predicted, result)
    figure, (axes,) = new_figure("Power round each harmonic", height_in=3.2, right_in=2.2)
    floor, width = _frame(axes, predicted, measured), 0.8 / len(places)
    for at, (bars, dots) in enumerate(zip(predicted, measured, strict=True)):
        x = np.array(orders) + width * (at - (len(places) - 1) / 2)
        axes.bar(x, np.maximum(bars - floor, 0), width, bottom=floor, color=colour(at), zorder=2)
        _dots(axes, x, dots, floor, _INK, 4)
    axes.set(xticks=orders, xlabel="harmonic")
    names = [f"at {place['name']}, predicted" for place in places]
    _legend(axes, names, _dot_keys(measured, label))
    return png_bytes(figure)


def _comparable(measured: Real, predicted: Real, facts: Mapping[str, Any]) -> tuple[Real, str]:
    """Relative levels are shifted so that the strongest meets its prediction, and say so."""
    label = measured_label(facts["simulated"])
    if facts.get("absolute_power") or np.isnan(measured).all():
        return measured, label
    top = np.nanargmax(measured)
    return measured + predicted.flat[top] - measured.flat[top], f"{label},\nshifted to match"


def _frame(axes: Any, *levels: Real) -> float:
    """Gives the level of the axis."""
    top = 5 * np.ceil(np.nanmax(np.concatenate([part.ravel() for part in levels])) / 5 + 0.2)
    axes.set_ylim(top - _RANGE_DB, top)
    axes.set(xlabel="azimuth (deg)", ylabel="power at the probe (dBm)")
    axes.grid(axis="y", color="#eeeeee")
    axes.margins(x=0.01)
    return float(top - _RANGE_DB)


def _dots(axes: Any, x: Any, level: Real, floor: float, shade: str, size: float) -> None:
    """A level below the axis shows as a triangle on it."""
    style = {"color": shade, "markersize": size, "linestyle": "", "clip_on": False, "zorder": 3}
    axes.plot(x, np.where(level >= floor, level, np.nan), marker="o", **style)
    axes.plot(x, np.where(level < floor, floor, np.nan), marker="v", **style)


def _line_key() -> Line2D:
    return Line2D([], [], color=_INK, label="predicted")


def _dot_keys(measured: Real, label: str) -> list[Line2D]:
    marks = {"o": label, "v": "below the axis"} if np.isfinite(measured).any() else {}
    return [Line2D([], [], color=_INK, marker=m, linestyle="", label=s) for m, s in marks.items()]


def _legend(axes: Any, names: Sequence[str], marks: list[Line2D]) -> None:
    keys = [
        Line2D([], [], color=colour(j), linewidth=5, label=name)
        for j, name in enumerate(names[:_MOST_IN_LEGEND])
    ]
    corner = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    axes.legend(handles=keys + marks, frameon=False, fontsize=9, **corner)
