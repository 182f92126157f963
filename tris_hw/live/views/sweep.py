"""A sweep's points over its prediction."""

from typing import Any

import numpy as np

from tris_hw.live import charts
from tris_hw.live.charts import INK, Chart, Trace, View
from tris_hw.live.reading import WatchedRun
from tris_hw.model.arrays import Real
from tris_hw.report.beams import Curve
from tris_hw.report.style import colour
from tris_hw.results.base import count_of
from tris_hw.results.pattern import Sweep, sweep_curves

MOST_ENTRIES = None

_RANGE_DB = 50


def view(run: WatchedRun) -> View:
    record = run.record()
    sweep, done = Sweep.of(record), len(record.journal)
    points = len(sweep.angles_deg)
    progress = f"{done} of {count_of(points, 'point')}"
    if "predicted_dbm" not in record.arrays.get("plan", {}):
        return View(progress, 0, warnings=sweep.warnings)
    curves = sweep_curves(record)
    sigmas_db = np.full((points, len(curves)), np.nan)
    for entry in record.journal:
        sigmas_db[entry["point"]] = entry["sigma_db"]
    label, total = charts.measured_label(run.manifest), sweep.traces.index("total")
    panels = {"Pattern of each stream": slice(total + 1)}
    if curves[total + 1 :]:
        panels["Total and harmonics"] = slice(total, None)
    drawn = [
        _chart(heading, sweep, curves[part], sigmas_db[:, part], label)
        for heading, part in panels.items()
    ]
    return View(progress, done / points, charts=drawn, warnings=sweep.warnings)


def _chart(heading: str, sweep: Sweep, curves: list[Curve], sigmas_db: Real, label: str) -> Chart:
    caption = f"Lines are predicted. Points are {label}, with their standard uncertainty."
    measured = np.column_stack([curve.measured_db for curve in curves])
    if not curves[0].absolute and not np.isnan(measured).all():
        top = np.nanargmax(measured)
        measured += np.column_stack([c.expected_dbm for c in curves]).flat[top] - measured.flat[top]
        caption += (
            " The receiver's power is not calibrated, so the points are shifted until the"
            " strongest meets its prediction."
        )
        label += ", shifted"
    traces = []
    for at, curve in enumerate(curves):
        shade, dash = (INK, "dash") if curve.name == "total" else (colour(at), "solid")
        traces += [
            charts.line(
                f"{curve.name}, predicted", curve.angles_deg, curve.predicted_dbm, shade, dash
            ),
            charts.dots(f"{curve.name}, {label}", curve.measured_deg, measured[:, at], shade)
            | charts.error_bars(sigmas_db[:, at], shade),
        ]
    low, high = sweep.angles_deg.min(), sweep.angles_deg.max()
    angles = {mark.name: getattr(mark, f"{sweep.cut}_deg") for mark in sweep.marks}
    places = {name: at for name, at in angles.items() if low <= at <= high}
    traces += _limits(sweep, places)
    highest = np.nanmax(np.concatenate([trace["y"] for trace in traces]))
    layout: dict[str, Any] = {
        "xaxis": charts.axis(f"{sweep.cut} (deg)", range=[low - 1, high + 1]),
        "yaxis": charts.power_axis("power at the probe (dBm)", highest, _RANGE_DB),
        "height": 460,
        "hovermode": "x unified",
        **charts.place_lines(list(places.items())),
    }
    if (measured < layout["yaxis"]["range"][0]).any():
        caption += " Some points lie below the axis: zoom out to see them."
    return Chart(heading, caption, traces, layout)


def _limits(sweep: Sweep, places: dict[str, float]) -> list[Trace]:
    traces = []
    for key, name, shade in (
        ("min_dbm", "least total required", charts.LIMIT_COLOUR),
        ("max_dbm", "most total allowed", "#7b2fbe"),
    ):
        marks = [m for m in sweep.marks if m.name in places and getattr(m, key) is not None]
        if marks:
            x, y = [places[m.name] for m in marks], [getattr(m, key) for m in marks]
            traces.append(charts.dots(name, x, y, shade, "line-ew-open", 22))
    return traces
