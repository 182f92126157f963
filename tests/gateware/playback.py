"""What the latches must show."""

import numpy as np

from tests.gateware.machine import Latches, Machine
from tris_hw.model.table import Table


def frame_levels(table: Table) -> np.ndarray:
    """(slots * repeats, lanes, bits): one frame, written out."""
    periods = table.levels.reshape(-1, table.period_slots, *table.levels.shape[1:])
    return np.concatenate([period for period in periods for _ in range(table.repeats)])


def divider(machine: Machine, table: Table) -> int:
    return round(machine.spec.clock_hz / table.slot_rate_hz)


def run_frames(machine: Machine, table: Table, frames: float) -> None:
    machine.run(round(frames * len(table.levels) * table.repeats * divider(machine, table)))


def frames_played(machine: Machine, latches: Latches, tables: dict[str, Table]) -> list[str]:
    """Name each frame and each latch of the safe state; fail on any other slot, or on jitter.

    Only the safe state, or the end of the record, may cut a frame short.
    """
    names, safe, count, at = [], machine.board.safe_levels(), len(latches.cycles), 0
    is_safe = (latches.levels == safe).all(axis=(1, 2)) & ~latches.frame_sync
    breaks = np.append(np.flatnonzero(latches.frame_sync | is_safe), count)
    frames = {name: frame_levels(table) for name, table in tables.items()}
    while at < count:
        if is_safe[at]:
            names.append("safe")
            at += 1
            continue
        assert latches.frame_sync[at], f"latch {at} belongs to no frame"
        end = breaks[np.searchsorted(breaks, at, side="right")]
        shown, cut_short = latches.levels[at:end], end == count or is_safe[end]
        matches = [
            name
            for name, frame in frames.items()
            if np.array_equal(shown, frame[: len(shown)] if cut_short else frame)
        ]
        assert matches, f"the frame at latch {at} is none of the tables"
        names.append(matches[0])
        if tables[matches[0]].slot_rate_hz:  # the last slot too, up to the next frame's first
            lasted = np.diff(latches.cycles[at : end + (not cut_short)])
            assert (lasted == divider(machine, tables[matches[0]])).all(), f"jitter after {at}"
        at = end
    return names
