"""What a controller plays."""

from dataclasses import dataclass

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
