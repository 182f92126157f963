"""Newton steps for a Hessian that is easy to invert but for a term of low rank."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Real

SADDLE = -1e-3
"""A curvature below this, relative to that of the units, is worth following."""

_RIDGES = (1e-13, 1e-10, 1e-7)  # core coordinates may depend on each other


@dataclass(frozen=True)
class Vector:
    """A step or a gradient, in the beams x (N, 2M) and in at most one scalar s."""

    x: Real
    s: Real

    def dot(self, other: "Vector") -> float:
        return float(np.vdot(self.x, other.x) + self.s @ other.s)


class Jacobian:
    """The map J from a step in the beams (N, 2M) to the step in their coordinates in `span`."""

    def __init__(self, span: Complex) -> None:
        self._span, self._adjoint = span, span.conj().T

    def apply(self, x: Real) -> Real:
        return np.asarray(self._adjoint @ x.view(complex)).view(float).ravel()

    def transposed(self, y: Real) -> Real:
        return np.asarray(self._span @ y.view(complex).reshape(len(self._adjoint), -1)).view(float)

    def around(self, blocks: Real) -> Real:
        """Return J B J^T for a block diagonal B, given as (N, 2M, 2M)."""
        (units, rank), width = self._span.shape, blocks.shape[1]
        parts = self._span.view(float)
        pairs = np.einsum("np,nq->npq", parts, parts).reshape(units, -1)
        sums = (pairs.T @ blocks.reshape(units, -1)).reshape(2 * rank, 2 * rank, width, width)
        # conj(v) w = re(v) w - j im(v) w, for each vector v of the span and each beam w.
        product = np.hstack([identity(width), (1j * identity(width).view(complex)).view(float)])
        half = product @ sums.swapaxes(1, 2).reshape(rank, 2 * width, -1)
        return np.asarray(half.reshape(-1, 2 * width) @ product.T).reshape(rank * width, -1).T


class Hessian:
    """Factorises D + E^T C E, with each negative curvature replaced by its size.

    D has a block for each unit, given by its `inverses` (N, 2M, 2M). E maps a step to the core
    coordinates [J x, s], whose number does not depend on N, and the core C may be indefinite.
    No curvature is taken to be less than `damping` times that of D.
    """

    def __init__(self, inverses: Real, jacobian: Jacobian, core: Real, damping: float) -> None:
        self._inverses, self._jacobian, overlap = inverses, jacobian, jacobian.around(inverses)
        rank, size = len(overlap), len(core)

        # In the basis D^-1 J^T root^-T, D is the identity. Outside its span the Hessian is D.
        root = identity(size).copy()
        root[:rank, :rank] = _root(overlap)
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
        """Return -H^-1 gradient, moved far enough down any saddle to gain about `escape`."""
        plain = self._solve(gradient.x)
        inside = self._unroot @ self._jacobian.apply(plain)
        moves = np.concatenate([inside, gradient.s]) @ self._axes / -self._sizes
        if self.is_saddle and self._sizes[0] * moves[0] ** 2 < escape:
            moves[0] = np.copysign(np.sqrt(escape / self._sizes[0]), moves[0])
        move, rank = self._axes @ moves, len(inside)
        push = self._jacobian.transposed((move[:rank] + inside) @ self._unroot)
        return Vector(self._solve(push) - plain, move[rank:])

    def _solve(self, x: Real) -> Real:
        return np.asarray(np.einsum("nij,nj->ni", self._inverses, x))


@lru_cache(maxsize=16)
def identity(order: int) -> Real:
    """Return a shared, read-only identity matrix. Making a small one costs more than using it."""
    eye = np.eye(order)
    eye.flags.writeable = False
    return eye


def _root(overlap: Real) -> Real:
    eye = identity(len(overlap))
    for ridge in _RIDGES:
        try:
            return np.linalg.cholesky(overlap + eye * (ridge * overlap + 1e-100))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("Rounding has made the overlap indefinite.")
