"""The keys of lab.yaml."""

import math
from typing import Annotated, Literal

from pydantic import Field

from tris_hw.config.bench_schema import BenchSection, Direction, Distance
from tris_hw.config.fields import MAY_BE_EMPTY, Quantity, Section, Text, Version, Whole
from tris_hw.config.units import ANGLE, ENERGY, FRACTION, FREQUENCY, GAIN, POWER, RATE
from tris_hw.formats.limits import MAX_USERS
from tris_hw.model.decibels import from_db
from tris_hw.model.scene import Place

MAX_SLOTS = 256

Draw = Annotated[float, Quantity(POWER, "0 W", "10000 W")]
Rate = Annotated[float, Quantity(RATE, "0 bit/s/Hz", "100 bit/s/Hz")]


class Surface(Section):
    map: Text


class Horn(Section):
    distance_m: Distance
    azimuth_rad: Direction = 0.0
    elevation_rad: Direction = 0.0
    gain: Annotated[float, Quantity(GAIN, "3.02 dBi", "40 dBi")]
    max_power_w: Annotated[float, Quantity(POWER, "-90 dBm", "50 dBm")]
    pattern: Text | None = None

    @property
    def place(self) -> Place:
        return Place(self.azimuth_rad, self.elevation_rad, self.distance_m)


class Position(Section):
    azimuth_rad: Direction
    elevation_rad: Direction = 0.0
    distance_m: Distance

    @property
    def place(self) -> Place:
        return Place(self.azimuth_rad, self.elevation_rad, self.distance_m)


class User(Position):
    min_rate: Rate | None = None


class Target(Position):
    uncertainty_rad: Annotated[float, Quantity(ANGLE, "0 deg", "30 deg")] = 0.0


class Scene(Section):
    users: Annotated[list[User], Field(max_length=MAX_USERS), MAY_BE_EMPTY] = Field(default=[])
    target: Target | None = None
    antenna_gain: Annotated[float, Quantity(GAIN, "-40 dBi", "60 dBi")]
    noise_w: Annotated[float, Quantity(POWER, "-200 dBm", "0 dBm")]


class Requirements(Section):
    min_rate: Rate = 0.0
    min_target_gain_w: Annotated[float, Quantity(POWER, "0 W", "90 dBm")] = 0.0
    csi_error: Annotated[float, Quantity(FRACTION, "0 %", "99 %")] = 0.0
    tolerance: Annotated[float, Quantity(GAIN, "0 dB", "20 dB")] = from_db(0.5)


class PowerModel(Section):
    amplifier_efficiency: Annotated[float, Quantity(FRACTION, "0.1 %", "100 %")] = 0.8
    static_w: Draw = 0.1
    rf_chain_w: Draw = 0.2
    switching_energy_j: Annotated[float, Quantity(ENERGY, "0 J", "1 mJ")] = 0.0

    @property
    def circuits_w(self) -> float:
        return self.static_w + self.rf_chain_w


class Modulation(Section):
    slots: Annotated[Whole, Field(ge=4, le=MAX_SLOTS)] = 16
    frequency_hz: Annotated[float, Quantity(FREQUENCY, "1 kHz", "1 MHz")] = 50e3
    periods_per_symbol: Annotated[Whole, Field(ge=2, le=64)] = 4
    max_edges: Annotated[Whole, Field(ge=2, le=16)] | None = None
    mapping: Literal["joint", "nearest", "single-pulse"] = "joint"

    @property
    def slot_rate_hz(self) -> float:
        return self.slots * self.frequency_hz

    @property
    def symbol_rate_hz(self) -> float:
        return self.frequency_hz / self.periods_per_symbol

    def dwell_slots(self, min_dwell_s: float) -> int:
        return max(1, math.ceil(min_dwell_s * self.slot_rate_hz - 1e-9))


class LabFile(Section):
    """A tris-hw lab configuration."""

    version: Version
    carrier_hz: Annotated[float, Quantity(FREQUENCY, "10 MHz", "1 THz")]
    surface: Surface
    feed: Horn
    scene: Scene
    requirements: Requirements
    power_model: PowerModel = PowerModel.model_construct()
    modulation: Modulation = Modulation.model_construct()
    bench: BenchSection

    @property
    def places(self) -> dict[str, Place]:
        """The users, then the target, by the names that results use."""
        places = {f"user {k}": user.place for k, user in enumerate(self.scene.users, 1)}
        return places | ({"target": self.scene.target.place} if self.scene.target else {})

    @property
    def min_rates(self) -> list[float]:
        common = self.requirements.min_rate
        return [common if user.min_rate is None else user.min_rate for user in self.scene.users]

    @property
    def probe_place(self) -> Place:
        """Where the probe stands to begin with: unless stated, at the last place."""
        stand, last = self.bench.probe, list(self.places.values())[-1]
        return Place(
            last.azimuth_rad if stand.azimuth_rad is None else stand.azimuth_rad,
            last.elevation_rad if stand.elevation_rad is None else stand.elevation_rad,
            stand.distance_m or last.distance_m,
        )
