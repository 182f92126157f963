"""All that planning is told of a lab, in SI units."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Real
from tris_hw.model.board import FirmwareMap
from tris_hw.model.capabilities import Capabilities
from tris_hw.model.horn_pattern import HornPattern
from tris_hw.model.scene import LIGHT_SPEED_M_S, Place


@dataclass(frozen=True)
class Horn:
    place: Place
    gain: float
    max_power_w: float
    pattern: HornPattern | None = None
    """With its E plane upright, and `gain` on its axis. None for a cos^q pattern."""


@dataclass(frozen=True)
class User:
    name: str
    place: Place
    min_rate: float
    """bit/s/Hz"""

    @property
    def min_sinr(self) -> float:
        return float(2**self.min_rate - 1)


@dataclass(frozen=True)
class Sector:
    """The directions within these angles of a place, at its distance. With none, the place."""

    centre: Place
    half_azimuth_rad: float = 0.0
    half_elevation_rad: float = 0.0

    @property
    def is_point(self) -> bool:
        return not (self.half_azimuth_rad or self.half_elevation_rad)


@dataclass(frozen=True)
class Target:
    name: str
    sector: Sector
    min_gain_w: float
    """Least power that reaches every direction of the sector, from all streams."""


@dataclass(frozen=True)
class Avoided:
    name: str
    sector: Sector
    max_power_w: float
    """Most power that reaches any direction of the sector, from all streams."""


@dataclass(frozen=True)
class Scene:
    users: tuple[User, ...]
    targets: tuple[Target, ...]
    avoided: tuple[Avoided, ...]
    antenna_gain: float
    noise_w: float

    @property
    def places(self) -> dict[str, Place]:
        """By name: the users, the targets, then what is avoided. Arrays of places follow this."""
        centres = {area.name: area.sector.centre for area in self.areas}
        return {user.name: user.place for user in self.users} | centres

    @property
    def points_m(self) -> Real:
        """(places, 3)"""
        return np.array([place.xyz_m for place in self.places.values()])

    @property
    def areas(self) -> tuple[Target | Avoided, ...]:
        """Those at which the total power counts, and not one stream's."""
        return *self.targets, *self.avoided

    def row(self, name: str) -> int:
        """Of that place, in an array of places."""
        return list(self.places).index(name)


@dataclass(frozen=True)
class Requirements:
    """Those that hold at every place. Each place has its own besides."""

    csi_error: float
    """Radius of each channel's error ball, over the channel's norm."""
    tolerance: float
    """Factor by which a measurement may miss a requirement."""
    max_harmonic: float | None = None
    """Most power in any other harmonic at a user or a target, over that in the wanted one."""


@dataclass(frozen=True)
class PowerModel:
    amplifier_efficiency: float
    circuits_w: float
    switching_energy_j: float

    def consumed_w(self, amplified_w: float, edges_per_s: float) -> float:
        """Give the power drawn by the amplifier, the circuits and the units' changes of state."""
        amplifier_w = amplified_w / self.amplifier_efficiency
        return amplifier_w + self.circuits_w + self.switching_energy_j * edges_per_s


@dataclass(frozen=True)
class Modulation:
    slots: int
    frequency_hz: float
    periods_per_symbol: int
    max_edges: int | None
    mapping: Literal["joint", "nearest", "single-pulse"]
    stepped: bool = False
    """Whether a table is shown slot by slot, as static patterns."""

    @property
    def slot_rate_hz(self) -> float:
        return self.slots * self.frequency_hz

    @property
    def symbol_rate_hz(self) -> float:
        return self.frequency_hz / self.periods_per_symbol

    def dwell_slots(self, min_dwell_s: float) -> int:
        """A stepped table keeps the dwell only where the board could also play it live."""
        dwell = max(1, math.ceil(min_dwell_s * self.slot_rate_hz - 1e-9))
        return 1 if self.stepped and 4 * dwell > self.slots else dwell


@dataclass(frozen=True, eq=False)
class Setup:
    board: FirmwareMap
    controller: Capabilities
    carrier_hz: float
    horn: Horn
    scene: Scene
    requirements: Requirements
    power: PowerModel
    modulation: Modulation
    probe: Place
    """Where the probe stands to begin with. Pattern cuts pass through it."""
    warnings: tuple[str, ...] = ()
    """Doubts about the files that this was read from."""

    @property
    def beamwidth_rad(self) -> float:
        """Wavelength over aperture: no detail of a pattern is much narrower."""
        board = self.board
        aperture_m = max(board.columns * board.pitch_x_m, board.rows * board.pitch_y_m)
        return LIGHT_SPEED_M_S / self.carrier_hz / aperture_m


SetupPart = Literal["board", "scene", "modulation"]


class SetupError(InputError):
    """A fault of one part of a `Setup`. Whoever made that from a file can say where it stands."""

    def __init__(self, message: str, part: SetupPart) -> None:
        super().__init__(message)
        self.part = part


@contextmanager
def faults_of(part: SetupPart) -> Iterator[None]:
    """An `InputError` raised inside is a fault of that part."""
    try:
        yield
    except InputError as error:
        raise SetupError(str(error), part) from None
