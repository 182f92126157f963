"""Newton steps in O(N), for a Hessian that is block diagonal but for a term of low rank."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.layout import hermitian_basis, identity
from tris_hw.optimizer.fast.limits import UnitCurvature

SADDLE = -1e-3
"""A curvature below this, relative to that of the units, is worth following."""


@dataclass(frozen=True)
class Vector:
    """A step or a gradient, in the beams x (N, 2M) and in a few scalars s (S,)."""

    x: Real
    s: Real

    def dot(self, other: "Vector") -> float:
        return float(np.vdot(self.x, other.x) + self.s @ other.s)


class Jacobian:
    """The map J from a step dW in the beams to y = span^H dW and, given `beams` W, to dG.

    G = W^H W, so dG = W^H dW + dW^H W: the beams are probes like those of the span.
    """

    def __init__(self, span: Complex, beams: Complex | None) -> None:
        self._probes = span if beams is None else np.hstack([span, beams])
        self._adjoint = self._probes.conj().T
        self._to_gram = None
        if beams is not None:
            order = beams.shape[1]
            self._to_gram = 2 * hermitian_basis(order).reshape(order**2, -1).view(float)

    def apply(self, x: Real) -> Real:
        return self._gather((self._adjoint @ x.view(complex)).view(float).ravel())

    def transposed(self, y: Real) -> Real:
        if self._to_gram is not None:
            count = len(self._to_gram)
            y = np.append(y[:-count], y[-count:] @ self._to_gram)
        return np.asarray(self._probes @ y.view(complex).reshape(len(self._adjoint), -1)).view(
            float
        )

    def around(self, blocks: Real) -> Real:
        """J B J^T for a block diagonal B, given as (N, 2M, 2M)."""
        (units, probes), beams = self._probes.shape, blocks.shape[1] // 2
        # A real block acts on a complex vector v as `plain` v + `mirrored` conj(v).
        columns = blocks.view(complex)
        real, imaginary = columns[:, ::2], 1j * columns[:, 1::2]
        plain, mirrored = (real - imaginary) / 2, (real + imaginary) / 2
        left = self._adjoint[:, None, :]
        direct = (left * self._probes.T).reshape(-1, units) @ plain.reshape(units, -1)
        crossed = (left * self._adjoint).reshape(-1, units) @ mirrored.reshape(units, -1)
        # By input probe, input beam and its part; then by output probe and beam.
        square = np.empty((probes, beams, 2, probes, beams), complex)
        for part, sums in enumerate((direct + crossed, 1j * (direct - crossed))):
            square[:, :, part] = sums.reshape(probes, probes, beams, beams).transpose(1, 2, 0, 3)
        flat = square.reshape(2 * probes * beams, -1).view(float)
        return self._gather(self._gather(flat).T)

    def _gather(self, products: Real) -> Real:
        """From the probes' products with a step, along the first axis, to the coordinates."""
        if self._to_gram is None:
            return products
        count = self._to_gram.shape[1]
        return np.concatenate([products[:-count], self._to_gram @ products[-count:]])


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
        overlap += np.diag(
            1e-13 * overlap.diagonal() + 1e-100
        )  # beams in the span make it singular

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
        return self._least < SADDLE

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
