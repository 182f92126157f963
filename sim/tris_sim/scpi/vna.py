"""A two-port vector network analyser, with cables from port 1 to the horn and from the probe."""

import math

import numpy as np

from tris_hw.model.arrays import Complex
from tris_sim.knob import Knob
from tris_sim.room import Room, Tone
from tris_sim.scpi.instrument import NO_VALUE, Handler, Instrument, number, switch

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

_LEAST_SPAN_HZ = {"generic": 0.0, "keysight": 70.0, "rohde-schwarz": 1.0}
_PRESET_DBM = {"generic": 0.0, "keysight": 0.0, "rohde-schwarz": -10.0}


class SimVna(Instrument):
    """Starts as an earlier user left it: S11, averaged and corrected, at full level, output off.

    "keysight" is a PNA, "rohde-schwarz" a ZNB, and "generic" an ENA or a Copper Mountain. A trace
    changes only on a single sweep that the dialect's own trigger starts, so any other is stale.

    Attributes:
        output_on: the RF key.
        level_dbm, center_hz: at port 1.
        gain: a complex factor on S21, as when a cable is bent.
        drift_rad_s: of the cables' phase, by the bench's clock.
        through: set it, and the cables are joined by an attenuator of that amplitude.
    """

    VENDORS = ("generic", "keysight", "rohde-schwarz")

    output_on = Knob[bool]()
    level_dbm = Knob[float]()
    center_hz = Knob[float]()

    def __init__(self, room: Room, vendor: str) -> None:
        super().__init__(room, "network analyser", vendor)
        self._vendor = vendor
        self.gain, self.through = 1 + 0j, 0.0
        self.drift_rad_s = math.radians(0.2) * room.truth.real_radio
        self._defaults()
        self._output_on, self._level_dbm = False, LEVEL_RANGE_DBM[1]
        self._averaging = self._corrected = True
        self._slope = vendor != "rohde-schwarz"
        self.handlers |= (
            self._common()
            | {
                "generic": self._ena,
                "keysight": self._pna,
                "rohde-schwarz": self._znb,
            }[vendor]()
        )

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
            sense + "SWEep:TYPE": lambda kind: {"LIN": None}[kind[:3]],
            sense + "SWEep:TIME?": lambda _: self._sweep_s,
            sense + "SWEep:TIME:AUTO": switch,
            sense + "AVERage[:STATe]": lambda state: setattr(self, "_averaging", switch(state)),
            sense + "AVERage[:STATe]?": lambda _: int(self._averaging),
            sense + "CORRection[:STATe]": lambda state: setattr(self, "_corrected", switch(state)),
            "FORMat[:DATA]": self._set_format,
            "FORMat[:DATA]?": lambda _: "ASC,0" if self._ascii else "REAL,32",
            "TRIGger[1][:SEQuence]:SOURce": self._set_trigger,
            "TRIGger[1][:SEQuence]:SOURce?": lambda _: self._source,
        }
        for width in ("BANDwidth", "BWIDth"):
            handlers[f"{sense}{width}[:RESolution]"] = self._set_bandwidth
            handlers[f"{sense}{width}[:RESolution]?"] = lambda _: self._bandwidth_hz
        if self._vendor != "rohde-schwarz":
            slope = "SOURce[1]:POWer[:LEVel]:SLOPe:STATe"
            handlers[slope] = self._set_slope
        return handlers

    def _ena(self) -> dict[str, Handler]:
        return {
            "DISPlay:SPLit": lambda layout: {"D1": None}[layout],
            "CALCulate[1]:PARameter:COUNt": number,
            "CALCulate[1]:PARameter[1]:DEFine": lambda parameter: self._define(f",{parameter}"),
            "CALCulate[1]:PARameter[1]:SELect": self._select,
            "INITiate[1]:CONTinuous": self._set_continuous,
            "TRIGger[:SEQuence]:SINGle": lambda _: self._trigger(
                self._continuous and self._source == "BUS"
            ),
            "CALCulate[1][:SELected]:DATA:SDATa?": lambda _: self._data("SDAT"),
        }

    def _named_traces(self) -> dict[str, Handler]:
        quote = '"' if self._vendor == "keysight" else "'"
        return {
            "CALCulate[1]:PARameter:DELete:ALL": self._delete,
            "CALCulate[1]:PARameter:SELect": self._select,
            "CALCulate[1]:PARameter:SELect?": lambda _: f"{quote}{self._selected or ''}{quote}",
            "CALCulate[1]:DATA?": self._data,
        }

    def _pna(self) -> dict[str, Handler]:
        return self._named_traces() | {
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
        return self._named_traces() | {
            "CALCulate[1]:PARameter:SDEFine": self._define,
            "INITiate[1]:CONTinuous[:ALL]": self._set_continuous,
            "INITiate[1]:CONTinuous?": lambda _: int(self._continuous),
            "[SENSe[1]:]SWEep:COUNt": number,
            "INSTrument:NSELect?": lambda _: 1,
            "INITiate[1][:IMMediate]": lambda _: self._trigger(
                not self._continuous and self._source == "IMM"
            ),
        }

    def _defaults(self) -> None:
        low_hz, high_hz = FREQUENCY_RANGE_HZ
        self._center_hz, self._span_hz = (low_hz + high_hz) / 2, high_hz - low_hz
        self._points, self._bandwidth_hz = 201, 70e3
        self._output_on, self._level_dbm = True, _PRESET_DBM[self._vendor]
        self._averaging = self._corrected = self._slope = self._ascii = False
        self._continuous, self._source = True, "INT" if self._vendor == "generic" else "IMM"
        self._traces = {"" if self._vendor == "generic" else "FIRST": "S11"}
        self._selected: str | None = next(iter(self._traces))
        self._trace = np.full(self._points, complex(NO_VALUE, NO_VALUE))

    def _preset(self, _: str) -> None:
        self._defaults()
        self._radiate()

    def _set_level(self, argument: str) -> None:
        level_dbm = self.clamp(number(argument), *LEVEL_RANGE_DBM)
        self.level_dbm = round(round(level_dbm / LEVEL_STEP_DB) * LEVEL_STEP_DB, 2)

    def _set_slope(self, argument: str) -> None:
        self._slope = switch(argument)
        self._radiate()

    def _set_center(self, argument: str) -> None:
        low_hz, high_hz = FREQUENCY_RANGE_HZ
        half_hz = self._span_hz / 2
        self.center_hz = self.clamp(number(argument), low_hz + half_hz, high_hz - half_hz)

    def _set_span(self, argument: str) -> None:
        low_hz, high_hz = FREQUENCY_RANGE_HZ
        most_hz = 2 * min(self._center_hz - low_hz, high_hz - self._center_hz)
        self._span_hz = self.clamp(number(argument), _LEAST_SPAN_HZ[self._vendor], most_hz)

    def _set_points(self, argument: str) -> None:
        self._points = round(self.clamp(number(argument), 2, 1601))

    def _set_bandwidth(self, argument: str) -> None:
        asked_hz = self.clamp(number(argument), BANDWIDTHS_HZ[0], BANDWIDTHS_HZ[-1])
        self._bandwidth_hz = next(width for width in BANDWIDTHS_HZ if width >= asked_hz)

    def _set_format(self, argument: str) -> None:
        self._ascii = {"ASC": True, "REA": False}[argument[:3]]

    def _set_trigger(self, argument: str) -> None:
        own = ("INT", "BUS") if self._vendor == "generic" else ("IMM",)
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
        return ",".join(f"{part:+.9E}" for part in self._trace.view(float))

    @property
    def _sweep_s(self) -> float:
        return 1.1 * self._points / self._bandwidth_hz

    @property
    def _port_w(self) -> float:
        slope_db = self._slope * 0.5 * self._center_hz / 1e9
        return 1e-3 * 10 ** ((self._level_dbm + slope_db) / 10)

    def _radiate(self) -> None:
        tone = Tone(self._center_hz, self._port_w * 10 ** (FEED_CABLE_DB / 10))
        self.room.radiate(self, [tone] if self._output_on else [])

    def _trigger(self, armed: bool) -> None:
        if not armed:
            self._errors.append('-211,"Trigger ignored"')
            return
        measures = self._traces.get(self._selected or "")
        trace = self._s21() if measures == "S21" else self._noise(1e-6) + 0.1
        if self._corrected:  # for other cables, with other losses
            trace = trace * 2
        if self._averaging and len(trace) == len(self._trace) and self._trace[0].real < NO_VALUE:
            trace = (trace + 15 * self._trace) / 16
        self._trace = trace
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
