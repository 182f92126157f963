"""The core coordinates: the few numbers through which the rates depend on the variables.

They are [y, G if robust, s]. y (R, M) is the beams in the basis `Scaled.span`, of which each
receiver's z is a combination; G and s are as in `rates` and `merit.Point`.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.scaled import Scaled


@dataclass(frozen=True)
class Layout:
    """The core coordinates of one problem with M beams.

    Attributes:
        rank: how many coordinates are functions of the beams; the scalars follow.
        to_local: (L, local, size + 1), the map to each receiver's local coordinates. A fixed noise
            is put last, past the coordinates that vary.
    """

    rank: int
    to_local: Real


@lru_cache(maxsize=16)
def identity(order: int) -> Real:
    """Shared and read-only: at the usual sizes, making one costs more than using it."""
    eye = np.eye(order)
    eye.flags.writeable = False
    return eye


@lru_cache(maxsize=16)
def hermitian_basis(order: int) -> Complex:
    """(M^2, M, M), an orthonormal basis of the Hermitian matrices."""
    cells = np.eye(order**2).reshape(-1, order, order)
    return np.asarray(((1 + 1j) * cells + (1 - 1j) * cells.transpose(0, 2, 1)) / 2, complex)


@lru_cache(maxsize=4)
def layout(scaled: Scaled, beams: int, free_feed: bool, reach: bool) -> Layout:
    robust, receivers, width = bool(scaled.radii.any()), len(scaled.channels), 2 * beams
    y_size, gram_size = width * scaled.span.shape[1], beams**2 * robust
    rank = y_size + gram_size
    size = rank + receivers * robust + (free_feed or reach)
    to_local = np.zeros((receivers, width + 1 + robust + gram_size, size + 1))
    # z = c y, so a step of 1 or j in one entry of y moves z by c or j c.
    combinations = scaled.channels.conj() @ scaled.span
    moves = combinations[:, :, None, None] * identity(width).view(complex)
    to_local[:, :width, :y_size] = moves.view(float).reshape(receivers, y_size, -1).swapaxes(1, 2)
    to_local[:, width, size - free_feed] = 1
    if robust:
        to_local[:, width + 1, rank : rank + receivers] = identity(receivers)
        to_local[:, width + 2 :, y_size:rank] = identity(gram_size)
    return Layout(rank, to_local)
