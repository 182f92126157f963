"""Chooses each unit's switching sequence, alone or together with the others."""

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints
from tris_hw.tma.checks import checked, complex_array, require_within
from tris_hw.tma.codebook import Codebook, codebook

# mu for each sweep, relative to a unit's mean channel power. Large values first: every unit
# takes a little of the error before any takes much, which keeps the rest of the pattern clean.
_MU = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003)


def synthesize(
    x: ArrayLike,
    states: ArrayLike,
    slots: int = 16,
    protect: ArrayLike | None = None,
    *,
    max_edges: int | None = None,
    min_dwell: int = 1,
) -> Ints:
    """Choose state indices (symbols, slots, N) whose +1 harmonics come near `x`.

    Args:
        x: (symbols, N) wanted +1 harmonics.
        states: (S,) complex transmission of each state.
        slots: slots in one period.
        protect: (P, N) channels h at which the errors shall cancel in `h.conj() @ x`.
        max_edges: most changes of state in a repeated period; by default S, from 4 to 16.
        min_dwell: fewest slots that a state lasts, from one symbol to the next too.
    """
    wanted, values = checked(x, states, slots)
    if not 1 <= min_dwell <= slots // 2 or (max_edges is not None and not 2 <= max_edges <= 16):
        raise InputError(
            f"min_dwell={min_dwell} and max_edges={max_edges} leave no sequence. "
            f"Keep min_dwell from 1 to {slots // 2}, and max_edges from 2 to 16."
        )
    book = codebook(values, slots, max_edges, min_dwell)
    require_within(wanted, book.peak)
    chosen = book.nearest(wanted)
    if protect is not None:
        channels = complex_array("protect", protect, 2, "(P, N)")
        if channels.shape[1] != wanted.shape[1]:
            raise InputError(
                f"protect has {channels.shape[1]} units, but x has {wanted.shape[1]}. "
                "Give it the shape (P, N)."
            )
        chosen = _choose_together(book, wanted, chosen, channels)
    return book.sequences(chosen)


def _choose_together(book: Codebook, x: Complex, chosen: Ints, channels: Complex) -> Ints:
    """Run coordinate descent on ||H^H (q - x)||^2 + mu ||q - x||^2, for all symbols at once."""
    norms = np.linalg.norm(channels, axis=1)
    h = channels[norms > 0] / norms[norms > 0, None]  # near and far places count alike
    weight = np.sum(np.abs(h) ** 2, axis=0)
    error = book.points[chosen] - x
    received = error @ h.conj().T
    # The weakest units go last, since they make the finest steps.
    units = [n for n in np.argsort(-weight, kind="stable") if weight[n] > 0]
    for mu in _MU:
        floor = mu * weight.mean()
        for n in units:
            from_others = received - error[:, n, None] * h[:, n].conj()
            chosen[:, n] = book.nearest(x[:, n] - from_others @ h[:, n] / (weight[n] + floor))
            error[:, n] = book.points[chosen[:, n]] - x[:, n]
            received = from_others + error[:, n, None] * h[:, n].conj()
    return chosen
