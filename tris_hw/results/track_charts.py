"""Charts of a track, made from its journal alone so that they can be drawn while it runs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.report.beams import Curve, Mark, cut_panel
from tris_hw.report.chart import (
    Axis,
    Chart,
    Colour,
    Label,
    Map,
    Panel,
    Region,
    Series,
    level,
    points,
)
from tris_hw.results.base import entries_with, measured_label
from tris_hw.runs.folder import RunRecord

_MOST_CUTS = 250
_MOST_TARGETS = 10
_BEAM_RANGE_DB = 15
_STATE_COLOURS: dict[str, Colour] = {"searching": "grey", "coasting": 4, "lost": "least"}
_TIME = Axis("time on the bench's clock", "s")

Steps = list[dict[str, Any]]


def track_charts(run: RunRecord) -> Iterator[Chart]:
    if not (steps := entries_with(run.journal, "state")):
        return
    asked, label, last = run.manifest["track"], measured_label(run), steps[-1]
    part = f" Only {len(steps):,} of the steps are shown." if len(steps) <= last["step"] else ""
    panels = [_angle_panel(steps, "azimuth"), _angle_panel(steps, "elevation")]
    panels += [_speed_panel(steps)] if "targets" in last else []
    title, caption = f"The targets' motion, {label}", f"The band is two standard errors.{part}"
    yield Chart("Track", title, panels, caption, file="track", room="report")

    stride = math.ceil((last["step"] - steps[0]["step"] + 1) / _MOST_CUTS)
    users = [Label(user["name"], y=user["azimuth_deg"]) for user in asked["users"]]
    panel = replace(panels[0], map=_beam_map(steps, asked, stride), labels=users, height_in=2.6)
    caption += " Blue is the predicted power of all streams, at the beam's elevation"
    caption += f", for one step in {stride}." if stride > 1 else "."
    yield Chart("The track, and the beam on it", title, [panel], caption)

    panels = [_gain_panel(steps, asked), *([_rate_panel(steps, asked)] if asked["users"] else [])]
    title = "Predicted for the first target and for the users"
    yield Chart("Gain and rates", title, panels, part.strip(), columns=len(panels), room="small")

    marks = [Mark(user["name"], user["azimuth_deg"], 0, True) for user in asked["users"]]
    if last.get("azimuth_deg") is not None:
        marks.append(Mark("target", last["azimuth_deg"], 0, True, asked["required_gain_dbm"]))
    cut = Curve("all streams", np.array(asked["cut_azimuth_deg"]), _cut_dbm(last, asked))
    panel = replace(cut_panel([cut], marks, range_db=35), height_in=2)
    yield Chart(
        "The latest beam", "Predicted, as the mean over the last step", [panel], room="small"
    )


def _angle_panel(steps: Steps, name: str) -> Panel:
    time_s = _column(steps, "time_s")
    series = [Series("beam's aim", time_s, _column(steps, f"beam_{name}_deg"), line="steps")]
    for label, colour, own in _by_target(steps):
        angle, sigma = _column(own, f"{name}_deg"), _column(own, f"{name}_sigma_deg")
        series += [
            Series(label, time_s, angle, colour, interval=(angle - 2 * sigma, angle + 2 * sigma)),
            points("echo", _column(own, "echo_time_s"), _column(own, f"echo_{name}_deg"), "ink"),
        ]
    return Panel(_TIME, Axis(name, "deg"), series, regions=_states(steps), height_in=2)


def _speed_panel(steps: Steps) -> Panel:
    series = [
        Series(label, _column(own, "echo_time_s"), _column(own, "speed_m_s"), colour, marker="dot")
        for label, colour, own in _by_target(steps)
    ]
    return Panel(_TIME, Axis("speed away", "m/s"), series, regions=_states(steps), height_in=2)


def _by_target(steps: Steps) -> Iterator[tuple[str, Colour, Steps]]:
    """Give each of the latest targets' label, colour and own record at every step."""
    records = [{each["identity"]: each for each in step.get("targets", [])} for step in steps]
    identities = sorted({identity for record in records for identity in record})
    if not identities:  # release 0.2 followed one target, and gave it no identity
        yield "track", 1, steps
    for identity in identities[-_MOST_TARGETS:]:
        own = [record.get(identity, {}) for record in records]
        yield f"target {identity}", 1 + (identity - 1) % 5, own


def _beam_map(steps: Steps, asked: dict[str, Any], stride: int) -> Map:
    # By the step's own number, so that the picture does not flicker as the window moves on.
    groups = groupby(steps[:-1], lambda step: step["step"] // stride)
    some = [next(group) for _, group in groups] + steps[-1:]
    cuts_dbm, time_s = np.column_stack([_cut_dbm(s, asked) for s in some]), _column(some, "time_s")
    top_dbm = math.ceil(np.nanmax(cuts_dbm, initial=asked["required_gain_dbm"]))
    # These are the edges of the cells. A step's cut is of the time before it; in 0.2, after it.
    step_s = max(np.ptp(time_s) / len(steps), 0.01)
    edges_s = np.append(time_s, time_s[-1] + step_s)
    if "targets" in steps[-1]:
        edges_s = np.append(time_s[0] - step_s, time_s)
    scale = Axis("predicted", "dBm", (top_dbm - _BEAM_RANGE_DB, top_dbm))
    return Map(edges_s, np.array(asked["cut_azimuth_deg"]), cuts_dbm, scale, "wash")


def _gain_panel(steps: Steps, asked: dict[str, Any]) -> Panel:
    time_s, gain_dbm = _column(steps, "time_s"), _column(steps, "target_gain_dbm")
    gain_dbm[[step["state"] in ("searching", "lost") for step in steps]] = np.nan
    least_dbm, colour = asked["required_gain_dbm"], len(asked["users"])
    series = [
        Series("target", time_s, gain_dbm, colour, source="predicted", line="steps"),
        level("target", time_s, least_dbm, colour, source="required"),
    ]
    shown_dbm = [least_dbm - 3, least_dbm + 3, *gain_dbm[~np.isnan(gain_dbm)]]
    gain = Axis("target gain", "dBm", (min(shown_dbm) - 0.3, max(shown_dbm) + 0.3))
    return Panel(_TIME, gain, series, regions=_states(steps), height_in=2)


def _rate_panel(steps: Steps, asked: dict[str, Any]) -> Panel:
    users, time_s, series = asked["users"], _column(steps, "time_s"), []
    for k, user in enumerate(users):
        rate = [step["user_rate"][k] if step.get("user_rate") else None for step in steps]
        series.append(Series(user["name"], time_s, rate, k, source="predicted", line="steps"))
        series.append(level(user["name"], time_s, user["min_rate"], k, source="required"))
    rate_axis = Axis("rate", "bit/s/Hz", (0, None))
    return Panel(_TIME, rate_axis, series, regions=_states(steps), height_in=2)


def _states(steps: Steps) -> list[Region]:
    """Shade each stretch without fresh echoes, up to the step that ends it."""
    starts = [next(stretch) for _, stretch in groupby(steps, lambda step: step["state"])]
    return [
        Region(first["state"], (first["time_s"], after["time_s"]), colour=colour)
        for first, after in zip(starts, [*starts[1:], steps[-1]], strict=True)
        if (colour := _STATE_COLOURS.get(first["state"]))
    ]


def _column(steps: Steps, key: str) -> Real:
    return np.array([step.get(key) for step in steps], dtype=float).round(3)


def _cut_dbm(step: dict[str, Any], asked: dict[str, Any]) -> Real:
    return np.array(step.get("cut_dbm") or [None] * len(asked["cut_azimuth_deg"]), dtype=float)
