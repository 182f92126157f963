"""Newton steps in O(N), for a Hessian that is block diagonal but for a term of low rank."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.fast.layout import identity
from tris_hw.optimizer.fast.limits import UnitCurvature

_SADDLE = -1e-3


@dataclass(frozen=True)
class Vector:
    """A step or a gradient, in the beams x (N, 2M) and in a few scalars s (S,)."""

    x: Real
    s: Real

    def dot(self, other: "Vector") -> float:
        return float(np.vdot(self.x, other.x) + self.s @ other.s)


@dataclass(frozen=True)
class Jacobian:
    """The map J from a step in the beams to Q coordinates: mixer @ (probes^T x).ravel().

    `probes` is (N, P) and `mixer` is (Q, P * 2M).
    """

    probes: Real
    mixer: Real

    def apply(self, x: Real) -> Real:
        return self.mixer @ (self.probes.T @ x).ravel()

    def transposed(self, y: Real) -> Real:
        return self.probes @ (y @ self.mixer).reshape(self.probes.shape[1], -1)

    def around(self, blocks: Real) -> Real:
        """J B J^T for a block diagonal B, given as (N, 2M, 2M)."""
        (units, probes), width = self.probes.shape, blocks.shape[1]
        pairs = np.einsum("np,nq->npq", self.probes, self.probes).reshape(units, -1)
        sums = (pairs.T @ blocks.reshape(units, -1)).reshape(probes, probes, width, width)
        square = sums.swapaxes(1, 2).reshape(probes * width, -1)
        return np.asarray(self.mixer @ square @ self.mixer.T)


class Hessian:
    """D + E^T C E, factorised, with each negative curvature replaced by its size.

    D has a positive definite block for each unit. E maps a step to the core coordinates
    [J x, s], of which there are Q + S whatever N is, and the core C may be indefinite.
    No curvature is taken to be less than `damping` times that of D.
    """

    def __init__(
        self, units: UnitCurvature, jacobian: Jacobian, core: Real, damping: float
    ) -> None:
        self._inverses, self._jacobian = units.inverses(), jacobian
        overlap = jacobian.around(self._inverses)
        rank, size = len(overlap), len(core)
        diagonal = overlap.reshape(-1)[:: rank + 1]
        diagonal += 1e-13 * diagonal + 1e-100  # singular if the receivers outnumber the units

        # In the basis D^-1 J^T root^-T, D is the identity. Outside its span the Hessian is D.
        root = identity(size).copy()
        root[:rank, :rank] = np.linalg.cholesky(overlap)
        self._unroot = np.linalg.inv(root[:rank, :rank])
        whitened = root.T @ core @ root
        whitened.reshape(-1)[: rank * (size + 1) : size + 1] += 1
        curvatures, self._axes = np.linalg.eigh(whitened)
        self._least = float(curvatures[0])
        self._sizes = np.maximum(np.abs(curvatures), damping)

    @property
    def is_saddle(self) -> bool:
        return self._least < _SADDLE

    def step(self, gradient: Vector, escape: float = 0.0) -> Vector:
        """-H^-1 gradient, and far enough down any saddle to gain about `escape`."""
        plain = self._solve_units(gradient.x)
        inside = self._unroot @ self._jacobian.apply(plain)
        moves = np.concatenate([inside, gradient.s]) @ self._axes / -self._sizes
        if self.is_saddle and self._sizes[0] * moves[0] ** 2 < escape:
            moves[0] = np.copysign(np.sqrt(escape / self._sizes[0]), moves[0])
        move, rank = self._axes @ moves, len(inside)
        push = self._jacobian.transposed((move[:rank] + inside) @ self._unroot)
        return Vector(self._solve_units(push) - plain, move[rank:])

    def _solve_units(self, x: Real) -> Real:
        return np.asarray(np.einsum("nij,nj->ni", self._inverses, x))
