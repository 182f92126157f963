"""Channel sounding: estimates each unit's transfer from captured code frames of unknown start."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from tris_hw.model.arrays import Complex, Ints, Real

_TIMINGS = 64  # tried within a symbol


@dataclass(frozen=True, eq=False)
class Fit:
    """The transfers of G units as one capture gives them, up to one common phase."""

    transfer: Complex
    """(G,) each unit's transfer, as the mean of the two sidebands."""
    slope: Complex
    """(G,) the +1 harmonic's transfer less that mean, as when a unit switches late."""
    variance: Real
    """(G,) the variance of `transfer`, from the noise alone."""
    slope_variance: Real

    @property
    def relative_error(self) -> float:
        """The expected norm of the noise in `transfer`, over the norm of `transfer`."""
        size = float(np.linalg.norm(self.transfer))
        return math.sqrt(self.variance.sum()) / size if size else math.inf


def fit_codes(
    lines: Complex, orders: Ints, pulses: Complex, amplitudes: Complex, beams: Real
) -> Fit:
    """Fit the symbols to a frame's lines by least squares, and then the units to the symbols.

    Line k of a frame of S symbols is `exp(-j 2 pi k delay) sum_i pulses[i, k] X_i[k mod S]`, where
    X_i is the transform of the symbols' sizes in pulse i. So each k mod S is a small fit by itself.

    Args:
        lines: (K,) complex amplitudes, at `orders` (K,), which hold each k mod S equally often.
        pulses: (3, K) one symbol's square wave, its slope, and a level that is of no interest.
        amplitudes: (S, G) of each unit's square wave, with orthogonal columns.
        beams: (S, B) the same of other square waves, which only help to find the frame's start.
    """
    symbols, units = amplitudes.shape
    amplitudes = np.hstack([amplitudes, beams])
    alike = np.argsort(orders % symbols, kind="stable").reshape(symbols, -1)
    lines, orders, shapes = lines[alike], orders[alike], pulses.T[alike]
    timing = _symbol_timing(lines, orders / symbols, shapes[..., 0])
    lines = lines * np.exp(2j * np.pi * timing * orders / symbols)

    unmix = np.linalg.pinv(shapes, rtol=1e-9)
    sizes = unmix @ lines[..., None]
    noise = np.sum(np.abs(lines - (shapes @ sizes)[..., 0]) ** 2) / (lines.size - sizes.size)

    # Despread at every whole symbol of delay; the silences leave the most power at the true one.
    energy = np.sum(np.abs(amplitudes) ** 2, axis=0)
    codes = np.fft.fft(amplitudes, axis=0).conj() / energy
    transfers, slopes = (np.fft.ifft(sizes[:, i] * codes, axis=0) for i in (0, 1))
    start = np.argmax(np.abs(transfers) ** 2 @ energy)
    gains = np.sum(np.abs(unmix[:, :2]) ** 2, axis=(0, 2)) / symbols**2
    variances = np.outer(noise * gains, 1 / energy[:units])
    return Fit(transfers[start, :units], slopes[start, :units], *variances)


def _symbol_timing(lines: Complex, cycles: Real, square: Complex) -> float:
    """Find the delay, in symbols, that best matches the square wave. All arrays are (S, K / S)."""
    matched = lines * square.conj() / np.linalg.norm(square, axis=1, keepdims=True)

    def missed(timing: float) -> float:
        return -float(np.linalg.norm(np.sum(matched * np.exp(2j * np.pi * timing * cycles), 1)))

    coarse = min(np.arange(_TIMINGS) / _TIMINGS, key=missed)
    near = coarse - 1 / _TIMINGS, coarse + 1 / _TIMINGS
    return float(scipy.optimize.minimize_scalar(missed, bounds=near, options={"xatol": 1e-5}).x)


