"""A capture's spectrum at any frequency, and locking on to a comb of lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import fft

from tris_hw.model.arrays import Complex, Ints, Real

_TAPER = 0.1  # of the capture, at each end: costs 0.3 dB of noise, and keeps lines apart
_OVERSAMPLING = 4
_NEIGHBOURS = np.arange(-2, 4)


@dataclass(frozen=True, eq=False)
class Capture:
    """Samples whose squared size is the power at the probe."""

    iq: Complex
    sample_rate_hz: float
    center_hz: float
    carrier_hz: float
    """Where the carrier is expected, by the receiver's clock."""

    @cached_property
    def bins(self) -> Complex:
        """The tapered transform, scaled so that a line reads as its amplitude."""
        count = len(self.iq)
        edge = round(_TAPER * count)
        window = np.ones(count, dtype=np.float32)
        window[:edge] = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge) ** 2
        window[count - edge :] = window[:edge][::-1]
        bins: Complex = fft.fft(self.iq * window) / float(window.sum(dtype=float))
        return bins


class Spectrum:
    """Complex amplitude against the offset from the carrier, for offsets within `span_hz`."""

    def __init__(self, capture: Capture, span_hz: tuple[float, float]) -> None:
        count = len(capture.iq)
        self.resolution_hz = capture.sample_rate_hz / count
        carrier_hz = capture.carrier_hz - capture.center_hz
        first = int((carrier_hz + span_hz[0]) // self.resolution_hz) - 64
        width = int((span_hz[1] - span_hz[0]) / self.resolution_hz) + 128
        width += -width % 2 ** (width.bit_length() - 4)  # small factors make quick transforms
        band = fft.ifft(capture.bins[(first + np.arange(width)) % count].astype(complex))
        # With time counted from the middle of the capture, the spectrum is smooth between points.
        centring = np.exp(1j * np.pi * np.arange(_OVERSAMPLING * width) / _OVERSAMPLING)
        self._values = fft.fft(band, _OVERSAMPLING * width) * centring
        self._step_hz = self.resolution_hz / _OVERSAMPLING
        self._start_hz = first * self.resolution_hz - carrier_hz

    def at(self, offsets_hz: Real) -> Complex:
        """Amplitude of a line at each offset, by six-point Lagrange interpolation."""
        whole, part = np.divmod((offsets_hz - self._start_hz) / self._step_hz, 1)
        amplitude = np.zeros(offsets_hz.shape, dtype=complex)
        for point in _NEIGHBOURS:
            others = _NEIGHBOURS[point != _NEIGHBOURS]
            weight = np.prod((part[..., None] - others) / (point - others), axis=-1)
            amplitude += weight * self._values[whole.astype(int) + point]
        return amplitude

    def noise_w(self, span_hz: tuple[float, float]) -> float:
        """Mean noise power in one reading of `at`; the median passes over the lines."""
        power = np.abs(self._values[self._index(span_hz[0]) : self._index(span_hz[1])]) ** 2
        return float(np.median(power) / np.log(2))

    def lock(self, offsets_hz: Real, max_shift_hz: float, max_stretch: float = 0.0) -> Real:
        """The comb, shifted and stretched to where it holds the most power.

        A shift is the error of the carrier, and a stretch that of the controller's clock.
        """
        # A stretch counts by how far it moves the outermost line.
        lever = offsets_hz / max(float(np.abs(offsets_hz).max()), 1e-9)
        shifts = self._grid(max_shift_hz)
        power = np.abs(self._values) ** 2
        trials = [
            (power[self._index(offsets_hz + stretch * lever + shifts[:, None])].sum(1), stretch)
            for stretch in self._grid(max_stretch * np.abs(offsets_hz).max())
        ]
        held, stretch = max(trials, key=lambda trial: trial[0].max())
        comb: Real = offsets_hz + stretch * lever + shifts[held.argmax()]

        directions = [np.ones_like(lever), *([lever] if max_stretch else [])]
        for step_hz in self._step_hz * np.array([1, 0.3, 0.1]):
            for direction in directions:
                near = comb + step_hz * np.array([[-1], [0], [1]]) * direction
                below, here, above = np.sum(np.abs(self.at(near)) ** 2, axis=1)
                if 2 * here > below + above:  # the top of the parabola through the three
                    move = (above - below) / (2 * (2 * here - below - above))
                    comb = comb + np.clip(move, -1, 1) * step_hz * direction
        return comb

    def _grid(self, limit_hz: float) -> Real:
        steps = int(limit_hz / self._step_hz)
        return self._step_hz * np.arange(-steps, steps + 1)

    def _index(self, offsets_hz: Real | float) -> Ints:
        return np.asarray(np.rint((offsets_hz - self._start_hz) / self._step_hz), dtype=np.intp)
