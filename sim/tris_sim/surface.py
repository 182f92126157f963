"""The board: levels on the controller's pins become the units' transmissions."""

import cmath
import math

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Bools, Complex, Ints, Real
from tris_hw.model.board import FirmwareMap, State
from tris_sim.truth import Truth


class Surface:
    """A board as it was really wired and built."""

    def __init__(
        self,
        board: FirmwareMap,
        carrier_hz: float,
        truth: Truth,
        incidence_sines: Real,
        swap_lanes: tuple[int, int] | None,
    ) -> None:
        self._board, self._stuck = board, (truth.stuck_units, truth.stuck_states)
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
        self.drawn_states = np.array([_at_carrier(state, carrier_hz) for state in board.states])
        obliquity = 2 * incidence_sines**2  # 1 at 45 degrees
        # A code that the map does not list passes nothing.
        self._by_code = np.zeros((1 << board.pins_per_unit, board.units), dtype=complex)
        self._by_code[self._state_codes] = self.drawn_states[:, None] * np.exp(
            np.outer(truth.oblique_errors, obliquity)
        )
        stuck = truth.stuck_units
        self._by_code[:, stuck] = self._by_code[self._state_codes[truth.stuck_states], stuck]
        # A unit has switched when the slowest of its lanes has.
        self.rise_delays_s: Real = truth.lane_delays_s[board.pin_lane].max(axis=1)

    @property
    def states(self) -> Complex:
        """The (S, N) transmission of each unit in each state, before the unit's own error."""
        return np.asarray(self._by_code[self._state_codes])

    def codes(self, levels: Bools) -> Ints:
        """Give the (slots, N) code that reaches each unit, for pin levels (slots, lanes, bits)."""
        return self._codes(levels[:, self._cables])

    def transmissions(self, codes: Ints) -> Complex:
        """Give the (slots, N) transmissions for those codes, before each unit's own error."""
        return np.asarray(self._by_code[codes, np.arange(self._board.units)])

    def dispersion(self, frequencies_hz: Real) -> Complex:
        """Give (codes, N, F) transmissions over the carrier's, flat beyond the map's data."""
        factors = np.ones((*self._by_code.shape, len(frequencies_hz)), dtype=complex)
        for state, drawn in zip(self._board.states, self.drawn_states, strict=True):
            if state.frequencies_hz is not None and drawn:
                known_hz = np.clip(frequencies_hz, *state.frequencies_hz[[0, -1]])
                factors[state.code] = [_at_carrier(state, each) / drawn for each in known_hz]
        units, states = self._stuck
        factors[:, units] = factors[self._state_codes[states], units]
        return factors

    def falls(self, before: Ints, after: Ints) -> Bools:
        """Tell whether any pin of a unit goes from high to low between two codes."""
        inverted = sum(1 << pin for pin, low in enumerate(self._board.active_low) if low)
        return np.asarray((before ^ inverted) & ~(after ^ inverted) != 0)

    def told_safe(self, levels: Bools) -> bool:
        """Tell whether the controller asks for the safe state on every unit, all the time."""
        return bool(np.all(self._codes(levels) == self._state_codes[self._board.safe_state]))

    def _codes(self, levels: Bools) -> Ints:
        board = self._board
        codes = np.zeros((len(levels), board.units), dtype=np.intp)
        for pin, inverted in enumerate(board.active_low):
            high = levels[:, board.pin_lane[:, pin], board.pin_bit[:, pin]]
            codes += (high != inverted) * (1 << pin)
        return codes


def _at_carrier(state: State, carrier_hz: float) -> complex:
    """Interpolate a state's transmission to the carrier, linearly in magnitude and in phase."""
    frequencies_hz = state.frequencies_hz
    if frequencies_hz is not None:
        nearest_hz = min(max(carrier_hz, frequencies_hz[0]), frequencies_hz[-1])
        if not math.isclose(nearest_hz, carrier_hz, rel_tol=2e-9):
            raise InputError(
                f"the map's state {state.name!r} has no data at {carrier_hz / 1e9:g} GHz, so it "
                "cannot be simulated. Change the carrier or extend the map."
            )
    if frequencies_hz is None or len(frequencies_hz) == 1:
        return complex(state.values[0])
    upper = max(int(np.searchsorted(frequencies_hz, nearest_hz)), 1)
    low_hz, high_hz = frequencies_hz[upper - 1 : upper + 1]
    way = (nearest_hz - low_hz) / (high_hz - low_hz)
    (low, start), (high, end) = (cmath.polar(v) for v in state.values[upper - 1 : upper + 1])
    return cmath.rect(low + way * (high - low), start + way * math.remainder(end - start, math.tau))