class RunningFit:
    """The mean of any number of fits, on the first one's phase, in a fixed amount of memory.

    Each fit is compared with the mean of those before it, which never saw its codes. How far they
    miss each other measures the error, whatever its cause.
    """

    def __init__(self, pins: int, units: int) -> None:
        self._transfer, self._slope = np.zeros((2, pins, units), dtype=complex)
        self._weight, self._slope_spread, self._misses = np.zeros((3, pins, units))
        self._fits = np.zeros((pins, units), dtype=int)

    def add(self, fit: Fit, row: int, units: Ints) -> Complex:
        """Add a fit of `units` through one pin, and give its transfers on the common phase."""
        known, known_slope = (part[:, units].sum(axis=0) for part in (self._transfer, self._slope))
        phase = aligning_phase(fit.transfer, known)
        transfer, slope = phase * fit.transfer, phase * fit.slope
        # A slope that all units share is the frame's timing, or the receiver's response.
        seen = transfer * (known != 0) if known.any() else transfer
        known_slope = known_slope / np.maximum(np.sum(self._fits[:, units] > 0, axis=0), 1)
        slope = slope - transfer * np.vdot(seen, slope - known_slope) / np.vdot(seen, seen)

        at, weight = (row, units), 1 / fit.variance
        share = weight / (self._weight[at] + weight)
        miss = transfer - self._transfer[at]
        self._misses[at] += (1 - share) * weight * np.abs(miss) ** 2
        self._transfer[at] += share * miss
        self._slope[at] += share * (slope - self._slope[at])
        self._slope_spread[at] += weight**2 * fit.slope_variance
        self._weight[at] += weight
        self._fits[at] += 1
        return transfer

    @property
    def checks(self) -> int:
        """The number of values that were compared with earlier ones."""
        return int(np.maximum(self._fits - 1, 0).sum())

    @property
    def excess(self) -> float:
        """The scatter between fits over what noise explains: about 1 on a linear, steady bench."""
        checked = self._fits > 1
        if not checked.any():
            return 1.0
        each = self._misses[checked] / (self._fits[checked] - 1)
        return float(np.average(each, weights=1 / self._weight[checked]))

    @property
    def beyond_noise(self) -> bool:
        """Whether the fits scatter more than noise and chance explain."""
        return self.excess > 1 + 4 / math.sqrt(max(self.checks, 1))

    @property
    def relative_error(self) -> float:
        """The expected norm of the mean's error, over the norm of the mean."""
        return float(np.sqrt(self._variance.sum()) / np.linalg.norm(self._transfer))

    def at_harmonic(self, lanes: Ints, reach: float) -> tuple[Complex, Real]:
        """Give (pins, N) transfers and variances above the carrier, with the lanes' skew in them.

        Args:
            lanes: (pins, N) the lane that drives each pin.
            reach: how far above the carrier, over the codes' own frequency.
        """
        transfer, spread = self._transfer, self._slope_spread / self._weight**2
        power = np.abs(transfer) ** 2
        lane = np.unique(lanes, return_inverse=True)[1].reshape(lanes.shape)

        def by_lane(values: Real) -> Real:
            return np.bincount(lane.ravel(), values.ravel()).astype(float)

        turn = by_lane((transfer.conj() * self._slope).imag) / by_lane(power)
        turn_variance = by_lane(power * spread / 2) / by_lane(power) ** 2
        # Believe each lane's turn as far as the lanes together stand out of their noise.
        surplus = np.sum(turn**2 / turn_variance) - len(turn)
        skew = surplus / np.sum(1 / turn_variance) if surplus > 3 * np.sqrt(2 * len(turn)) else 0.0
        trust = skew / (skew + turn_variance)
        turn, turn_variance = (trust * turn)[lane], (trust * turn_variance)[lane]
        # A slope that is not a lane's is not corrected, so it counts as error.
        left = np.mean(np.abs(self._slope - 1j * turn * transfer) ** 2 / spread)
        left = max(left - 1 - 3 / np.sqrt(transfer.size), 0)
        variance = self._variance + reach**2 * (turn_variance * power + left * spread)
        return transfer * np.exp(1j * reach * turn), variance

    @property
    def _variance(self) -> Real:
        return max(self.excess, 1) / self._weight


def merge_pins(transfers: Complex, variances: Real) -> tuple[Complex, Real]:
    """Average transfers (..., pins, N) over the pins by inverse variance, and give the variance."""
    variance = 1 / np.sum(1 / variances, axis=-2)
    return variance * np.sum(transfers / variances, axis=-2), variance


def aligning_phase(values: Complex, reference: Complex) -> complex:
    """Give the phase factor that brings `values` nearest to `reference`."""
    return complex(np.exp(1j * np.angle(np.vdot(values, reference))))
