"""A swept spectrum analyser on the probe, with a Gaussian resolution filter."""

import math
import time

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_sim.radio import swept
from tris_sim.room import Room
from tris_sim.scpi.instrument import NO_VALUE, Instrument, number, switch

TOP_HZ = 7.5e9
BANDWIDTHS_HZ = [digit * 10.0**power for power in range(7) for digit in (1, 3)]
NOISE_BANDWIDTH = math.sqrt(math.pi / math.log(16))
"""Of a Gaussian filter, over its 3 dB width."""
OWN_NOISE_W_HZ = 1e-19
SWEEP_S = 1e-3
MOST_LINES = 2000
MOST_ORDERS = 500_000


class SimAnalyser(Instrument):
    """Its trace changes only on `INIT` in single-sweep mode, so any other reading is stale.

    Attributes:
        narrowest_hz: its narrowest resolution filter, and its narrowest video filter.
        alignment_s: set it, and the next command waits while the analyser aligns itself.
    """

    VENDORS = ("generic", "keysight", "rohde-schwarz", "siglent")

    def __init__(self, room: Room, vendor: str) -> None:
        super().__init__(room, "analyser", vendor)
        self.narrowest_hz, self.alignment_s = BANDWIDTHS_HZ[0], 0.0
        # This dialect answers *OPC? at once, and shows the old trace until the sweep is over.
        self._lag_s = SWEEP_S if vendor == "siglent" else 0.0
        self._points = 751 if vendor == "siglent" else 1001
        self._reset("")
        width = "[SENSe:]BWIDth" if vendor == "siglent" else "[SENSe:]BANDwidth"
        marker = "CALCulate:MARKer[1]"
        self.handlers |= {
            "*RST": self._reset,
            "[SENSe:]FREQuency:CENTer": self._set_center,
            "[SENSe:]FREQuency:SPAN": self._set_span,
            width + "[:RESolution]": self._set_bandwidth,
            width + "[:RESolution]?": lambda _: self._bandwidth_hz,
            width + ":VIDeo": lambda hz: self.clamp(number(hz), self.narrowest_hz, math.inf),
            "[SENSe:]DETector[:TRACe][1]": self._set_detector,
            "[SENSe:]SWEep:TIME?": lambda _: SWEEP_S,
            "INITiate:CONTinuous": self._set_continuous,
            "INITiate[:IMMediate]": self._sweep,
            marker + ":MAXimum": self._mark_peak,
            marker + ":X": self._mark,
            marker + ":X?": lambda _: self._marked()[0],
            marker + ":Y?": lambda _: self._marked()[1],
        }
        if vendor == "keysight":
            self.handlers[marker + ":MODE"] = lambda mode: self._show_marker(mode.startswith("POS"))
        else:
            self.handlers[marker + ":STATe"] = lambda state: self._show_marker(switch(state))

    def answer(self, line: str) -> bytes:
        alignment_s, self.alignment_s = self.alignment_s, 0.0
        if alignment_s:
            time.sleep(alignment_s)
        return super().answer(line)

    def _reset(self, _: str) -> None:
        self._center_hz, self._span_hz, self._bandwidth_hz = TOP_HZ / 2, TOP_HZ, 3e6
        self._continuous, self._peak_detector = True, True
        self._marker_on, self._marker = False, 0.5
        self._shown: tuple[Real, Real] = np.array([self._center_hz]), np.array([-100.0])
        self._coming, self._due_s = self._shown, 0.0

    def _set_center(self, argument: str) -> None:
        self._center_hz = self.clamp(number(argument), 0, TOP_HZ)

    def _set_span(self, argument: str) -> None:
        span_hz = number(argument)
        self._span_hz = self.clamp(span_hz, 10, TOP_HZ) if span_hz else 0.0

    def _set_bandwidth(self, argument: str) -> None:
        asked_hz = self.clamp(number(argument), self.narrowest_hz, BANDWIDTHS_HZ[-1])
        self._bandwidth_hz = next(width for width in BANDWIDTHS_HZ if width >= asked_hz)

    def _set_detector(self, argument: str) -> None:
        self._peak_detector = {"POS": True, "SAM": False}[argument[:3]]

    def _set_continuous(self, argument: str) -> None:
        self._continuous = switch(argument)

    def _show_marker(self, on: bool) -> None:
        self._marker_on = on

    def _trace(self) -> tuple[Real, Real]:
        if time.perf_counter() >= self._due_s:
            self._shown = self._coming
        return self._shown

    def _mark(self, argument: str) -> None:
        frequencies_hz = self._trace()[0]
        self._place_marker(int(np.argmin(np.abs(frequencies_hz - number(argument)))))

    def _mark_peak(self, _: str) -> None:
        self._place_marker(int(np.argmax(self._trace()[1])))

    def _place_marker(self, point: int) -> None:
        self._marker = (point + 0.5) / len(self._trace()[0])

    def _marked(self) -> tuple[float, float]:
        if not self._marker_on:
            return NO_VALUE, NO_VALUE
        frequencies_hz, levels_dbm = self._trace()
        point = int(self._marker * len(frequencies_hz))
        return float(frequencies_hz[point]), round(float(levels_dbm[point]), 3)

    def _sweep(self, _: str) -> None:
        if self._continuous:
            return
        room, truth = self.room, self.room.truth
        points = self._points if self._span_hz else 1
        shown_hz = self._center_hz + self._span_hz * np.linspace(-0.5, 0.5, points)
        tuned_hz = shown_hz * truth.analyser_clock
        reach_hz = 4 * self._bandwidth_hz + self._span_hz / points
        lines_hz, sizes = _lines(room, tuned_hz[0] - reach_hz, tuned_hz[-1] + reach_hz)
        apart_hz = np.abs(tuned_hz[:, None] - lines_hz)
        if self._peak_detector:
            # It keeps the largest value that the filter met on its way through the point's bin.
            apart_hz = np.maximum(apart_hz - self._span_hz / (self._points - 1) / 2, 0)
        passed = np.einsum("pl,l->p", np.exp2(-2 * (apart_hz / self._bandwidth_hz) ** 2), sizes)
        density_w_hz = room.noise_density_w_hz + truth.real_radio * OWN_NOISE_W_HZ
        noise_w = density_w_hz * NOISE_BANDWIDTH * self._bandwidth_hz
        noise = math.sqrt(noise_w / 2) * room.rng.standard_normal(2 * points).view(complex)
        power_w = truth.receiver_level * np.abs(passed + noise) ** 2
        self._trace()
        self._coming = shown_hz, 10 * np.log10(np.maximum(1e3 * power_w, 1e-20))
        self._due_s = time.perf_counter() + self._lag_s
        room.captures += 1


def _lines(room: Room, low_hz: float, high_hz: float) -> tuple[Real, Complex]:
    """The strongest lines at the probe in a band, as they stand at a random instant, in sqrt(W)."""
    (field, tones), instant = swept(room, SWEEP_S), room.rng.random()
    spacing_hz = field.line_spacing_hz
    frequencies, sizes = [np.empty(0)], [np.empty(0, dtype=complex)]
    for tone in tones:
        if spacing_hz:
            ends = (np.array([low_hz, high_hz]) - tone.frequency_hz) // spacing_hz + 1
            orders = np.arange(*np.clip(ends, -MOST_ORDERS, MOST_ORDERS).astype(int))
        else:
            orders = np.zeros(1, dtype=int)
        phases = np.exp(2j * np.pi * (orders * instant + room.rng.random()))
        frequencies.append(tone.frequency_hz + orders * spacing_hz)
        sizes.append(math.sqrt(tone.power_w) * field.lines(orders) * phases)
    strongest = np.argsort(-np.abs(np.concatenate(sizes)))[:MOST_LINES]
    return np.concatenate(frequencies)[strongest], np.concatenate(sizes)[strongest]
