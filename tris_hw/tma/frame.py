"""A loop of symbols, and its exact line spectrum."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.board import FirmwareMap
from tris_hw.model.table import Table
from tris_hw.tma.harmonics import spectrum


@dataclass(frozen=True, eq=False)
class Frame:
    """A loop of symbols. Its line k lies k / (the frame's duration) from the carrier.

    A static pattern is one symbol of one slot, at a rate of 0.
    """

    indices: Ints
    """(symbols, slots, N) index of each unit's state."""
    slot_rate_hz: float
    repeats: int = 1
    """The number of modulation periods that each symbol lasts."""

    @property
    def symbols(self) -> int:
        return int(self.indices.shape[0])

    @property
    def slots(self) -> int:
        return int(self.indices.shape[1])

    @property
    def periods(self) -> int:
        """The number of modulation periods in the frame, which is also the +1 harmonic's line."""
        return self.symbols * self.repeats

    @property
    def line_spacing_hz(self) -> float:
        return self.slot_rate_hz / (self.periods * self.slots)

    @property
    def signal_harmonic(self) -> int:
        return 1 if self.slots > 1 else 0

    def table(self, board: FirmwareMap) -> Table:
        levels = board.pack(self.indices.reshape(-1, board.units))
        return Table(levels, self.slot_rate_hz, self.slots, self.repeats)

    def lines(self, states: Complex, transfers: Complex, orders: Ints) -> Complex:
        """Give the (P, len(orders)) line amplitudes at places whose transfers are (P, N)."""
        field = np.moveaxis(states[self.indices] @ transfers.T, -1, 0)
        played = np.repeat(field, self.repeats, axis=1).reshape(len(transfers), -1)
        return spectrum(played, orders)

    def edges_per_s(self) -> float:
        """Count the changes of state in a second, summed over the units."""
        played = np.repeat(self.indices, self.repeats, axis=0).reshape(-1, self.indices.shape[2])
        return np.count_nonzero(played != np.roll(played, 1, axis=0)) * self.line_spacing_hz
