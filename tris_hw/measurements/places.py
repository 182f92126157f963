"""Reading each stream of a plan, and the distortion, at each place of its scene."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tris_hw.analysis.levels import (
    powers_from_data,
    powers_from_pilots,
    signal_band,
    strongest_harmonic,
)
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import MAX_HARMONIC, IqReader
from tris_hw.bench.readers import PowerReader
from tris_hw.dsp.lines import Powers
from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import InputError
from tris_hw.measurements.base import table_digest, visit
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.scene import Place
from tris_hw.planning.plan import Plan
from tris_hw.planning.refining import leak_phases, perturbed_plans
from tris_hw.planning.verdict import Levels
from tris_hw.runs.iq import publish_iq
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder
from tris_hw.tma.known_data import data_lines, fit_streams
from tris_hw.tma.pilots import harmonic_lines

_WANTED_SIGMA = 0.008  # 0.035 dB
_USUAL_HARMONIC = 3
_MOST_CAPTURES = 12


@dataclass(frozen=True, eq=False)
class StreamsEntry(Entry):
    """The power of each stream and of the distortion in one direction, with their uncertainties."""

    place: str
    round: int
    azimuth_deg: float
    stream_powers_w: Real
    sigmas_w: Real
    distortion_w: float
    distortion_sigma_w: float

    @property
    def powers(self) -> Powers:
        """Each stream, and then the distortion."""
        return Powers(
            np.append(self.stream_powers_w, self.distortion_w),
            np.append(self.sigmas_w, self.distortion_sigma_w),
        )

    @staticmethod
    def fields_of(powers: Powers) -> tuple[Real, Real, float, float]:
        return powers.power_w[:-1], powers.sigma_w[:-1], powers.power_w[-1], powers.sigma_w[-1]


@dataclass(frozen=True, eq=False)
class PlaceEntry(StreamsEntry):
    """All that was read at one place of the scene, in one round."""

    kind = "place"

    pilots_w: Real
    """Each stream's tone. One that is lost in the noise reads as its uncertainty."""
    harmonics_db: list[float]
    """The level of each of `harmonic_orders`."""
    strongest_harmonic: tuple[float, float] | None
    """The strongest of the others over the signal's, and its uncertainty."""
    phases: Complex | None
    """The streams' phases as factors of size 1, if they were measured."""
    from_data: bool
    """Whether powers and phases are those of known data, and not of the pilots."""


def harmonic_orders(plan: Plan) -> list[int]:
    most = MAX_HARMONIC if plan.setup.requirements.max_harmonic else _USUAL_HARMONIC
    return list(range(-most, most + 1)) if plan.frame.signal_harmonic else []


def levels_of(plan: Plan, entries: Iterable[PlaceEntry], absolute: bool) -> Levels:
    """Gather one round's entries into the levels that the requirements count."""
    scene, harmonics = plan.setup.scene, {}
    powers_w, sigmas_w = np.full((2, len(scene.places), len(plan.streams) + 1), np.nan)
    for entry in entries:
        row = scene.row(entry.place)
        powers_w[row], sigmas_w[row] = entry.powers.power_w, entry.powers.sigma_w
        if entry.strongest_harmonic:
            harmonics[entry.place] = entry.strongest_harmonic
    return Levels(powers_w, sigmas_w, absolute, harmonics)


def measure_places(
    bench: Bench[PowerReader], run: Recorder, plan: Plan, number: int = 0, *, phases: bool = False
) -> None:
    """Visit each place once, as round `number`. The plan's frame plays before and after.

    Args:
        phases: also find the phase of each leak, where that takes further readings.
    """
    _note_table(bench, run, plan, number)
    scene = plan.setup.scene
    # Every other round goes backwards, which saves a move.
    places = dict(reversed(scene.places.items())) if number % 2 else scene.places
    suffix = f" round {number}" if number else ""
    for name, stood in visit(bench, run, f"Measuring{suffix}", places, suffix):
        entry, capture = read_place(bench, plan, name, stood, number, phases=phases)
        if capture:
            publish_iq(run.folder, run.step, capture)
        run.record(entry)


def read_place(
    bench: Bench[PowerReader],
    plan: Plan,
    name: str,
    stood: Place,
    number: int,
    *,
    phases: bool = False,
    data_at_targets: bool = False,
) -> tuple[PlaceEntry, Capture | None]:
    """Read the plan that plays, with the probe at the named place. Gives any first capture too.

    Args:
        data_at_targets: read a target's power from data, as a user's is. That takes longer, but
            coupling can set the pilots' power some tenths of a dB apart from the data's.
    """
    scene, orders, signal = plan.setup.scene, harmonic_orders(plan), plan.frame.signal_harmonic
    in_turn = [signal, *(order for order in orders if order != signal)]
    row, reader, factors = scene.row(name), bench.reader, None
    first = reader.powers([harmonic_lines(plan.frame, order) for order in in_turn])
    is_user, is_lit = row < len(scene.users), row < len(scene.users) + len(scene.targets)
    wanted = slice(row, row + 1) if is_user else slice(None)
    powers = pilots = from_pilots(bench, plan, row, first.bands[0])
    # A user's SINR is that of data, wherever the bench can tell its symbols. So is a target's
    # power, if the data is more than the sum of the streams.
    wants_data = is_user or plan.symbol_level or (data_at_targets and is_lit)
    has_symbols = bool(signal and wants_data) and isinstance(reader, IqReader)
    if from_data := has_symbols and plan.known_data.is_long_enough:
        powers, factors = _read_data(bench, plan, row)
    else:
        powers = pilots = averaged(pilots, partial(from_pilots, bench, plan, row), wanted)
        if phases and (is_user or not is_lit):
            factors = _read_phases(bench, plan, row, powers.power_w[:-1])
    entry = PlaceEntry(
        name,
        number,
        math.degrees(stood.azimuth_rad),
        *PlaceEntry.fields_of(powers),
        pilots_w=np.maximum(pilots.power_w, pilots.sigma_w)[:-1],
        harmonics_db=[first.bands[in_turn.index(order)].level_dbm() for order in orders],
        strongest_harmonic=strongest_harmonic(first.bands[0], first.bands[1:])
        if orders and is_lit
        else None,
        phases=factors,
        from_data=from_data,
    )
    return entry, first.capture


