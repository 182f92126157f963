"""The matched filter for rectangular symbols: mix down, then integrate over one symbol.

A symbol lasts whole modulation periods, so the carrier and every other harmonic integrate to zero.
That holds only while the filter is tuned to the signal and aligned with its symbols.
"""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real

_POINTS_A_SYMBOL = 128  # of the running integral; more samples than that are summed first


@dataclass(frozen=True)
class Sync:
    """Where a packet lies in time and frequency, by the receiver's sample clock.

    Attributes:
        start: the sample at which its first symbol begins, counted from the stream's first.
        period: samples in a symbol.
        frequency: cycles a sample, at `start`.
        drift: the rise of that frequency in each sample.
    """

    start: float
    period: float
    frequency: float
    drift: float = 0.0

    def after(self, symbols: float) -> "Sync":
        """Predict the same figures so many symbols later."""
        samples = symbols * self.period
        frequency = self.frequency + self.drift * samples
        return Sync(self.start + samples, self.period, frequency, self.drift)


@dataclass(frozen=True, eq=False)
class Samples:
    """A stretch of a stream, in which `iq[0]` is sample number `first`."""

    iq: Complex
    first: int = 0

    @property
    def end(self) -> int:
        return self.first + len(self.iq)

    def cut(self, first: int, count: int) -> Complex:
        """Copy out samples, less the receiver's DC offset. Those that are not held read as zero."""
        cut = np.zeros(count, dtype=np.complex64)
        skipped = min(max(self.first - first, 0), count)
        held = self.iq[max(first - self.first, 0) :][: count - skipped]
        if len(held):
            np.subtract(held, held.mean(), out=cut[skipped : skipped + len(held)])
        return cut


class MatchedFilter:
    """Filters `symbols` symbols from `sync.start` on, with two to spare at each end."""

    def __init__(self, samples: Samples, sync: Sync, symbols: float) -> None:
        self._sync = sync
        self._step = step = max(int(sync.period / _POINTS_A_SYMBOL), 1)
        self._first = first = int(np.floor(sync.start - 2 * sync.period))
        points = int((symbols + 4) * sync.period / step) + 4
        summed = samples.cut(first, points * step)
        if step > 1:
            middle_frequency = sync.after(symbols / 2).frequency
            within = mixing_phasors(middle_frequency * (np.arange(step) - (step - 1) / 2))
            summed = summed.reshape(points, step) @ within
        since = first + (step - 1) / 2 - sync.start + step * np.arange(points)
        summed *= mixing_phasors((sync.frequency + sync.drift / 2 * since) * since)
        self._integral = np.zeros(points + 1, dtype=complex)
        np.cumsum(summed, dtype=complex, out=self._integral[1:])
        self._integral /= sync.period

    def __call__(self, edges: Real) -> Complex:
        """Integrate between (..., n + 1) times in symbols from the start, to give (..., n)."""
        # A sample stands for the time from half a sample before it to half a sample after it.
        at = (self._sync.start + 0.5 - self._first + edges * self._sync.period) / self._step
        at = np.minimum(np.maximum(at, 1), len(self._integral) - 3)
        index = at.astype(np.intp)
        share = at - index
        a, b, c, d = (self._integral[index + shift] for shift in (-1, 0, 1, 2))
        # A cubic, since a straight line would let a strong carrier through.
        bend = (2 - share) * (a - 2 * b + c) + (1 + share) * (b - 2 * c + d)
        integral = b + share * (c - b - (1 - share) / 6 * bend)
        symbols: Complex = integral[..., 1:] - integral[..., :-1]
        return symbols


def mixing_phasors(cycles: Real) -> Complex:
    """Compute exp(-2 pi j cycles) in single precision, however many whole cycles there are."""
    angle = (2 * np.pi * (np.rint(cycles) - cycles)).astype(np.float32)
    phasors = np.empty(len(angle), dtype=np.complex64)
    phasors.real, phasors.imag = np.cos(angle), np.sin(angle)
    return phasors
