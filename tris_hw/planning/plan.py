"""A compiled table, and what its exact spectrum predicts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.dsp.qam import Constellation
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.levels import levels_dbm
from tris_hw.model.scene import points_m
from tris_hw.model.setup import Setup
from tris_hw.optimizer import Design
from tris_hw.planning.channels import Channels
from tris_hw.planning.performance import Performance, performance, total_w
from tris_hw.planning.sectors import CHECKED, badness, sector_grid
from tris_hw.planning.symbol_level.precoder import Precoder
from tris_hw.planning.tables import data_symbols, modulate, pilot_backoff
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import harmonic, spectrum
from tris_hw.tma.known_data import known_symbols
from tris_hw.tma.pilots import harmonic_lines, pilot_droop, pilot_lines
from tris_hw.tma.suppression import other_orders

Origin = Literal["optimiser", "given beams", "search", "refinement"]

_TRANSFERS_AT_ONCE = 2**20  # bounds the memory of a fine pattern of a large surface


@dataclass(frozen=True, eq=False)
class KnownData:
    """A plan's beams with known QPSK on every stream, compiled as a payload would be."""

    symbols: Complex
    """(symbols, streams) the QPSK symbols that the frame sends."""
    frame: Frame
    weights: Complex
    """(N, streams) the linear weights that best explain the frame's +1 harmonics."""
    errors: Complex
    """(symbols, N) what those weights leave unexplained: quantisation, and precoding."""

    @property
    def is_long_enough(self) -> bool:
        """Whether a capture of unknown start can tell the streams from the distortion."""
        count, streams = self.symbols.shape
        return bool(count >= max(16, 4 * streams))


