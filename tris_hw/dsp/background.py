"""Leakage and clutter, and the echoes that a sounding holds beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.model.arrays import Complex, Real

_LEAST_UPDATE = 0.1


@dataclass(frozen=True, eq=False)
class Dwell:
    """One sounding of N units, always with the same codes."""

    transfer: Complex
    """(N,) up to one factor."""
    variance: Real
    """(N,) by its own account, which takes what the codes' model misses for noise too."""
    capture_s: float
    """The time for which the codes played in each of its captures."""
    time_s: float = 0.0
    """The middle of its captures, by the bench's clock."""


@dataclass(frozen=True, eq=False)
class Background:
    transfer: Complex
    """(N,) the mean of some looks."""
    variance: Real
    """(N,) of that mean."""
    noise_s: Real
    """(N,) the variance of one look, times the length of its captures."""

    @classmethod
    def of(cls, looks: Sequence[Dwell]) -> "Background":
        """The noise is what the looks differ by; a single look is taken at its word."""
        stated = np.mean([look.variance for look in looks], axis=0)
        transfers = np.array([_scaled_to(looks[0].transfer, look.transfer) for look in looks])
        mean, count = transfers.mean(axis=0), len(looks)
        variance = stated
        if count > 1:
            scatter = np.sum(np.abs(transfers - mean) ** 2 / stated)
            variance = stated * scatter / ((count - 1) * max(len(mean) - 1, 1))
        return cls(mean, variance / count, variance * looks[0].capture_s)

    def difference_variance(self, look: Dwell) -> Real:
        """(N,) of that look less this background."""
        return self.variance + self.noise_s / look.capture_s

    def level(self, look: Dwell) -> float:
        """How strong the background is in that look, as a ratio of powers."""
        overlap = np.vdot(self.transfer, look.transfer) / np.vdot(self.transfer, self.transfer)
        return float(abs(overlap) ** 2)

    def has_changed(self, look: Dwell) -> bool:
        """By more than a receiver's gain wanders: 1 dB."""
        return not 0.8 < self.level(look) < 1.25

    def updated(self, look: Dwell) -> "Background":
        """A running mean of recent looks, into which all that stands still fades."""
        variance = self.noise_s / look.capture_s
        share = max(float(np.mean(self.variance / (self.variance + variance))), _LEAST_UPDATE)
        transfer = (1 - share) * self.transfer + share * _scaled_to(self.transfer, look.transfer)
        variance = (1 - share) ** 2 * self.variance + share**2 * variance
        return replace(self, transfer=transfer, variance=variance)


def _scaled_to(reference: Complex, transfer: Complex) -> Complex:
    """Each capture has a phase of its own, and the receiver's gain wanders."""
    scaled: Complex = transfer * np.vdot(reference, reference) / np.vdot(reference, transfer)
    return scaled
