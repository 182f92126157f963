"""Barriers that keep each unit inside its limit.

Beams appear here in real form: x is (N, 2M), with real and imaginary parts interleaved.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.newton import identity

_SLACK_STEPS = 4  # Newton on a convex and nearly linear function


@dataclass(frozen=True)
class UnitCurvature:
    """A Hessian for each unit: outer(normals[n], normals[n]), plus a curvature for each weight.

    Attributes:
        normals: (N, 2M).
        across: (N, M) or (N, 1), for a step at right angles to the weight in the complex plane.
        along: the same for a step along it; None if that equals `across`.
        phases: (N, M) the weights' directions, if `along` is given.
    """

    normals: Real
    across: Real
    along: Real | None = None
    phases: Complex | None = None

    def plus(self, curvature: float) -> "UnitCurvature":
        """Return a copy with `curvature` added in every direction, for mean limits."""
        return UnitCurvature(self.normals, self.across + curvature)

    def inverses(self) -> Real:
        """Return the inverse Hessians (N, 2M, 2M). Sherman-Morrison brings in the stiff normal."""
        width = self.normals.shape[1]
        if self.along is None or self.phases is None:
            inverse = (1 / self.across @ identity(width).reshape(1, -1)).reshape(-1, width, width)
            pushed = self.normals / self.across
        else:
            along = (self.phases * self.along**-0.5).view(float)
            across = (self.phases * (1j * self.across**-0.5)).view(float)
            inverse = along[:, :, None] * along[:, None] + across[:, :, None] * across[:, None]
            inverse *= _same_beam(width)
            pushed = np.einsum("nij,nj->ni", inverse, self.normals)
        shrunk = pushed / (1 + np.vecdot(pushed, self.normals))[:, None]
        inverse -= np.einsum("ni,nj->nij", pushed, shrunk)
        return np.asarray(inverse)


@lru_cache(maxsize=16)
def _same_beam(width: int) -> Real:
    return np.kron(np.eye(width // 2), np.ones((2, 2)))


class MeanLimit:
    """Keeps each unit's mean power within its limit: |w_n|^2 <= limit_n^2."""

    def __init__(self, limits: Real) -> None:
        self._squares = limits**2

    def barrier(self, x: Real) -> tuple[Real, Real] | None:
        """Return each unit's barrier and slack, or None outside the limits."""
        slack = self._squares - np.vecdot(x, x)
        return (-np.log(slack), slack) if slack.min() > 0 else None

    def derivatives(self, x: Real, slack: Real, weights: Real) -> tuple[Real, UnitCurvature]:
        """Return the barriers' gradients, and their Hessians times `weights` (N,)."""
        gradient, weights = x * (2 / slack)[:, None], weights[:, None]
        return gradient, UnitCurvature(gradient * np.sqrt(weights), 2 * weights / slack[:, None])


class PeakLimit:
    """Keeps each unit's peak within its limit: sum_j |crest_j w_nj| <= limit_n.

    For v = crest * w, the barrier is the least over t of -sum_j log(t_j^2 - |v_j|^2) - log(u).
    Here u = limit - sum_j t_j is the slack, and t_j = u + sqrt(u^2 + |v_j|^2). It is smooth
    at v_j = 0, which matters: at the optimum most units serve a single beam.
    """

    def __init__(self, limits: Real, crests: Real) -> None:
        self._limits, self._crests, self._cones = limits, crests, len(crests) + 1

    def barrier(self, x: Real) -> tuple[Real, Real] | None:
        """Return each unit's barrier and slack, or None outside the limits."""
        sizes, cones = (np.abs(x.view(complex)) * self._crests).T.copy(), self._cones
        u = (self._limits - sizes.sum(0)) / cones
        if not u.min() > 0:
            return None
        squares = sizes**2
        for _ in range(_SLACK_STEPS):
            roots = np.sqrt(u**2 + squares)
            u = u - (cones * u + roots.sum(0) - self._limits) / (cones + (u / roots).sum(0))
        if not u.min() > 0:
            return None
        return -np.log(u + np.sqrt(u**2 + squares)).sum(0) - cones * np.log(u), u

    def derivatives(self, x: Real, slack: Real, weights: Real) -> tuple[Real, UnitCurvature]:
        """Return the barriers' gradients, and their Hessians times `weights` (N,)."""
        w, u, weights = x.view(complex), slack[:, None], weights[:, None]
        sizes = np.abs(w)
        roots = np.sqrt(u**2 + (self._crests * sizes) ** 2)
        scale, share = self._crests**2 / (u * (u + roots)), u / roots
        slope = self._cones + share.sum(1, keepdims=True)
        normals = w * (self._crests**2 / (roots * u) * np.sqrt(weights / slope))
        phases = np.divide(w, sizes, out=np.ones_like(w), where=sizes > 0)
        curvature = UnitCurvature(
            normals.view(float), weights * scale, weights * scale * share, phases
        )
        return (w * scale).view(float), curvature