@dataclass(frozen=True, eq=False)
class SymbolLevel:
    """The precoder that makes a symbol-level plan's data, and what its design found."""

    precoder: Precoder
    constellation: Constellation
    """The largest whose joint symbols the precoder is known to reach."""
    gain_db: float | None = None
    """The users' signal power over that of the linear plan, if there is one."""
    bound_db: float | None = None
    """The most that any table could add to that."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A frame in which each stream is one line: tone pilots, or a static beam's carrier."""

    channels: Channels
    frame: Frame
    weights: Complex
    """(N, streams) the +1 harmonic that each unit gives each stream."""
    feed_power_w: float
    design: Design | None = None
    """The optimiser's design, or None if the beams came from elsewhere."""
    origin: Origin = "optimiser"
    cautions: tuple[str, ...] = ()
    """Why the predictions may not hold, beyond what the channels say."""
    symbol_level: SymbolLevel | None = None
    """If this is set, `weights` are only the linear part of the data, and `frame` shows that."""

    @property
    def setup(self) -> Setup:
        return self.channels.setup

    @property
    def streams(self) -> list[str]:
        return stream_names([user.name for user in self.setup.scene.users], self.weights.shape[1])

    @property
    def beams(self) -> Complex:
        """The (N, streams) wave that each unit radiates, in sqrt(W)."""
        beams: Complex = self.channels.illumination[:, None] * self.weights
        return beams * math.sqrt(self.feed_power_w)

    @property
    def warnings(self) -> list[str]:
        unserved = [
            f"{user.name} has no stream: its beam is zero."
            for user, weights in zip(self.setup.scene.users, self.weights.T, strict=False)
            if not weights.any()
        ]
        return [*self.setup.warnings, *self.cautions, *unserved, *self.channels.warnings()]

    @property
    def consumed_w(self) -> float:
        """The power that the whole transmitter draws while this plan plays."""
        frame = self.known_data.frame if self.symbol_level else self.frame
        return self.setup.power.consumed_w(self.feed_power_w, frame.edges_per_s())

    def precode(self, symbols: Complex) -> Complex:
        """Give each unit's wanted +1 harmonic (S, N) for the joint symbols (S, streams)."""
        return (
            self.symbol_level.precoder(symbols) if self.symbol_level else symbols @ self.weights.T
        )

    @property
    def predicted(self) -> Performance:
        """The predicted SINR, rates, target gain and efficiency at the scene's places."""
        radiated_w = float(np.sum(np.abs(self.beams) ** 2))
        if self.symbol_level:
            rest = self.channels.illumination * self.known_data.errors
            radiated_w += self.feed_power_w * float(np.sum(np.abs(rest) ** 2)) / len(rest)
        scene, worst_w = self.setup.scene, self.worst_w()
        limited = self.setup.requirements.max_harmonic and self.strongest_harmonics()
        found = performance(
            scene,
            self.received_w(),
            drawn_w=self.consumed_w,
            paper_drawn_w=self.setup.power.consumed_w(radiated_w, edges_per_s=0),
        )
        return replace(
            found,
            sector_worst_dbm={
                area.name: to_dbm(total_w(scene, worst_w, area.name))
                for area in scene.areas
                if not area.sector.is_point
            },
            harmonic_db=to_db(max(limited.values())) if limited else None,
        )

    def predict(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0,
        *,
        distance_m: ArrayLike | None = None,
        carrier_hz: ArrayLike | None = None,
    ) -> dict[str, Real]:
        """Predict the power at an antenna in dBm, for each stream by its name and for "total".

        The arguments broadcast against each other, and give the shape of each result.

        Args:
            azimuth_deg: from boresight, -90 to 90.
            elevation_deg: above the horizontal plane, -90 to 90.
            distance_m: from the surface's centre; by default the probe's.
            carrier_hz: what the horn sends, with the same table; by default the config's.
        """
        setup = self.setup
        azimuth, elevation, distance, carrier = _broadcast(
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            distance_m=setup.probe.distance_m if distance_m is None else distance_m,
            carrier_hz=setup.carrier_hz if carrier_hz is None else carrier_hz,
        )
        points = points_m(np.radians(azimuth), np.radians(elevation), distance)
        powers_w = np.empty((*azimuth.shape, len(self.streams)))
        rest_w = np.zeros(azimuth.shape)
        for hz in np.unique(carrier):
            channels, at = self.channels.at_carrier(float(hz)), points[carrier == hz]
            powers_w[carrier == hz] = self._line_powers_w(channels, at, self.lines) / self.droop
            if self.symbol_level:
                rest_w[carrier == hz] = self._unexplained_w(channels.transfers_at(at))
        by_name = {name: powers_w[..., j] for j, name in enumerate(self.streams)}
        by_name["total"] = powers_w.sum(axis=-1) + rest_w
        return {name: levels_dbm(power_w) for name, power_w in by_name.items()}

    @property
    def lines(self) -> Ints:
        """The line of the frame that each stream is on."""
        return pilot_lines(self.frame, self.weights.shape[1])

    @property
    def droop(self) -> Real:
        """The share of each stream's power that is in its line."""
        backoff = pilot_backoff(self.channels, self.weights) if self.symbol_level else 1.0
        return backoff**2 * pilot_droop(self.frame, self.weights.shape[1])

    def place_powers_w(self) -> Real:
        """Predict the (places, streams) powers at the scene's own places."""
        return self.stream_powers_w(self.setup.scene.points_m)

    @property
    def known_data(self) -> KnownData:
        """The plan's beams compiled with known QPSK. Only a time-modulated plan has this."""
        if self.symbol_level:
            return compile_known_data(self.channels, self.symbol_level.precoder)
        return _known_data(self.channels, self.weights.astype(complex).tobytes())

    def received_w(self) -> Real:
        """Predict the (places, streams + 1) powers that count: the streams, then distortion.

        The users' rows are those of QPSK data, and the others' those of the pilots. With
        symbol-level precoding all are of data, and a target gets some of its power as distortion.
        """
        scene, powers_w = self.setup.scene, self.place_powers_w()
        if self.frame.signal_harmonic and (data := self.known_data).is_long_enough:
            rows = slice(None if self.symbol_level else len(scene.users))
            transfers = self.channels.transfers_at(scene.points_m)[rows]
            powers_w[rows] = self.feed_power_w * np.abs(transfers @ data.weights) ** 2
        measured_w = self.feed_power_w * self.channels.distortion_at(scene.points_m)
        return np.column_stack([powers_w, self.quantisation_w() + measured_w])

    def worst_w(self) -> Real:
        """Predict as `received_w` does, but in each sector's worst direction, not its centre."""
        setup, powers_w = self.setup, self.received_w()
        for area in setup.scene.areas:
            if not area.sector.is_point:
                grid = sector_grid(setup, area.sector, CHECKED).reshape(-1, 3)
                over_w = self.stream_powers_w(grid)
                worst = badness(area, over_w.sum(axis=1)).argmax()
                powers_w[setup.scene.row(area.name), :-1] = over_w[worst]
        return powers_w

    def strongest_harmonics(self) -> dict[str, float]:
        """Give the strongest other harmonic's power over that of +1, at each user and target.

        It is that of the pilots or of data, whichever is worse.
        """
        scene = self.setup.scene
        served = len(scene.users) + len(scene.targets)
        transfers = self.channels.transfers_at(scene.points_m[:served])

        def ratios(frame: Frame) -> Real:
            field = self.channels.states[frame.indices] @ transfers.T
            orders = [1, *other_orders(frame.slots)]
            powers = np.array([np.mean(np.abs(harmonic(field, m)) ** 2, axis=0) for m in orders])
            strongest: Real = powers[1:].max(axis=0) / np.maximum(powers[0], 1e-300)
            return strongest

        worse = np.maximum(ratios(self.frame), ratios(self.known_data.frame))
        return dict(zip(scene.places, worse.tolist(), strict=False))

    def quantisation_w(self) -> Real:
        """Predict the (places,) distortion of data that the table's quantisation causes."""
        transfers = self.channels.transfers_at(self.setup.scene.points_m)
        if not self.frame.signal_harmonic:
            return np.zeros(len(transfers))
        return self._unexplained_w(transfers)

    def _unexplained_w(self, transfers: Complex) -> Real:
        shares: Real = np.mean(np.abs(self.known_data.errors @ transfers.T) ** 2, axis=0)
        return self.feed_power_w * shares

    def power_between_pilots_w(self) -> Real:
        """Predict the (places,) power in the signal's band that is in no pilot's line."""
        between = np.setdiff1d(harmonic_lines(self.frame, self.frame.signal_harmonic), self.lines)
        total: Real = self._line_powers_w(self.channels, self.setup.scene.points_m, between).sum(1)
        return total

    def stream_powers_w(self, points: Real) -> Real:
        """Predict each stream's power at the points (P, 3), as (P, streams)."""
        return self._line_powers_w(self.channels, points, self.lines) / self.droop

    def harmonic_power_w(self, points: Real, order: int) -> Real:
        """Predict the (P,) power within half the symbol rate of the harmonic `order`."""
        lines = harmonic_lines(self.frame, order)
        total: Real = self._line_powers_w(self.channels, points, lines).sum(axis=1)
        return total

    def unit_lines(self, orders: Ints, channels: Channels | None = None) -> Complex:
        """Give each unit's amplitude in the frame's lines `orders`, as (N, len(orders))."""
        states = (channels or self.channels).states
        played = np.repeat(states[self.frame.indices], self.frame.repeats, axis=0)
        return spectrum(played.reshape(-1, len(self.weights)).T, orders)

    def _line_powers_w(self, channels: Channels, points: Real, orders: Ints) -> Real:
        unit_lines = self.unit_lines(orders, channels)
        pieces = np.array_split(points, 1 + len(points) * len(unit_lines) // _TRANSFERS_AT_ONCE)
        lines = np.concatenate([channels.transfers_at(piece) @ unit_lines for piece in pieces])
        powers_w: Real = self.feed_power_w * np.abs(lines) ** 2
        return powers_w


@lru_cache(maxsize=4)
def _known_data(channels: Channels, packed_weights: bytes) -> KnownData:
    """Compile the weights with known QPSK. It is cached here so that copies of a plan share it."""
    weights = np.frombuffer(packed_weights, complex).reshape(channels.setup.board.units, -1)
    symbols = data_symbols(channels.setup, weights.shape[1])
    return _compiled_data(channels, symbols, lambda distinct: distinct @ weights.T)


@lru_cache(maxsize=4)
def compile_known_data(channels: Channels, precoder: Precoder) -> KnownData:
    """Compile known QPSK through a symbol-level precoder.

    A quarter turn of all users changes no power. So user 1's symbols are spent on such turns, and
    the others go through their combinations with it.
    """
    symbols = data_symbols(channels.setup, len(precoder.gains))
    turns = symbols[:, :1]
    others = known_symbols(len(symbols), symbols.shape[1] - 1)[::-1] * np.exp(-0.25j * np.pi)
    return _compiled_data(channels, np.hstack([turns, turns * np.round(others)]), precoder)


def _compiled_data(
    channels: Channels, symbols: Complex, precode: Callable[[Complex], Complex]
) -> KnownData:
    distinct, back = np.unique(symbols, axis=0, return_inverse=True)
    compiled = modulate(channels, precode(distinct))
    frame = replace(compiled, indices=compiled.indices[back.ravel()])
    sent = harmonic(channels.states[frame.indices])
    fitted = np.linalg.pinv(symbols) @ sent
    return KnownData(symbols, frame, fitted.T, sent - symbols @ fitted)


def _broadcast(**arguments: ArrayLike) -> list[Real]:
    arrays = []
    for name, value in arguments.items():
        try:
            array = np.asarray(value).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(
                f"{name}: is {value!r:.40}. Give a number, or an array of them."
            ) from None
        is_angle = name.endswith("_deg")
        valid = np.abs(array) <= 90 if is_angle else (array > 0) & np.isfinite(array)
        if not valid.all():
            wanted = "from -90 to 90, in front of the surface" if is_angle else "above 0"
            raise InputError(f"{name}: holds {array[~valid][0]:g}. Give values {wanted}.")
        arrays.append(array)
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(
            f"{n} {a.shape}" for n, a in zip(arguments, arrays, strict=True) if a.ndim
        )
        raise InputError(
            f"the shapes do not broadcast: {shapes}. For a grid, give one as a column: x[:, None]."
        ) from None


def stream_names(users: list[str], streams: int) -> list[str]:
    """Name so many streams: first the users' own, and then those for sensing."""
    sensing = streams - len(users)
    return users + (["sensing"] if sensing == 1 else [f"sensing {i + 1}" for i in range(sensing)])
