"""Measuring each stream of the plan that is playing, at each place of its scene."""

import math
from dataclasses import dataclass, field

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.dsp.lines import Powers
from tris_hw.model.progress import Progress
from tris_hw.planning.plan import Plan
from tris_hw.planning.verdict import Levels
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma.pilots import harmonic_lines

_HARMONICS = range(-3, 4)
_WANTED_SIGMA = 0.008  # 0.035 dB
_MOST_CAPTURES = 12
_RELATIVE = (
    "The receiver's power is not calibrated, so levels are relative and no requirement can "
    "be confirmed. Set bench.receiver.power_offset; 'tris-hw measure reference' finds it."
)


@dataclass(frozen=True, eq=False)
class Measurement:
    levels: Levels
    supply_w: float | None = None
    harmonics_db: dict[str, list[float]] = field(default_factory=dict)
    """By place, the level of each of `harmonic_orders`."""
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_nothing(cls, plan: Plan) -> "Measurement":
        unknown = np.full((len(plan.setup.scene.places), len(plan.streams)), np.nan)
        return cls(Levels(unknown, unknown, absolute=False))


def harmonic_orders(plan: Plan) -> list[int]:
    return list(_HARMONICS) if plan.frame.signal_harmonic else []


def measure_places(bench: Bench, run: RunFolder, plan: Plan, progress: Progress) -> Measurement:
    scene, supply_w = plan.setup.scene, bench.supply_power_w()
    powers_w, sigmas_w = np.full((2, len(scene.places), len(plan.streams)), np.nan)
    harmonics = [harmonic_lines(plan.frame, order) for order in harmonic_orders(plan)]
    harmonics_db = {}
    reachable, warnings = bench.stage.reachable(scene.places)
    for name, place in reachable.items():
        row = scene.row(name)
        progress("Measuring", row, len(scene.places))
        stood = bench.go_to(place)
        first = bench.read(plan.frame, [plan.lines, *harmonics])
        powers = _averaged(bench, plan, first.bands[0], row)
        powers_w[row], sigmas_w[row] = powers.power_w / plan.droop, powers.sigma_w / plan.droop
        harmonics_db[name] = [band.level_dbm() for band in first.bands[1:]]
        run.log(
            {
                "place": name,
                "azimuth_deg": math.degrees(stood.azimuth_rad),
                "stream_powers_w": powers_w[row],
                "sigmas_w": sigmas_w[row],
            }
        )
        if first.capture:
            publish_iq(run, name, first.capture)
    warnings = ([] if bench.absolute else [_RELATIVE]) + warnings
    return Measurement(Levels(powers_w, sigmas_w, bench.absolute), supply_w, harmonics_db, warnings)


def _averaged(bench: Bench, plan: Plan, first: Powers, row: int) -> Powers:
    """More captures, while what counts at this place is uncertain: the user's line, or all."""
    counts = slice(row, row + 1) if row < len(plan.setup.scene.users) else slice(None)
    readings = [first]
    while True:
        mean = Powers.mean(readings)
        power_w, sigma_w = mean.part(counts).total()
        if sigma_w <= _WANTED_SIGMA * power_w or len(readings) == _MOST_CAPTURES:
            return mean
        readings.append(bench.read(plan.frame, [plan.lines]).bands[0])
