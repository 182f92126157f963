"""Powers of spectral lines, with their uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_dbm


@dataclass(frozen=True, eq=False)
class Powers:
    """Line powers with the noise subtracted, so a line under the noise may read below zero."""

    power_w: Real
    sigma_w: Real
    """The standard uncertainty of each power, from noise alone."""

    @staticmethod
    def less_noise(raw_w: Real, noise_w: float | Real, averages: int = 1) -> "Powers":
        power_w = raw_w - noise_w
        variance = 2 * np.maximum(power_w, 0) * noise_w + noise_w**2
        return Powers(power_w, np.sqrt(variance / averages))

    @staticmethod
    def mean(readings: Sequence["Powers"]) -> "Powers":
        sigmas = np.array([reading.sigma_w for reading in readings])
        return Powers(
            np.mean([reading.power_w for reading in readings], axis=0),
            np.linalg.norm(sigmas, axis=0) / len(readings),
        )

    def total(self) -> tuple[float, float]:
        return float(self.power_w.sum()), float(np.linalg.norm(self.sigma_w))

    def part(self, lines: slice) -> "Powers":
        return Powers(self.power_w[lines], self.sigma_w[lines])

    def level_dbm(self) -> float:
        """Give the total power. A total that is under the noise reads as its uncertainty."""
        return to_dbm(max(self.total()))

    def sigma_db(self) -> float:
        power_w, sigma_w = self.total()
        return float(10 / np.log(10) * sigma_w / max(power_w, sigma_w, 1e-300))

    def upward_sigma_db(self) -> float:
        """Give the uncertainty towards a higher true power, whose readings would scatter more.

        It matters near the noise: a line 8 dB above that can read as none at all.
        """
        power_w, sigma_w = self.total()
        noise_w = np.hypot(max(power_w, 0), sigma_w) - max(power_w, 0)
        upward_w = noise_w + np.hypot(noise_w, sigma_w)  # solves u^2 = sigma^2 + 2 u noise
        return float(10 / np.log(10) * upward_w / max(power_w, sigma_w, 1e-300))
