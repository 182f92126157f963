"""The keys of the `bench` section of lab.yaml."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from tris_hw.config.fields import MAY_BE_EMPTY, AnyCase, Quantity, Section, Text, Whole
from tris_hw.config.units import ANGLE, AREA, FREQUENCY, GAIN, LENGTH, POWER, SPEED, TIME, TURN_RATE
from tris_hw.instruments.converter import Converter
from tris_hw.instruments.visa_link import LinkSettings
from tris_hw.model.decibels import from_db, from_dbm

Direction = Annotated[float, Quantity(ANGLE, "-89 deg", "89 deg")]
Distance = Annotated[float, Quantity(LENGTH, "1 cm", "100 km")]
Turn = Annotated[float, Quantity(ANGLE, "-360 deg", "360 deg")]
Baud = Annotated[Whole, Field(ge=300, le=100_000_000)]
LineEnd = Annotated[Literal["LF", "CR", "CRLF", "NUL"], AnyCase()]
Vendor = Annotated[Text, AfterValidator(str.lower)]

_LINE_ENDS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n", "NUL": "\0"}
TurnRate = Annotated[float, Quantity(TURN_RATE, "-360 deg/s", "360 deg/s")]
Speed = Annotated[float, Quantity(SPEED, "-30 m/s", "30 m/s")]
Moment = Annotated[float, Quantity(TIME, "0 s", "100000 min")]


class ControllerLink(Section):
    port: Text
    baud: Baud | None = None
    watchdog_s: Annotated[float, Quantity(TIME, "100 ms", "60 s")] | None = None


class Instrument(Section):
    vendor: Vendor = "generic"
    commands: dict[str, str] = Field(default={})
    timeout_s: Annotated[float, Quantity(TIME, "100 ms", "10 min")] | None = None
    read_termination: LineEnd | None = None
    write_termination: LineEnd = "LF"
    baud: Baud | None = None
    delay_s: Annotated[float, Quantity(TIME, "0 s", "5 s")] = 0.0

    @property
    def dialect(self) -> dict[str, Any]:
        """The arguments that every VISA driver takes."""
        link = LinkSettings(
            timeout_s=self.timeout_s,
            read_termination=_LINE_ENDS[self.read_termination] if self.read_termination else None,
            write_termination=_LINE_ENDS[self.write_termination],
            baud=self.baud,
            delay_s=self.delay_s,
        )
        return {"vendor": self.vendor, "commands": self.commands, "link": link}


class ConverterKeys(Section):
    """A mixer between an instrument and the surface's frequency."""

    lo_hz: Annotated[float, Quantity(FREQUENCY, "10 MHz", "1 THz")]
    side: Annotated[Literal["upper", "lower"], AnyCase()]
    gain: Annotated[float, Quantity(GAIN, "-60 dB", "80 dB")]


class Radio(Instrument):
    """A software-defined radio (SDR) at `uri`, or a VISA instrument at `resource`."""

    uri: Text | None = None
    resource: Text | None = None
    driver: Text | None = Field(default=None, description="Is given the uri; by default pluto.")
    options: dict[str, Any] = Field(default={}, description="Keyword arguments for that driver.")
    converter: ConverterKeys | None = None


class ReceiverLink(Radio):
    power_offset: Annotated[float, Quantity(GAIN, "-200 dB", "200 dB")] | None = None
    power_uncertainty: Annotated[float, Quantity(GAIN, "0 dB", "3 dB")] = from_db(0.1)


class FeedLink(Radio):
    full_scale_power_w: Annotated[float, Quantity(POWER, "-60 dBm", "60 dBm")] = from_dbm(7)
    path_gain: Annotated[float, Quantity(GAIN, "-100 dB", "60 dB")] = 1.0


class VnaLink(Instrument):
    """A vector network analyser (VNA) as feed and receiver."""

    resource: Text | None = None
    bandwidth_hz: Annotated[float, Quantity(FREQUENCY, "1 Hz", "1 MHz")] = 1e3
    averages: Annotated[Whole, Field(ge=1, le=1000)] = 1
    points: Annotated[Whole, Field(ge=5, le=10_001)] | None = None
    span_hz: Annotated[float, Quantity(FREQUENCY, "10 MHz", "40 GHz")] | None = None
    gate_s: Annotated[float, Quantity(TIME, "0.1 ns", "1 us")] | None = None
    settling_s: Annotated[float, Quantity(TIME, "0 s", "60 s")] = 0.0


class TurntableLink(Instrument):
    resource: Text
    vendor: Vendor = "ets"
    limits_rad: tuple[Turn, Turn] = (-math.pi / 2, math.pi / 2)
    zero_rad: Turn = 0.0
    reverse: bool = False


class SupplyLink(Instrument):
    resource: Text
    channel: Annotated[Whole, Field(ge=1, le=16)] = 1


class ProbeStand(Section):
    azimuth_rad: Direction | None = None
    elevation_rad: Direction | None = None
    distance_m: Distance | None = None
    prompt: bool | None = None


class Waypoint(Section):
    time_s: Moment
    azimuth_rad: Direction
    elevation_rad: Direction = 0.0
    distance_m: Distance


class Scatterer(Section):
    azimuth_rad: Direction
    elevation_rad: Direction = 0.0
    distance_m: Distance
    rcs_m2: Annotated[float, Quantity(AREA, "-80 dBsm", "60 dBsm")] = Field(alias="rcs")
    azimuth_rate_rad_s: TurnRate = Field(default=0.0, alias="azimuth_rate")
    elevation_rate_rad_s: TurnRate = Field(default=0.0, alias="elevation_rate")
    turns_after_s: Moment | None = None
    hidden_s: tuple[Moment, Moment] | None = None
    distance_rate_m_s: Speed = Field(default=0.0, alias="distance_rate")
    path: Annotated[list[Waypoint], Field(max_length=1000), MAY_BE_EMPTY] = Field(default=[])
    person: bool = False


class BenchSection(Section):
    backend: Annotated[Text, AnyCase("hardware", "sim")]
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] = 1
    impairments: Annotated[
        Literal["ideal", "typical", "uncalibrated", "indoor", "fullwave"], AnyCase()
    ] = "typical"
    controller: ControllerLink | None = None
    receiver: ReceiverLink = ReceiverLink.model_construct()
    feed: FeedLink = FeedLink.model_construct()
    vna: VnaLink | None = None
    turntable: TurntableLink | None = None
    supply: SupplyLink | None = None
    probe: ProbeStand = ProbeStand.model_construct()
    scatterers: Annotated[list[Scatterer], Field(max_length=64), MAY_BE_EMPTY] = Field(default=[])

    @property
    def converters(self) -> dict[str, Converter]:
        """The frequency converters that are configured, by role: "feed" or "receiver"."""
        keys = {"feed": self.feed.converter, "receiver": self.receiver.converter}
        return {role: Converter(c.lo_hz, c.side, c.gain) for role, c in keys.items() if c}

    @property
    def one_radio(self) -> bool:
        """Whether the radio or the network analyser that receives also feeds the horn."""
        return not self.feed.resource and self.feed.uri in (None, self.receiver.uri)
