"""Barriers that keep each unit inside its limit.

Beams appear here in real form: x is (N, 2M), with real and imaginary parts interleaved.
"""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.fast.layout import identity


@dataclass(frozen=True)
class UnitCurvature:
    """A Hessian for each unit: blocks[n] + outer(normals[n], normals[n]).

    `blocks` is (N, 2M, 2M), or (N,) for multiples of the identity.
    """

    blocks: Real
    normals: Real

    def plus(self, common: Real | float) -> "UnitCurvature":
        """With one matrix (2M, 2M), or a multiple of the identity, added to every block."""
        if self.blocks.ndim == 1 and isinstance(common, float):
            return UnitCurvature(self.blocks + common, self.normals)
        eye = identity(self.normals.shape[1])
        blocks = self.blocks[:, None, None] * eye if self.blocks.ndim == 1 else self.blocks
        return UnitCurvature(blocks + np.dot(eye, common), self.normals)

    def inverses(self) -> Real:
        """(N, 2M, 2M). Sherman-Morrison keeps the stiff normal out of the inversion."""
        if self.blocks.ndim == 1:
            inverse = np.einsum("n,ij->nij", 1 / self.blocks, identity(self.normals.shape[1]))
            pushed = self.normals / self.blocks[:, None]
        else:
            inverse = np.linalg.inv(self.blocks)
            pushed = np.einsum("nij,nj->ni", inverse, self.normals)
        shrunk = pushed / (1 + np.vecdot(pushed, self.normals))[:, None]
        inverse -= np.einsum("ni,nj->nij", pushed, shrunk)
        return np.asarray(inverse)


class MeanLimit:
    """|w_n|^2 <= limit_n^2."""

    def __init__(self, limits: Real) -> None:
        self._squares = limits**2

    def barrier(self, x: Real) -> tuple[Real, Real] | None:
        """Each unit's barrier and slack, or None outside the limits."""
        slack = self._squares - np.vecdot(x, x)
        return (-np.log(slack), slack) if slack.min() > 0 else None

    def derivatives(self, x: Real, slack: Real, weights: Real) -> tuple[Real, UnitCurvature]:
        """The barriers' gradients, and their Hessians times `weights` (N,)."""
        gradient = x * (2 / slack)[:, None]
        return gradient, UnitCurvature(2 * weights / slack, gradient * np.sqrt(weights)[:, None])


class PeakLimit:
    """sum_j |v_nj| <= limit_n, where v_nj = crest_j * w_nj.

    The barrier is the least, over t, of -sum_j log(t_j^2 - |v_j|^2) - log(limit - sum_j t_j).
    With the slack u = limit - sum_j t_j, that has t_j = u + sqrt(u^2 + |v_j|^2). It is smooth
    at v_j = 0, which matters: at the optimum most units serve a single beam.
    """

    def __init__(self, limits: Real, crests: Real) -> None:
        self._limits = limits
        self._beams = len(crests)
        self._crests = np.repeat(crests, 2)
        self._same_beam = np.kron(np.eye(self._beams), np.ones((2, 2)))

    def barrier(self, x: Real) -> tuple[Real, Real] | None:
        """Each unit's barrier and slack, or None outside the limits."""
        v = x * self._crests
        squares = (v[:, ::2] ** 2 + v[:, 1::2] ** 2).T.copy()
        cones = self._beams + 1
        u = (self._limits - np.sqrt(squares).sum(0)) / cones
        if not u.min() > 0:
            return None
        for _ in range(4):  # Newton on a convex and nearly linear function
            roots = np.sqrt(u**2 + squares)
            u = u - (cones * u + roots.sum(0) - self._limits) / (cones + (u / roots).sum(0))
        if not u.min() > 0:
            return None
        return -np.log(u + np.sqrt(u**2 + squares)).sum(0) - cones * np.log(u), u

    def derivatives(self, x: Real, slack: Real, weights: Real) -> tuple[Real, UnitCurvature]:
        """The barriers' gradients, and their Hessians times `weights` (N,)."""
        v, u = x * self._crests, slack[:, None]
        roots = np.sqrt(u**2 + v**2 @ self._same_beam)
        t = u + roots
        scale = self._crests**2 * weights[:, None] / (u * t)
        radial = v / np.sqrt(roots * t)
        across = identity(v.shape[1]) - radial[:, :, None] * radial[:, None, :] * self._same_beam
        slope = self._beams + 1 + (u / roots).sum(1, keepdims=True) / 2
        normals = self._crests * v / (roots * u) * np.sqrt(weights[:, None] / slope)
        return self._crests * v / (u * t), UnitCurvature(scale[:, :, None] * across, normals)
