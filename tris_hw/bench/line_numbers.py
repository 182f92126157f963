"""Telling which line of a comb is the carrier, from what the frame can and cannot make.

A comb looks the same one line further on, so a lock alone may read each stream as its neighbour.
Neither test here needs the channel.
"""

import numpy as np
from numpy import fft

from tris_hw.dsp.comb import CLEAR, Comb
from tris_hw.model.arrays import Ints
from tris_hw.tma.frame import Frame

_LATE_EDGE_S = 1e-6  # edges as late as this, between two symbols, put power into the gaps
_WEAKEST_PATTERN = 0.03  # of the strongest; with weaker ones too, the units could fit anything
_WORSE_FIT = 0.1  # of the lines' power: far more than coupling and unequal edges leave


def near_orders(frame: Frame) -> Ints:
    """The lines round the carrier and both first harmonics."""
    return np.arange(-(3 * frame.periods // 2), 3 * frame.periods // 2 + 1)


def possible_carriers(comb: Comb, frame: Frame, orders: Ints) -> Ints:
    """Those of the comb's `orders` that are still possible as the carrier after both tests."""
    for test in (_keeping_the_gaps, _fitting_the_units):
        if len(orders) > 1:
            orders = test(comb, frame, orders)
    return orders


def _keeping_the_gaps(comb: Comb, frame: Frame, carriers: Ints) -> Ints:
    """A symbol's repeats cancel at each multiple of the symbol rate that is not a harmonic."""
    near = near_orders(frame)
    cycle = next(
        count
        for count in range(1, frame.symbols + 1)
        if np.array_equal(frame.indices, np.roll(frame.indices, count, axis=0))
    )
    cancelled = (near % frame.symbols == 0) & (near % frame.periods != 0)
    gaps = near[cancelled | (near % (frame.symbols // cycle) != 0)]  # symbols may repeat too
    noise_w = comb.noise_w(near)
    late = _LATE_EDGE_S * frame.symbols * comb.spacing_hz
    floor_w = len(gaps) * noise_w + late**2 * np.sum(np.abs(comb.amplitudes(near)) ** 2)
    found_w = np.sum(np.abs(comb.amplitudes(carriers[:, None] + gaps)) ** 2, axis=1)
    return np.compress(found_w < 3 * max(found_w.min(), floor_w) + CLEAR * noise_w, carriers)


def _fitting_the_units(comb: Comb, frame: Frame, carriers: Ints) -> Ints:
    """The lines are nearly a sum of each unit's own, at an unknown delay."""
    near = near_orders(frame)
    near = near[near != 0]  # the carrier's own line holds spill-over
    units = np.eye(frame.indices.shape[2], dtype=complex)
    states = np.eye(frame.indices.max() + 1, dtype=complex)
    own = np.concatenate([frame.lines(state, units, near) for state in states])
    _, sizes, patterns = np.linalg.svd(own, full_matrices=False)
    patterns = patterns[sizes > _WEAKEST_PATTERN * sizes[0]]

    def missed_w(carrier: int) -> float:
        lines = comb.amplitudes(carrier + near)
        terms = np.zeros((len(patterns), 1 << (16 * len(near)).bit_length()), dtype=complex)
        terms[:, near] = patterns.conj() * lines
        return float(np.sum(np.abs(lines) ** 2) - np.sum(np.abs(fft.fft(terms)) ** 2, 0).max())

    misses_w = np.array([missed_w(carrier) for carrier in carriers])
    lines_w = np.sum(np.abs(comb.amplitudes(carriers[misses_w.argmin()] + near)) ** 2)
    most_w = misses_w.min() + _WORSE_FIT * lines_w + CLEAR * comb.noise_w(near)
    return np.compress(misses_w < most_w, carriers)
