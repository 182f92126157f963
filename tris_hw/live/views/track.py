"""A track, with the beam on it."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from tris_hw.live import charts
from tris_hw.live.charts import INK, Chart, View
from tris_hw.live.reading import WatchedRun
from tris_hw.model.arrays import Real
from tris_hw.report.style import colour
from tris_hw.results.base import count_of, number

MOST_ENTRIES = 2000

_MOST_CUTS = 250
_BEAM_RANGE_DB = 15
_CUT_RANGE_DB = 35
_TRACK_COLOUR = "#D55E00"
_BEAM_SHADES = [[0, "#ffffff"], [0.5, "#d6e9f5"], [1, "#56B4E9"]]
_NO_TARGET = ("searching", "lost")
_TIME = "time on the bench's clock (s)"

Step = dict[str, Any]


def view(run: WatchedRun) -> View:
    track, steps = run.manifest.get("track"), run.journal()
    progress = count_of(run.entries_logged, "step")
    if not track or not steps:
        return View(progress)
    last, duration_s = steps[-1], track["duration_s"]
    progress += f", {last['time_s']:.1f}" + (f" of {duration_s:g} s" if duration_s else " s")
    if run.entries_logged > len(steps):
        progress += f"; the charts hold the last {len(steps)} steps"
    label = charts.measured_label(run.manifest)
    drawn = [_track_chart(track, steps, label), _cut_chart(track, last), _gain_chart(track, steps)]
    if track["users"]:
        drawn.append(_rate_chart(track, steps))
    share = min(last["time_s"] / duration_s, 1) if duration_s else None
    return View(progress, share, _readouts(steps), drawn)


def _readouts(steps: list[Step]) -> list[tuple[str, str]]:
    step = steps[-1]
    # Not every step listens for an echo.
    snrs_db = (each["snr_db"] for each in reversed(steps) if each.get("snr_db") is not None)
    snr_db = next(snrs_db, None) if step["state"] == "tracking" else None

    def angle(name: str) -> str:
        value, sigma = step.get(f"{name}_deg"), step.get(f"{name}_sigma_deg")
        return "-" if value is None else f"{number(value)} ± {number(sigma)}"

    share = step.get("sensing_share")
    return [
        ("target", step["state"]),
        ("azimuth (deg)", angle("azimuth")),
        ("elevation (deg)", angle("elevation")),
        ("echo SNR (dB)", number(snr_db, 1)),
        ("time on sensing (%)", number(share and 100 * share, 0)),
        ("predicted EE (bit/J/Hz)", number(step.get("energy_efficiency"), 1)),
    ]


def _track_chart(track: dict[str, Any], steps: list[Step], label: str) -> Chart:
    time_s, cut_deg = _column(steps, "time_s"), charts.numbers(track["cut_azimuth_deg"])
    stride = math.ceil(len(steps) / _MOST_CUTS)
    # By the step's own number, so that the picture does not flicker as the window moves on.
    some = [step for step in steps[:-1] if step["step"] % stride == 0] + steps[-1:]
    cuts_dbm = np.column_stack([_cut_dbm(track, step) for step in some])
    top_dbm = math.ceil(_highest(track, cuts_dbm))
    beam = {
        "type": "heatmap",
        "name": "predicted dBm",
        # The edges of the cells: a table plays from its own step until the next.
        "x": [*_column(some, "time_s"), time_s[-1] + max(np.ptp(time_s) / len(steps), 0.01)],
        "y": cut_deg,
        "z": cuts_dbm.round(1),
        "zmin": top_dbm - _BEAM_RANGE_DB,
        "zmax": top_dbm,
        "colorscale": _BEAM_SHADES,
        "colorbar": {"title": {"text": "predicted (dBm)", "side": "right"}, "thickness": 12},
    }
    echo_s = _column(steps, "echo_time_s")
    aim = charts.line("beam's aim", time_s, _column(steps, "beam_azimuth_deg"), colour(0))
    aim["line"] |= {"shape": "hv", "width": 1}
    traces = [
        beam,
        aim,
        charts.line("track", time_s, _column(steps, "azimuth_deg"), _TRACK_COLOUR),
        charts.dots(f"echo, {label}", echo_s, _column(steps, "echo_azimuth_deg"), INK, size=4),
    ]
    beside = {"xref": "paper", "x": 0, "xanchor": "left", "showarrow": False}
    layout = {
        "xaxis": charts.axis(_TIME, showgrid=False),
        "yaxis": charts.axis("azimuth (deg)", showgrid=False),
        "shapes": _gaps(steps),
        "annotations": [
            beside | {"y": user["azimuth_deg"], "text": charts.as_text(user["name"])}
            for user in track["users"]
        ],
        "height": 360,
    }
    caption = "Blue is the predicted power of all streams, at the beam's elevation"
    caption += f", for one step in {stride}." if stride > 1 else "."
    caption += " In grey stretches the target is lost, or not found yet."
    return Chart("The track, and the beam on it", caption, traces, layout)


def _cut_chart(track: dict[str, Any], step: Step) -> Chart:
    cut_dbm = _cut_dbm(track, step)
    places = [(user["name"], user["azimuth_deg"]) for user in track["users"]]
    traces = [charts.line("all streams", track["cut_azimuth_deg"], cut_dbm, colour(0))]
    if step.get("azimuth_deg") is not None:
        at, required = [step["azimuth_deg"]], [track["required_gain_dbm"]]
        name = "required at the target"
        traces.append(charts.dots(name, at, required, charts.LIMIT_COLOUR, "line-ew-open", 18))
    layout = {
        "xaxis": charts.axis("azimuth (deg)"),
        "yaxis": charts.power_axis("power (dBm)", _highest(track, cut_dbm), _CUT_RANGE_DB),
        **charts.place_lines(places),
    }
    return Chart("The latest beam", "Predicted, while its table plays.", traces, layout, wide=False)


def _gain_chart(track: dict[str, Any], steps: list[Step]) -> Chart:
    gain_dbm, required_dbm = _column(steps, "target_gain_dbm"), track["required_gain_dbm"]
    gain_dbm[[step["state"] in _NO_TARGET for step in steps]] = np.nan
    trace = charts.line("target", _column(steps, "time_s"), gain_dbm, _TRACK_COLOUR)
    around = {"include": [required_dbm - 3, required_dbm + 3]}
    layout = {
        "xaxis": charts.axis(_TIME),
        "yaxis": charts.axis("gain (dBm)", autorangeoptions=around),
        "shapes": [*_gaps(steps), charts.limit("required", required_dbm)],
    }
    caption = "Predicted at the track, sensing time counted."
    return Chart("Target gain", caption, [trace], layout, wide=False)


def _rate_chart(track: dict[str, Any], steps: list[Step]) -> Chart:
    users, time_s = track["users"], _column(steps, "time_s")
    rates = charts.numbers([step.get("user_rate") or [None] * len(users) for step in steps])
    least = dict.fromkeys(user["min_rate"] for user in users)
    limits = [charts.limit("required", rate) for rate in least]
    if len(least) > 1:
        limits = [
            charts.limit(f"{user['name']}, required", user["min_rate"], colour(k))
            for k, user in enumerate(users)
        ]
    layout = {
        "xaxis": charts.axis(_TIME),
        "yaxis": charts.axis("rate (bit/s/Hz)", rangemode="tozero"),
        "shapes": limits,
    }
    traces = [charts.line(u["name"], time_s, rates[:, k], colour(k)) for k, u in enumerate(users)]
    caption = "Predicted, sensing time counted."
    return Chart("Users' rates", caption, traces, layout, wide=False)


def _gaps(steps: list[Step]) -> list[dict[str, Any]]:
    """Shapes over each stretch without a track, up to the step that ends it."""
    shapes, first = [], 0
    for missing, stretch in groupby(step["state"] in _NO_TARGET for step in steps):
        after = first + len(list(stretch))
        if missing:
            ending = steps[min(after, len(steps) - 1)]
            shapes.append(charts.stretch(steps[first]["time_s"], ending["time_s"]))
        first = after
    return shapes


def _column(steps: list[Step], key: str) -> Real:
    return np.array([step.get(key) for step in steps], dtype=float).round(3)


def _cut_dbm(track: dict[str, Any], step: Step) -> Real:
    return np.array(step.get("cut_dbm") or [None] * len(track["cut_azimuth_deg"]), dtype=float)


def _highest(track: dict[str, Any], levels_dbm: Real) -> float:
    return float(np.nanmax(levels_dbm, initial=track["required_gain_dbm"]))
