"""Plots of echoes and of tracks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tris_hw.report.style import Figure, colour, new_figure

_RANGE_DB = 35
_SHADES = {"searching": "#dddddd", "coasting": "#fbe6b8", "lost": "#f3c1b0"}


def angle_map(
    title: str,
    arrays: Mapping[str, Any],
    marks: Sequence[tuple[float, float]],
    threshold_db: float | None = None,
) -> Figure:
    """`arrays` are those of angle_map.npz, and `marks` are azimuths and elevations in degrees."""
    figure, (axes,) = new_figure(title, height_in=6.0)
    grid = arrays["azimuth_deg"], arrays["elevation_deg"], arrays["snr_db"]
    # An empty room stays dark: the scale reaches well above the threshold whatever is seen.
    top_db = max(float(np.nanmax(grid[2])), (threshold_db or 0) + 10)
    mesh = axes.pcolormesh(*grid, vmin=max(top_db - _RANGE_DB, 0), vmax=top_db, shading="gouraud")
    bar = figure.colorbar(mesh, ax=axes, label="SNR (dB)")
    if threshold_db is not None:
        bar.ax.axhline(threshold_db, color="white")
        bar.set_label("SNR (dB); the white line is the threshold")
    for number, mark in enumerate(marks, 1):
        axes.plot(*mark, "+", color=colour(1), markersize=12, markeredgewidth=2)
        if len(marks) > 1:
            axes.annotate(str(number), mark, (6, 6), textcoords="offset points", weight="bold")
    axes.set(xlabel="azimuth (deg)", ylabel="elevation (deg)", aspect="equal")
    return figure


def track_plot(title: str, steps: Sequence[Mapping[str, Any]]) -> Figure:
    """Each angle against time, from a track's journal."""
    figure, panels = new_figure(title, height_in=5.5, right_in=1.9, rows=2)
    time_s = _column(steps, "time_s")
    for axes, name in zip(panels, ("azimuth", "elevation"), strict=True):
        angle, sigma = _column(steps, f"{name}_deg"), _column(steps, f"{name}_sigma_deg")
        _shade_states(axes, steps)
        band = angle - 2 * sigma, angle + 2 * sigma
        axes.fill_between(time_s, *band, color=colour(0), alpha=0.2, lw=0, label="two sigmas")
        axes.plot(time_s, angle, color=colour(0), label="estimate")
        beam = _column(steps, f"beam_{name}_deg")
        axes.step(time_s, beam, where="post", color=colour(2), lw=1, label="beam")
        echoes = _column(steps, "echo_time_s"), _column(steps, f"echo_{name}_deg")
        axes.plot(*echoes, ".", color=colour(1), label="echo")
        axes.set(xlabel="time (s)", ylabel=f"{name} (deg)")
    _legend(panels[0])
    return figure


def service_plot(
    title: str, steps: Sequence[Mapping[str, Any]], asked: Mapping[str, Any]
) -> Figure:
    """The target's gain and the users' rates against time. `asked` is the manifest's `track`."""
    figure, (gain, rates) = new_figure(title, height_in=5.5, right_in=1.9, rows=2)
    time_s = _column(steps, "time_s")
    for axes in (gain, rates):
        _shade_states(axes, steps)
    gain.step(time_s, _column(steps, "target_gain_dbm"), where="post", label="at the beam's aim")
    gain.axhline(asked["required_gain_dbm"], color=colour(0), ls="--", lw=1, label="required")
    gain.set(xlabel="time (s)", ylabel="target gain (dBm)")
    for k, user in enumerate(asked["users"]):
        rate = [step["user_rate"][k] for step in steps]
        rates.step(time_s, rate, where="post", color=colour(k), label=user["name"])
        rates.axhline(user["min_rate"], color=colour(k), ls="--", lw=1)
    rates.set(xlabel="time (s)", ylabel="rate (bit/s/Hz); dashed: least", ylim=(0, None))
    _legend(gain)
    _legend(rates)
    rates.set_visible(bool(asked["users"]))
    return figure


def _column(steps: Sequence[Mapping[str, Any]], key: str) -> Any:
    return np.array([step[key] for step in steps], dtype=float)


def _shade_states(axes: Any, steps: Sequence[Mapping[str, Any]]) -> None:
    time_s = _column(steps, "time_s")
    for state, shade in _SHADES.items():
        during = [at for at, step in enumerate(steps[:-1]) if step["state"] == state]
        if spans := [(time_s[at], time_s[at + 1] - time_s[at]) for at in during]:
            full_height = axes.get_xaxis_transform()
            axes.broken_barh(spans, (0, 1), transform=full_height, color=shade, label=state)


def _legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
