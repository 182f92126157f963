"""Locks on to a comb of evenly spaced spectral lines, and measures any power outside them."""

from dataclasses import dataclass, replace

import numpy as np

from tris_hw.dsp.lines import Powers
from tris_hw.dsp.spectrum import Span, Spectrum
from tris_hw.model.arrays import Complex, Ints, Real

CLEAR = 25.0
"""The SNR at which a line counts as detected. Noise reaches it once in 10^10 tries."""
NOISE_REACH_HZ = 1e3
"""The least bandwidth beyond the outermost lines over which the noise is estimated."""

_WORTH_FITTING = 6.0  # times the noise
_CURVATURE = 2.7  # a line's power falls by this times the square of the miss, in bins
_MOST_WANDER_BINS = 100
_SNR_A_WANDER_BIN = 60.0  # with less, the phase that is followed would be the noise's
_LEAST_WANDER = 1e-3  # share of the lines' power
_BAND_PAD_BINS = 40
_ENVELOPE_POINTS = 32
_UNTAPERED = 0.38  # of the capture, on each side of its middle
_SURE_DIP = 6.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Comb:
    """A frequency comb, with line k at `carrier_hz + k * spacing_hz` from the expected carrier."""

    spectrum: Spectrum
    carrier_hz: float
    spacing_hz: float

    def offsets_hz(self, orders: Ints) -> Real:
        return self.carrier_hz + self.spacing_hz * orders

    def amplitudes(self, orders: Ints) -> Complex:
        return self.spectrum.at(self.offsets_hz(orders))

    def noise_w(self, orders: Ints) -> float:
        """Estimate the noise power in one line's reading, from among and beside these lines."""
        return self.spectrum.noise_w(self._span(orders, max(NOISE_REACH_HZ, self._pad_hz)))

    def powers(self, orders: Ints) -> Powers:
        return Powers.less_noise(np.abs(self.amplitudes(orders)) ** 2, self.noise_w(orders))

    def stands_out(self, orders: Ints) -> bool:
        """Tell whether any of these lines, or all of them together, are clear of the noise."""
        excess = np.abs(self.amplitudes(orders)) ** 2 / self.noise_w(orders) - 1
        return bool(excess.max() > CLEAR or excess.sum() > CLEAR + 6 * np.sqrt(len(orders)))

    def locked(self, orders: Ints, most_shift_hz: float, most_stretch: float = 0.0) -> "Comb":
        """Shift and stretch the comb to where these lines are in the spectrum.

        A shift is the error of the carrier, and a stretch that of the controller's clock.
        """
        step_hz, outermost = self.spectrum.step_hz, max(int(np.abs(orders).max()), 1)
        shifts_hz = _grid(most_shift_hz, step_hz)
        spacings_hz = self.spacing_hz + _grid(
            most_stretch * self.spacing_hz, 2 * step_hz / outermost
        )
        floor = 1.5 * np.sqrt(self.noise_w(orders))

        def held(spacing_hz: float) -> Real:
            # Amplitudes, so that the strongest line does not drown the others' say.
            offsets_hz = self.carrier_hz + shifts_hz[:, None] + spacing_hz * orders
            sums: Real = np.maximum(np.sqrt(self.spectrum.rough_power_w(offsets_hz)), floor).sum(1)
            return sums

        scores = np.array([held(spacing_hz) for spacing_hz in spacings_hz])
        spacing, shift = np.unravel_index(scores.argmax(), scores.shape)
        rough = Comb(self.spectrum, self.carrier_hz + shifts_hz[shift], spacings_hz[spacing])
        return rough.refined(orders, stretch=most_stretch > 0)

    def refined(self, orders: Ints, stretch: bool = True) -> "Comb":
        """Refine the comb by least squares on the lines' offsets, from within a third of a bin."""
        noise_w, bin_hz = self.noise_w(orders), self.spectrum.resolution_hz
        orders = orders[np.abs(self.amplitudes(orders)) ** 2 > _WORTH_FITTING * noise_w]
        if not len(orders):
            return self
        outermost = max(int(np.abs(orders).max()), 1)
        levers = np.stack([np.ones(len(orders)), stretch * orders / outermost])
        comb, step = self, 0.05
        for _ in range(4):
            near_hz = comb.offsets_hz(orders) + step * bin_hz * np.array([[-1], [0], [1]])
            below, here, above = np.abs(self.spectrum.at(near_hz)) ** 2 / noise_w
            weighted_misses = (above - below) / (4 * step * _CURVATURE)
            # One strong line alone cannot tell a shift from a stretch, so both are damped.
            normal = (levers * here) @ levers.T + np.eye(2)
            shift, outer = np.clip(np.linalg.solve(normal, levers @ weighted_misses), -0.5, 0.5)
            comb = Comb(
                self.spectrum,
                float(comb.carrier_hz + shift * bin_hz),
                float(comb.spacing_hz + outer * bin_hz / outermost),
            )
        return comb

    def steadied(self, orders: Ints) -> "Comb":
        """Remove the slow phase wander that these lines share, if it is clear of the noise."""
        spectrum, bin_hz = self.spectrum, self.spectrum.resolution_hz
        amplitudes, noise_w = self.amplitudes(orders), self.noise_w(orders)
        strong = np.abs(amplitudes) ** 2 > _WORTH_FITTING * noise_w
        strong &= np.abs(amplitudes) >= np.sort(np.abs(amplitudes))[-64:][0]
        power_w = float(np.sum(np.abs(amplitudes[strong]) ** 2))
        room = 0.45 * self.spacing_hz / bin_hz if self.spacing_hz else np.inf
        reach = int(min(_MOST_WANDER_BINS, room, power_w / noise_w / _SNR_A_WANDER_BIN))
        if reach < 2:
            return self
        # The shape that all the lines have, and so their common envelope in time.
        bins = np.arange(-reach, reach + 1)
        shapes = spectrum.at(self.offsets_hz(orders[strong]) + bin_hz * bins[:, None])
        shape = shapes @ amplitudes[strong].conj() / power_w
        turns = np.linspace(-0.5, 0.5, 16 * reach)
        envelope = np.exp(2j * np.pi * np.outer(turns, bins)) @ shape
        lost = 1 - abs(envelope.sum()) ** 2 / np.abs(envelope).sum() ** 2
        if lost < _LEAST_WANDER + 3 * (reach + 3) * noise_w / power_w:
            return self
        phase_rad = np.interp(spectrum.time_s * bin_hz, turns, np.unwrap(np.angle(envelope)))
        return replace(self, spectrum=spectrum.unwound(phase_rad))

    def stray_w(self, orders: Ints) -> tuple[float, float]:
        """Give the power near these lines that is neither noise nor a line, and the lines' own.

        As much as the noise could make up is taken off the first.
        """
        pad_hz = self._pad_hz + 0.012 * self.spacing_hz * np.abs(orders).max()
        beside = int(pad_hz / self.spacing_hz + 0.5) if self.spacing_hz else 0
        orders = np.arange(orders.min() - beside, orders.max() + beside + 1)
        span_hz = self._span(orders, self.spacing_hz / 2 if beside else pad_hz)
        total_w, readings = self.spectrum.power_w(span_hz)
        noise_w = self.noise_w(orders)
        lines_w = float(np.sum(np.abs(self.amplitudes(orders)) ** 2 - noise_w))
        most_noise_w = noise_w * (1.05 * readings + 8 * np.sqrt(readings))
        return total_w - lines_w - most_noise_w, max(lines_w, 0.0)

    def carrier_dip(self) -> float:
        """Give the share of a lone carrier's amplitude that a dropout took, or 0 if none is sure.

        In a weak carrier, a dropout spreads too little power for `stray_w` to tell from noise.
        This looks for one stretch of time in which the carrier is lower than in the rest.
        """
        bins = np.arange(_ENVELOPE_POINTS) - _ENVELOPE_POINTS // 2
        turns = bins / _ENVELOPE_POINTS
        turns = turns[np.abs(turns) <= _UNTAPERED]
        shape = self.spectrum.at(self.carrier_hz + self.spectrum.resolution_hz * bins)
        envelope = np.exp(2j * np.pi * np.outer(turns, bins)) @ shape
        sums = np.cumsum([0, *(envelope * np.exp(-1j * np.angle(envelope.sum()))).real])
        starts, ends = np.triu_indices(len(sums), 1)
        starts, ends = (edge[ends - starts < len(turns)] for edge in (starts, ends))
        inside, outside = ends - starts, len(turns) - ends + starts
        level = (sums[-1] - sums[ends] + sums[starts]) / outside
        depth = level - (sums[ends] - sums[starts]) / inside
        variance = _ENVELOPE_POINTS * self.noise_w(np.zeros(1, dtype=int)) / 2
        sureness = depth / np.sqrt(variance * (1 / inside + 1 / outside))
        best = sureness.argmax()
        if sureness[best] < _SURE_DIP:
            return 0.0
        return float(depth[best] * inside[best] / (level[best] * len(turns)))

    @property
    def _pad_hz(self) -> float:
        return _BAND_PAD_BINS * self.spectrum.resolution_hz

    def _span(self, orders: Ints, pad_hz: float) -> Span:
        offsets_hz = self.offsets_hz(orders)
        return float(offsets_hz.min() - pad_hz), float(offsets_hz.max() + pad_hz)


def margin_hz(reach_hz: float, spacing_hz: float, resolution_hz: float) -> float:
    """Give the bandwidth that a spectrum needs beyond lines up to `reach_hz` from the carrier."""
    bins = 2 * _BAND_PAD_BINS + _MOST_WANDER_BINS
    return 0.03 * reach_hz + min(spacing_hz, 5e3) + NOISE_REACH_HZ + bins * resolution_hz


def _grid(limit: float, step: float) -> Real:
    steps = int(limit / step)
    return step * np.arange(-steps, steps + 1.0)
