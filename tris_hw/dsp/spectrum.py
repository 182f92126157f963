"""An IQ capture, and its spectrum interpolated to any frequency."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import fft

from tris_hw.model.arrays import Complex, Ints, Real

_TAPER = 0.1  # of the capture, at each end: costs 0.3 dB of noise, and keeps lines apart
_NOISE_BINS = (1 - 1.25 * _TAPER) / (1 - _TAPER) ** 2  # the taper's noise bandwidth
_OVERSAMPLING = 4
_NEIGHBOURS = np.arange(-2, 4)

Span = tuple[float, float]
"""The lowest and the highest offset from the carrier, in hertz."""


@dataclass(frozen=True, eq=False)
class Capture:
    """IQ samples, scaled so that their squared magnitude is the power at the probe."""

    iq: Complex
    sample_rate_hz: float
    center_hz: float
    carrier_hz: float
    """The carrier's frequency in mid-capture, by the receiver's clock."""
    drift_hz_s: float = 0.0
    """The rate at which the carrier's frequency rises. The samples still hold this drift."""
    controller_clock: float = 1.0
    """The controller's true rate over its nominal one, by the receiver's clock."""
    began_s: float = 0.0
    """The time at which the capture began, by the bench's clock."""

    @property
    def duration_s(self) -> float:
        return len(self.iq) / self.sample_rate_hz

    @cached_property
    def bins(self) -> Complex:
        """The tapered transform, scaled so that a line reads as its amplitude."""
        count = len(self.iq)
        edge = round(_TAPER * count)
        window = np.ones(count, dtype=np.float32)
        window[:edge] = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge) ** 2
        window[count - edge :] = window[:edge][::-1]
        without_dc = self.iq - self.iq.mean()
        bins: Complex = fft.fft(without_dc * window) / float(window.sum(dtype=float))
        return bins


class Spectrum:
    """Complex amplitude against the offset from the carrier, for offsets within `span_hz`.

    Attributes:
        samples: the tapered capture, filtered to that span and at a rate that suits it.
        time_s: of each of those samples, from the middle of the capture.
    """

    def __init__(self, capture: Capture, span_hz: Span) -> None:
        count = len(capture.iq)
        self.resolution_hz = capture.sample_rate_hz / count
        carrier_hz = capture.carrier_hz - capture.center_hz
        first = int((carrier_hz + span_hz[0]) // self.resolution_hz) - 64
        width = int((span_hz[1] - span_hz[0]) / self.resolution_hz) + 128
        width += -width % 2 ** (width.bit_length() - 4)  # small factors make quick transforms
        self.step_hz = self.resolution_hz / _OVERSAMPLING
        self.time_s: Real = (np.arange(width) / width - 0.5) * capture.duration_s
        self.samples = fft.ifft(capture.bins[(first + np.arange(width)) % count].astype(complex))
        self._start_hz = first * self.resolution_hz - carrier_hz

    def unwound(self, phase_rad: Real) -> "Spectrum":
        """Remove a phase that all lines share, given at each of `time_s`."""
        steady = copy.copy(self)
        steady.samples = self.samples * np.exp(-1j * phase_rad)
        for cached in ("_values", "_powers"):
            vars(steady).pop(cached, None)
        return steady

    @cached_property
    def _values(self) -> Complex:
        values = fft.fft(self.samples, _OVERSAMPLING * len(self.samples))
        # With time counted from the middle of the capture, the spectrum is smooth between points.
        centring = np.exp(1j * np.pi * np.arange(2 * _OVERSAMPLING) / _OVERSAMPLING)
        return (values.reshape(-1, len(centring)) * centring).ravel()

    @cached_property
    def _powers(self) -> Real:
        return self._values.real**2 + self._values.imag**2

    def at(self, offsets_hz: Real) -> Complex:
        """Give a line's amplitude at each offset, by six-point Lagrange interpolation."""
        whole, part = np.divmod((offsets_hz - self._start_hz) / self.step_hz, 1)
        amplitude = np.zeros(offsets_hz.shape, dtype=complex)
        for point in _NEIGHBOURS:
            others = _NEIGHBOURS[point != _NEIGHBOURS]
            weight = np.prod((part[..., None] - others) / (point - others), axis=-1)
            amplitude += weight * self._values[whole.astype(int) + point]
        return amplitude

    def rough_power_w(self, offsets_hz: Real) -> Real:
        """Give the power at the nearest point of a grid of `step_hz`, quickly, for searches."""
        return self._powers[self._index(offsets_hz)]

    def strongest_hz(self, span_hz: Span) -> float:
        first, last = self._index(np.array(span_hz))
        point = first + self._powers[first : last + 1].argmax()
        return float(self._start_hz + point * self.step_hz)

    def noise_w(self, span_hz: Span) -> float:
        """Estimate the noise power in one reading of `at` by a median, which ignores the lines."""
        return max(float(np.median(self._within(span_hz)[::2]) / np.log(2)), 1e-300)

    def power_w(self, span_hz: Span) -> tuple[float, float]:
        """Give all the power in a span, and its noise bandwidth in readings of `at`."""
        powers, points = self._within(span_hz), _OVERSAMPLING * _NOISE_BINS
        return float(powers.sum() / points), len(powers) / points

    def _within(self, span_hz: Span) -> Real:
        return self._powers[self._index(span_hz[0]) : self._index(span_hz[1])]

    def _index(self, offsets_hz: Real | float) -> Ints:
        return np.asarray(np.rint((offsets_hz - self._start_hz) / self.step_hz), dtype=np.intp)
