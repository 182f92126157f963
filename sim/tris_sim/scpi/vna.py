"""A two-port vector network analyser, with cables from port 1 to the horn and from the probe."""

import math
import time
from collections.abc import Callable

import numpy as np

from tris_hw.model.arrays import Complex
from tris_sim.knob import Knob
from tris_sim.room import Room, Tone
from tris_sim.scpi.instrument import NO_VALUE, Handler, Instrument, number, switch
from tris_sim.scpi.vna_channel import Channel, channel_handlers

FREQUENCY_RANGE_HZ = (300e3, 43.5e9)
LEVEL_RANGE_DBM = (-55.0, 10.0)
LEVEL_STEP_DB = 0.05
BANDWIDTHS_HZ = [digit * 10.0**power for power in range(6) for digit in (1, 1.5, 2, 3, 5, 7)]
FEED_CABLE_DB, PROBE_CABLE_DB = -1.5, -2.5
CABLES_S = 45e-9
OWN_NOISE_W_HZ = 1e-16
TRACE_NOISE = 3e-4
"""Of a point's own size: 0.003 dB."""
PATTERN_CHANGE_S = 0.02

_LEAST_SPAN_HZ = {"keysight": 70.0, "rohde-schwarz": 1.0}
_PRESET_DBM = {"rohde-schwarz": -10.0}
_CHANNELS = {"generic": 9, "copper-mountain": 16, "keysight": 4, "rohde-schwarz": 4}
_OTHER_CHANNEL = Tone(sum(FREQUENCY_RANGE_HZ) / 2, 5e-3)
"""What any channel but the first sends while it sweeps."""


