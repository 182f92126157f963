"""Newton steps for a Hessian that is easy to invert but for a term of low rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.fast.layout import identity

SADDLE = -1e-3
"""A curvature below this, relative to that of the base, is worth following."""

_RIDGES = (1e-13, 1e-10, 1e-7)  # core coordinates may depend on each other


@dataclass(frozen=True)
class Vector:
    """A step or a gradient, in the beams x (N, 2M) and in a few scalars s (S,)."""

    x: Real
    s: Real

    def dot(self, other: "Vector") -> float:
        return float(np.vdot(self.x, other.x) + self.s @ other.s)


class Jacobian(Protocol):
    """The linear map J from a step in the beams (N, 2M) to Q core coordinates."""

    def apply(self, x: Real) -> Real: ...

    def transposed(self, y: Real) -> Real: ...


@dataclass(frozen=True)
class Base:
    """A positive definite matrix D over the beams, as x -> D^-1 x and as J D^-1 J^T (Q, Q)."""

    solve: Callable[[Real], Real]
    overlap: Real


class Hessian:
    """D + E^T C E, factorised, with each negative curvature replaced by its size.

    E maps a step to the core coordinates [J x, s], of which there are Q + S whatever N is, and
    the core C may be indefinite. No curvature is taken to be less than `damping` times that of D.
    """

    def __init__(self, base: Base, jacobian: Jacobian, core: Real, damping: float) -> None:
        self._solve, self._jacobian = base.solve, jacobian
        rank, size = len(base.overlap), len(core)

        # In the basis D^-1 J^T root^-T, D is the identity. Outside its span the Hessian is D.
        root = identity(size).copy()
        root[:rank, :rank] = _root(base.overlap)
        self._unroot = np.linalg.inv(root[:rank, :rank])
        whitened = root.T @ core @ root
        whitened.reshape(-1)[: rank * (size + 1) : size + 1] += 1
        curvatures, self._axes = np.linalg.eigh(whitened)
        self.least_curvature = float(curvatures[0])
        self._sizes = np.maximum(np.abs(curvatures), damping)

    @property
    def is_saddle(self) -> bool:
        return self.least_curvature < SADDLE

    def step(self, gradient: Vector, escape: float = 0.0) -> Vector:
        """-H^-1 gradient, and far enough down any saddle to gain about `escape`."""
        plain = self._solve(gradient.x)
        inside = self._unroot @ self._jacobian.apply(plain)
        moves = np.concatenate([inside, gradient.s]) @ self._axes / -self._sizes
        if self.is_saddle and self._sizes[0] * moves[0] ** 2 < escape:
            moves[0] = np.copysign(np.sqrt(escape / self._sizes[0]), moves[0])
        move, rank = self._axes @ moves, len(inside)
        push = self._jacobian.transposed((move[:rank] + inside) @ self._unroot)
        return Vector(self._solve(push) - plain, move[rank:])


def _root(overlap: Real) -> Real:
    eye = identity(len(overlap))
    for ridge in _RIDGES:
        try:
            return np.linalg.cholesky(overlap + eye * (ridge * overlap + 1e-100))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("Rounding has made the overlap indefinite.")
