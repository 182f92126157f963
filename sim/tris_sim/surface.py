"""The board: levels on the controller's pins become the units' transmissions."""

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Bools, Complex, Ints
from tris_hw.model.board import FirmwareMap
from tris_sim.truth import Truth


class Surface:
    """A board as it was really wired and built."""

    def __init__(
        self,
        board: FirmwareMap,
        carrier_hz: float,
        truth: Truth,
        swap_lanes: tuple[int, int] | None,
    ) -> None:
        self._board = board
        self._truth = truth
        self._cables = np.arange(board.lanes)
        if swap_lanes is not None:
            first, second = swap_lanes
            if first == second or not (0 <= first < board.lanes and 0 <= second < board.lanes):
                raise InputError(
                    f"cannot swap lanes {first} and {second} of {board.name}. "
                    f"Give two different lanes from 0 to {board.lanes - 1}."
                )
            self._cables[[first, second]] = second, first
        self._state_codes = np.array([state.code for state in board.states])
        # A code that the map does not list passes nothing.
        self._by_code = np.zeros(1 << board.pins_per_unit, dtype=complex)
        self._by_code[self._state_codes] = [
            state.transmission(carrier_hz) for state in board.states
        ]

    def transmissions(self, levels: Bools) -> Complex:
        """(slots, N) for pin levels (slots, lanes, bits), before each unit's own error."""
        codes = self._codes(levels[:, self._cables])
        codes[:, self._truth.stuck_units] = self._state_codes[self._truth.stuck_states]
        return self._by_code[codes]

    def told_safe(self, levels: Bools) -> bool:
        """Whether the controller asks for the safe state on every unit, all the time."""
        return bool(np.all(self._codes(levels) == self._state_codes[self._board.safe_state]))

    def _codes(self, levels: Bools) -> Ints:
        board = self._board
        codes = np.zeros((len(levels), board.units), dtype=np.intp)
        for pin, inverted in enumerate(board.active_low):
            high = levels[:, board.pin_lane[:, pin], board.pin_bit[:, pin]]
            codes += (high != inverted) * (1 << pin)
        return codes
