"""The merit's gradient and Hessian at a point, and the curvature of its constraints.

The rates depend on the variables only through a few core coordinates: the beams in the basis
`Scaled.span`, then the scalar of `Point.s` if there is one, then a spare entry for a fixed noise.
"""

from functools import cached_property, lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.merit import Merit, Point
from tris_hw.optimizer.fast.newton import SADDLE, Hessian, Jacobian, Vector, identity
from tris_hw.optimizer.scaled import Scaled

_DARK = 1e-6  # below this share of the power, a beam's phase is too uncertain to be held


class Model:
    """The gradient for the barrier weight `mu`, and a primal-dual Hessian.

    In the Hessian each barrier has its own entry of `weights`: its multiplier times its slack.
    The cost is log(consumption) - log(sum rate). The two outer products of gradients in its
    Hessian cancel at an optimum, and are left out.
    """

    def __init__(
        self, merit: Merit, point: Point, mu: float, weights: Real, damping: float
    ) -> None:
        self._merit, self._point, self._damping = merit, point, damping
        scaled, x, count, beams = merit.scaled, point.x, len(point.rates), point.z.shape[1]
        self._weights, mus = weights * merit.shares, mu * merit.shares
        self._unit_slopes, self._limits = merit.limit.derivatives(
            x, point.slacks[-len(x) :], self._weights[-len(x) :]
        )
        own, self._units = self._unit_slopes * mus[-len(x) :, None], self._limits
        if merit.reach is None and not merit.feed_is_free:
            bend = 2 * scaled.power_cost / (merit.circuits + merit.paid(x, 1.0))
            own, self._units = own + bend * x, self._limits.plus(bend)

        self._jacobian = Jacobian(scaled.span)
        self._to_local = to_local = _to_local(scaled, beams, merit.feed_is_free, len(point.s))
        slopes, self._rate_bends = merit.rate_derivatives(point)
        self._normals = (slopes[:, None] @ to_local)[:, 0]  # the gradients of the slacks
        if merit.reach:
            self._normals[:, -2] = -merit.reach.rise
        slack, worth = point.slacks[:count], merit.rate_worth(point)
        gradient = -(worth + mus[:count] / slack) @ self._normals
        local = -(worth + self._weights[:count] / slack)[:, None, None] * self._rate_bends
        flat = (-1, len(gradient))
        core = to_local.reshape(flat).T @ (local @ to_local).reshape(flat)
        y = self._jacobian.apply(x).view(complex).reshape(-1, beams)
        unmixed = beams if scaled.peak_limited else scaled.users
        core[: 2 * y.size, : 2 * y.size] += _held_phases(y, unmixed)
        core += (self._normals.T * (self._weights[:count] / slack**2)) @ self._normals
        if merit.reach:
            gradient[-2] -= 1
        elif merit.feed_is_free:
            spare, paid = float(np.expm1(point.s[-1])), merit.paid(x, point.noise)
            slope = paid / (merit.circuits + paid)
            gradient[-2] -= slope + mu / spare
            core[-2, -2] += slope + self._weights[-len(x) - 1] * point.noise / spare**2
        self.gradient, self._core = self._lift(own, gradient), core[:-1, :-1]

    @cached_property
    def hessian(self) -> Hessian:
        return Hessian(self._units.inverses(), self._jacobian, self._core, self._damping)

    def last_beam_descent(self) -> Real | None:
        """Return a direction (N, 2) of curvature -1 for a dark last beam, if there is one."""
        span, own = self._merit.scaled.span, self._units.across[:, -1]
        real = np.arange(1, span.shape[1] + 1) * self._point.x.shape[1] - 2
        block = self._core[real][:, real] + 1j * self._core[real + 1][:, real]
        basis, triangle = np.linalg.qr(span / np.sqrt(own)[:, None])
        curvatures, axes = np.linalg.eigh(triangle @ block @ triangle.conj().T)
        least = 1 + curvatures[0]
        if least > SADDLE:
            return None
        return np.asarray(basis @ axes[:, :1] / np.sqrt(-least * own)[:, None]).view(float)

    def correction(self, step: Vector) -> Vector:
        """Return c such that the arc a * step + a^2 * c follows the constraints that are near.

        A straight step along a curved constraint uses up its slack, so it can only be as long as
        the root of that slack.
        """
        count = len(self._point.rates)
        local = self._to_local @ np.concatenate([self._jacobian.apply(step.x), step.s, [0.0]])
        bending = np.einsum("lij,li,lj->l", self._rate_bends, local, local) / 2
        stiffness = self._weights[:count] / self._point.slacks[:count] ** 2
        pull = (stiffness * bending) @ self._normals
        if self._merit.scaled.peak_limited:
            # A peak limit has edges, along which its curvature says little about a whole step.
            return self.hessian.step(self._lift(0.0, pull))
        outward = self._limits.across * np.vecdot(step.x, step.x)[:, None] / 2
        return self.hessian.step(self._lift(self._unit_slopes * outward, pull))

    def _lift(self, own: Real | float, core: Real) -> Vector:
        """Return a gradient in the variables, from the units' `own` part and the `core` part."""
        rank = len(core) - 1 - len(self._point.s)
        return Vector(own + self._jacobian.transposed(core[:rank]), core[rank:-1])


@lru_cache(maxsize=4)
def _to_local(scaled: Scaled, beams: int, free_feed: bool, scalars: int) -> Real:
    """Return the map (L, 2M + 1, core) to what each receiver hears, and to its log noise."""
    receivers, width, rank = len(scaled.channels), 2 * beams, 2 * beams * scaled.span.shape[1]
    to_local = np.zeros((receivers, width + 1, rank + scalars + 1))
    # z = c y, so a step of 1 or j in one entry of y moves z by c or j c.
    moves = (scaled.channels.conj() @ scaled.span)[:, :, None, None] * identity(width).view(complex)
    to_local[:, :width, :rank] = moves.view(float).reshape(receivers, rank, -1).swapaxes(1, 2)
    to_local[:, width, -1 - free_feed] = 1
    return to_local


def _held_phases(y: Complex, unmixed: int) -> Real:
    """Return a curvature in the coordinates `y` (R, M) that keeps steps off the beams' phases.

    A beam's phase changes nothing. Nor does a unitary mixing of all but the first `unmixed`.
    """
    generators = _free_turns(y.shape[1], unmixed)
    rows = (y @ generators).view(float).reshape(len(generators), -1)
    powers = np.vecdot(rows, rows)
    rows /= (powers + (_DARK * powers.sum() + 1e-100))[:, None]
    return np.asarray(rows.T @ rows)


@lru_cache(maxsize=16)
def _free_turns(beams: int, unmixed: int) -> Complex:
    row, column = np.indices((beams, beams)).reshape(2, -1)
    free = (row == column) | (np.minimum(row, column) >= unmixed)
    cells = np.eye(beams**2).reshape(-1, beams, beams)[free]
    return np.asarray(((1j - 1) * cells + (1j + 1) * cells.mT) / 2, complex)
