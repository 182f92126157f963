"""The keys of lab.yaml."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from tris_hw.config.bench_schema import BenchSection, Direction, Distance
from tris_hw.config.fields import MAY_BE_EMPTY, AnyCase, Quantity, Section, Text, Version, Whole
from tris_hw.config.map_schema import Spacing
from tris_hw.config.units import ANGLE, ENERGY, FRACTION, FREQUENCY, GAIN, POWER, RATE
from tris_hw.errors import InputError
from tris_hw.formats.limits import MAX_USERS
from tris_hw.model.capabilities import LEAST_PERIOD_SLOTS
from tris_hw.model.decibels import from_db
from tris_hw.model.scene import Place
from tris_hw.model.setup import Margin, Method

MAX_AREAS = 16
MAX_SLOTS = 256

Draw = Annotated[float, Quantity(POWER, "0 W", "10000 W")]
Gain = Annotated[float, Quantity(POWER, "0 W", "90 dBm")]
Uncertainty = Annotated[float, Quantity(ANGLE, "0 deg", "30 deg")]
Rate = Annotated[float, Quantity(RATE, "0 bit/s/Hz", "100 bit/s/Hz")]
CsiError = Annotated[float, Quantity(FRACTION, "0 %", "99 %")]
Efficiency = Annotated[float, Quantity(FRACTION, "0.1 %", "100 %")]
HornGain = Annotated[float, Quantity(GAIN, "3.02 dBi", "40 dBi")]
Noise = Annotated[float, Quantity(POWER, "-200 dBm", "0 dBm")]


def _columns_and_rows(value: object) -> tuple[int, int] | None:
    if value is None or str(value).strip().lower() == "all":
        return None
    size = r"\s*([1-9][0-9]{0,3})\s*"
    if not (found := re.fullmatch(f"{size}[xX*\N{MULTIPLICATION SIGN}]{size}", str(value))):
        raise InputError(f"is {value!r:.40}. Give columns x rows, such as 6x6, or 'all'.")
    return int(found[1]), int(found[2])


ColumnsAndRows = Annotated[
    tuple[int, int] | None,
    BeforeValidator(_columns_and_rows),
    WithJsonSchema({"type": ["string", "null"], "description": "Columns x rows, as in 6x6."}),
]


class Surface(Section):
    """A firmware map, and any changes to it."""

    map: Text
    grid: ColumnsAndRows = None
    pitch_m: Spacing | None = None
    bits: Annotated[Whole, Field(ge=1, le=4)] | None = None
    loss: Annotated[float, Quantity(GAIN, "0 dB", "30 dB")] | None = None


class Position(Section):
    azimuth_rad: Direction
    elevation_rad: Direction = 0.0
    distance_m: Distance

    @property
    def place(self) -> Place:
        return Place(self.azimuth_rad, self.elevation_rad, self.distance_m)


class Horn(Position):
    azimuth_rad: Direction = 0.0
    gain: HornGain
    max_power_w: Annotated[float, Quantity(POWER, "-90 dBm", "50 dBm")]
    pattern: Text | None = None


class User(Position):
    min_rate: Rate | None = None


class Target(Position):
    uncertainty_rad: Uncertainty = 0.0
    min_gain_w: Gain | None = None


class Avoided(Position):
    max_power_w: Annotated[float, Quantity(POWER, "-200 dBm", "90 dBm")]
    to_azimuth_rad: Direction | None = None
    uncertainty_rad: Uncertainty = 0.0

    @property
    def half_span_rad(self) -> float:
        """The signed angle from `azimuth` to the middle of the sector."""
        return 0.0 if self.to_azimuth_rad is None else (self.to_azimuth_rad - self.azimuth_rad) / 2

    @property
    def place(self) -> Place:
        return Place(self.azimuth_rad + self.half_span_rad, self.elevation_rad, self.distance_m)


class Scene(Section):
    users: Annotated[list[User], Field(max_length=MAX_USERS), MAY_BE_EMPTY] = Field(default=[])
    target: Target | None = None
    targets: Annotated[list[Target], Field(max_length=MAX_AREAS), MAY_BE_EMPTY] = Field(default=[])
    avoid: Annotated[list[Avoided], Field(max_length=MAX_AREAS), MAY_BE_EMPTY] = Field(default=[])
    antenna_gain: Annotated[float, Quantity(GAIN, "-40 dBi", "60 dBi")]
    noise_w: Noise

    @property
    def all_targets(self) -> list[Target]:
        return [*([self.target] if self.target else []), *self.targets]


class Requirements(Section):
    min_rate: Rate = 0.0
    min_target_gain_w: Gain = 0.0
    csi_error: CsiError = 0.0
    tolerance: Annotated[float, Quantity(GAIN, "0 dB", "20 dB")] = from_db(0.5)
    max_harmonic: Annotated[float, Quantity(GAIN, "-100 dB", "20 dB")] | None = None


class PowerModel(Section):
    amplifier_efficiency: Efficiency = 0.8
    static_w: Draw = 0.1
    rf_chain_w: Draw = 0.2
    switching_energy_j: Annotated[float, Quantity(ENERGY, "0 J", "1 mJ")] = 0.0

    @property
    def circuits_w(self) -> float:
        return self.static_w + self.rf_chain_w


class Modulation(Section):
    slots: Annotated[Whole, Field(ge=LEAST_PERIOD_SLOTS, le=MAX_SLOTS)] = 16
    frequency_hz: Annotated[float, Quantity(FREQUENCY, "1 kHz", "1 MHz")] = 50e3
    periods_per_symbol: Annotated[Whole, Field(ge=2, le=64)] = 4
    max_edges: Annotated[Whole, Field(ge=2, le=16)] | None = None
    mapping: Annotated[Literal["joint", "nearest", "single-pulse"], AnyCase()] = "joint"
    stepped: bool = False


class Design(Section):
    method: Annotated[Method, AnyCase()] = "optimal"
    active: ColumnsAndRows = None
    margin: Annotated[Margin, AnyCase()] = "calibrated"
    seed: Annotated[Whole, Field(ge=0, le=2**32 - 1)] = 0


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
    design: Design = Design.model_construct()
    bench: BenchSection

    @property
    def places(self) -> dict[str, Place]:
        """The users, the targets and what is avoided, by the names that results use."""
        scene, targets = self.scene, self.scene.all_targets
        return (
            {f"user {k}": user.place for k, user in enumerate(scene.users, 1)}
            | {
                "target" if len(targets) == 1 else f"target {t}": target.place
                for t, target in enumerate(targets, 1)
            }
            | {f"avoid {a}": area.place for a, area in enumerate(scene.avoid, 1)}
        )

    @property
    def min_gains_w(self) -> list[float]:
        common = self.requirements.min_target_gain_w
        return [common if t.min_gain_w is None else t.min_gain_w for t in self.scene.all_targets]

    @property
    def min_rates(self) -> list[float]:
        common = self.requirements.min_rate
        return [common if user.min_rate is None else user.min_rate for user in self.scene.users]

    @property
    def probe_place(self) -> Place:
        """The probe's first position. Unless it is stated, that is the last user or target."""
        stand, last = self.bench.probe, [*self.scene.users, *self.scene.all_targets][-1].place
        return Place(
            last.azimuth_rad if stand.azimuth_rad is None else stand.azimuth_rad,
            last.elevation_rad if stand.elevation_rad is None else stand.elevation_rad,
            stand.distance_m or last.distance_m,
        )
