"""The merit's gradient and Hessian at a point, and the curvature of its constraints."""

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.fast.layout import hermitian_basis, identity
from tris_hw.optimizer.fast.merit import Merit, Point
from tris_hw.optimizer.fast.newton import Hessian, Jacobian, Vector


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
        self._weights, self._unit_weights = weights, weights[-units:] * merit.unit_shares
        gradient, core = self._rate_terms(mu)
        self._add_scalar_terms(gradient, core, mu)
        self._hold_phases(core)

        self._unit_slopes, self._limits = merit.limit.derivatives(
            x, point.slacks[-units:], self._unit_weights
        )
        own = self._unit_slopes * (mu * merit.unit_shares)[:, None]
        curvature, probes = self._limits, merit.probes
        if merit.reach is None and not merit.feed_is_free:
            bend = 2 * merit.scaled.power_cost / (1 + merit.paid(x, 1.0))
            own += bend * x
            curvature = curvature.plus(bend)
        if merit.thetas:
            basis = hermitian_basis(x.shape[1] // 2)
            pull = np.einsum("p,pij->ij", gradient[layout.rank - len(basis) : layout.rank], basis)
            curvature = curvature.plus((2 * identity(x.shape[1]).view(complex) @ pull).view(float))
            probes = np.hstack([probes, x])
        self._jacobian = Jacobian(probes, layout.mixer)
        self.gradient = self._lift(own, gradient)
        self.hessian = Hessian(curvature, self._jacobian, core[:-1, :-1], damping)

    def correction(self, step: Vector) -> Vector:
        """c such that the arc a * step + a^2 * c follows the constraints that are near.

        A straight step along a curved constraint uses up its slack, so it can only be as long as
        the root of that slack.
        """
        merit, count = self._merit, len(self._point.rates)
        move = np.concatenate([self._jacobian.apply(step.x), step.s, [0.0]])
        local = move[merit.layout.places]
        bending = np.einsum("slij,li,lj->sl", self._bends, local, local) / 2
        rates = bending[0] - bending[1]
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
        count, places, size = len(point.rates), merit.layout.places, merit.layout.size + 1
        slopes, self._bends = merit.rates.derivatives(point.received, point.log_powers)
        slack = point.slacks[:count]
        worth = 0.0 if merit.reach else merit.priorities / (point.rates @ merit.priorities)
        self._normals = normals = np.zeros((count, size))
        normals[np.arange(count)[:, None], places] = slopes[0] - slopes[1]
        if merit.reach:
            normals[:, -2] = -merit.reach.rise
        gradient = -(worth + mu / slack) @ normals
        local = (worth + weights[:count] / slack)[:, None, None] * (self._bends[1] - self._bends[0])
        if merit.thetas:  # the barriers that keep R' definite
            local -= (weights[count : 2 * count] * merit.is_user)[:, None, None] * self._bends[1]
            definite = merit.is_user[:, None] * slopes[1]
            gradient -= mu * np.bincount(places.ravel(), definite.ravel(), size)
        core = np.bincount(merit.layout.cells, local.ravel(), size**2).reshape(size, size)
        return gradient, core + (normals.T * (weights[:count] / slack**2)) @ normals

    def _add_scalar_terms(self, gradient: Real, core: Real, mu: float) -> None:
        merit, point, count = self._merit, self._point, len(self._point.rates)
        if merit.thetas:
            share = point.received.theta / (1 + point.received.theta)
            thetas = merit.layout.rank + np.arange(count)
            gradient[thetas] -= mu * (1 - 2 * share)
            core[thetas, thetas] += self._weights[2 * count : 3 * count] * 2 * share * (1 - share)
        if merit.reach:
            gradient[-2] -= 1
        elif merit.feed_is_free:
            noise, spare = point.received.noise, float(np.expm1(point.s[-1]))
            paid = merit.paid(point.x, noise)
            gradient[-2] -= paid / (1 + paid) + mu / spare
            core[-2, -2] += paid / (1 + paid) + self._weights[-len(point.x) - 1] * noise / spare**2
            if merit.thetas:
                gradient[-2] += mu * merit.scaled.users * point.x.shape[1] / 2

    def _hold_phases(self, core: Real) -> None:
        """A beam's phase changes nothing, so give it a curvature that keeps steps off it."""
        z = self._point.received.z
        along = z / self._merit.channel_gains[:, None]
        powers = (along * z.conj()).real.sum(0)
        turns = 1j * along / (powers + 1e-6 * powers.sum())
        rows = (identity(z.shape[1])[:, None, :] * turns).view(float).reshape(z.shape[1], -1)
        core[: 2 * z.size, : 2 * z.size] += rows.T @ rows