def _note_table(bench: Bench[PowerReader], run: Recorder, plan: Plan, number: int) -> None:
    """Record how this round's table is played. A resumed run must have made the same table."""
    tables, digest = run.folder.manifest.get("tables", []), table_digest(plan.frame.indices)
    if number >= len(tables):
        played = {
            "digest": digest,
            "slot_rate_hz": plan.frame.slot_rate_hz,
            "feed_power_w": plan.feed_power_w,
            "supply_power_w": bench.supply_power_w(),
        }
        run.folder.note(tables=[*tables, played])
    elif tables[number]["digest"] != digest:
        raise InputError(
            f"{run.folder.path}: measured another table in round {number} than this computer "
            "works out from its readings. Resume it where it was begun, or start a new run."
        )


def from_pilots(
    bench: Bench[PowerReader], plan: Plan, row: int, band: Powers | None = None
) -> Powers:
    """Give each stream and the distortion near that row's place, from a band or a new reading."""
    band = band or bench.reader.powers([signal_band(plan)]).bands[0]
    # With relative levels, the predicted powers cannot be set against those read.
    error_w = plan.quantisation_w()[row] - plan.power_between_pilots_w()[row]
    return powers_from_pilots(plan, band, error_w if bench.absolute else 0.0)


def averaged(
    first: Powers, read: Callable[[], Powers], wanted: slice, good_sigma_w: float = 0.0
) -> Powers:
    """Average further readings in while the sum of the `wanted` powers is uncertain."""
    readings = [first]
    while True:
        mean = Powers.mean(readings)
        power_w, sigma_w = mean.part(wanted).total()
        if sigma_w <= max(_WANTED_SIGMA * power_w, good_sigma_w) or len(readings) == _MOST_CAPTURES:
            return mean
        readings.append(read())


def _read_data(bench: Bench[PowerReader], plan: Plan, row: int) -> tuple[Powers, Complex | None]:
    data, reader, gains = plan.known_data, bench.reader, []
    assert isinstance(reader, IqReader)
    if row >= len(plan.setup.scene.users):
        return _read_data_at_target(bench, reader, plan, row), None

    def read() -> Powers:
        fit = fit_streams(data.frame, reader.amplitudes(data_lines(data.frame))[0], data.symbols)
        gains.append(fit.gains * fit.gains[row].conj())
        return powers_from_data(fit, len(data.symbols))

    bench.play(data.frame)
    powers = averaged(read(), read, slice(row, row + 1))
    bench.play(plan.frame)
    return powers, np.exp(1j * np.angle(np.sum(gains, axis=0)))


def _read_data_at_target(
    bench: Bench[PowerReader], reader: IqReader, plan: Plan, row: int
) -> Powers:
    """Read the data's streams at a target, and all else there as the distortion."""
    data, streams = plan.known_data, len(plan.streams)
    # The streams may be too weak to time the capture by, so the predicted rest joins them.
    transfer = plan.channels.transfers_at(plan.setup.scene.points_m)[row]
    rest, known = data.errors @ transfer, data.symbols
    # One stream's four symbols leave a rest of rounding alone, which follows that stream.
    if (rest_rms := np.sqrt(np.mean(np.abs(rest) ** 2))) > 1e-9 * np.linalg.norm(transfer):
        known = np.column_stack([known, rest / rest_rms])

    def read() -> Powers:
        fit = fit_streams(data.frame, reader.amplitudes(data_lines(data.frame))[0], known)
        powers = powers_from_data(fit, len(known))
        rest_w, rest_sigma_w = powers.part(slice(streams, None)).total()
        return Powers(
            np.append(powers.power_w[:streams], rest_w),
            np.append(powers.sigma_w[:streams], rest_sigma_w),
        )

    bench.play(data.frame)
    powers = averaged(read(), read, slice(None))
    bench.play(plan.frame)
    return powers


def _read_phases(bench: Bench[PowerReader], plan: Plan, row: int, powers_w: Real) -> Complex:
    perturbed, found_w = perturbed_plans(plan, row, powers_w), []
    for each in perturbed:
        bench.play(each.frame)
        found_w.append(bench.reader.powers([each.lines]).bands[0].power_w)
    bench.play(plan.frame)
    return leak_phases(plan, row, perturbed, np.array(found_w))
