"""What a Pluto's converter sends: the tones of its DDS, or of a buffer. Full scale is 1."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

PHASE_STEPS = 1 << 16
SCALE_STEPS = 1 << 14
MOST_TONES = 6

Spectrum = dict[float, complex]
"""Amplitude at each frequency, which is in cycles a sample."""


@dataclass
class Oscillator:
    """One of the four sine generators, with the rounding of its Linux driver."""

    asked_hz: int
    phase_mdeg: int
    scale: float

    def increment(self, rate_hz: float) -> int:
        # The driver counts 65535 steps to a turn, the logic 65536; and the low bit is always set.
        return int(self.asked_hz * (PHASE_STEPS - 1) // rate_hz) % PHASE_STEPS | 1

    def reported_hz(self, rate_hz: float) -> int:
        return int(self.increment(rate_hz) * rate_hz // (PHASE_STEPS - 1))


def dds_spectrum(oscillators: list[Oscillator], rate_hz: float) -> Spectrum:
    """The first two oscillators add up to I, the other two to Q."""
    spectrum: Spectrum = defaultdict(complex)
    for oscillator, axis in zip(oscillators, (1, 1, 1j, 1j), strict=True):
        frequency = oscillator.increment(rate_hz) / PHASE_STEPS
        start = cmath.rect(oscillator.scale, math.radians(oscillator.phase_mdeg / 1000))
        spectrum[frequency] += axis * start / 2j
        spectrum[-frequency] -= axis * start.conjugate() / 2j
    return spectrum


def buffer_spectrum(payload: bytes) -> Spectrum:
    """The strongest lines of a buffer in a loop. The converter takes the top 12 bits of 16."""
    words = np.frombuffer(payload, dtype="<i2", count=len(payload) // 4 * 2)
    lines = np.fft.fft(((words >> 4) / 2048).view(complex), norm="forward")
    frequencies = np.fft.fftfreq(len(lines))
    strongest = np.argsort(-np.abs(lines))[:MOST_TONES]
    return {float(frequencies[k]): complex(lines[k]) for k in strongest}
