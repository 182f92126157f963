"""One beam from a pattern that does not change in time."""

import numpy as np

from tris_hw.model.arrays import Complex, Ints


def static_beam(transfer: Complex, states: Complex) -> Ints:
    """(N,) states that maximise `|transfer @ states[indices]|`, exactly.

    At the best pattern each unit leans as far as it can towards the sum's phase. A unit's choice
    changes only where that phase is square to a difference of two states, so one trial between
    each two such phases covers every candidate.
    """
    first, second = np.nonzero(~np.eye(len(states), dtype=bool))
    borders = np.angle(transfer[:, None] * (states[first] - states[second])) + np.pi / 2
    borders = np.unique(borders % (2 * np.pi))
    phases = (borders + np.append(borders[1:], borders[0] + 2 * np.pi)) / 2
    options = transfer[:, None] * states
    patterns = ((options * np.exp(-1j * phase)).real.argmax(axis=1) for phase in phases)
    best: Ints = max(patterns, key=lambda indices: abs(transfer @ states[indices]))
    return best
