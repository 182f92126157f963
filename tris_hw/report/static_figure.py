"""Draw a chart with Matplotlib. Without pyplot, no window opens and no setting stays changed."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from tris_hw.report.chart import (
    Axis,
    Chart,
    Label,
    Map,
    Panel,
    Region,
    Series,
    hex_of,
    legend_keys,
)
from tris_hw.report.fonts import fit_fonts

_PRINT_POINTS = 8
_MOST_COLUMN_HEIGHT_IN = 6.5
_LINES = {"solid": "-", "dashed": "--", "dotted": ":", "steps": "-", None: ""}
_MARKERS = {
    "dot": ("o", 6),
    "ring": ("o", 11),
    "plus": ("+", 9),
    "cross": ("x", 6),
    "square": ("s", 6),
    "dash": ("_", 24),
    "down": ("v", 5),
    "shape": ("o", 5.5),
    "hollow": ("o", 5.5),
}
_PALETTES = {
    "level": colormaps["viridis"],
    "signed": colormaps["RdBu_r"],
    "phase": colormaps["twilight_shifted"],
    "wash": LinearSegmentedColormap.from_list("wash", ("#ffffff", "#d6e9f5", "#56B4E9")),
}


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return file_bytes(self)

    def draw(self, renderer: Any) -> None:
        fit_fonts(self)
        super().draw(renderer)


def file_bytes(figure: Figure, file_format: str = "png") -> bytes:
    """Give the content of a PNG, PDF or SVG file of the figure."""
    buffer, undated = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    # Publishers refuse Type 3 fonts, which are Matplotlib's default.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "tris-hw"}):
        figure.savefig(buffer, format=file_format, metadata=undated.get(file_format))
    return buffer.getvalue()


def column_figure_files(chart: Chart, width_in: float, mark: str = "") -> dict[str, bytes]:
    """Draw a chart for a journal's column, as "pdf" and "svg". Its caption must give the title.

    Args:
        mark: a few words above the plot, such as that it is simulated.
    """
    panels = [p for column in range(chart.columns) for p in chart.panels[column :: chart.columns]]
    heights_in = np.array([0.6 * panel.height_in for panel in panels]) * (width_in / 3.5) ** 0.5
    heights_in *= min(1, _MOST_COLUMN_HEIGHT_IN / (heights_in.sum() + 0.5 * len(panels)))
    keys = _legend_keys(chart)
    names = [textwrap.fill(name, int(16 * width_in)) for name in keys]
    across = max(1, int(width_in / (0.45 + 0.05 * max(map(len, names), default=0))))
    legend_in = 0.135 * math.ceil(sum(1 + name.count("\n") for name in names) / across)
    height_in = heights_in.sum() + 0.45 * len(panels) + legend_in + 0.15
    with matplotlib.rc_context({"font.size": _PRINT_POINTS, "axes.linewidth": 0.6}):
        figure = Figure(figsize=(width_in, height_in), dpi=300, layout="constrained")
        _draw_panels(figure, figure.add_gridspec(len(panels), height_ratios=heights_in), panels, 1)
        if keys:
            style = {"ncols": across, "fontsize": 7, "labelspacing": 0.3, "columnspacing": 1.0}
            _add_legend(figure, keys, names, loc="outside lower center", **style)
        if mark:
            figure.suptitle(mark, x=0.99, ha="right", size=7, color="#555555")
        for axes in figure.axes:
            axes.set_title(textwrap.fill(axes.get_title(), int(15 * width_in)), parse_math=False)
            for text in (axes.title, *axes.texts):
                text.set_fontsize(min(text.get_fontsize(), _PRINT_POINTS - 1))
            for line in axes.lines:
                line.set_markersize(0.75 * line.get_markersize())
                line.set_linewidth(0.75 * line.get_linewidth())
        return {ending: file_bytes(figure, ending) for ending in ("pdf", "svg")}


def static_figure(chart: Chart, width_in: float = 9.0) -> Figure:
    """Lay the chart out with fixed margins, since fitting them would draw it twice."""
    panels, columns, keys = chart.panels, chart.columns, _legend_keys(chart)
    beside = columns == 1
    names = [textwrap.fill(name, 24) if beside else name for name in keys]
    key_in = 0.7 + 0.068 * max((len(x) for name in names for x in name.split("\n")), default=-6)
    across = 1 if beside else max(1, min(len(keys), int(width_in / key_in)))
    note = textwrap.wrap(chart.note, int(16 * width_in))
    bar_in = 0.95 * any(panel.map and not panel.map.states for panel in panels)
    right_in = bar_in + (key_in if beside else 0.25)
    titled = any(p.title or any(label.y is None for label in p.labels) for p in panels)
    top_in, foot_in = 0.45 + 0.2 * titled, 0.16 * len(note)
    bottom_in = 0.55 + foot_in + (0 if beside else 0.24 * math.ceil(len(keys) / across))
    heights_in = [panel.height_in for panel in panels[::columns]]
    below_in, between_in = 0.2 if panels[-1].x is panels[0].x else 0.6, max(0.7, 1.55 * bar_in)
    height_in = top_in + sum(heights_in) + below_in * (len(heights_in) - 1) + bottom_in

    figure = Figure(figsize=(width_in, height_in), dpi=110)
    figure.suptitle(chart.title, y=1 - 0.1 / height_in, fontsize=11, parse_math=False)
    figure.text(0.5, 0.06 / height_in, "\n".join(note), size=8, color="#555555", ha="center")
    grid = figure.add_gridspec(
        len(heights_in),
        columns,
        left=0.8 / width_in,
        right=1 - right_in / width_in,
        bottom=bottom_in / height_in,
        top=1 - top_in / height_in,
        wspace=between_in * columns / (width_in - 0.8 - right_in - between_in * (columns - 1)),
        hspace=below_in / float(np.mean(heights_in)),
        height_ratios=heights_in,
    )
    _draw_panels(figure, grid, panels, columns)
    if keys:
        corner = 1 - key_in / width_in, 1 - top_in / height_in
        _add_legend(
            figure,
            keys,
            names,
            loc="upper left" if beside else "lower center",
            bbox_to_anchor=corner if beside else (0.5, (foot_in - 0.05) / height_in),
            ncols=across,
            fontsize=9 if len(keys) < 16 else 7,
        )
    return figure


def _draw_panels(figure: Figure, grid: Any, panels: Sequence[Panel], columns: int) -> None:
    for at, panel in enumerate(panels):
        above, left = at - columns, at - 1
        stacked = above >= 0 and panels[above].x is panel.x
        axes = figure.add_subplot(
            grid[at],
            sharex=figure.axes[above] if stacked else None,
            sharey=figure.axes[left] if at % columns and panels[left].y is panel.y else None,
        )
        if stacked:
            figure.axes[above].set_xlabel("")
            figure.axes[above].tick_params(labelbottom=False)
        _draw_panel(axes, panel)
    for axes, panel in zip(figure.axes, panels, strict=True):  # last, for the shared ones
        _set_axis(axes, "x", panel.x)
        _set_axis(axes, "y", panel.y)


def _add_legend(figure: Figure, keys: dict[str, Any], names: list[str], **style: Any) -> None:
    blanks = ["-"] * len(keys)  # Matplotlib would leave out a name that begins with "_"
    legend = figure.legend(list(keys.values()), blanks, frameon=False, markerscale=0.8, **style)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def _draw_panel(axes: Any, panel: Panel) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlabel=str(panel.x), ylabel=str(panel.y), aspect=panel.aspect or "auto")
    axes.set_title(panel.title, size=10, parse_math=False)
    if panel.map:
        _draw_map(axes, panel.map)
    else:
        axes.grid(color="#eeeeee")
        axes.set_axisbelow(True)
    bars = sum(each.marker == "bar" for each in panel.series)
    for each in panel.visible_series():
        shade = hex_of(each.colour)
        if each.marker == "bar":
            floor = panel.y.limits[0] or 0
            axes.bar(each.x, np.maximum(each.y - floor, 0), 0.8 / bars, floor, color=shade)
        else:
            axes.plot(each.x, each.y, clip_on=each.marker != "down", **_style(each))
        if each.interval is not None and each.line and len(each.x) > 1:
            axes.fill_between(each.x, *each.interval, color=shade, alpha=0.16, linewidth=0)
        elif each.interval is not None:
            axes.vlines(each.x, *each.interval, color=shade, linewidth=0.8)
    for region in panel.regions:
        if region.y is None:
            axes.axvspan(*region.x, **_fill(region))
        else:
            size = np.ptp(region.x), np.ptp(region.y)
            axes.add_artist(Rectangle((region.x[0], region.y[0]), *size, **_fill(region)))
    for x in panel.rules:
        shade, order = (hex_of("ink"), 2) if panel.map else ("#bbbbbb", 0.6)
        axes.axvline(x, color=shade, linewidth=0.8, zorder=order)
    for label in panel.labels:
        _draw_label(axes, label, panel)
    if not panel.x.quantity:
        axes.set_axis_off()


def _draw_map(axes: Any, shown: Map) -> None:
    (low, high), palette = shown.scale.limits, _PALETTES[shown.palette]
    if shown.states:
        palette, low, high = ListedColormap(_state_shades(shown)), -0.5, len(shown.states) - 0.5
    rows, columns = np.shape(shown.values)
    edges = _edges(shown.x, columns), _edges(shown.y, rows)
    image = axes.pcolorfast(*edges, shown.values, cmap=palette, vmin=low, vmax=high)
    image.set_interpolation("bilinear" if shown.smooth else "nearest")
    if not shown.states:
        strip = axes.inset_axes((1.03, 0, 0.025, 1))
        ticks = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
        bar = axes.figure.colorbar(image, strip, label=shown.scale, ticks=ticks)
        if shown.threshold is not None:
            strip.axhline(shown.threshold, color="white")
            bar.set_label(f"{shown.scale}; the white line is the threshold")


def _edges(values: Any, cells: int) -> Any:
    if len(values) > cells:
        return values
    halves = np.diff(values) / 2 if cells > 1 else np.array([0.5])
    return np.append(values[0] - halves[0], values + np.append(halves, halves[-1])[:cells])


def _draw_label(axes: Any, label: Label, panel: Panel) -> None:
    style: dict[str, Any] = {"size": 9 if len(panel.labels) <= 12 else 6, "ha": "center"}
    style["bbox"] = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.8}
    if label.y is None:
        place, style["xycoords"] = (label.x, 1.0), axes.get_xaxis_transform()
    elif label.x is None:
        place = 0.01, label.y
        style |= {"xycoords": axes.get_yaxis_transform(), "ha": "left", "va": "top"}
    else:
        place = label.x, label.y
    axes.annotate(label.text, place, (0, 5), textcoords="offset points", **style)


def _set_axis(axes: Any, name: str, wanted: Axis) -> None:
    axis = getattr(axes, f"{name}axis")
    if wanted.log:
        axes.set(**{f"{name}scale": "log"})
        low, high = axis.get_data_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.ticklabel_format(axis=name, useOffset=False)
        axes.locator_params(name, integer=wanted.integer, min_n_ticks=2 - wanted.integer)
    if wanted.ticks is not None:
        axis.set_major_locator(ticker.FixedLocator(list(wanted.ticks)))
    if wanted.tick_names:
        slant = {"rotation": 25, "ha": "right"} if len("".join(wanted.tick_names)) > 36 else {}
        axis.set_ticklabels(wanted.tick_names, parse_math=False, **slant)
    if wanted.limits != (None, None):
        axes.set(**{f"{name}lim": wanted.limits})


def _style(series: Series) -> dict[str, Any]:
    style: dict[str, Any] = {"color": hex_of(series.colour), "linestyle": _LINES[series.line]}
    style |= {"linewidth": 1.3, "drawstyle": "steps-post" if series.line == "steps" else "default"}
    if series.marker not in _MARKERS:
        return style
    shape, size = _MARKERS[series.marker]
    if series.line and isinstance(series.colour, int):  # so that curves differ in grey print too
        shape, size = "os^Dv<>"[series.colour % 7], 4
    elif series.marker in ("shape", "hollow") and isinstance(series.colour, int):
        shape = "os^Dv<>"[series.colour % 7]
    hollow = series.marker in ("ring", "square", "hollow") or series.line in ("dashed", "dotted")
    return style | {
        "marker": shape,
        "markersize": 3.5 if series.marker == "dot" and len(series.x) >= 7 else size,
        "markeredgewidth": 1.7 if shape in "+x_" else 1,
        "fillstyle": "none" if hollow else "full",
        "zorder": 3,
    }


def _fill(region: Region) -> dict[str, Any]:
    shade = hex_of(region.colour)
    if region.colour == "hatched":  # no colour could stand for "no value": a phase scale has all
        return {"fill": False, "edgecolor": shade, "hatch": "/////", "linewidth": 0, "zorder": -1}
    if region.outline:
        return {"fill": False, "edgecolor": shade, "linewidth": 1.8}
    return {"facecolor": shade, "alpha": 0.16, "linewidth": 0}


def _state_shades(shown: Map) -> list[str]:
    return ["#f2f2f2", *(hex_of(at) for at in range(len(shown.states) - 1))]


def _legend_keys(chart: Chart) -> dict[str, Any]:
    keys: dict[str, Any] = {
        key.name: Patch(color=hex_of(key.colour))
        if key.marker == "bar"
        else Line2D([], [], **_style(key))
        for key in legend_keys(chart.panels)
    }
    for panel in chart.panels:
        keys |= {region.name: Patch(**_fill(region)) for region in panel.regions if region.name}
        if panel.map:
            states = zip(panel.map.states[:8], _state_shades(panel.map), strict=False)
            keys |= {name: Patch(facecolor=shade, edgecolor="#888888") for name, shade in states}
    return keys
