"""Inverting the base of `by_beam`: a block for each beam, plus a stiff normal for each unit.

Beam j's block is the units' curvature plus sum_l c_l h_l h_l^H, over the spared receivers l other
than user j. The Woodbury identity inverts each block, and then brings in the normals through a
matrix with a row for each unit that is near its limit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.optimizer.fast.limits import UnitCurvature
from tris_hw.optimizer.fast.newton import Base
from tris_hw.optimizer.threads import one_thread

_SOFT_NORMAL = 1e-2  # a unit's normal is left out if it adds less than this share of curvature
_ROWS_AT_ONCE = 128  # bounds the memory, and skips most of a symmetric matrix's upper half


@dataclass(frozen=True)
class Probes:
    """Q coordinates of the beams W: the real part of channels[rows[i]]^H W conj(directions[i]).

    `channels` is (P, N), `rows` (Q,) and `directions` (Q, M).
    """

    channels: Complex
    rows: Ints
    directions: Complex

    def apply(self, x: Real) -> Real:
        heard = self.channels.conj() @ x.view(complex)
        return np.asarray(np.vecdot(self.directions, heard[self.rows]).real)

    def transposed(self, y: Real) -> Real:
        pulls = np.zeros((len(self.channels), self.directions.shape[1]), complex)
        np.add.at(pulls, self.rows, y[:, None] * self.directions)
        return np.asarray(self.channels.T @ pulls).view(float)


def base_by_beam(
    units: UnitCurvature, probes: Probes, spared: Ints, roots: Real, users: int
) -> Base:
    """`spared` (S,) are rows of the probes' channels, users first, and `roots` their sqrt(c)."""
    blocks = (_MeanBlocks if units.along is None else _PeakBlocks)(
        units, probes, spared, roots, users
    )
    stiff, count = blocks.stiff, len(blocks.stiff)
    normals = units.normals[stiff]
    gram = blocks.gram()
    gram[range(count), range(count)] += 1
    with one_thread():
        root = cholesky(gram[:count, :count], lower=True, check_finite=False)
        crossing = solve_triangular(root, gram[count:, :count].T, lower=True, check_finite=False)
    overlap = np.tril(gram[count:, count:]) + np.tril(gram[count:, count:], -1).T

    def solve(x: Real) -> Real:
        free = blocks.solve(x.view(complex)).view(float)
        if not count:
            return free
        held = np.zeros_like(x)
        pushes = cho_solve((root, True), np.vecdot(normals, free[stiff]), check_finite=False)
        held[stiff] = pushes[:, None] * normals
        return np.asarray(free - blocks.solve(held.view(complex)).view(float))

    return Base(solve, overlap - crossing.T @ crossing)


class _MeanBlocks:
    """Under mean limits the blocks differ from one common matrix by rank one."""

    def __init__(
        self, units: UnitCurvature, probes: Probes, spared: Ints, roots: Real, users: int
    ) -> None:
        self._probes, self._users, self._soft = probes, users, 1 / units.across
        self._normals = units.normals.view(complex)
        self._stiffness = np.vecdot(units.normals, units.normals) * self._soft[:, 0]
        self.stiff = np.flatnonzero(self._stiffness > _SOFT_NORMAL)
        priced = probes.channels[spared].T * roots
        self._eased = self._soft * priced
        self._inverse = np.linalg.inv(np.eye(len(spared)) + priced.conj().T @ self._eased)
        self._pivots = self._inverse.diagonal()[:users].real

    def solve(self, w: Complex) -> Complex:
        y, users = self._inverse @ (self._eased.conj().T @ w), self._users
        y[:, :users] -= self._inverse[:, :users] * (y.diagonal()[:users] / self._pivots)
        return np.asarray(self._soft * w - self._eased @ y)

    def gram(self) -> Real:
        """The lower half of U^T blocks^-1 U, where U is the stiff normals and then the probes.

        Each of those is an outer product of a vector over the units and one over the beams, so
        the common matrix gives the entrywise product of two Gram matrices.
        """
        probes, stiff, count, users = self._probes, self.stiff, len(self.stiff), self._users
        conjugates = probes.channels.conj()
        left = np.vstack([self._eased[stiff], (conjugates @ self._eased)[probes.rows]])
        right = np.vstack([self._normals[stiff], probes.directions])
        mixed, eased = left @ self._inverse, conjugates * self._soft[:, 0]
        plain = np.hstack([eased[:, stiff], (eased @ probes.channels.T)[:, probes.rows]])
        own = (right[:, :users].conj() * mixed[:, :users] / np.sqrt(self._pivots)).view(float)
        gram = np.zeros((len(left), len(left)))
        for start in [*range(0, count, _ROWS_AT_ONCE), count]:
            stop = min(start + _ROWS_AT_ONCE, count) if start < count else len(left)
            kernel = -mixed[start:stop] @ left[:stop].conj().T
            if start == count:
                kernel += plain[probes.rows]
            kernel *= right[start:stop].conj() @ right[:stop].T
            gram[start:stop, :stop] = kernel.real + own[start:stop] @ own[:stop].T
        gram[range(count), range(count)] += self._stiffness[stiff]
        return gram


