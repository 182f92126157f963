"""A sweep of each stream, their total and chosen harmonics along one cut. It can be resumed."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.dsp.beam import beam_figures
from tris_hw.dsp.lines import Powers
from tris_hw.errors import InputError
from tris_hw.model.arrays import Real
from tris_hw.model.levels import levels_dbm
from tris_hw.model.scene import Place
from tris_hw.planning.patterns import fine_angles_deg
from tris_hw.planning.plan import Plan
from tris_hw.planning.verdict import level_disagreements
from tris_hw.report.beams import Curve, Mark
from tris_hw.results.pattern import Pattern, Sweep, TraceFigures, sweep_curves
from tris_hw.results.plan import place_marks
from tris_hw.results.publishing import publish
from tris_hw.runs.files import columns_csv, mat_bytes
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.runs.plans import plan_arrays
from tris_hw.tma.pilots import harmonic_lines
from tris_hw.workflows.resuming import unfinished_run
from tris_hw.workflows.session import Session
from tris_hw.workflows.stored import load_plan
from tris_hw.workflows.sweeps import sweep_places

_CLEAR_SIGMA_DB = 0.25  # noise then hardly ever moves a level by 1 dB
_COARSE_PEAK_DB, _COARSE_WIDTH = 0.5, 0.1


def measure_pattern(session: Session, plan: Plan, sweep: Sweep, out: Path | None) -> Pattern:
    traces = [*plan.streams, "total", *(f"harmonic {order}" for order in sweep.harmonics)]
    sweep = replace(sweep, traces=traces, marks=_marks(plan, sweep), warnings=plan.warnings)
    with session.new_run(Pattern.command, out, plan, sweep=sweep) as run:
        _publish_predictions(run, plan, sweep)
        return _sweep(session, run, plan, sweep)


def resume_pattern(session: Session, folder: Path) -> Pattern:
    """Plays the run's own table, so that the new points belong with the old."""
    run = unfinished_run(session.config, folder, Pattern.command, "sweep")
    with run.resume():
        if "predicted_dbm" not in (run.arrays("plan") or {}):
            raise InputError(f"{folder}: ended before its table was stored. Start a new sweep.")
        return _sweep(session, run, load_plan(folder, session.config.setup), Sweep.of(run.record()))


def _sweep(session: Session, run: RunFolder, plan: Plan, sweep: Sweep) -> Pattern:
    places, done = sweep_places(plan.setup, sweep), len(run.journal())
    with session.bench(run) as bench:
        for place in places[done:]:
            if obstacle := bench.stage.obstacle(place):
                raise InputError(f"cannot measure at {place}: {obstacle}.")
        bench.expect([plan.frame], len(places) - done)
        with bench.transmitting(plan.frame, plan.feed_power_w):
            for point in range(done, len(places)):
                session.progress("Sweeping", point, len(places))
                _measure_point(bench, run, plan, sweep, point, places[point])
        return _conclude(run, plan, sweep)


def _measure_point(
    bench: Bench, run: RunFolder, plan: Plan, sweep: Sweep, point: int, place: Place
) -> None:
    stood = bench.go_to(place)
    harmonics = [harmonic_lines(plan.frame, order) for order in sweep.harmonics]
    reading = bench.read(plan.frame, [plan.lines, *harmonics])
    total = Powers(reading.bands[0].power_w / plan.droop, reading.bands[0].sigma_w / plan.droop)
    streams = [total.part(slice(j, j + 1)) for j in range(len(plan.streams))]
    traces = [*streams, total, *reading.bands[1:]]
    if sweep.save_iq and reading.capture:
        publish_iq(run, f"point {point}", reading.capture)
    run.log(
        {
            "point": point,
            "azimuth_deg": sweep.azimuth_deg[point],
            "elevation_deg": math.degrees(place.elevation_rad),
            "readback_deg": math.degrees(stood.azimuth_rad),
            "measured_db": [trace.level_dbm() for trace in traces],
            "sigma_db": [trace.upward_sigma_db() for trace in traces],
        }
    )


