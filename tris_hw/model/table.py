"""What a controller plays."""

from dataclasses import dataclass

from tris_hw.errors import InputError
from tris_hw.model.arrays import Bools


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, played in a loop: each run of `period_slots` slots `repeats` times, then the next.

    A static pattern is one slot with a `slot_rate_hz` of 0.
    """

    levels: Bools
    """(slots, lanes, bits) pin levels; slots is a multiple of `period_slots`."""
    slot_rate_hz: float
    period_slots: int = 1
    repeats: int = 1


@dataclass(frozen=True, eq=False)
class Codebook:
    """A table whose periods are entries to choose from: each streamed index plays one symbol.

    Without `quarter_turns`, an index is the number of an entry. With them it is 4 * entry + turn:
    the entry starts `turn` quarters into its period, which multiplies its +1 harmonic by j^turn.
    """

    table: Table
    quarter_turns: bool = False
    idle: int = 0
    """The index that plays whenever there is no data."""

    def __post_init__(self) -> None:
        if self.table.period_slots < 1 or not 0 <= self.idle < self.size:
            raise InputError(
                f"the codebook has no index {self.idle} to play when idle. Give it at least one "
                "whole period, and an idle index among its own."
            )

    @property
    def entries(self) -> int:
        return len(self.table.levels) // self.table.period_slots

    @property
    def size(self) -> int:
        """The number of different indices."""
        return self.entries * (4 if self.quarter_turns else 1)

    @property
    def index_bits(self) -> int:
        return bits_for(self.size)

    @property
    def symbol_rate_hz(self) -> float:
        return self.table.slot_rate_hz / (self.table.period_slots * self.table.repeats)


def bits_for(indices: int) -> int:
    """Return the bits that it takes to choose one of so many indices."""
    return max(1, (indices - 1).bit_length())
