"""The Newton system for few beams: a small block for each unit, so that a step costs O(N)."""

from functools import lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.layout import hermitian_basis, identity, layout
from tris_hw.optimizer.fast.model import Model, held_phases
from tris_hw.optimizer.fast.newton import Base, Vector
from tris_hw.optimizer.scaled import Scaled

_SMALL_JACOBIAN = 20_000  # entries


class _SpanJacobian:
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
        pulls: Complex = self._probes @ y.view(complex).reshape(len(self._adjoint), -1)
        return pulls.view(float)

    def around(self, blocks: Real) -> Real:
        """J B J^T for a block diagonal B, given as (N, 2M, 2M)."""
        (units, probes), width = self._probes.shape, blocks.shape[1]
        parts = self._probes.view(float)
        pairs = np.einsum("np,nq->npq", parts, parts).reshape(units, -1)
        sums = (pairs.T @ blocks.reshape(units, -1)).reshape(2 * probes, 2 * probes, width, width)
        # conj(v) w = re(v) w - j im(v) w, for each probe v and beam w.
        product = np.hstack([identity(width), (1j * identity(width).view(complex)).view(float)])
        half = product @ sums.swapaxes(1, 2).reshape(probes, 2 * width, -1)
        flat = (half.reshape(-1, 2 * width) @ product.T).reshape(probes * width, -1)
        return self._gather(self._gather(flat).T)

    def _gather(self, products: Real) -> Real:
        """From the probes' products with a step, along the first axis, to the coordinates."""
        if self._to_gram is None:
            return products
        count = self._to_gram.shape[1]
        return np.concatenate([products[:-count], self._to_gram @ products[-count:]])


class _SmallJacobian:
    """The same map as one matrix. For small problems, NumPy's calls cost more than its sums."""

    def __init__(self, span: Complex, beams: int) -> None:
        moves = span.conj()[:, None, :, None] * identity(2 * beams).view(complex)[:, None]
        self._by_unit: Real = (
            np.ascontiguousarray(moves).view(float).reshape(len(span), 2 * beams, -1)
        )
        self._transpose: Real = self._by_unit.reshape(2 * beams * len(span), -1)

    def apply(self, x: Real) -> Real:
        return x.ravel() @ self._transpose

    def transposed(self, y: Real) -> Real:
        return (self._transpose @ y).reshape(len(self._by_unit), -1)

    def around(self, blocks: Real) -> Real:
        return self._transpose.T @ (blocks @ self._by_unit).reshape(self._transpose.shape)


@lru_cache(maxsize=4)
def _known_jacobian(scaled: Scaled, beams: int) -> _SpanJacobian | _SmallJacobian:
    if 4 * beams**2 * scaled.span.size <= _SMALL_JACOBIAN:
        return _SmallJacobian(scaled.span, beams)
    return _SpanJacobian(scaled.span, None)


class ModelByUnit(Model):
    """The core coordinates are those of `layout`: all that any receiver hears of any beam."""

    _jacobian: _SpanJacobian | _SmallJacobian

    def _rate_terms(self, prices: Real) -> tuple[Real, Real]:
        merit, point, scaled = self._merit, self._point, self._merit.scaled
        w, count = point.x.view(complex), len(prices)
        self._layout = layout(scaled, w.shape[1], merit.feed_is_free, merit.reach is not None)
        self._jacobian = (
            _SpanJacobian(scaled.span, w) if merit.thetas else _known_jacobian(scaled, w.shape[1])
        )
        self._common: Real | None = None
        to_local = self._layout.to_local
        slopes, bends = merit.rates.derivatives(point.received, point.log_powers)
        self._normals = ((merit.signs[:, None] * (slopes[0] - slopes[1]))[:, None] @ to_local)[:, 0]
        gradient = np.zeros(to_local.shape[2])
        self._rate_bends = merit.signs[:, None, None] * (bends[0] - bends[1])
        local = -(merit.signs * prices)[:, None, None] * self._rate_bends
        if merit.thetas:  # the barriers that keep R' definite
            edges = slice(count, 2 * count)
            local -= (self._weights[edges] * merit.has_edge)[:, None, None] * bends[1]
            gradient -= np.einsum(
                "l,li,lic->c", self._mus[edges] * merit.has_edge, slopes[1], to_local
            )
        flat = (-1, len(gradient))
        core = to_local.reshape(flat).T @ (local @ to_local).reshape(flat)
        y = (
            self._jacobian.apply(point.x)[: 2 * w.shape[1] * scaled.span.shape[1]]
            .view(complex)
            .reshape(-1, w.shape[1])
        )
        unmixed = w.shape[1] if scaled.peak_limited else scaled.users
        core[: 2 * y.size, : 2 * y.size] += held_phases(y, unmixed)
        return gradient, core

    def _add_error_terms(self, gradient: Real, core: Real) -> None:
        merit, point, count = self._merit, self._point, len(self._point.rates)
        if not merit.thetas:
            return
        rank, beams, mus = self._layout.rank, point.x.shape[1] // 2, self._mus[:count]
        share = point.received.theta / (1 + point.received.theta)
        thetas = rank + np.arange(count)
        gradient[thetas] -= mus * (1 - 2 * share)
        core[thetas, thetas] += self._weights[2 * count : 3 * count] * 2 * share * (1 - share)
        if merit.feed_is_free:
            gradient[-2] += beams * merit.has_edge @ mus
        # G is quadratic in the beams, so its slope curves every unit's block alike.
        pull = np.einsum("p,pij->ij", gradient[rank - beams**2 : rank], hermitian_basis(beams))
        self._common = (2 * identity(2 * beams).view(complex) @ pull).view(float)

    def _base(self) -> Base:
        inverses = self._units.inverses(self._common)
        return Base(lambda x: np.einsum("nij,nj->ni", inverses, x), self._jacobian.around(inverses))

    def _bending(self, step: Vector) -> Real:
        move = np.concatenate([self._jacobian.apply(step.x), step.s, [0.0]])
        local = self._layout.to_local @ move
        rates = np.einsum("lij,li,lj->l", self._rate_bends, local, local) / 2
        if self._merit.thetas:
            gram, rank = step.x.view(complex).conj().T @ step.x.view(complex), self._layout.rank
            second = np.einsum("pij,ji->p", hermitian_basis(len(gram)), gram).real
            rates += self._normals[:, rank - len(second) : rank] @ second
        return np.asarray(rates)

    def _last_beam_curvature(self) -> tuple[Real, Complex]:
        own = self._units.across[:, -1] + (0 if self._common is None else self._common[-1, -1])
        real = np.arange(1, self._merit.scaled.span.shape[1] + 1) * self._point.x.shape[1] - 2
        return own, self._core[real][:, real] + 1j * self._core[real + 1][:, real]
