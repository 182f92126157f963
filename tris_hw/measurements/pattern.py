"""`measure pattern` sweeps each stream, their total and chosen harmonics along one cut."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tris_hw.analysis.levels import is_undersampled, trace_powers
from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.dsp.beam import beam_figures
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement
from tris_hw.measurements.sweeps import sweep_options, sweep_places
from tris_hw.model.arrays import Real
from tris_hw.model.levels import levels_dbm
from tris_hw.planning.patterns import fine_angles_deg
from tris_hw.planning.plan import Plan
from tris_hw.planning.verdict import level_disagreements
from tris_hw.report.beams import Curve, Mark
from tris_hw.results.design_method import LINEAR_PART_ONLY
from tris_hw.results.pattern import Pattern, Sweep, TraceFigures, sweep_curves
from tris_hw.results.plan import place_marks
from tris_hw.runs.files import columns_csv, mat_bytes
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.iq import publish_iq
from tris_hw.runs.journal import Entry
from tris_hw.runs.plans import plan_arrays
from tris_hw.runs.recorder import Recorder
from tris_hw.tma.pilots import harmonic_lines

_CLEAR_SIGMA_DB = 0.25  # noise then hardly ever moves a level by 1 dB


@dataclass(frozen=True, eq=False)
class PointEntry(Entry):
    """The level of each of the sweep's traces at one point, and its uncertainty."""

    kind = "point"

    point: int
    azimuth_deg: float
    readback_deg: float
    measured_db: list[float]
    sigma_db: list[float]
    elevation_deg: float | None = None


class SweepPattern(Measurement[PowerReader, Pattern]):
    result, needs = Pattern, PowerReader
    plan: Plan

    def __init__(self, plan: Plan, sweep: Sweep) -> None:
        traces = [*plan.streams, "total", *(f"harmonic {order}" for order in sweep.harmonics)]
        marks, warnings = _marks(plan, sweep), sweep.warnings or plan.warnings
        if plan.symbol_level and not sweep.warnings:
            warnings = [*warnings, LINEAR_PART_ONLY]
        self.plan, self._sweep = plan, replace(sweep, traces=traces, marks=marks, warnings=warnings)

    def flags(self) -> dict[str, Any]:
        options = super().flags() | sweep_options(self._sweep)
        return {flag: value for flag, value in options.items() if value}

    def facts(self) -> dict[str, Any]:
        return {"sweep": self._sweep}

    def predictions(self) -> dict[str, Mapping[str, Any]]:
        return _predictions(self.plan, self._sweep)

    def acquire(self, bench: Bench[PowerReader], run: Recorder) -> None:
        plan, sweep = self.plan, self._sweep
        places = sweep_places(plan.setup, sweep)
        points = {f"point {point}": point for point in range(len(places))}
        left = [places[point] for key, point in points.items() if not run.is_finished(key)]
        for place in left:
            if obstacle := bench.stage.obstacle(place):
                raise InputError(f"cannot measure at {place}: {obstacle}.")
        bench.reader.expect([plan.frame], len(left))
        bands = [plan.lines, *(harmonic_lines(plan.frame, order) for order in sweep.harmonics)]
        with bench.transmitting(plan.frame, plan.feed_power_w):
            for point in run.pending("Sweeping", points):
                stood = bench.go_to(places[point])
                reading = bench.reader.powers(bands)
                if sweep.save_iq and reading.capture:
                    publish_iq(run.folder, run.step, reading.capture)
                traces = trace_powers(reading.bands[0], plan.droop) + reading.bands[1:]
                entry = PointEntry(
                    point,
                    sweep.azimuth_deg[point],
                    readback_deg=math.degrees(stood.azimuth_rad),
                    measured_db=[trace.level_dbm() for trace in traces],
                    sigma_db=[trace.upward_sigma_db() for trace in traces],
                    elevation_deg=math.degrees(places[point].elevation_rad),
                )
                run.record(entry)

    def analyse(self, record: RunRecord) -> Pattern:
        plan, absolute = self.plan, record.manifest["absolute_power"]
        curves, points = sweep_curves(record), PointEntry.among(record.journal)
        strongest: dict[str, tuple[float | None, float | None]] = {
            f"{curve.name} at its peak": (curve.expected_dbm[top], curve.measured_db[top])
            for at, curve in enumerate(curves[: len(plan.streams) + 1])
            for top in [curve.expected_dbm.argmax()]
            if absolute and points[top].sigma_db[at] < _CLEAR_SIGMA_DB
        }
        return Pattern(
            run=record,
            simulated=record.manifest["simulated"],
            absolute_power=absolute,
            points=len(points),
            traces={curve.name: _figures(plan, self._sweep, curve) for curve in curves},
            coarse=any(
                is_undersampled(c.angles_deg, c.predicted_dbm, c.measured_deg, c.expected_dbm)
                for c in curves
            ),
            warnings=self._sweep.warnings + level_disagreements(plan.channels, strongest),
        )

    def files(self, result: Pattern) -> dict[str, bytes]:
        columns = result.columns()
        return {"pattern.csv": columns_csv(columns), "pattern.mat": mat_bytes(columns)}


def _figures(plan: Plan, sweep: Sweep, curve: Curve) -> TraceFigures:
    """Read a trace's peak, width and sidelobe, and its null at the other users."""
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


def _marks(plan: Plan, sweep: Sweep) -> list[Mark]:
    """Mark the places whose direction the cut passes through."""
    marks = []
    for mark, place in zip(place_marks(plan.setup), plan.setup.scene.places.values(), strict=True):
        (nearest,) = sweep_places(plan.setup, sweep, [getattr(mark, f"{sweep.cut}_deg")])
        if nearest.is_at(place):
            marks.append(replace(mark, on_cut=True))
        elif nearest.is_at(replace(place, distance_m=nearest.distance_m)):
            marks.append(replace(mark, on_cut=False, min_dbm=None, max_dbm=None))
    return marks


def _predictions(plan: Plan, sweep: Sweep) -> dict[str, Mapping[str, Any]]:
    """Predict the levels at the points, and finely enough between them for a smooth curve."""

    def levels_at(angles_deg: Real) -> Real:
        points = np.array([place.xyz_m for place in sweep_places(plan.setup, sweep, angles_deg)])
        streams_w = plan.stream_powers_w(points)
        harmonics_w = [plan.harmonic_power_w(points, order) for order in sweep.harmonics]
        return levels_dbm(np.column_stack([streams_w, streams_w.sum(axis=1), *harmonics_w]))

    first, last = sweep.angles_deg.min(), sweep.angles_deg.max()
    own = np.array([getattr(mark, f"{sweep.cut}_deg") for mark in sweep.marks])
    fine = np.union1d(fine_angles_deg(plan.setup, first, last), own[(first <= own) & (own <= last)])
    return {
        "predicted_cut": {"angles_deg": fine, "levels_dbm": levels_at(fine)},
        "plan": plan_arrays(plan) | {"predicted_dbm": levels_at(sweep.angles_deg)},
    }
