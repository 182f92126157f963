"""Measuring each stream of a plan, and the distortion, at each place of its scene."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_probe import MAX_HARMONIC
from tris_hw.dsp.lines import Powers
from tris_hw.errors import InputError
from tris_hw.model.arrays import Ints, Real
from tris_hw.model.progress import Progress
from tris_hw.planning.plan import Plan
from tris_hw.planning.refining import PERTURBATIONS, Phases, leak_phases, perturbed_plans
from tris_hw.planning.verdict import Levels
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma.known_data import data_lines, fit_streams
from tris_hw.tma.pilots import harmonic_lines

_USUAL_HARMONIC = 3
_WANTED_SIGMA = 0.008  # 0.035 dB
_MOST_CAPTURES = 12
_RELATIVE = (
    "The receiver's power is not calibrated, so levels are relative and no requirement can "
    "be confirmed. Set bench.receiver.power_offset; 'tris-hw measure reference' finds it."
)


@dataclass(frozen=True, eq=False)
class Measurement:
    levels: Levels
    """What the requirements count."""
    pilots_w: Real
    """(places, streams) each stream's tone; one that is lost in the noise has its uncertainty."""
    supply_w: float | None = None
    harmonics_db: dict[str, list[float]] = field(default_factory=dict)
    """By place, the level of each of `harmonic_orders`."""
    phases: dict[int, Phases] = field(default_factory=dict)
    """By the row of each place at which they were measured."""
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_nothing(cls, plan: Plan) -> "Measurement":
        unknown = np.full((len(plan.setup.scene.places), len(plan.streams) + 1), np.nan)
        return cls(Levels(unknown, unknown, absolute=False), unknown[:, :-1])


def harmonic_orders(plan: Plan) -> list[int]:
    most = MAX_HARMONIC if plan.setup.requirements.max_harmonic else _USUAL_HARMONIC
    return list(range(-most, most + 1)) if plan.frame.signal_harmonic else []


def planned_readings(bench: Bench, plan: Plan, rounds: int) -> int:
    """Of pilot tables, with so many rounds of refining, unless noise calls for more."""
    scene = plan.setup.scene
    reachable, _ = bench.stage.reachable(scene.places)
    nudged = reachable.keys() - {target.name for target in scene.targets} if rounds else ()
    return (1 + rounds) * (len(reachable) + PERTURBATIONS * len(nudged))


def measure_places(
    bench: Bench,
    run: RunFolder,
    plan: Plan,
    progress: Progress,
    *,
    tour: int = 0,
    with_phases: bool = False,
) -> Measurement:
    """Visits each place once. The plan's frame plays before and after.

    Args:
        tour: how many went before this one. Every other one goes backwards, which saves a move.
        with_phases: also find the phase of each leak, where that takes further readings.
    """
    scene, supply_w, orders = plan.setup.scene, bench.supply_power_w(), harmonic_orders(plan)
    powers_w, sigmas_w = np.full((2, len(scene.places), len(plan.streams) + 1), np.nan)
    pilots_w, harmonics_db, phases, strongest = powers_w[:, :-1].copy(), {}, {}, {}
    signal = plan.frame.signal_harmonic
    in_turn = [signal, *(order for order in orders if order != signal)]
    reachable, warnings = bench.stage.reachable(scene.places)
    for done, name in enumerate(reversed(reachable) if tour % 2 else reachable):
        progress(f"Measuring round {tour}" if tour else "Measuring", done, len(reachable))
        row, stood = scene.row(name), bench.go_to(reachable[name])
        first = bench.read(plan.frame, [harmonic_lines(plan.frame, order) for order in in_turn])
        harmonics_db[name] = [first.bands[in_turn.index(order)].level_dbm() for order in orders]
        if orders and name not in (area.name for area in scene.avoided):
            wanted_w = max(first.bands[0].total())
            power_w, sigma_w = max(band.total() for band in first.bands[1:])
            strongest[name] = max(power_w, 0) / wanted_w, sigma_w / wanted_w
        if first.capture:
            publish_iq(run, f"{name} round {tour}" if tour else name, first.capture)
        if _takes_data(bench, plan, row):
            pilots = _of_pilots(bench, plan, first.bands[0], row)
            powers, phases[row] = _read_data(bench, plan, row)
        else:
            powers = pilots = _read_pilots(bench, plan, first.bands[0], row)
            if with_phases and name not in (target.name for target in scene.targets):
                phases[row] = _read_phases(bench, plan, row, powers.power_w[:-1])
        powers_w[row], sigmas_w[row] = powers.power_w, powers.sigma_w
        pilots_w[row] = np.maximum(pilots.power_w, pilots.sigma_w)[:-1]
        run.log(
            {
                "place": name,
                "round": tour,
                "azimuth_deg": math.degrees(stood.azimuth_rad),
                "stream_powers_w": powers_w[row, :-1],
                "sigmas_w": sigmas_w[row, :-1],
                "distortion_w": powers_w[row, -1],
            }
        )
    warnings = ([] if bench.absolute else [_RELATIVE]) + warnings
    levels = Levels(powers_w, sigmas_w, bench.absolute, strongest)
    return Measurement(levels, pilots_w, supply_w, harmonics_db, phases, warnings)


