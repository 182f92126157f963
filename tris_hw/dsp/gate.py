"""Reduces a vector network analyser's sweep to the wave at the carrier, with any time gate."""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real

LEAST_CELLS = 4
"""The least product of a gate's width and the sweep's span that gives the gate a flat top."""

_KAISER_BETA = 4.0  # 45 dB against an echo, with edges that reach 1.3 / span to each side
_OVERSAMPLING = 16


@dataclass(frozen=True, eq=False)
class Gate:
    """A time-domain gate, as weights on the F points of a sweep."""

    weights: Complex
    spans_a_band: bool

    @classmethod
    def open(cls, points: int) -> "Gate":
        """Make a gate that only averages, for a sweep whose points are all at the carrier."""
        return cls(np.full(points, 1 / points, dtype=complex), False)

    @classmethod
    def around(cls, offsets_hz: Real, delay_s: float, width_s: float) -> "Gate":
        """Make a time-domain gate of width `width_s`, centred on `delay_s`."""
        taps = np.kaiser(len(offsets_hz), _KAISER_BETA) * np.sinc(offsets_hz * width_s)
        return cls(taps / taps.sum() * np.exp(2j * np.pi * offsets_hz * delay_s), True)

    def read(self, trace: Complex) -> tuple[complex, float]:
        """Give the wave at the carrier, and its variance from the sweep's own noise."""
        if self.spans_a_band:
            # Echoes fill few of the delays, so the median of them all is that of the noise.
            window = np.blackman(len(trace))
            by_delay = np.abs(np.fft.fft(trace * window)) ** 2 / np.sum(window**2)
            noise = np.median(by_delay) / math.log(2)
        else:
            noise = np.var(trace, ddof=1)
        return complex(self.weights @ trace), float(noise * np.sum(np.abs(self.weights) ** 2))


def strongest_delay_s(traces: Complex, offsets_hz: Real) -> float:
    """Find the delay at which the traces (T, F) have most power, modulo one over their step."""
    count = _OVERSAMPLING * len(offsets_hz)
    by_delay = np.fft.ifft(traces * np.hanning(len(offsets_hz)), count)
    peak = np.argmax(np.sum(np.abs(by_delay) ** 2, axis=0))
    return float(peak / count / (offsets_hz[1] - offsets_hz[0]))