def _conclude(run: RunFolder, plan: Plan, sweep: Sweep) -> Pattern:
    record, absolute = run.record(), run.manifest["absolute_power"]
    curves = sweep_curves(record)
    strongest: dict[str, tuple[float | None, float | None]] = {
        f"{curve.name} at its peak": (curve.expected_dbm[top], curve.measured_db[top])
        for at, curve in enumerate(curves[: len(plan.streams) + 1])
        for top in [curve.expected_dbm.argmax()]
        if absolute and record.journal[top]["sigma_db"][at] < _CLEAR_SIGMA_DB
    }
    pattern = Pattern(
        run=record,
        simulated=run.manifest["simulated"],
        absolute_power=absolute,
        points=len(record.journal),
        traces={curve.name: _figures(plan, sweep, curve) for curve in curves},
        coarse=any(map(_is_coarse, curves)),
        warnings=sweep.warnings + level_disagreements(plan.channels, strongest),
    )
    columns = pattern.columns()
    run.publish("pattern.csv", columns_csv(columns))
    run.publish("pattern.mat", mat_bytes(columns))
    return publish(run, pattern)


def _figures(plan: Plan, sweep: Sweep, curve: Curve) -> TraceFigures:
    """A stream is meant to have nulls at the users to whom it does not speak."""
    others = {user.name for user in plan.setup.scene.users} - {curve.name}
    nulls = [
        getattr(mark, f"{sweep.cut}_deg")
        for mark in _marks(plan, sweep)
        if curve.name in plan.streams and mark.name in others and mark.on_cut
    ]
    return TraceFigures(
        predicted=beam_figures(curve.angles_deg, curve.predicted_dbm, nulls),
        measured=beam_figures(curve.measured_deg, curve.measured_db, nulls),
    )


def _is_coarse(curve: Curve) -> bool:
    """Whether even the prediction, taken at the points alone, would give other figures."""
    fine = beam_figures(curve.angles_deg, curve.predicted_dbm)
    sampled = beam_figures(curve.measured_deg, curve.expected_dbm)
    if abs(sampled.peak_db - fine.peak_db) > _COARSE_PEAK_DB:
        return True
    if not (fine.beamwidth_deg and sampled.beamwidth_deg):
        return False
    return abs(sampled.beamwidth_deg / fine.beamwidth_deg - 1) > _COARSE_WIDTH


def _marks(plan: Plan, sweep: Sweep) -> list[Mark]:
    """Of the places whose direction the cut passes through."""
    marks = []
    for mark, place in zip(place_marks(plan.setup), plan.setup.scene.places.values(), strict=True):
        (nearest,) = sweep_places(plan.setup, sweep, [getattr(mark, f"{sweep.cut}_deg")])
        if nearest.is_at(place):
            marks.append(replace(mark, on_cut=True))
        elif nearest.is_at(replace(place, distance_m=nearest.distance_m)):
            marks.append(replace(mark, on_cut=False, min_dbm=None, max_dbm=None))
    return marks


def _publish_predictions(run: RunFolder, plan: Plan, sweep: Sweep) -> None:
    """At the points, and finely enough between them for a smooth curve and its figures."""

    def levels_at(angles_deg: Real) -> Real:
        points = np.array([place.xyz_m for place in sweep_places(plan.setup, sweep, angles_deg)])
        streams_w = plan.stream_powers_w(points)
        harmonics_w = [plan.harmonic_power_w(points, order) for order in sweep.harmonics]
        return levels_dbm(np.column_stack([streams_w, streams_w.sum(axis=1), *harmonics_w]))

    first, last = sweep.angles_deg.min(), sweep.angles_deg.max()
    own = np.array([getattr(mark, f"{sweep.cut}_deg") for mark in sweep.marks])
    fine = np.union1d(fine_angles_deg(plan.setup, first, last), own[(first <= own) & (own <= last)])
    run.publish_arrays("predicted_cut", {"angles_deg": fine, "levels_dbm": levels_at(fine)})
    run.publish_arrays("plan", plan_arrays(plan) | {"predicted_dbm": levels_at(sweep.angles_deg)})
