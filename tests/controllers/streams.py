"""Random codebooks, and the judgement of what a controller really played of a stream."""

import numpy as np

from tris_hw.model.table import Codebook, Table


def random_codebook(board, entries, slots, rate_hz, repeats=1, turns=True, idle=1, seed=0):
    states = np.random.default_rng(seed).integers(
        len(board.states), size=(entries * slots, board.units)
    )
    return Codebook(Table(board.pack(states), rate_hz, slots, repeats), turns, idle)


def random_indices(codebook, count, seed=0):
    return np.random.default_rng(seed).integers(codebook.size, size=count)


def symbol_levels(codebook):
    """(indices, slots of a symbol, lanes, bits): what each index must put on the pins."""
    table = codebook.table
    entries = table.levels.reshape(-1, table.period_slots, *table.levels.shape[1:])
    starts = np.arange(4) * table.period_slots // 4 if codebook.quarter_turns else [0]
    periods = [np.roll(entry, -start, axis=0) for entry in entries for start in starts]
    return np.tile(periods, (1, table.repeats, 1, 1))


def as_reported(codebook, indices, status):
    """The symbols on the air by the status's gaps, with -1 wherever those are unsure."""
    indices, places, fill = indices[: status.played].copy(), [], []
    for gap in status.gaps:
        indices[gap.position : gap.position + gap.unsure] = -1
        places += [gap.position] * gap.symbols
        fill += [-1 if gap.unsure else codebook.idle] * gap.symbols
    return np.insert(indices, places, fill)


def require_as_reported(codebook, indices, status, on_air):
    reported = as_reported(codebook, indices, status)
    assert len(reported) == status.played + status.idle_symbols <= len(on_air)
    sure = reported >= 0
    assert np.array_equal(on_air[: len(reported)][sure], reported[sure])
