"""The pins keep to the data sheet of the register that a map names."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from amaranth.sim import Simulator

from tests.controllers.boards import make_board
from tris_hw.errors import InputError
from tris_hw.gateware.shifter import Shifter
from tris_hw.gateware.spec import Spec
from tris_hw.model.registers import register_limit

MANUAL = Path(__file__).parents[2] / "docs" / "reference-controller.md"
ROWS = re.findall(
    r"\| (74\w+) \| (\S+) V \| (\S+) ns \| (\S+) ns \| (\S+) ns \| (\S+) MHz \| (\S+) MHz \|",
    MANUAL.read_text(encoding="utf-8"),
)
HALF_CYCLE_NS = 1e9 / 72e6


def test_the_manual_has_each_registers_clock():
    assert len(ROWS) == 3
    for part, volts, *_, single, chained in ROWS:
        found = [register_limit(part, float(volts), bits).clock_hz / 1e6 for bits in (8, 9)]
        assert [f"{mhz:.3g}" for mhz in found] == [single, chained]


def at_the_rate_in_reach(board):
    """The refusal's own figure must build, and 3 % more must not."""
    with pytest.raises(InputError) as refusal:
        Spec(replace(board, max_slot_rate_hz=1e8))
    rate_hz = int(re.search(r"allow ([\d,]+) slots", str(refusal.value))[1].replace(",", ""))
    with pytest.raises(InputError):
        Spec(replace(board, max_slot_rate_hz=1.03 * rate_hz))
    return Spec(replace(board, max_slot_rate_hz=rate_hz))


def edges_ns(spec):
    """When the shift clock, the latch and the data change, in three slots back to back."""
    shifter, halves = Shifter(spec), []

    async def watch(context):
        for cycle in range(3 * spec.min_divider + 10):
            context.set(shifter.start, cycle in range(0, 3 * spec.min_divider, spec.min_divider))
            await context.tick()
            clock, latch, lanes = map(
                context.get, (shifter.shift_clock, shifter.latch, shifter.lanes)
            )
            halves.extend([(clock & 1, latch, lanes), (clock >> 1, latch, lanes)])

    simulator = Simulator(shifter)
    simulator.add_clock(1 / spec.clock_hz)
    simulator.add_testbench(watch)
    simulator.run()
    return [HALF_CYCLE_NS * np.flatnonzero(np.diff(pin)) for pin in np.transpose(halves)]


def shortest_lead(earlier, later):
    gaps = later[:, None] - earlier
    return gaps[gaps >= 0].min()


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("row", [row for row in ROWS if row[1] == "3.3"], ids=lambda row: row[0])
def test_the_pins_keep_to_the_data_sheet_at_the_fastest_rate_that_builds(row, bits):
    pulse_ns, setup_ns, carry_ns = map(float, row[2:5])
    clock, latch, data = edges_ns(
        at_the_rate_in_reach(replace(make_board(3, bits), register=row[0]))
    )
    assert (len(clock), len(latch)) == (3 * 2 * bits, 3 * 2)
    assert min(np.diff(clock).min(), np.diff(latch).min()) >= pulse_ns
    assert shortest_lead(data, clock[::2]) >= setup_ns - 1e-6
    assert shortest_lead(clock[::2], latch[::2]) >= max(pulse_ns, 8.5)
    assert bits == 8 or np.diff(clock[::2]).min() >= carry_ns + setup_ns
    assert (latch[1:-1:2] < clock[2 * bits :: 2 * bits]).all()


def test_the_pins_keep_to_a_stated_clock():
    board = replace(make_board(3, 5), max_shift_clock_hz=1.7e6, register="74AHC595")
    clock, latch, data = edges_ns(at_the_rate_in_reach(board))
    times = [np.diff(clock).min(), np.diff(latch).min(), shortest_lead(data, clock[::2])]
    assert min(*times, shortest_lead(clock[::2], latch[::2])) >= 0.5e9 / 1.7e6
