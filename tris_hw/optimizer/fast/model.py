"""The merit's gradient and Hessian at a point, and the curvature of its constraints.

The rates depend on the beams through a few core coordinates. `by_unit` and `by_beam` choose
those in two ways, and this is what they share.
"""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.layout import hermitian_basis
from tris_hw.optimizer.fast.merit import Merit, Point
from tris_hw.optimizer.fast.newton import SADDLE, Base, Hessian, Jacobian, Vector

DARK = 1e-6
"""Below this share of the power, a beam's phase is too uncertain to be held."""


class Model(ABC):
    """The gradient for the barrier weight `mu`, and a primal-dual Hessian.

    In the Hessian each barrier has its own entry of `weights`: its multiplier times its slack.
    The cost is log(consumption) - log(sum rate). The two outer products of gradients in its
    Hessian cancel at an optimum, and are left out.

    Vectors in the core coordinates end with the scalars of `Point.s`, and one spare entry that
    stands for a fixed noise.
    """

    _jacobian: Jacobian
    _normals: Real  # (L, core) the gradients of the requirements' slacks

    def __init__(
        self, merit: Merit, point: Point, mu: float, weights: Real, damping: float
    ) -> None:
        self._merit, self._point, self._damping = merit, point, damping
        x, count = point.x, len(point.rates)
        self._weights, self._mus = weights * merit.shares, mu * merit.shares
        self._unit_slopes, self._limits = merit.limit.derivatives(
            x, point.slacks[-len(x) :], self._weights[-len(x) :]
        )
        own, self._units = self._unit_slopes * self._mus[-len(x) :, None], self._limits
        if merit.reach is None and not merit.feed_is_free:
            bend = 2 * merit.scaled.power_cost / (merit.circuits + merit.paid(x, 1.0))
            own, self._units = own + bend * x, self._limits.plus(bend)

        slack, worth = point.slacks[:count], merit.rate_worth(point)
        gradient, core = self._rate_terms(merit.signs * (worth + self._weights[:count] / slack))
        if merit.reach:
            self._normals[:, -2] = -merit.reach.rise
        gradient -= (worth + self._mus[:count] / slack) @ self._normals
        core += (self._normals.T * (self._weights[:count] / slack**2)) @ self._normals
        self._add_last_scalar(gradient, core, mu)
        self._add_error_terms(gradient, core)
        self.gradient, self._core = self._lift(own, gradient), core[:-1, :-1]

    @abstractmethod
    def _rate_terms(self, prices: Real) -> tuple[Real, Real]:
        """Set the Jacobian and the normals, and start the core's gradient and Hessian.

        The Hessian is that of the sum of `prices` (L,) times log(disturbance / total).
        """

    def _add_error_terms(self, gradient: Real, core: Real) -> None:  # noqa: B027
        """What uncertain channels add."""

    @abstractmethod
    def _base(self) -> Base:
        """The part of the Hessian that is not in the core."""

    @abstractmethod
    def _bending(self, step: Vector) -> Real:
        """(L,) the second-order change of the rates along `step`."""

    @abstractmethod
    def _last_beam_curvature(self) -> tuple[Real, Complex]:
        """The Hessian of a dark last beam: (N,) of the units, and (R, R) more in the span."""

    @cached_property
    def hessian(self) -> Hessian:
        return Hessian(self._base(), self._jacobian, self._core, self._damping)

    def last_beam_descent(self) -> Real | None:
        """(N, 2) a direction of curvature -1 for a last beam that is dark, if there is one."""
        own, block = self._last_beam_curvature()
        basis, triangle = np.linalg.qr(self._merit.scaled.span / np.sqrt(own)[:, None])
        curvatures, axes = np.linalg.eigh(triangle @ block @ triangle.conj().T)
        least = 1 + curvatures[0]
        if least > SADDLE:
            return None
        return np.asarray(basis @ axes[:, :1] / np.sqrt(-least * own)[:, None]).view(float)

    def correction(self, step: Vector) -> Vector:
        """c such that the arc a * step + a^2 * c follows the constraints that are near.

        A straight step along a curved constraint uses up its slack, so it can only be as long as
        the root of that slack.
        """
        count = len(self._point.rates)
        stiffness = self._weights[:count] / self._point.slacks[:count] ** 2
        pull = (stiffness * self._bending(step)) @ self._normals
        if self._merit.scaled.peak_limited:
            # A peak limit has edges, along which its curvature says little about a whole step.
            return self.hessian.step(self._lift(0.0, pull))
        outward = self._limits.across * np.vecdot(step.x, step.x)[:, None] / 2
        return self.hessian.step(self._lift(self._unit_slopes * outward, pull))

    def _lift(self, own: Real | float, core: Real) -> Vector:
        """A gradient in the variables, from the units' `own` part and one in core coordinates."""
        rank = len(core) - 1 - len(self._point.s)
        return Vector(own + self._jacobian.transposed(core[:rank]), core[rank:-1])

    def _add_last_scalar(self, gradient: Real, core: Real, mu: float) -> None:
        merit, point = self._merit, self._point
        if merit.reach:
            gradient[-2] -= 1
        elif merit.feed_is_free:
            noise, spare = point.received.noise, float(np.expm1(point.s[-1]))
            paid = merit.paid(point.x, noise)
            slope = paid / (merit.circuits + paid)
            gradient[-2] -= slope + mu / spare
            core[-2, -2] += slope + self._weights[-len(point.x) - 1] * noise / spare**2


def held_phases(y: Complex, unmixed: int) -> Real:
    """A curvature in the coordinates `y` (R, M) of M beams that keeps steps off their phases.

    A beam's phase changes nothing. Nor does a unitary mixing of all but the first `unmixed`.
    """
    generators = _free_turns(y.shape[1], unmixed)
    rows = (y @ generators).view(float).reshape(len(generators), -1)
    powers = np.vecdot(rows, rows)
    rows /= (powers + (DARK * powers.sum() + 1e-100))[:, None]
    return np.asarray(rows.T @ rows)


@lru_cache(maxsize=16)
def _free_turns(beams: int, unmixed: int) -> Complex:
    row, column = np.indices((beams, beams)).reshape(2, -1)
    free = (row == column) | (np.minimum(row, column) >= unmixed)
    return np.asarray(1j * hermitian_basis(beams)[free])
