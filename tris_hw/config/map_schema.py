"""The keys of a firmware map."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tris_hw.config.fields import MAY_BE_EMPTY, AnyCase, Quantity, Section, Text, Version, Whole
from tris_hw.config.units import ANGLE, FREQUENCY, GAIN, IMPEDANCE, LENGTH, TIME
from tris_hw.errors import InputError
from tris_hw.formats.limits import MAX_UNITS
from tris_hw.model.board import MAX_STATES

MAX_VALUES = 250_000
"""The most values that a map may hold: enough for an explicit table of the largest board."""

Index = Annotated[Whole, Field(ge=0, le=8 * MAX_UNITS)]
Side = Annotated[Whole, Field(ge=1, le=MAX_UNITS)]
Pair = tuple[Index, Index]
Spacing = Annotated[float, Quantity(LENGTH, "0.01 mm", "2 m")]


class Pitch(Section):
    horizontal_m: Spacing
    vertical_m: Spacing


class Grid(Section):
    columns: Side
    rows: Side
    pitch: Pitch
    absent: Annotated[list[Pair], MAY_BE_EMPTY] = Field(
        default=[], description="[column, row] of cells without a unit."
    )


class Sample(Section):
    frequency_hz: Annotated[float, Quantity(FREQUENCY, "10 MHz", "1 THz")] | None = None
    gain: Annotated[float, Quantity(GAIN, "-200 dB", "0.5 dB")]
    phase_rad: Annotated[float, Quantity(ANGLE, "-3600 deg", "3600 deg")]


def _listed(value: Any) -> Any:
    if not isinstance(value, dict | list):
        raise InputError("needs a gain and a phase. Write it like {gain: -1 dB, phase: 180 deg}.")
    return [value] if isinstance(value, dict) else value


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Ports(Section):
    source: Text = Field(alias="from", description="The port that the wave enters by.")
    sink: Text = Field(alias="to", description="The port that it leaves by.")


class StateEntry(Section):
    name: Text
    code: Annotated[Whole, Field(ge=0, le=255)]
    transmission: (
        Annotated[
            list[Sample],
            Field(min_length=1),
            BeforeValidator(_listed, json_schema_input_type=Sample | list[Sample]),
        ]
        | None
    ) = None
    touchstone: Text | None = None
    table: (
        Annotated[
            list[Text],
            Field(min_length=1, max_length=2),
            BeforeValidator(_one_or_more, json_schema_input_type=Text | list[Text]),
        ]
        | None
    ) = None
    ports: Ports | None = None
    impedance: Annotated[float, Quantity(IMPEDANCE, "1 ohm", "10000 ohm")] | None = None
    where: dict[str, Text] = Field(default={}, description="This state's place in a table's sweep.")


class Tile(Section):
    columns: Side
    rows: Side


class Connection(Section):
    unit: Pair = Field(description="[column, row]")
    pins: list[Pair] = Field(description="[lane, bit] of each pin, pin 0 first.")


class Wiring(Section):
    layout: Annotated[Literal["raster", "serpentine", "tiles", "explicit"], AnyCase()]
    lanes: Annotated[Whole, Field(ge=1, le=256)]
    bits_per_lane: Annotated[Whole, Field(ge=1, le=8 * MAX_UNITS)]
    along: Annotated[Literal["columns", "rows"], AnyCase()] = "columns"
    start: Annotated[Literal["bottom-left", "bottom-right", "top-left", "top-right"], AnyCase()] = (
        "bottom-left"
    )
    tile: Tile | None = None
    absent_keep_bits: bool = False
    table: Annotated[list[Connection], MAY_BE_EMPTY] = Field(default=[])
    pins_per_unit: Annotated[Whole, Field(ge=1, le=8)] | None = None
    active_low: Annotated[list[Index], MAY_BE_EMPTY] = Field(
        default=[], description="The pins of a unit that are inverted."
    )
    # Pydantic's models have a `register` of their own.
    register_part: Annotated[Literal["74HC595", "74AHC595"], AnyCase()] | None = Field(
        default=None, alias="register"
    )


class Limits(Section):
    max_slot_rate_hz: Annotated[float, Quantity(FREQUENCY, "10 Hz", "1 GHz")]
    min_dwell_s: Annotated[float, Quantity(TIME, "0 s", "10 s")] = 0.0
    memory_slots: Annotated[Whole, Field(ge=1, le=2**24)]
    max_shift_clock_hz: Annotated[float, Quantity(FREQUENCY, "10 kHz", "1 GHz")] | None = None


class MapFile(Section):
    """A tris-hw firmware map."""

    version: Version
    name: Text
    description: str = ""
    controller: Text = "tris"
    controller_board: (
        Annotated[Literal["icebreaker", "arduino-mega", "arduino"], AnyCase()] | None
    ) = None
    reflective: bool = False
    grid: Grid
    states: Annotated[list[StateEntry], Field(min_length=2, max_length=MAX_STATES)]
    safe_state: Text
    wiring: Wiring
    limits: Limits