class SimVna(Instrument):
    """Starts as an earlier user left it: S11, averaged and corrected, at full level, output off.

    "keysight" is a PNA, "rohde-schwarz" a ZNB, and "generic" an ENA. A trace changes only on a
    single sweep that the dialect's own trigger starts, so any other is stale. To leave a setting
    as a user would, give its command to `answer`.

    Attributes:
        output_on: the RF key.
        level_dbm, center_hz: channel 1's readouts.
        channel: its other settings, which can change what leaves the ports.
        other_channels: whether each one that exists is sweeping, or armed to, by its number.
        sent: the port and the centre frequency of everything that has been sent so far.
        late_points: so many of a sweep's last points arrive after it has been reported complete.
        gain: a complex factor on S21, as when a cable is bent.
        drift_rad_s: of the cables' phase, by the bench's clock.
        through: set it, and the cables are joined by an attenuator of that amplitude.
    """

    VENDORS = ("generic", "keysight", "rohde-schwarz", "copper-mountain")

    output_on = Knob[bool]()
    level_dbm = Knob[float]()
    center_hz = Knob[float]()

    def __init__(self, room: Room, vendor: str) -> None:
        super().__init__(room, "network analyser", vendor)
        self._vendor, self._is_ena = vendor, vendor in ("generic", "copper-mountain")
        self.gain, self.through, self.late_points = 1 + 0j, 0.0, 0
        self.sent: set[tuple[int, float]] = set()
        self.drift_rad_s = math.radians(0.2) * room.truth.real_radio
        self._defaults()
        self._output_on, self._level_dbm = False, LEVEL_RANGE_DBM[1]
        self.channel.averaging = self.channel.corrected = self.channel.slope_on = True
        self.channel.slope_db_ghz = 0.5
        own = {"keysight": self._pna, "rohde-schwarz": self._znb}.get(vendor, self._ena)
        self.handlers |= self._common() | own()
        self.handlers |= channel_handlers(vendor, lambda: self.channel, self._radiate)

    def _common(self) -> dict[str, Handler]:
        sense, level = "[SENSe[1]:]", "SOURce[1]:POWer[:LEVel][:IMMediate][:AMPLitude]"
        handlers: dict[str, Handler] = {
            "*RST": self._preset,
            "SYSTem:PRESet": self._preset,
            "OUTPut[1][:STATe]": lambda state: setattr(self, "output_on", switch(state)),
            "OUTPut[1][:STATe]?": lambda _: int(self._output_on),
            level: self._set_level,
            level + "?": lambda _: self._level_dbm,
            sense + "FREQuency:CENTer": self._set_center,
            sense + "FREQuency:CENTer?": lambda _: self._center_hz,
            sense + "FREQuency:SPAN": self._set_span,
            sense + "FREQuency:SPAN?": lambda _: self._span_hz,
            sense + "FREQuency:STARt?": lambda _: self._center_hz - self._span_hz / 2,
            sense + "FREQuency:STOP?": lambda _: self._center_hz + self._span_hz / 2,
            sense + "SWEep:POINts": self._set_points,
            sense + "SWEep:POINts?": lambda _: self._points,
            "FORMat[:DATA]": self._set_format,
            "FORMat[:DATA]?": lambda _: "ASC,0" if self._ascii else "REAL,32",
            "TRIGger[1][:SEQuence]:SOURce": self._set_trigger,
            "TRIGger[1][:SEQuence]:SOURce?": lambda _: self._source,
        }
        for width in ("BANDwidth", "BWIDth"):
            handlers[f"{sense}{width}[:RESolution]"] = self._set_bandwidth
            handlers[f"{sense}{width}[:RESolution]?"] = lambda _: self._bandwidth_hz
        if self._vendor != "copper-mountain":
            handlers[sense + "SWEep:TIME?"] = lambda _: self._sweep_s
            handlers[sense + "SWEep:TIME:AUTO"] = switch
        return handlers

    def _ena(self) -> dict[str, Handler]:
        one_window = "1" if self._vendor == "copper-mountain" else "D1"
        return self._per_channel("INITiate{}:CONTinuous", switch, int) | {
            # A layout only: a channel that it hides stays armed.
            "DISPlay:SPLit": lambda layout: {one_window: None}[layout],
            "SERVice:CHANnel:COUNt?": lambda _: _CHANNELS[self._vendor],
            "ABORt": lambda _: self._armed_once.clear(),
            "INITiate2[:IMMediate]": lambda _: self._armed_once.add(2),
            "CALCulate[1]:PARameter:COUNt": number,
            "CALCulate[1]:PARameter[1]:DEFine": lambda parameter: self._define(f",{parameter}"),
            "CALCulate[1]:PARameter[1]:DEFine?": lambda _: self._traces[""],
            "CALCulate[1]:PARameter[1]:SELect": self._select,
            "INITiate[1]:CONTinuous": self._set_continuous,
            "TRIGger[:SEQuence]:SINGle": self._trigger_all_channels,
            "CALCulate[1][:SELected]:DATA:SDATa?": lambda _: self._data("SDAT"),
        }

    def _per_channel(
        self, notation: str, parse: Callable[[str], bool], show: Callable[[bool], object]
    ) -> dict[str, Handler]:
        """Give the command that starts or holds each of the other channels, and its query."""

        def pair(channel: int) -> dict[str, Handler]:
            def write(argument: str) -> None:
                self.other_channels[channel] = parse(argument)
                self._radiate()

            def read(_: str) -> object:
                return show(self.other_channels.get(channel, False))

            return {notation.format(channel): write, notation.format(channel) + "?": read}

        others = range(2, _CHANNELS[self._vendor] + 1)
        return {name: handler for channel in others for name, handler in pair(channel).items()}

    def _named_traces(self) -> dict[str, Handler]:
        quote = '"' if self._vendor == "keysight" else "'"
        return {
            "CALCulate[1]:PARameter:DELete:ALL": self._delete,
            "CALCulate[1]:PARameter:SELect": self._select,
            "CALCulate[1]:PARameter:SELect?": lambda _: f"{quote}{self._selected or ''}{quote}",
            "CALCulate[1]:PARameter:CATalog?": lambda _: (
                quote + ",".join(map(",".join, self._traces.items())) + quote
            ),
            "CALCulate[1]:DATA?": self._data,
        }

    def _pna(self) -> dict[str, Handler]:
        others = self._per_channel(
            "SENSe{}:SWEep:MODE",
            lambda mode: {"CONT": True, "HOLD": False}[mode[:4]],
            lambda sweeping: "CONT" if sweeping else "HOLD",
        )
        return (self._named_traces() | others) | {
            "SYSTem:CHANnels:CATalog?": lambda _: (
                f'"{",".join(map(str, [1, *self.other_channels]))}"'
            ),
            "CALCulate[1]:PARameter[:DEFine]:EXTended": self._define,
            "[SENSe[1]:]SWEep:MODE": self._set_sweep_mode,
            "[SENSe[1]:]SWEep:MODE?": lambda _: "CONT" if self._continuous else "HOLD",
            "[SENSe[1]:]AVERage:MODE": str,
            "[SENSe[1]:]AVERage:MODE?": lambda _: "SWE",
            "[SENSe[1]:]SWEep:TIME": number,
            "SYSTem:ACTive:CHANnel?": lambda _: 1,
            "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda _: 2,
        }

    def _znb(self) -> dict[str, Handler]:
        others = self._per_channel("CONFigure:CHANnel{}:MEASure[:STATe]", switch, int)
        return (self._named_traces() | others) | {
            "CONFigure:CHANnel:CATalog?": lambda _: (
                f"'{','.join(f'{n},Ch{n}' for n in [1, *self.other_channels])}'"
            ),
            "CALCulate[1]:PARameter:SDEFine": self._define,
            "INITiate[1]:CONTinuous[:ALL]": self._set_continuous,
            "INITiate[1]:CONTinuous?": lambda _: int(self._continuous),
            "[SENSe[1]:]SWEep:COUNt": number,
            "INSTrument:NSELect?": lambda _: 1,
            "INITiate[1][:IMMediate]": lambda _: self._trigger(
                not self._continuous and self._source == "IMM" and self.channel.measuring
            ),
        }

    def _defaults(self) -> None:
        low_hz, high_hz = FREQUENCY_RANGE_HZ
        self._center_hz, self._span_hz = (low_hz + high_hz) / 2, high_hz - low_hz
        self._points, self._bandwidth_hz = 201, 70e3
        self._output_on, self._level_dbm = True, _PRESET_DBM.get(self._vendor, 0.0)
        self.channel, self._ascii = Channel(), False
        self.other_channels: dict[int, bool] = {}
        self._armed_once: set[int] = set()
        self._unfinished: tuple[Complex, float | None] | None = None
        self._continuous, self._source = True, "INT" if self._is_ena else "IMM"
        self._traces = {"" if self._is_ena else "FIRST": "S11"}
        self._selected: str | None = next(iter(self._traces))
        self._trace = np.full(self._points, complex(NO_VALUE, NO_VALUE))

    def _preset(self, _: str) -> None:
        self._defaults()
        self._radiate()

    def _set_level(self, argument: str) -> None:
        level_dbm = self.clamp(number(argument), *LEVEL_RANGE_DBM)
        self.level_dbm = round(round(level_dbm / LEVEL_STEP_DB) * LEVEL_STEP_DB, 2)

    def _set_center(self, argument: str) -> None:
        low_hz, high_hz = FREQUENCY_RANGE_HZ
        half_hz = self._span_hz / 2
        self.center_hz = self.clamp(number(argument), low_hz + half_hz, high_hz - half_hz)

    def _set_span(self, argument: str) -> None:
        low_hz, high_hz = FREQUENCY_RANGE_HZ
        most_hz = 2 * min(self._center_hz - low_hz, high_hz - self._center_hz)
        self._span_hz = self.clamp(number(argument), _LEAST_SPAN_HZ.get(self._vendor, 0), most_hz)

    def _set_points(self, argument: str) -> None:
        self._points = round(self.clamp(number(argument), 2, 1601))

    def _set_bandwidth(self, argument: str) -> None:
        asked_hz = self.clamp(number(argument), BANDWIDTHS_HZ[0], BANDWIDTHS_HZ[-1])
        self._bandwidth_hz = next(width for width in BANDWIDTHS_HZ if width >= asked_hz)

    def _set_format(self, argument: str) -> None:
        self._ascii = {"ASC": True, "REA": False}[argument[:3]]

    def _set_trigger(self, argument: str) -> None:
        own = ("INT", "BUS") if self._is_ena else ("IMM",)
        self._source = {name: name for name in (*own, "EXT", "MAN")}[argument[:3]]

    def _set_continuous(self, argument: str) -> None:
        self._continuous = switch(argument)

    def _set_sweep_mode(self, argument: str) -> None:
        self._continuous = {"CONT": True, "HOLD": False, "SING": False}[argument[:4]]
        if argument.startswith("SING"):
            self._trigger(self._source == "IMM")

    def _delete(self, _: str) -> None:
        self._traces, self._selected = {}, None

    def _define(self, argument: str) -> None:
        name, parameter = (part.strip(" '\"") for part in argument.split(","))
        if parameter not in ("S11", "S21", "S12", "S22"):
            raise ValueError(parameter)
        self._traces[name] = parameter

    def _select(self, argument: str) -> None:
        name = argument.strip("'\"")
        if name not in self._traces:
            raise KeyError(name)
        self._selected = name

    def _data(self, kind: str) -> str:
        if not kind.startswith("SDAT") or self._selected is None:
            raise ValueError(kind)
        if not self._ascii:
            return "#10"  # an empty block: binary transfer is not emulated
        trace = self._trace
        if self._unfinished:
            unfinished, until_s = self._unfinished
            if until_s is None or time.monotonic() < until_s:
                trace = unfinished
            # The first request always comes too soon, however slow the host is.
            rest_s = self._sweep_s * min(self.late_points / len(trace), 1)
            self._unfinished = unfinished, until_s or time.monotonic() + rest_s
        return ",".join(f"{part:+.9E}" for part in trace.view(float))

    @property
    def _sweep_s(self) -> float:
        return self._points * (1.1 / self._bandwidth_hz + self.channel.point_delay_s)

    @property
    def _port_w(self) -> float:
        return self.channel.source_w(self._center_hz, self._level_dbm)

    def _radiate(self) -> None:
        """Channels take turns, so one that runs free is heard for a moment, and then the first."""
        runs_free = not self._is_ena or self._source == "INT"
        if runs_free and any(self.other_channels.values()):
            self._send(_OTHER_CHANNEL)
        self._send(Tone(self.channel.source_hz(self._center_hz), self._port_w))
        if self._output_on and self.channel.port_2_sends:
            self.sent.add((2, self._center_hz))

    def _send(self, tone: Tone) -> None:
        at_horn = Tone(tone.frequency_hz, tone.power_w * 10 ** (FEED_CABLE_DB / 10))
        self.room.radiate(self, [at_horn] if self._output_on else [])
        if self._output_on and tone.power_w:
            self.sent.add((1, tone.frequency_hz))

    def _trigger_all_channels(self, _: str) -> None:
        if self._source == "BUS" and (self._armed_once or any(self.other_channels.values())):
            self._armed_once.clear()
            self._send(_OTHER_CHANNEL)
            self._radiate()
        self._trigger(self._continuous and self._source == "BUS")

    def _trigger(self, armed: bool) -> None:
        if not armed:
            self._errors.append('-211,"Trigger ignored"')
            return
        measures = self._traces.get(self._selected or "")
        trace = self._s21() if measures == "S21" else self._noise(1e-6) + 0.1
        if self.channel.corrected:  # for other cables, with other losses
            trace = trace * 2
        has_old = len(trace) == len(self._trace) and self._trace[0].real < NO_VALUE
        old: Complex = self._trace if has_old else np.zeros(len(trace), dtype=complex)
        if self.channel.averaging and has_old:
            trace = trace + (old - trace) * (15 / 16)
        if self.channel.point_trigger:
            others = np.arange(len(trace)) != self.room.captures % len(trace)
            trace[others] = old[others]
        self._trace, self._unfinished = trace, None
        if late := min(self.late_points, len(trace)):
            self._unfinished = np.concatenate([trace[:-late], old[-late:]]), None
        self.room.captures += 1

    def _s21(self) -> Complex:
        room, errors = self.room, self.room.radio_errors
        along = np.linspace(0, 1, self._points)
        frequencies_hz = self._center_hz + (along - 0.5) * self._span_hz
        time_s = errors.now_s + along * self._sweep_s
        errors.now_s = time_s[-1] + PATTERN_CHANGE_S

        path = (
            np.full(self._points, self.through + 0j) if self.through else room.s21(frequencies_hz)
        )
        if (lost := errors.failing("feed lost", time_s)) is not None:
            path[lost] = 0
        cable = 10 ** (PROBE_CABLE_DB / 20)
        turn_rad = self.drift_rad_s * time_s - 2 * np.pi * frequencies_hz * CABLES_S
        s21 = (path + errors.crosstalk) * 10 ** (FEED_CABLE_DB / 20) * cable * np.exp(1j * turn_rad)
        s21 *= self.gain * self._output_on * math.sqrt(room.truth.receiver_level)
        s21 *= self.channel.reading_gain(self._center_hz)
        if not self._port_w:
            return self._noise(1.0)  # the ratio of two receivers' noise
        if (deaf := errors.failing("deaf", time_s)) is not None:
            s21[deaf] = 0
        density_w_hz = room.noise_density_w_hz * cable**2
        if room.truth.real_radio:
            density_w_hz += OWN_NOISE_W_HZ
            s21 *= 1 + self._noise(TRACE_NOISE**2)
        return np.asarray(s21 + self._noise(density_w_hz * self._bandwidth_hz / self._port_w))

    def _noise(self, variance: float) -> Complex:
        parts = self.room.rng.standard_normal(2 * self._points)
        return np.asarray(math.sqrt(variance / 2) * parts.view(complex))
