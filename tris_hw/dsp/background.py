"""Estimates the static leakage and clutter, against which a dwell's echoes are detected."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.model.arrays import Complex, Real

_LEAST_UPDATE = 0.1


@dataclass(frozen=True, eq=False)
class Dwell:
    """One sounding of N units, always with the same codes."""

    transfer: Complex
    """(N,) each unit's transfer to the probe, up to one common factor."""
    variance: Real
    """(N,) the fit's own estimate of its variance, which counts model error as noise too."""
    capture_s: float
    """The time for which the codes played in each of the dwell's captures."""
    time_s: float = 0.0
    """The time of the middle of the dwell's captures, by the bench's clock."""


@dataclass(frozen=True, eq=False)
class Background:
    transfer: Complex
    """(N,) each unit's transfer, averaged over some dwells."""
    variance: Real
    """(N,) the variance of that average."""
    noise_s: Real
    """(N,) the variance of one dwell, times the length of its captures."""

    @classmethod
    def of(cls, dwells: Sequence[Dwell]) -> "Background":
        """Average dwells. The noise is their scatter, or a single dwell's own estimate."""
        stated = np.mean([dwell.variance for dwell in dwells], axis=0)
        transfers = np.array([_scaled_to(dwells[0].transfer, dwell.transfer) for dwell in dwells])
        mean, count = transfers.mean(axis=0), len(dwells)
        variance = stated
        if count > 1:
            scatter = np.sum(np.abs(transfers - mean) ** 2 / stated)
            variance = stated * scatter / ((count - 1) * max(len(mean) - 1, 1))
        return cls(mean, variance / count, variance * dwells[0].capture_s)

    def difference_variance(self, dwell: Dwell) -> Real:
        """Give the (N,) variance of the difference between a dwell and this background."""
        return self.variance + self.noise_s / dwell.capture_s

    def level(self, dwell: Dwell) -> float:
        """Give the background's power in a dwell, over its power as it was recorded."""
        overlap = np.vdot(self.transfer, dwell.transfer) / np.vdot(self.transfer, self.transfer)
        return float(abs(overlap) ** 2)

    def has_changed(self, dwell: Dwell) -> bool:
        """Tell whether the level has moved by over 1 dB, more than a receiver's gain wanders."""
        return not 0.8 < self.level(dwell) < 1.25

    def updated(self, dwell: Dwell) -> "Background":
        """Add a dwell to a running mean, into which everything that stands still fades."""
        variance = self.noise_s / dwell.capture_s
        share = max(float(np.mean(self.variance / (self.variance + variance))), _LEAST_UPDATE)
        transfer = (1 - share) * self.transfer + share * _scaled_to(self.transfer, dwell.transfer)
        variance = (1 - share) ** 2 * self.variance + share**2 * variance
        return replace(self, transfer=transfer, variance=variance)


def _scaled_to(reference: Complex, transfer: Complex) -> Complex:
    """Match a capture's gain and phase to the reference, since both wander between captures."""
    scaled: Complex = transfer * np.vdot(reference, reference) / np.vdot(reference, transfer)
    return scaled