def _takes_data(bench: Bench, plan: Plan, row: int) -> bool:
    """A user's SINR is that of data, wherever the bench can tell its symbols."""
    if row >= len(plan.setup.scene.users) or not plan.frame.signal_harmonic:
        return False
    try:
        bench.require_iq()
    except InputError:
        return False
    return plan.known_data.is_long_enough


def _read_data(bench: Bench, plan: Plan, row: int) -> tuple[Powers, Phases]:
    data, gains = plan.known_data, []
    count, streams = data.symbols.shape

    def read() -> Powers:
        lines, _ = bench.read_lines(data.frame, data_lines(data.frame))
        fit = fit_streams(data.frame, lines, data.symbols)
        gains.append(fit.gains * fit.gains[row].conj())
        each = Powers.less_noise(np.abs(fit.gains) ** 2, fit.noise_w / count)
        spare = count - streams
        rest = Powers.less_noise(np.array([fit.unexplained_w]), fit.noise_w * spare / count, spare)
        return Powers(np.append(each.power_w, rest.power_w), np.append(each.sigma_w, rest.sigma_w))

    bench.play(data.frame)
    powers = _averaged(read(), read, slice(row, row + 1))
    bench.play(plan.frame)
    return powers, Phases(np.exp(1j * np.angle(np.sum(gains, axis=0))), of_data=True)


def _read_pilots(bench: Bench, plan: Plan, first: Powers, row: int) -> Powers:
    def read() -> Powers:
        band = bench.read(plan.frame, [_signal_band(plan)]).bands[0]
        return _of_pilots(bench, plan, band, row)

    counts = slice(row, row + 1) if row < len(plan.setup.scene.users) else slice(None)
    return _averaged(_of_pilots(bench, plan, first, row), read, counts)


def _of_pilots(bench: Bench, plan: Plan, band: Powers, row: int) -> Powers:
    """Each stream and the distortion, from the lines of the signal's band.

    What the lines between the pilots hold beyond the table's own spectrum is the bench's doing.
    """
    orders = _signal_band(plan)
    pilots, between = plan.lines - orders[0], ~np.isin(orders, plan.lines)
    distortion_w = band.power_w[between].sum()
    if bench.absolute:  # or the predicted powers cannot be set against those read
        distortion_w += plan.quantisation_w()[row] - plan.power_between_pilots_w()[row]
    return Powers(
        np.append(band.power_w[pilots] / plan.droop, max(distortion_w, 0)),
        np.append(band.sigma_w[pilots] / plan.droop, np.linalg.norm(band.sigma_w[between])),
    )


def _signal_band(plan: Plan) -> Ints:
    return harmonic_lines(plan.frame, plan.frame.signal_harmonic)


def _read_phases(bench: Bench, plan: Plan, row: int, powers_w: Real) -> Phases:
    nudged, found_w = perturbed_plans(plan, row, powers_w), []
    for each in nudged:
        bench.play(each.frame)
        found_w.append(bench.read(each.frame, [each.lines]).bands[0].power_w)
    bench.play(plan.frame)
    return Phases(leak_phases(plan, row, nudged, np.array(found_w)), of_data=False)


def _averaged(first: Powers, read: Callable[[], Powers], counts: slice) -> Powers:
    """More captures, while what counts at this place is uncertain: the user's stream, or all."""
    readings = [first]
    while True:
        mean = Powers.mean(readings)
        power_w, sigma_w = mean.part(counts).total()
        if sigma_w <= _WANTED_SIGMA * power_w or len(readings) == _MOST_CAPTURES:
            return mean
        readings.append(read())
