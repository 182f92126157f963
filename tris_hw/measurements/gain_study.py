"""`study sensing` designs the scene for a range of target gains, and predicts their echoes."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tris_hw.analysis.detection import (
    detection_probability,
    direction_bound,
    doppler_bound_hz,
    echo_snr,
)
from tris_hw.analysis.movers import speed_a_hertz
from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.errors import Infeasible
from tris_hw.measurements.base import Measurement
from tris_hw.measurements.data_players import DWELL_S
from tris_hw.model.decibels import from_db, to_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.model.scene import points_m
from tris_hw.model.setup import Setup, SetupError
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan
from tris_hw.planning.tables import reach
from tris_hw.results.gain_study import SIZES_DBSM, GainPoint, GainStudy
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.recorder import Recorder

FALSE_ALARM_RATE = 1e-6

_GAINS_DB = np.arange(-16.0, 0.0, 2.0) + 1.5  # against a beam that has the whole surface
_STEP_RAD = 1e-4


class StudyGain(Measurement[PowerReader, GainStudy]):
    """Varies the first target's required gain, and keeps the rest of the config."""

    result, needs = GainStudy, None

    def __init__(self, setup: Setup, progress: Progress) -> None:
        if not (setup.scene.targets and setup.scene.users and setup.controller.modulates):
            raise SetupError(
                "this study needs a user, a target and a controller that switches in time. "
                "Add what is missing.",
                "scene",
            )
        channels = Channels(setup)
        transfer = channels.transfers([setup.scene.targets[0].sector.centre])
        most_w = setup.horn.max_power_w * (reach(channels) * np.abs(transfer).sum()) ** 2
        self._free, self._plans = plan_for_gain(setup, 0.0), list[Plan]()
        with suppress(Infeasible):  # the users' rates end the range
            for done, gain_db in enumerate(_GAINS_DB):
                progress("Designing", done, len(_GAINS_DB))
                self._plans.append(plan_for_gain(setup, most_w * from_db(gain_db)))
        if not self._plans:
            raise SetupError("its other requirements leave the target no gain. Ask less.", "scene")

    def acquire(self, bench: Bench[PowerReader], run: Recorder) -> None:
        """Nothing is read."""

    def analyse(self, record: RunRecord) -> GainStudy:
        return GainStudy(
            run=record,
            simulated=True,
            points=[gain_point(plan, self._free) for plan in self._plans],
            sizes_dbsm=list(SIZES_DBSM),
            dwell_s=DWELL_S,
            false_alarm_rate=FALSE_ALARM_RATE,
            warnings=list(self._free.setup.warnings),
        )


def plan_for_gain(setup: Setup, gain_w: float) -> Plan:
    target, *others = setup.scene.targets
    scene = replace(setup.scene, targets=(replace(target, min_gain_w=gain_w), *others))
    design = replace(setup.design, method="optimal")
    return make_plan(Channels(replace(setup, scene=scene, design=design)), lambda *_: None)


def gain_point(plan: Plan, free: Plan) -> GainPoint:
    """Predict the echo of a plan's first target. `free` is the plan that requires no gain."""
    setup, target = plan.setup, plan.setup.scene.targets[0]
    place = target.sector.centre
    azimuths_rad = place.azimuth_rad + _STEP_RAD * np.array([-1, 0, 1])
    around_m = points_m(azimuths_rad, place.elevation_rad, place.distance_m)
    before, fields, after = plan.channels.transfers_at(around_m) @ plan.weights
    gain_w = plan.feed_power_w * float(np.sum(np.abs(fields) ** 2))
    symbols = DWELL_S * setup.modulation.symbol_rate_hz
    snr = echo_snr(gain_w, 1.0, place.distance_m, setup.scene.noise_w, symbols)
    bound_rad = direction_bound(snr, fields, (after - before) / (2 * _STEP_RAD))
    efficiency, most = plan.predicted.energy_efficiency, free.predicted.energy_efficiency
    assert efficiency and most
    return GainPoint(
        required_gain_dbm=to_dbm(target.min_gain_w),
        gain_dbm=to_dbm(gain_w),
        energy_efficiency=efficiency,
        efficiency_given_up=1 - efficiency / most,
        snr_db=to_db(snr),
        detection_probability=[
            detection_probability(snr * from_db(size), FALSE_ALARM_RATE) for size in SIZES_DBSM
        ],
        azimuth_bound_deg=None if bound_rad is None else math.degrees(bound_rad),
        speed_bound_m_s=doppler_bound_hz(snr, DWELL_S) * speed_a_hertz(setup),
    )
