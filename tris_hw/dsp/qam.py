"""Square constellations of mean power 1, Gray-coded on each axis."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Ints


@dataclass(frozen=True)
class Constellation:
    bits: int
    """In one symbol."""

    @property
    def points(self) -> Complex:
        """The point for each word of `bits` bits."""
        side = np.arange(2 ** (self.bits // 2))
        level = np.empty(len(side))
        level[side ^ side >> 1] = side - side.mean()
        points: Complex = (level[:, None] + 1j * level).ravel() / np.sqrt(2 * np.mean(level**2))
        return points

    @property
    def crest_factor(self) -> float:
        return float(np.abs(self.points).max())

    def decide(self, symbols: Complex) -> Ints:
        words: Ints = np.abs(symbols[..., None] - self.points).argmin(axis=-1)
        return words


CONSTELLATIONS = {"qpsk": Constellation(2), "16qam": Constellation(4)}
