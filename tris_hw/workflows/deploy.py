"""Upload a plan, measure it at every place that the probe can reach, and judge it."""

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.config.lab_schema import LabFile
from tris_hw.dsp.lines import Powers
from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.optimizer import Design
from tris_hw.report.run import publish_report
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma.pilots import harmonic_lines
from tris_hw.workflows.performance import (
    Performance,
    known,
    performance,
    shortfalls,
    uncertainty_db,
)
from tris_hw.workflows.plan import Plan
from tris_hw.workflows.search import search_pattern
from tris_hw.workflows.session import Session

_HARMONICS = range(-3, 4)
_WANTED_SIGMA = 0.008  # 0.035 dB
_MOST_CAPTURES = 12
_PLOT_AZIMUTHS_DEG = np.arange(-80, 80.1, 0.5)


@dataclass(frozen=True, eq=False)
class Deployment:
    run_dir: Path
    simulated: bool
    requirements_met: bool | None
    """None if none was missed, but some could not be measured."""
    predicted: Performance
    measured: Performance
    design: Design | None
    """None for a static beam."""
    summary: dict[str, Any]
    """The content of result.json."""


@dataclass
class _Measured:
    powers_w: Real
    sigmas_w: Real
    absolute: bool = False
    supply_w: float | None = None
    harmonics_dbm: dict[str, list[float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def deploy(
    session: Session, plan: Plan, out: Path | None, dry_run: bool, hold_feed: bool, search: int
) -> tuple[Deployment, Plan]:
    """Also gives the plan as it was played."""
    shape = len(session.config.lab.places), len(plan.streams)
    measured = _Measured(np.full(shape, np.nan), np.full(shape, np.nan))
    wishes = {"dry_run": dry_run, "feed_held": hold_feed and not dry_run}
    with session.new_run("deploy", out, plan.channels.calibration, **wishes) as run:
        run.publish_arrays("plan", plan.arrays())
        if dry_run:
            return _publish(run, plan, measured), plan
        with session.bench(run) as bench:
            with bench.transmitting(plan.frame, plan.feed_power_w, hold=hold_feed):
                if search:
                    plan = search_pattern(bench, run, plan, search, session.progress)
                plan = replace(
                    plan, frame=bench.as_played(plan.frame), feed_power_w=bench.feed_power_w
                )
                run.publish_arrays("plan", plan.arrays())
                _measure(session, bench, run, plan, measured)
            return _publish(run, plan, measured), plan


def _measure(
    session: Session, bench: Bench, run: RunFolder, plan: Plan, measured: _Measured
) -> None:
    places = session.config.lab.places
    measured.absolute, measured.supply_w = bench.absolute, bench.supply_power_w()
    if not bench.absolute:
        measured.warnings.append(
            "The receiver's power is not calibrated, so levels are relative and no requirement can "
            "be confirmed. Set bench.receiver.power_offset; 'tris-hw measure reference' finds it."
        )
    harmonics = [harmonic_lines(plan.frame, order) for order in _harmonic_orders(plan)]
    reachable, warnings = bench.stage.reachable(places)
    measured.warnings += warnings
    for row, (name, place) in enumerate(places.items()):
        session.progress("Measuring", row, len(places))
        if name not in reachable:
            continue
        stood = bench.go_to(place)
        first = bench.read(plan.frame, [plan.lines, *harmonics])
        powers = _averaged(bench, plan, first.bands[0], row)
        measured.powers_w[row] = powers.power_w / plan.droop
        measured.sigmas_w[row] = powers.sigma_w / plan.droop
        measured.harmonics_dbm[name] = [band.level_dbm() for band in first.bands[1:]]
        run.log(
            {
                "place": name,
                "azimuth_deg": math.degrees(stood.azimuth_rad),
                "stream_powers_w": measured.powers_w[row],
                "sigmas_w": measured.sigmas_w[row],
            }
        )
        if first.capture:
            publish_iq(run, name, first.capture)


def _averaged(bench: Bench, plan: Plan, first: Powers, row: int) -> Powers:
    """More captures, while what counts at this place is uncertain: the user's line, or all."""
    counts = slice(row, row + 1) if row < len(plan.channels.config.lab.scene.users) else slice(None)
    readings = [first]
    while True:
        mean = Powers.mean(readings)
        power_w, sigma_w = mean.part(counts).total()
        if sigma_w <= _WANTED_SIGMA * power_w or len(readings) == _MOST_CAPTURES:
            return mean
        readings.append(bench.read(plan.frame, [plan.lines]).bands[0])


def _publish(run: RunFolder, plan: Plan, measured: _Measured) -> Deployment:
    lab = plan.channels.config.lab
    predicted_w = plan.stream_powers_w(lab.places.values())
    predicted = performance(lab, predicted_w, *_drawn_w(plan))
    absolute_w = measured.powers_w if measured.absolute else np.full_like(predicted_w, np.nan)
    found = performance(lab, absolute_w, measured.supply_w)
    *sinr_sigma_db, gain_sigma_db = map(known, uncertainty_db(lab, absolute_w, measured.sigmas_w))
    met, missed = _verdict(lab, measured)
    summary = {
        "simulated": run.manifest["simulated"],
        "run_dir": str(run.path),
        "requirements_met": met,
        "missed": missed,
        "required": _required(lab),
        "predicted": asdict(predicted),
        "measured": asdict(found),
        "uncertainty": {"target_gain_db": gain_sigma_db, "user_sinr_db": sinr_sigma_db},
        "design": _design_record(plan.design),
        "dry_run": run.manifest["dry_run"],
        "feed_held": run.manifest["feed_held"],
        "absolute_power": measured.absolute,
        "feed_power_dbm": to_dbm(plan.feed_power_w),
        "slot_rate_hz": plan.frame.slot_rate_hz,
        "supply_power_w": measured.supply_w,
        "streams": plan.streams,
        "harmonics": _harmonic_orders(plan),
        "places": _place_records(plan, predicted_w, measured),
        "warnings": plan.channels.warnings() + measured.warnings,
    }
    cut = [replace(lab.probe_place, azimuth_rad=az) for az in np.radians(_PLOT_AZIMUTHS_DEG)]
    run.publish_arrays(
        "predicted_pattern",
        {"azimuth_deg": _PLOT_AZIMUTHS_DEG, "stream_powers_w": plan.stream_powers_w(cut)},
    )
    run.publish_result(summary)
    publish_report(run)
    return Deployment(
        run.path, run.manifest["simulated"], met, predicted, found, plan.design, summary
    )


def _drawn_w(plan: Plan) -> tuple[float, float]:
    """As built, and as the paper counts."""
    power = plan.channels.config.lab.power_model
    switching_w = power.switching_energy_j * plan.frame.edges_per_s()
    radiated = np.sum(np.abs(plan.channels.illumination[:, None] * plan.weights) ** 2)
    amplifier_w = plan.feed_power_w / power.amplifier_efficiency
    return amplifier_w + power.circuits_w + switching_w, float(
        radiated * amplifier_w + power.circuits_w
    )


def _verdict(lab: LabFile, measured: _Measured) -> tuple[bool | None, list[str]]:
    if measured.absolute:
        short = shortfalls(lab, measured.powers_w)
    else:
        # Relative levels confirm nothing, but interference alone can show a rate to be missed.
        without_noise = shortfalls(lab, measured.powers_w, noise_w=0.0)
        without_noise[-1] = 0
        unknown = shortfalls(lab, np.full_like(measured.powers_w, np.nan))
        short = np.where(without_noise > lab.requirements.tolerance, without_noise, unknown)
    names = [f"user {k + 1} SINR" for k in range(len(lab.scene.users))] + ["target gain"]
    missed = [
        f"{name} by {to_db(ratio):.2f} dB"
        for name, ratio in zip(names, short, strict=True)
        if ratio > lab.requirements.tolerance
    ]
    unsure = np.isnan(short).any() or np.isnan(measured.powers_w).all()
    return (False if missed else None if unsure else True), missed


def _required(lab: LabFile) -> dict[str, Any]:
    gain_w = lab.requirements.min_target_gain_w
    return {
        "target_gain_dbm": to_dbm(gain_w) if gain_w else None,
        "user_sinr_db": [to_db(2**rate - 1) if rate else None for rate in lab.min_rates],
        "user_rate": [rate or None for rate in lab.min_rates],
        "tolerance_db": to_db(lab.requirements.tolerance),
    }


def _design_record(design: Design | None) -> dict[str, Any] | None:
    """The optimiser's own figures, which are the worst case where there are error radii."""
    if design is None:
        return None
    return {
        "target_gain_w": design.target_gain_w,
        "user_rate": design.rates.tolist(),
        "energy_efficiency": design.energy_efficiency,
        "ee_upper_bound": design.ee_upper_bound,
    }


def _place_records(plan: Plan, predicted_w: Real, measured: _Measured) -> list[dict[str, Any]]:
    places = plan.channels.config.lab.places
    harmonics_w = [plan.harmonic_power_w(places.values(), m) for m in _harmonic_orders(plan)]
    floored_w = np.maximum(measured.powers_w, measured.sigmas_w)
    return [
        {
            "name": name,
            "azimuth_deg": math.degrees(place.azimuth_rad),
            "elevation_deg": math.degrees(place.elevation_rad),
            "distance_m": place.distance_m,
            "on_cut": place.is_on_cut_of(plan.channels.config.lab.probe_place),
            "predicted_streams_dbm": [to_dbm(power) for power in predicted_w[row]],
            "measured_streams_db": [known(to_dbm(power)) for power in floored_w[row]],
            "predicted_harmonics_dbm": [to_dbm(powers[row]) for powers in harmonics_w],
            "measured_harmonics_db": measured.harmonics_dbm.get(name),
        }
        for row, (name, place) in enumerate(places.items())
    ]


def _harmonic_orders(plan: Plan) -> list[int]:
    return list(_HARMONICS) if plan.frame.signal_harmonic else []
