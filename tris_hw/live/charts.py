"""What a view is made of. Charts are in Plotly's JSON, with every name escaped."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.report.page import TextTable

INK = "#222222"
LIMIT_COLOUR = "#d00000"

Trace = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    heading: str
    caption: str
    traces: list[Trace]
    layout: dict[str, Any]
    wide: bool = True


@dataclass(frozen=True)
class View:
    progress: str
    share_done: float | None = None
    """From 0 to 1; None if the run's length is not known."""
    readouts: list[tuple[str, str]] = field(default_factory=list)
    """The latest figures, each after its label."""
    charts: list[Chart] = field(default_factory=list)
    table: TextTable | None = None
    warnings: list[str] = field(default_factory=list)


def as_text(text: str) -> str:
    """Plotly reads tags and links in its labels."""
    return html.escape(text, quote=False)


def numbers(values: ArrayLike) -> Any:
    """None becomes NaN, which leaves a gap."""
    return np.asarray(values, dtype=float)


def line(name: str, x: ArrayLike, y: ArrayLike, shade: str, dash: str = "solid") -> Trace:
    style = {"color": shade, "width": 1.6, "dash": dash}
    return {"name": as_text(name), "x": numbers(x), "y": numbers(y), "mode": "lines", "line": style}


def dots(
    name: str, x: ArrayLike, y: ArrayLike, shade: str, symbol: str = "circle", size: float = 6
) -> Trace:
    marker = {"color": shade, "symbol": symbol, "size": size}
    return line(name, x, y, shade) | {"mode": "markers", "marker": marker}


def error_bars(half_widths: ArrayLike, shade: str) -> Trace:
    return {"error_y": {"array": numbers(half_widths), "color": shade, "thickness": 1, "width": 2}}


def limit(name: str, level: float, shade: str = LIMIT_COLOUR) -> dict[str, Any]:
    """A shape: a dashed level across the whole chart."""
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
    style = {"color": shade, "width": 1.2, "dash": "dash"}
    return across | {"line": style, "name": as_text(name), "showlegend": True}


def stretch(first: float, last: float) -> dict[str, Any]:
    """A shape: grey between two values of x."""
    upright = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "x0": first, "x1": last}
    return upright | {"line": {"width": 0}, "fillcolor": "rgba(90, 90, 90, 0.15)"}


def axis(title: str, **settings: Any) -> dict[str, Any]:
    usual = {"hoverformat": ".2f", "zeroline": False, "gridcolor": "#eeeeee", "automargin": True}
    usual["exponentformat"] = "none"
    return usual | {"title": {"text": as_text(title), "standoff": 8}} | settings


def power_axis(title: str, highest_dbm: float, range_db: float) -> dict[str, Any]:
    top = 5 * np.ceil(highest_dbm / 5 + 0.2)
    return axis(title, range=[top - range_db, top])


def place_lines(places: Sequence[tuple[str, float]]) -> dict[str, Any]:
    """Layout that marks each named place at its angle, in degrees."""
    upright = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    style = {"line": {"color": "#bbbbbb", "width": 1}}
    above = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    return {
        "shapes": [upright | style | {"x0": at, "x1": at} for _, at in places],
        "annotations": [above | {"x": at, "text": as_text(name)} for name, at in places],
    }


def measured_label(manifest: dict[str, Any]) -> str:
    from tris_hw.results.base import measured_label

    return measured_label(bool(manifest.get("stepped")), bool(manifest["simulated"]))
