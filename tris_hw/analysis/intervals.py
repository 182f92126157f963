"""Means with 95 % confidence intervals, of a study's draws and of a campaign's repeats."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from tris_hw.model.arrays import Real

NORMAL_95 = 1.959964
"""So many standard deviations to each side hold 95 % of a normal distribution."""


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95 % confidence interval. An end is NaN where the samples are too few."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(
        cls, samples: Real, lone_sigma: float = math.nan, shared_sigma: float = 0.0
    ) -> "Estimate":
        """Estimate the mean of the samples that are not NaN, with Student's t on their scatter.

        Args:
            lone_sigma: the standard uncertainty of a sample, for use where there is only one.
            shared_sigma: that of an error which all samples have, and so no scatter shows.
        """
        known = samples[~np.isnan(samples)]
        mean, half = float(known.mean()) if len(known) else math.nan, NORMAL_95 * lone_sigma
        if len(known) > 1:
            t = scipy.special.stdtrit(len(known) - 1, 0.975)
            half = float(t * known.std(ddof=1) / math.sqrt(len(known)))
        half = math.hypot(half, NORMAL_95 * shared_sigma)
        return cls(mean, mean - half, mean + half)

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.mean, "ci95_low": self.low, "ci95_high": self.high}

    def text(self, digits: int) -> str:
        """Write the mean and half the interval's width, which is never rounded to nothing."""
        if math.isnan(self.high):
            return "none" if math.isnan(self.mean) else f"{self.mean:z.{digits}f}"
        half = self.high - self.mean
        return f"{self.mean:z.{digits}f}±{half and max(half, 10**-digits):.{digits}f}"
