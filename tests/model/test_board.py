"""States and packing, against cases worked out by hand."""

from contextlib import nullcontext

import numpy as np
import pytest

from tests.model.boards import grid
from tris_hw.errors import InputError
from tris_hw.model.board import Gap, State

TABLED = State("on", 1, np.array([1j, -0.5, -0.25j]), np.array([3e9, 4e9, 6e9]))


def test_one_bit_units_go_to_their_lane_and_bit():
    levels = grid(3, 2).pack(np.array([[1, 0, 0, 0, 0, 0], [0, 0, 0, 1, 1, 0]]))
    assert levels.tolist() == [[[1, 0], [0, 0], [0, 0]], [[0, 0], [0, 1], [1, 0]]]


def test_gray_codes_on_scattered_pins_with_one_active_low():
    board = grid(
        2,
        1,
        states=tuple(State(str(code), code, np.ones(1)) for code in (0b00, 0b01, 0b11, 0b10)),
        safe_state=2,
        bits_per_lane=3,
        pin_lane=np.array([[0, 1], [1, 0]]),
        pin_bit=np.array([[2, 0], [1, 0]]),
        active_low=np.array([False, True]),
    )
    assert (board.units, board.pins_per_unit) == (2, 2)
    # As (pin 0, pin 1), the four states are the levels 01, 11, 10 and 00. Spare bits stay low.
    assert board.pack(np.array([[0, 1], [2, 3]])).tolist() == [
        [[1, 0, 0], [1, 1, 0]],
        [[0, 0, 1], [0, 0, 0]],
    ]
    assert board.safe_levels().tolist() == [[0, 0, 1], [0, 1, 0]]


def test_a_fixed_state_holds_at_any_carrier():
    assert grid(1, 1).transmissions(28e9).tolist() == [1, -1]


@pytest.mark.parametrize(
    ("hz", "size", "degrees"),
    [(3e9, 1, 90), (3.5e9, 0.75, 135), (5e9, 0.375, 225), (6e9, 0.25, 270)],
)
def test_size_and_phase_are_interpolated_apart(hz, size, degrees):
    assert TABLED.transmission(hz) == pytest.approx(size * np.exp(1j * np.radians(degrees)))


@pytest.mark.parametrize("hz", [2.999e9, 6.001e9])
def test_a_table_is_not_extrapolated(hz):
    with pytest.raises(InputError, match=r"outside the data .* 'on' \(3 to 6 GHz\)"):
        TABLED.transmission(hz)


@pytest.mark.parametrize(
    ("hz", "refused"), [(1.5, False), (2, False), (2.1, True), (2.9, True), (3, False)]
)
def test_only_a_carrier_inside_a_gap_is_refused(hz, refused):
    state = State("on", 1, np.ones(2), np.array([1.0, 4.0]), (Gap(2, 3, "it gains."),))
    with pytest.raises(InputError, match="it gains") if refused else nullcontext():
        assert state.transmission(hz) == 1


def test_a_boards_states_are_taken_at_the_carrier():
    sloping = State("on", 1, np.array([0.2, 0.6]), np.array([1.0, 3.0]))
    board = grid(1, 1, states=(State("off", 0, np.array([1j])), sloping))
    assert board.transmissions(2.5) == pytest.approx([1j, 0.5])
    assert board.safe_levels().dtype == bool
