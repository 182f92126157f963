"""Turn a chart into Plotly's JSON, with one plot for each panel and every name escaped."""

import html
from collections.abc import Iterator
from typing import Any

import numpy as np

from tris_hw.report.chart import (
    ON_DARK,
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

Json = dict[str, Any]

_GRID, _RULE, _BEHIND_A_LABEL = "#eeeeee", "#bbbbbb", "rgba(255, 255, 255, 0.75)"
DARK_SHADES = ON_DARK | {
    _GRID: "#333333",
    _RULE: "#666666",
    _BEHIND_A_LABEL: "rgba(23, 23, 23, 0.75)",
}
"""The page swaps these colours in dark mode, but for those of a colour scale."""
_DASHES = {"dashed": "dash", "dotted": "dot"}
_MARKERS = {
    "dot": ("circle", 6),
    "ring": ("circle-open", 14),
    "plus": ("cross-thin-open", 11),
    "cross": ("x-thin-open", 9),
    "square": ("square-open", 9),
    "dash": ("line-ew-open", 22),
    "down": ("triangle-down", 8),
    "shape": ("circle", 8),
    "hollow": ("circle-open", 8),
    "bar": ("square", 12),  # its sample in a legend
}
_PHASE = ("#301437", "#6276ba", "#e2d9e2", "#b25652", "#301437")
_PALETTES = {
    "level": "Viridis",
    "signed": "RdBu",
    "phase": [[at / 4, shade] for at, shade in enumerate(_PHASE)],
    # It fades into the page, light or dark, so that what is drawn over it stays visible.
    "wash": [[at / 2, f"rgba(86, 180, 233, {alpha})"] for at, alpha in enumerate((0, 0.25, 1))],
}


def interactive_figure(chart: Chart) -> Json:
    """The title and the note join the caption, since a page has room for text above a plot."""
    title = "" if chart.title == chart.heading else f"{chart.title.removesuffix('.')}."
    return {
        "heading": chart.heading,
        "caption": " ".join(filter(None, [title, chart.caption, chart.note])),
        "columns": chart.columns,
        "wide": chart.room == "wide",
        "plots": [_plot(panel) for panel in chart.panels],
    }


def _plot(panel: Panel) -> Json:
    traces = [_heatmap(panel.map)] if panel.map else []
    traces += [trace for each in panel.visible_series() for trace in _traces(each, panel)]
    traces += [
        trace | {"showlegend": True}
        for key in legend_keys([panel])
        for trace in _traces(key, panel)
    ]
    firsts = {region.name: region for region in reversed(panel.regions)}
    upright = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    upright["line"] = {"color": _RULE, "width": 1}
    is_strip = panel.height_in < 1
    layout = {
        "title": {"text": _text(panel.title), "font": {"size": 14}},
        "height": 100 * panel.height_in + (70 if is_strip else 110),
        "showlegend": not is_strip,
        "xaxis": _axis(panel.x, panel),
        "yaxis": _axis(panel.y, panel),
        "shapes": [_shape(region, region is firsts[region.name]) for region in panel.regions]
        + [upright | {"x0": x, "x1": x} for x in panel.rules],
        "annotations": [_annotation(label) for label in panel.labels],
    }
    if panel.aspect:
        layout["yaxis"] = _axis(panel.y, panel) | {"scaleanchor": "x", "scaleratio": panel.aspect}
    elif not panel.map:
        layout["hovermode"] = "x unified"
    return {"traces": traces, "layout": layout}


def _traces(series: Series, panel: Panel) -> Iterator[Json]:
    shade, name = hex_of(series.colour), ", ".join(filter(None, [series.name, series.source]))
    # Clicking a name in the legend hides all the series of that name.
    group: Json = {"legendgroup": _text(series.name), "showlegend": False}
    trace: Json = group | {"name": _text(name), "x": series.x, "y": series.y}
    trace["text"] = [_text(note) for note in series.notes]
    if series.marker == "bar" and np.isfinite(series.x).any():
        floor, bars = panel.y.limits[0] or 0, sum(each.marker == "bar" for each in panel.series)
        trace |= {"type": "bar", "base": floor, "y": np.maximum(series.y - floor, 0)}
        yield trace | {"width": 0.8 / bars, "offset": -0.4 / bars, "marker": {"color": shade}}
        return
    trace["mode"] = "+".join(["lines"] * bool(series.line) + ["markers"] * bool(series.marker))
    trace["line"] = {"color": shade, "width": 1.6, "dash": _DASHES.get(series.line or "", "solid")}
    trace["line"]["shape"] = "hv" if series.line == "steps" else "linear"
    if series.marker:
        symbol, size = _MARKERS[series.marker]
        trace["marker"] = {"symbol": symbol, "size": 4 if len(series.x) > 100 else size}
        trace |= {"cliponaxis": False, "hoverinfo": "skip"} if series.marker == "down" else {}
    if series.interval is not None:
        low, high = series.interval
        if series.marker:
            error = {"array": high - series.y, "arrayminus": series.y - low}
            trace["error_y"] = error | {"color": shade, "thickness": 1, "width": 2}
        else:
            # One closed outline for each stretch between gaps.
            runs = np.split(np.column_stack([series.x, low, high]), np.flatnonzero(np.isnan(low)))
            known = [run[~np.isnan(run[:, 1])] for run in runs]
            gap = np.full((1, 2), np.nan)
            x, y = np.vstack([part for k in known for part in (k[:, :2], k[::-1, ::2], gap)]).T
            band = {"fill": "toself", "fillcolor": shade, "opacity": 0.16, "mode": "none"}
            yield group | band | {"x": x, "y": y, "hoverinfo": "skip"}
    yield trace


def _heatmap(shown: Map) -> Json:
    title = str(shown.scale) + (f"; threshold {shown.threshold:.1f}" if shown.threshold else "")
    bar: Json = {"title": {"text": _text(title), "side": "right"}, "thickness": 12}
    if shown.states:
        bar |= {"tickvals": np.arange(len(shown.states)), "ticktext": [*map(_text, shown.states)]}
    return {
        "type": "heatmap",
        "name": _text(str(shown.scale)),
        "x": shown.x,
        "y": shown.y,
        "z": np.asarray(shown.values, dtype=float).round(2),
        "zmin": shown.scale.limits[0],
        "zmax": shown.scale.limits[1],
        "zsmooth": "best" if shown.smooth else False,
        "colorscale": _PALETTES[shown.palette],
        "colorbar": bar,
    }


def _shape(region: Region, first_of_its_name: bool) -> Json:
    shade, (y0, y1) = hex_of(region.colour), region.y or (0, 1)
    shape = {"type": "rect", "x0": region.x[0], "x1": region.x[1], "y0": y0, "y1": y1}
    shape |= {"yref": "y" if region.y else "paper", "name": _text(region.name)}
    shape["showlegend"] = first_of_its_name and bool(region.name)
    if region.outline:
        return shape | {"line": {"color": shade, "width": 2}}
    layer = "below" if region.colour == "hatched" else "above"
    return shape | {"line": {"width": 0}, "fillcolor": shade, "opacity": 0.16, "layer": layer}


def _annotation(label: Label) -> Json:
    text = {"text": _text(label.text), "x": label.x, "y": label.y, "showarrow": False}
    if label.y is None:
        return text | {"yref": "paper", "y": 1, "yanchor": "bottom"}
    beside = {"xref": "paper", "x": 0, "xanchor": "left"} if label.x is None else {"yshift": 14}
    return text | beside | {"bgcolor": _BEHIND_A_LABEL}


def _axis(axis: Axis, panel: Panel) -> Json:
    made: Json = {
        "title": {"text": _text(str(axis)), "standoff": 8},
        "visible": bool(axis.quantity),
    }
    made |= {"zeroline": False, "gridcolor": _GRID, "showgrid": not panel.map}
    made |= {"automargin": True, "exponentformat": "none", "constrain": "domain"}
    made["hoverformat"] = ".2f" if axis.unit.startswith(("dB", "deg")) else ".4~g"
    if None not in axis.limits:
        made["range"] = np.log10(np.array(axis.limits)) if axis.log else axis.limits
    elif 0 in axis.limits:
        made["rangemode"] = "tozero"
    if axis.log:
        made |= {"type": "log", "minorloglabels": "complete", "dtick": "D2"}
    made |= {"ticktext": [*map(_text, axis.tick_names)]} if axis.tick_names else {}
    return made | ({} if axis.ticks is None else {"tickmode": "array", "tickvals": axis.ticks})


def _text(text: str) -> str:
    """Plotly would read tags and links in a label."""
    return html.escape(text, quote=False).replace("\n", "<br>")