class _PeakBlocks:
    """Under peak limits each weight has its own curvature, and each block its own inverse."""

    def __init__(
        self, units: UnitCurvature, probes: Probes, spared: Ints, roots: Real, users: int
    ) -> None:
        assert units.along is not None
        assert units.phases is not None
        self._phases, self._along, self._across = units.phases, 1 / units.along, 1 / units.across
        self._priced = probes.channels[spared].T * roots
        (count, beams), sizes = units.phases.shape, np.abs(units.normals.view(complex))
        self.stiff = np.arange(count)
        self._gram = gram = np.zeros((count + len(probes.rows),) * 2)
        gram[self.stiff, self.stiff] = np.vecdot(sizes**2, self._along)
        self._inverses = np.empty((beams, 2 * len(spared), 2 * len(spared)))
        parts = np.column_stack([2 * spared, 2 * spared + 1]).ravel()
        conjugates = np.ascontiguousarray(probes.channels.conj().T)
        for beam in range(beams):
            # What each channel hears of a step along or across each weight, scaled to curvature 1.
            turned = conjugates * self._phases[:, beam, None]
            along = (turned * np.sqrt(self._along[:, beam, None])).view(float)
            across = (turned * (1j * np.sqrt(self._across[:, beam, None]))).view(float)
            heard = along.T @ along + across.T @ across
            used = np.flatnonzero(probes.directions[:, beam])
            rows, directions = probes.rows[used], probes.directions[used, beam].conj()
            of_units = along * (sizes[:, beam] * np.sqrt(self._along[:, beam]))[:, None]
            of_probes = (heard.view(complex)[:, rows] * directions).real.T
            both = np.vstack([of_units, of_probes])
            kept = np.append(self.stiff, count + used)

            prices = np.repeat(roots * ((np.arange(len(roots)) != beam) | (beam >= users)), 2)
            middle = np.eye(len(parts)) + prices[:, None] * heard[parts][:, parts] * prices
            unroot = np.linalg.inv(np.linalg.cholesky(middle)) * (prices > 0)
            self._inverses[beam] = unroot.T @ unroot
            lost = both[:, parts] @ (unroot * prices).T
            lost = lost @ lost.T
            gram[:count, :count] -= lost[:count, :count]
            direct = (np.ascontiguousarray(both).view(complex)[:, rows] * directions).real.T
            gram[np.ix_(count + used, kept)] += direct - lost[count:]

    def solve(self, w: Complex) -> Complex:
        heard = np.ascontiguousarray(self._eased(w).T @ self._priced.conj()).view(float)
        pulls = (self._inverses @ heard[:, :, None])[:, :, 0].view(complex)
        return self._eased(w - self._priced @ pulls.T)

    def gram(self) -> Real:
        """As that of `_MeanBlocks`."""
        return self._gram

    def _eased(self, w: Complex) -> Complex:
        turned = w * self._phases.conj()
        return np.asarray(
            self._phases * (self._along * turned.real + 1j * self._across * turned.imag)
        )
