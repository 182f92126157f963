"""Charts and tables as plain data, which every view of a result renders in its own way."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

Colour = int | Literal["ink", "grey", "least", "most", "hatched"]
"""A place in the cycle of colours, or a role. "least" and "most" are for limits."""
Marker = Literal["dot", "ring", "plus", "cross", "square", "dash", "down", "bar", "shape", "hollow"]
"""The markers "shape" and "hollow" change with the colour, for print in grey."""

# Okabe and Ito's colours, which colour-blind readers tell apart.
_CYCLE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_ROLES = {"ink": "#222222", "grey": "#777777", "least": "#d00000", "most": "#a93fd6"}
ON_DARK = {
    _CYCLE[0]: "#3d9be0",
    _CYCLE[1]: "#f07a24",
    _CYCLE[5]: "#a5dcfa",
    _CYCLE[6]: "#b5b5b5",
    _ROLES["ink"]: "#eeeeee",
    _ROLES["grey"]: "#a0a0a0",
    _ROLES["least"]: "#ff6b6b",
    _ROLES["most"]: "#cf8bf0",
}
"""What takes the place of a colour that would be hard to see on a dark page."""
_MOST_NAMES = 12


def hex_of(colour: Colour) -> str:
    return _CYCLE[colour % len(_CYCLE)] if isinstance(colour, int) else _ROLES.get(colour, "#777")


@dataclass(frozen=True)
class TextTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    narrow: "TextTable | None" = None
    """A terminal prints this instead, where the table itself would be too wide."""


@dataclass(frozen=True)
class Axis:
    """Panels that are given the same object share the axis. One with no quantity is hidden."""

    quantity: str
    unit: str = ""
    limits: tuple[float | None, float | None] = (None, None)
    """Give both ends, or 0 for one of them. An end that is None fits the data."""
    _: KW_ONLY
    log: bool = False
    integer: bool = False
    ticks: Sequence[float] | None = None
    tick_names: Sequence[str] = ()
    """These stand at the `ticks`, in place of their numbers."""

    def __str__(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity


@dataclass(frozen=True, eq=False)
class Series:
    """A curve, a set of points or a set of bars. A value of None or NaN leaves a gap.

    A legend gives the colour of each `name`, and the style of each `source`, such as "predicted".
    """

    name: str
    x: Any
    y: Any
    colour: Colour = 0
    _: KW_ONLY
    source: str = ""
    line: Literal["solid", "dashed", "dotted", "steps"] | None = "solid"
    marker: Marker | None = None
    interval: tuple[Any, Any] | None = None
    """The lower and upper ends at each point. The chart's caption says what they stand for."""
    notes: Sequence[str] = ()
    """The live page shows these beside the value of each point."""

    def __post_init__(self) -> None:
        for key in ("x", "y", "interval"):
            if (values := getattr(self, key)) is not None:
                object.__setattr__(self, key, np.array(values, dtype=float))


def points(name: str, x: Any, y: Any, colour: Colour = 0, **style: Any) -> Series:
    """Make a series whose points are not joined by a line."""
    return replace(Series(name, x, y, colour, line=None, marker="dot"), **style)


def level(name: str, x: Any, y: float, colour: Colour, **style: Any) -> Series:
    """Draw a constant, such as a limit, as a dashed line over the whole range of `x`."""
    return replace(Series(name, [min(x), max(x)], [y, y], colour, line="dashed"), **style)


@dataclass(frozen=True)
class Region:
    """A shaded rectangle, of the panel's full height if it has no `y`."""

    name: str
    x: tuple[float, float]
    y: tuple[float, float] | None = None
    colour: Colour = "grey"
    outline: bool = False


@dataclass(frozen=True)
class Label:
    """Text at a point. With only `x` it stands above the panel, and with only `y` at its left."""

    text: str
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True, eq=False)
class Map:
    """Values (y, x) shown as colours. `x` and `y` are the centres of the cells, or their edges."""

    x: Any
    y: Any
    values: Any
    scale: Axis
    palette: Literal["level", "signed", "phase", "wash"] = "level"
    smooth: bool = False
    threshold: float | None = None
    states: Sequence[str] = ()
    """If there are any, each value is an index into these names."""


@dataclass(frozen=True)
class Panel:
    """One pair of axes, and all that is drawn on it."""

    x: Axis
    y: Axis
    series: Sequence[Series] = ()
    _: KW_ONLY
    regions: Sequence[Region] = ()
    labels: Sequence[Label] = ()
    rules: Sequence[float] = ()
    """The values of x at which an upright line is drawn."""
    map: Map | None = None
    title: str = ""
    height_in: float = 3.0
    aspect: float | None = None
    """If given, a unit of y is drawn this many times as long as a unit of x."""

    def visible_series(self) -> Iterator[Series]:
        """Yield each series, and triangles on the axis for any dots that lie below it."""
        floor = self.y.limits[0]
        for each in self.series:
            yield each
            if floor is not None and not each.line and each.marker == "dot":
                x = each.x[each.y < floor]
                if len(x):
                    marks = replace(each, x=x, y=np.full(len(x), floor), interval=None)
                    yield replace(marks, marker="down", source="below the axis")


@dataclass(frozen=True)
class Chart:
    """One figure, whose panels fill rows of `columns` each.

    Attributes:
        heading: names its section of a page, where `caption` explains it.
        title: stands within the figure, as `note` does, so that a copy explains itself.
        file: the stem of its file, if the run folder keeps it beside the report.
        table: the same figures as numbers, for the report.
        room: on the live page, a "small" chart may share a row. "report" keeps it off that page.
    """

    heading: str
    title: str
    panels: Sequence[Panel]
    caption: str = ""
    _: KW_ONLY
    columns: int = 1
    note: str = ""
    file: str | None = None
    table: TextTable | None = None
    room: Literal["wide", "small", "report"] = "wide"


def legend_keys(panels: Sequence[Panel]) -> list[Series]:
    """Make samples for a legend: a swatch for each name, a style for each source, then the rest."""
    names: dict[str, Series] = {}
    styles: dict[str, Series] = {}
    others: dict[str, Series] = {}
    for each in (each for panel in panels for each in panel.visible_series()):
        if each.source and np.isfinite(each.y).any():
            names.setdefault(each.name, replace(each, line=None, marker="bar"))
            if each.marker in ("shape", "hollow"):
                names[each.name] = replace(each, line=None, marker="shape")
            ink: Colour = "grey" if each.marker == "bar" else "ink"
            styles.setdefault(each.source, replace(each, name=each.source, colour=ink))
        elif np.isfinite(each.y).any():
            others.setdefault(each.name, each)
    swatches = list(names.values())
    del swatches[_MOST_NAMES - 1 : -1]
    keys = (key for key in (*swatches, *styles.values(), *others.values()) if key.name)
    return [replace(key, x=[None], y=[None], source="", interval=None) for key in keys]
