"""Square QAM constellations of mean power 1, Gray-coded on each axis, and their error rates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints


@dataclass(frozen=True)
class Constellation:
    """A symbol carries a word of `bits` bits: the high half on I, and the low half on Q."""

    bits: int

    @property
    def name(self) -> str:
        return "qpsk" if self.bits == 2 else f"{2**self.bits}qam"

    @property
    def label(self) -> str:
        return "QPSK" if self.bits == 2 else f"{2**self.bits}-QAM"

    @cached_property
    def points(self) -> Complex:
        """The point for each word."""
        level = np.empty(self._side)
        level[self._gray] = (np.arange(self._side) - (self._side - 1) / 2) * self._spacing
        points: Complex = (level[:, None] + 1j * level).ravel()
        return points

    @property
    def crest_factor(self) -> float:
        return float(np.abs(self.points).max())

    def decide(self, symbols: Complex) -> Ints:
        """Give the word of the point that is nearest to each symbol."""
        parts = np.ascontiguousarray(symbols[..., None], dtype=complex).view(float)
        steps = np.minimum(np.maximum(parts / self._spacing + self._side / 2, 0), self._side - 1)
        codes = self._gray[steps.astype(np.intp)]
        words: Ints = codes[..., 0] << self.bits // 2 | codes[..., 1]
        return words

    def nearest(self, symbols: Complex) -> Complex:
        """Give the point that is nearest to each symbol."""
        points: Complex = self.points[self.decide(symbols)]
        return points

    def words_of(self, data: bytes) -> Ints:
        """Cut bytes into words, with the most significant bit first."""
        bits = np.unpackbits(np.frombuffer(data, np.uint8)).reshape(-1, self.bits)
        words: Ints = bits @ (1 << np.arange(self.bits)[::-1])
        return words

    def bytes_of(self, words: Ints) -> bytes:
        """Join words into bytes, with the most significant bit first."""
        bits = words[:, None] >> np.arange(self.bits)[::-1] & 1
        return np.packbits(bits.astype(np.uint8)).tobytes()

    def bit_error_rate(self, snr: float) -> float:
        """Give the exact BER in Gaussian noise, for an SNR per symbol that is a power ratio."""
        from scipy.special import erfc

        sent, decided = np.indices((self._side, self._side))
        steps = np.abs(sent - decided)
        near, far = (erfc((steps + edge) * self._spacing * snr**0.5) / 2 for edge in (-0.5, 0.5))
        chance = near - np.where((decided == 0) | (decided == self._side - 1), 0, far)
        wrong_bits = np.bitwise_count(self._gray[sent] ^ self._gray[decided])
        return float(np.sum(chance * wrong_bits) / (self._side * self.bits / 2))

    @property
    def _side(self) -> int:
        return 1 << self.bits // 2

    @cached_property
    def _spacing(self) -> float:
        return float(np.sqrt(6 / (2**self.bits - 1)))

    @cached_property
    def _gray(self) -> Ints:
        """The code of each level of an axis, from the lowest level up."""
        return np.arange(self._side) ^ np.arange(self._side) >> 1


CONSTELLATIONS = {each.name: each for each in map(Constellation, (2, 4, 6))}
QPSK = CONSTELLATIONS["qpsk"]


def constellation_named(modulation: str) -> Constellation:
    """Look up a name as users write it, such as "16-QAM"."""
    name = str(modulation).lower().replace("-", "")
    if name not in CONSTELLATIONS:
        raise InputError(f"{modulation!r} is not a modulation here. Use qpsk, 16qam or 64qam.")
    return CONSTELLATIONS[name]
