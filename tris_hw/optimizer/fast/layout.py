"""The core coordinates: the few numbers through which the rates depend on the variables.

They are [z of each receiver, G if robust, s], in the terms of `rates` and of `merit.Point`.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real


@dataclass(frozen=True)
class Layout:
    """Index tables for one shape of problem.

    Attributes:
        rank: how many coordinates are functions of the beams; the scalars follow.
        size: how many there are in all.
        places: (L, local) where each receiver's local coordinates lie. A fixed noise is put at
            `size`, past the end.
        cells: the same for the entries of the local Hessians, in a flat (size + 1)^2 matrix.
        mixer: see `newton.Jacobian`. The probes are the channels and, if robust, the beams.
    """

    rank: int
    size: int
    places: Ints
    cells: Ints
    mixer: Real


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


@lru_cache(maxsize=16)
def layout(receivers: int, beams: int, robust: bool, free_feed: bool, reach: bool) -> Layout:
    z_size = 2 * beams * receivers
    rank = z_size + beams**2 * robust
    size = rank + receivers * robust + (free_feed or reach)
    parts = [np.arange(z_size).reshape(receivers, -1), np.full((receivers, 1), size - free_feed)]
    if robust:
        parts.append(rank + np.arange(receivers)[:, None])
        parts.append(np.tile(np.arange(z_size, rank), (receivers, 1)))
    places = np.hstack(parts)
    cells = (places[:, :, None] * (size + 1) + places[:, None]).ravel()

    # conj(v) w = re(v) w - j im(v) w, for each probe v and beam w.
    product = np.hstack([np.eye(2 * beams), np.kron(np.eye(beams), [[0, 1], [-1, 0]])])
    mixer = np.kron(np.eye(receivers + beams * robust), product)
    if robust:  # dG = W^H dW + dW^H W
        to_gram = 2 * hermitian_basis(beams).reshape(beams**2, -1).view(float)
        mixer = np.vstack([mixer[:z_size], to_gram @ mixer[z_size:]])
    return Layout(rank, size, places, cells, mixer)
