"""The merit's gradient and Hessian at a point, and the curvature of its constraints."""

from functools import cached_property, lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.layout import hermitian_basis, identity
from tris_hw.optimizer.fast.merit import Merit, Point
from tris_hw.optimizer.fast.newton import SADDLE, Hessian, Jacobian, Vector


class Model:
    """The gradient for the barrier weight `mu`, and a primal-dual Hessian.

    In the Hessian each barrier has its own entry of `weights`: its multiplier times its slack.
    The cost is log(consumption) - log(sum rate). The two outer products of gradients in its
    Hessian cancel at an optimum, and are left out.
    """

    def __init__(
        self, merit: Merit, point: Point, mu: float, weights: Real, damping: float
    ) -> None:
        self._merit, self._point = merit, point
        x, layout, units = point.x, merit.layout, len(point.x)
        self._weights = weights * merit.shares
        self._unit_weights, self._damping = self._weights[-units:], damping
        gradient, core = self._rate_terms(mu)
        self._add_scalar_terms(gradient, core, mu)
        self._hold_phases(core)

        self._unit_slopes, self._limits = merit.limit.derivatives(
            x, point.slacks[-units:], self._unit_weights
        )
        own = self._unit_slopes * (mu * merit.unit_shares)[:, None]
        curvature = self._limits
        if merit.reach is None and not merit.feed_is_free:
            bend = 2 * merit.scaled.power_cost / (merit.circuits + merit.paid(x, 1.0))
            own += bend * x
            curvature = curvature.plus(bend)
        if merit.thetas:
            basis = hermitian_basis(x.shape[1] // 2)
            pull = np.einsum("p,pij->ij", gradient[layout.rank - len(basis) : layout.rank], basis)
            curvature = curvature.plus((2 * identity(x.shape[1]).view(complex) @ pull).view(float))
        self._jacobian = Jacobian(merit.scaled.span, x.view(complex) if merit.thetas else None)
        self.gradient = self._lift(own, gradient)
        self._curvature, self._core = curvature, core[:-1, :-1]

    @cached_property
    def hessian(self) -> Hessian:
        return Hessian(self._curvature, self._jacobian, self._core, self._damping)

    def last_beam_descent(self) -> Real | None:
        """(N, 2) a direction of curvature -1 for a last beam that is dark, if there is one."""
        span, width, blocks = (
            self._merit.scaled.span,
            self._point.x.shape[1],
            self._curvature.blocks,
        )
        own = blocks if blocks.ndim == 1 else blocks[:, -1, -1]
        real_parts = np.arange(1, span.shape[1] + 1) * width - 2
        block = (
            self._core[real_parts][:, real_parts] + 1j * self._core[real_parts + 1][:, real_parts]
        )
        basis, triangle = np.linalg.qr(span / np.sqrt(own)[:, None])
        curvatures, axes = np.linalg.eigh(triangle @ block @ triangle.conj().T)
        if 1 + curvatures[0] > SADDLE:
            return None
        return np.asarray(basis @ axes[:, :1] / np.sqrt(-(1 + curvatures[0]) * own)[:, None]).view(
            float
        )

    def correction(self, step: Vector) -> Vector:
        """c such that the arc a * step + a^2 * c follows the constraints that are near.

        A straight step along a curved constraint uses up its slack, so it can only be as long as
        the root of that slack.
        """
        merit, count = self._merit, len(self._point.rates)
        move = np.concatenate([self._jacobian.apply(step.x), step.s, [0.0]])
        local = merit.layout.to_local @ move
        bending = np.einsum("slij,li,lj->sl", self._bends, local, local) / 2
        rates = merit.signs * (bending[0] - bending[1])
        if merit.thetas:
            gram = step.x.view(complex).conj().T @ step.x.view(complex)
            second = np.einsum("pij,ji->p", hermitian_basis(len(gram)), gram).real
            rates += self._normals[:, merit.layout.rank - len(second) : merit.layout.rank] @ second
        pull = (self._weights[:count] * rates / self._point.slacks[:count] ** 2) @ self._normals
        # A peak limit has edges, along which its curvature says little about a whole step.
        outward = (
            0.0
            if merit.scaled.peak_limited
            else self._limits.blocks * np.vecdot(step.x, step.x) / 2
        )
        own = (self._unit_slopes.T * outward).T
        return self.hessian.step(self._lift(own, pull))

    def _lift(self, own: Real, core: Real) -> Vector:
        """A gradient in the variables, from the units' `own` part and one in core coordinates."""
        rank = self._merit.layout.rank
        return Vector(own + self._jacobian.transposed(core[:rank]), core[rank:-1])

    def _rate_terms(self, mu: float) -> tuple[Real, Real]:
        """Gradient and Hessian, in the core coordinates, of all that goes through the rates."""
        merit, point, weights = self._merit, self._point, self._weights
        count, to_local = len(point.rates), merit.layout.to_local
        slopes, self._bends = merit.rates.derivatives(point.received, point.log_powers)
        slack = point.slacks[:count]
        counts = merit.circuits and not merit.reach
        worth = merit.priorities / (point.rates @ merit.priorities) if counts else 0.0
        slopes = (slopes[:, :, None] @ to_local)[:, :, 0]
        self._normals = normals = merit.signs[:, None] * (slopes[0] - slopes[1])
        if merit.reach:
            normals[:, -2] = -merit.reach.rise
        mus = mu * merit.shares[:count]
        gradient = -(worth + mus / slack) @ normals
        prices = merit.signs * (worth + weights[:count] / slack)
        local = prices[:, None, None] * (self._bends[1] - self._bends[0])
        if merit.thetas:  # the barriers that keep R' definite
            local -= (weights[count : 2 * count] * merit.has_edge)[:, None, None] * self._bends[1]
            gradient -= (mus * merit.has_edge) @ slopes[1]
        flat = (-1, len(gradient))
        core = to_local.reshape(flat).T @ (local @ to_local).reshape(flat)
        return gradient, core + (normals.T * (weights[:count] / slack**2)) @ normals

    def _add_scalar_terms(self, gradient: Real, core: Real, mu: float) -> None:
        merit, point, count = self._merit, self._point, len(self._point.rates)
        if merit.thetas:
            share = point.received.theta / (1 + point.received.theta)
            thetas = merit.layout.rank + np.arange(count)
            gradient[thetas] -= mu * merit.shares[:count] * (1 - 2 * share)
            core[thetas, thetas] += self._weights[2 * count : 3 * count] * 2 * share * (1 - share)
        if merit.reach:
            gradient[-2] -= 1
        elif merit.feed_is_free:
            noise, spare = point.received.noise, float(np.expm1(point.s[-1]))
            paid = merit.paid(point.x, noise)
            slope = paid / (merit.circuits + paid)
            gradient[-2] -= slope + mu / spare
            core[-2, -2] += slope + self._weights[-len(point.x) - 1] * noise / spare**2
            if merit.thetas:
                gradient[-2] += mu * (merit.has_edge @ merit.shares[:count]) * point.x.shape[1] / 2

    def _hold_phases(self, core: Real) -> None:
        """A beam's phase changes nothing, so give it a curvature that keeps steps off it.

        Under mean limits the same goes for any unitary mixing of the sensing beams.
        """
        scaled = self._merit.scaled
        y = scaled.span.conj().T @ self._point.x.view(complex)
        generators = _free_turns(y.shape[1], y.shape[1] if scaled.peak_limited else scaled.users)
        rows = (y @ generators).view(float).reshape(len(generators), -1)
        rows /= (np.vecdot(rows, rows) + 1e-6 * np.vdot(y, y).real)[:, None]
        core[: 2 * y.size, : 2 * y.size] += rows.T @ rows


@lru_cache(maxsize=16)
def _free_turns(beams: int, unmixed: int) -> Complex:
    """(count, M, M) generators of each beam's phase, and of mixing all but the first `unmixed`."""
    row, column = np.indices((beams, beams)).reshape(2, -1)
    free = (row == column) | (np.minimum(row, column) >= unmixed)
    return np.asarray(1j * hermitian_basis(beams)[free])
