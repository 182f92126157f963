"""What is kept of static patterns that were read one after the other."""

from dataclasses import dataclass
from typing import Protocol

from tris_hw.model.arrays import Complex, Ints, Real

_CLEAR = 100.0  # in power over the noise: the phase is then good to 4 degrees


@dataclass(frozen=True, eq=False)
class Block:
    """A few patterns' waves at the probe, in sqrt(W), between two of a reference pattern."""

    waves: Complex
    variances: Real
    reference: Ints
    """(N,) its states."""
    before: complex
    after: complex
    reference_variance: float

    @property
    def has_clear_reference(self) -> bool:
        return abs(self.after) ** 2 > _CLEAR * self.reference_variance


class BlockLog(Protocol):
    """Keeps finished blocks, so that a resumed run can go on in the middle of a reading."""

    def begin_reading(self, digest: str) -> list[Block]:
        """Give the blocks that this reading had before the run stopped."""

    def add(self, number: int, block: Block) -> None:
        """Keep a block of the reading that was begun last."""
