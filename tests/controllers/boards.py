"""Small boards and random tables."""

import numpy as np

from tris_hw.model.board import FirmwareMap, State
from tris_hw.model.table import Table


def make_board(
    lanes: int = 3, bits: int = 5, memory_slots: int = 256, max_slot_rate_hz: float = 2e6
) -> FirmwareMap:
    """A 1-bit board with scrambled wiring and spare bits: its safe state is no regular pattern."""
    units = (2 * lanes * bits + 2) // 3
    lane, bit = np.divmod(np.random.default_rng(0).permutation(lanes * bits)[:units, None], bits)
    return FirmwareMap(
        name="test-board",
        description="",
        controller="tris",
        reflective=False,
        columns=1,
        rows=units,
        pitch_x_m=0.04,
        pitch_y_m=0.04,
        cells=np.array([(0, row) for row in range(units)]),
        states=(State("a", 0, np.array([1 + 0j])), State("b", 1, np.array([-1 + 0j]))),
        safe_state=0,
        lanes=lanes,
        bits_per_lane=bits,
        pin_lane=lane,
        pin_bit=bit,
        active_low=np.array([True]),
        max_slot_rate_hz=max_slot_rate_hz,
        min_dwell_s=0.0,
        memory_slots=memory_slots,
    )


def random_table(
    board: FirmwareMap,
    slots: int,
    seed: int = 0,
    rate_hz: float = 800e3,
    period_slots: int = 1,
    repeats: int = 1,
) -> Table:
    levels = np.random.default_rng(seed).random((slots, board.lanes, board.bits_per_lane)) < 0.5
    return Table(levels, rate_hz if slots > 1 else 0.0, period_slots, repeats)


def same_table(one: Table, other: Table) -> bool:
    return np.array_equal(one.levels, other.levels) and (
        (one.slot_rate_hz, one.period_slots, one.repeats)
        == (other.slot_rate_hz, other.period_slots, other.repeats)
    )


def safe_table(board: FirmwareMap) -> Table:
    return Table(board.safe_levels()[None], 0.0)
