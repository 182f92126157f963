"""Carrier and symbol-timing recovery through a packet, by two decision-directed Kalman filters.

Time is counted in symbols from the packet's start. The carrier's state is its phase in radians and
that phase's first two derivatives; the timing's state is a delay in symbols and its derivative.
Both say how far the signal is from the `Sync` that the matched filter was tuned to.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_hw.dsp.matched_filter import MatchedFilter, Samples, Sync
from tris_hw.dsp.qam import QPSK, Constellation
from tris_hw.model.arrays import Complex, Real

MOST_CLOCK_ERROR = 0.012
"""The furthest that a symbol clock may be from its nominal rate. A Mega's is up to 0.5 % off."""

# What free-running radios do. Each walk is the variance that one second adds.
_PHASE_WALK_RAD2 = 0.5
_FREQUENCY_WALK_HZ2 = 10.0**2
_DRIFT_WALK_HZ2_S2 = 30.0**2
_DRIFT_HZ_S = 300.0
_CLOCK_WALK = 1e-5**2
_MOST_PHASE_WALK_RAD2 = 2e-5  # in a symbol: any faster, and a noisy link would slip by 90 degrees
_LONGEST_SYMBOL_S = 250e-6  # a slower link cannot follow such radios, and needs steadier ones

_UPDATE_S = 2e-3
_FEWEST_SYMBOLS, _MOST_SYMBOLS = 32, 256  # between two updates, once locked
# Early and late by a quarter symbol, the harmonics that repeat the signal (-3, 5, ...) cancel.
_GATES = np.array([[-0.25], [0.0], [0.25]])
_GATE_SELF_NOISE = 0.05
_PREAMBLE_BIAS_RAD = 0.05  # other users' preambles leak in coherently
_GAIN_WINDOW = np.hanning(195)[1:-1] * (np.arange(193) != 96)  # a symbol does not correct itself
_RETUNE = 3e-4  # symbol rates; the carrier leaks through a filter that is further off


@dataclass(frozen=True, eq=False)
class PacketShape:
    """A packet is a known QPSK preamble, a QPSK header that may be empty, and a payload.

    Attributes:
        constellation: from the header's symbols, gives the payload's constellation, and the
            amplitude of the preamble and the header against the payload's rms amplitude.
    """

    preamble: Complex
    header_symbols: int
    payload_symbols: int
    constellation: Callable[[Complex], tuple[Constellation, float]]

    @property
    def payload_start(self) -> int:
        return len(self.preamble) + self.header_symbols

    @property
    def symbols(self) -> int:
        return self.payload_start + self.payload_symbols


class _Kalman:
    """Tracks a value and its derivatives, each of which walks at random, from the value alone."""

    def __init__(self, sigmas: list[float], walks: list[float]) -> None:
        self.state = np.zeros(len(sigmas))
        self.covariance = np.diag(np.square(sigmas))
        self._walks = np.diag(walks)

    def at(self, ahead: Real) -> Real:
        """Predict the value at these times from now."""
        slope = self.state[1] + (self.state[2] / 2 * ahead if len(self.state) > 2 else 0)
        values: Real = self.state[0] + slope * ahead
        return values

    def advance(self, time: float) -> None:
        order = len(self.state)
        move = np.array([[1, time, time**2 / 2], [0, 1, time], [0, 0, 1]])[:order, :order]
        self.state = move @ self.state
        self.covariance = move @ self.covariance @ move.T + self._walks * time

    def correct(self, error: float, variance: float) -> None:
        if error**2 > 25 * (self.covariance[0, 0] + variance):
            self.covariance[0, 0] += error**2  # a jump in the value says nothing of its rate
        gain = self.covariance[0] / (self.covariance[0, 0] + variance)
        self.state = self.state + gain * error
        self.covariance = self.covariance - gain[:, None] * self.covariance[0]


