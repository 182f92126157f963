"""What the latches of a microcontroller must show."""

import itertools

import numpy as np

from tests.controllers.boards import random_table
from tests.gateware.playback import frames_played
from tris_hw.model.table import Table

JITTER_CYCLES = 48
"""3 us: on the Mega a latch waits for one interrupt of the UART at most."""


def tables_of(board, clock_hz, shapes):
    """From (slots, period_slots, repeats, divider) each."""
    return {
        f"table {seed}": random_table(
            board, slots, seed, clock_hz / max(divider, 1), period, repeats
        )
        for seed, (slots, period, repeats, divider) in enumerate(shapes)
    }


def play_in_turn(device, driver, tables):
    """Each table must play in whole frames, straight after the one before, then the safe state.

    Returns the jitter: in cycles, the widest spread of one table's edges round an even grid.
    """
    device.latches()
    for table in tables.values():
        assert driver.play(table).slot_rate_hz == table.slot_rate_hz
        frame_s = len(table.levels) * table.repeats / (table.slot_rate_hz or 200)
        device.elapse(2.5 * frame_s)
    driver.stop()
    latches = device.latches()
    untimed = {name: Table(t.levels, 0.0, t.period_slots, t.repeats) for name, t in tables.items()}
    names = frames_played(device, latches, untimed)
    assert [name for name, _ in itertools.groupby(names)] == ["safe", *tables, "safe"]

    frames = [name for name in names if name != "safe"]
    starts = np.flatnonzero(latches.frame_sync)
    jitter = 0
    for name, table in tables.items():
        assert frames.count(name) >= 3
        if table.slot_rate_hz:
            first = frames.index(name)
            after = min(first + frames.count(name), len(starts) - 1)
            cycles = latches.cycles[starts[first] : starts[after] + 1]
            divider = round(16e6 / table.slot_rate_hz)
            jitter = max(jitter, np.ptp(cycles - divider * np.arange(len(cycles))))
    return jitter
