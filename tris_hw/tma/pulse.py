"""The literature's mapping, as a baseline: one pulse a period between two states."""

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.model.arrays import Complex, Ints
from tris_hw.tma.checks import checked, require_within
from tris_hw.tma.codebook import Codebook, codebook


def farthest_pair(states: Complex) -> Ints:
    """Give the indices of the two states whose transmissions differ most."""
    distance = np.abs(states[:, None] - states)
    return np.array(np.unravel_index(distance.argmax(), distance.shape))


def pulse_codebook(states: Complex, slots: int, min_dwell: int = 1) -> Codebook:
    return codebook(states[farthest_pair(states)], slots, 2, min_dwell)


def single_pulse(x: ArrayLike, states: ArrayLike, slots: int = 16, *, min_dwell: int = 1) -> Ints:
    """Choose state indices (symbols, slots, N) with one pulse a period, as near to `x` as it gets.

    Args:
        x: (symbols, N) wanted +1 harmonics.
        states: (S,) complex transmission of each state. The two that differ most are used.
        slots: slots in one period.
        min_dwell: fewest slots that a state lasts.
    """
    wanted, values = checked(x, states, slots)
    book = pulse_codebook(values, slots, min_dwell)
    require_within(wanted, book.peak)
    return farthest_pair(values)[book.sequences(book.nearest(wanted))]