class Synchroniser:
    """Follows a signal from a preamble that was just found, through one packet after another.

    Attributes:
        sync: where the next packet is expected.
    """

    def __init__(
        self, shape: PacketShape, found: Sync, symbol_rate_hz: float, clock_sigma: float
    ) -> None:
        self.sync, self._shape, self._locked = found, shape, False
        symbol_s = min(1 / symbol_rate_hz, _LONGEST_SYMBOL_S)
        per_hz = 2 * math.pi * symbol_s
        self._carrier = _Kalman(
            [1.0, 1 / len(shape.preamble), _DRIFT_HZ_S * per_hz * symbol_s],
            [
                min(_PHASE_WALK_RAD2 * symbol_s, _MOST_PHASE_WALK_RAD2),
                _FREQUENCY_WALK_HZ2 * per_hz**2 * symbol_s,
                _DRIFT_WALK_HZ2_S2 * per_hz**2 * symbol_s**3,
            ],
        )
        self._timing = _Kalman([0.3, clock_sigma], [1e-9, _CLOCK_WALK * symbol_s])
        self._stride = int(np.clip(_UPDATE_S * symbol_rate_hz, _FEWEST_SYMBOLS, _MOST_SYMBOLS))

    def demodulate(self, samples: Samples) -> tuple[Complex, Constellation]:
        """Give the packet's equalised symbols and its constellation, and move on to the next."""
        shape, tuned = self._shape, self.sync
        matched = MatchedFilter(samples, tuned, shape.symbols * (1 + MOST_CLOCK_ERROR))
        decided, constellation = self._track(matched)

        # Filter again, with all that the whole packet has taught of its timing and its frequency.
        back = np.arange(shape.symbols + 1.0) - shape.symbols
        edges = back + shape.symbols + self._timing.at(back)
        self.sync = self._absorbed(tuned, edges[-1])
        phase = self._carrier.at(back[:-1] + 0.5)
        if np.abs(np.diff(phase)).max() > 2 * math.pi * _RETUNE:
            matched = MatchedFilter(samples, self.sync.after(-shape.symbols), shape.symbols)
            symbols = matched(back + shape.symbols)
        else:
            symbols = matched(edges) * np.exp(-1j * phase)
        self._carrier.state[:], self._timing.state[:], self._locked = 0, 0, True

        payload = slice(shape.payload_start, None)
        decided[payload] = constellation.nearest(self._equalised(symbols, decided)[payload])
        return self._equalised(symbols, decided), constellation

    def _track(self, matched: MatchedFilter) -> tuple[Complex, Constellation]:
        """Run both filters to the packet's end, and give the decisions that they went by."""
        shape, carrier, timing = self._shape, self._carrier, self._timing
        known = len(shape.preamble)
        gain = complex(np.mean(matched(np.arange(known + 1.0)) * shape.preamble.conj()))
        amplitude, carrier.state[0] = max(abs(gain), 1e-30), np.angle(gain)
        carrier.covariance[0, 0] += 1.0
        timing.covariance[0, 0] += 0.003**2

        symbols, decided = np.empty((2, shape.symbols), dtype=complex)
        constellation, now, first = QPSK, 0.0, 0
        while first < shape.symbols:
            if first == shape.payload_start:
                constellation, lead_level = shape.constellation(symbols[known:first])
                amplitude /= lead_level
                decided[:first] *= lead_level
                carrier.covariance[0, 0] += _PREAMBLE_BIAS_RAD**2
            stride = self._stride if self._locked else min(self._stride, max(16, first // 3))
            ends = (known, shape.payload_start, shape.symbols)
            last = min(first + stride, *(end for end in ends if end > first))
            middle, count = (first + last) / 2, last - first
            carrier.advance(middle - now)
            timing.advance(middle - now)

            ahead = np.arange(first, last + 1) - middle
            gated = matched(middle + ahead + timing.at(ahead) + _GATES)
            gated *= np.exp(-1j * carrier.at(ahead[:-1] + 0.5)) / amplitude
            sent = shape.preamble[first:last] if last <= known else constellation.nearest(gated[1])
            energy = np.vdot(sent, sent).real
            early, on_time, late = (gated @ sent.conj() / energy).tolist()
            misfit = gated[1] - on_time * sent
            strength = max(abs(on_time), 1e-3)
            noise = np.vdot(misfit, misfit).real / count / strength**2 + 1 / count**2
            if last > known:
                noise += abs(1 - strength) ** 2  # in a fade, the decisions are not to be trusted
            carrier.correct(math.atan2(on_time.imag, on_time.real), noise / energy)
            delay = ((late - early) * on_time.conjugate()).real / (2 * strength**2)
            timing.correct(min(max(delay, -0.3), 0.3), (noise + _GATE_SELF_NOISE) / (4 * energy))
            if last > known:
                amplitude *= 1 + (min(strength, 2) - 1) * min(count / 200, 0.5)
            symbols[first:last], decided[first:last] = gated[1], sent
            now, first = middle, last
        carrier.advance(shape.symbols - now)
        timing.advance(shape.symbols - now)
        timing.state[1] = np.clip(timing.state[1], -MOST_CLOCK_ERROR, MOST_CLOCK_ERROR)
        return decided, constellation

    def _absorbed(self, tuned: Sync, end: float) -> Sync:
        """Fold both filters' states, which stand at the packet's `end`, into the next `Sync`."""
        _, turn, bend = self._carrier.state / (2 * math.pi)
        period, predicted = tuned.period * (1 + self._timing.state[1]), tuned.after(end)
        frequency = predicted.frequency + turn / period
        return Sync(predicted.start, period, frequency, tuned.drift + bend / period**2)

    def _equalised(self, symbols: Complex, sent: Complex) -> Complex:
        """Divide each symbol by the gain that its neighbours show, which takes out phase noise."""
        trusted = sent.copy()
        if self._shape.payload_symbols > len(_GAIN_WINDOW):
            trusted[: self._shape.payload_start] *= 1e-3  # they are alike for all users
        half = len(_GAIN_WINDOW) // 2
        gain, weight = (
            np.convolve(product, _GAIN_WINDOW)[half:-half]
            for product in (symbols * trusted.conj(), (sent * trusted.conj()).real)
        )
        return np.asarray(symbols * weight / np.where(gain == 0, 1, gain), dtype=complex)
