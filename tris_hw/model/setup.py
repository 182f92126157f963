"""The description of a lab that planning works from, in SI units."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Bools, Real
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
    """The horn's pattern, E plane upright and scaled to `gain`. None means a cos^q pattern."""


@dataclass(frozen=True)
class User:
    name: str
    place: Place
    min_rate: float
    """The least spectral efficiency that the user must get, in bit/s/Hz."""

    @property
    def min_sinr(self) -> float:
        return float(2**self.min_rate - 1)


@dataclass(frozen=True)
class Sector:
    """The directions within these half-angles of a place, at its distance. Zero gives a point."""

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
    """The least power, summed over the streams, that must reach every direction of the sector."""


@dataclass(frozen=True)
class Avoided:
    name: str
    sector: Sector
    max_power_w: float
    """The most power, summed over the streams, that may reach any direction of the sector."""


@dataclass(frozen=True)
class Scene:
    users: tuple[User, ...]
    targets: tuple[Target, ...]
    avoided: tuple[Avoided, ...]
    antenna_gain: float
    noise_w: float

    @property
    def places(self) -> dict[str, Place]:
        """The users, the targets and the avoided places by name, in the order of all arrays."""
        centres = {area.name: area.sector.centre for area in self.areas}
        return {user.name: user.place for user in self.users} | centres

    @property
    def points_m(self) -> Real:
        """The Cartesian positions of the scene's places, as (places, 3)."""
        return np.array([place.xyz_m for place in self.places.values()])

    @property
    def areas(self) -> tuple[Target | Avoided, ...]:
        """The targets and avoided places, where the total power counts and not one stream's."""
        return *self.targets, *self.avoided

    def row(self, name: str) -> int:
        """Give the index of the named place in an array of places."""
        return list(self.places).index(name)


@dataclass(frozen=True)
class Requirements:
    """The requirements that all places share. Each place has a limit of its own as well."""

    csi_error: float
    """Radius of each channel's error ball, over the channel's norm."""
    tolerance: float
    """Factor by which a measurement may miss a requirement."""
    max_harmonic: float | None = None
    """The most power in any other harmonic at a user or a target, relative to the wanted one."""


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
        """Count the slots that a state must last. A stepped table too fast to play live has 1."""
        dwell = max(1, math.ceil(min_dwell_s * self.slot_rate_hz - 1e-9))
        return 1 if self.stepped and 4 * dwell > self.slots else dwell


Method = Literal[
    "optimal", "paper", "zero-forcing", "mrt", "random", "sensing-only", "symbol-level"
]
Margin = Literal["calibrated", "none"]
BASELINES = ("paper", "zero-forcing", "mrt", "random", "sensing-only")


@dataclass(frozen=True)
class DesignChoice:
    """How the beams are designed."""

    method: Method = "optimal"
    active: tuple[int, int] | None = None
    """The columns and rows, at the surface's centre, that switch. None stands for all."""
    margin: Margin = "calibrated"
    """Whether the design holds for the worst case within a calibration's error radii."""
    seed: int = 0
    """The seed of the random baseline."""

    @property
    def is_baseline(self) -> bool:
        return self.method in BASELINES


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
    """Warnings that arose while the config and its files were read."""
    design: DesignChoice = DesignChoice()

    @property
    def active_units(self) -> Bools:
        """Whether each of the N units lies in the part of the surface that the design uses."""
        return self.board.central(*self.design.active or (self.board.columns, self.board.rows))

    @property
    def beamwidth_rad(self) -> float:
        """The wavelength over the aperture's size. No detail of a pattern is much narrower."""
        board = self.board
        aperture_m = max(board.columns * board.pitch_x_m, board.rows * board.pitch_y_m)
        return LIGHT_SPEED_M_S / self.carrier_hz / aperture_m


SetupPart = Literal["board", "scene", "modulation", "design"]


class SetupError(InputError):
    """A fault in one part of a `Setup`, to which the config's reader adds the file and line."""

    def __init__(self, message: str, part: SetupPart) -> None:
        super().__init__(message)
        self.part = part


@contextmanager
def faults_of(part: SetupPart) -> Iterator[None]:
    """Turn each `InputError` that is raised inside into a `SetupError` of that part."""
    try:
        yield
    except InputError as error:
        raise SetupError(str(error), part) from None
