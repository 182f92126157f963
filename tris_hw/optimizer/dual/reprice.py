"""The best prices for boxes of SINRs: a barrier method on many small convex programs at once.

For a box low <= SINR <= high, choose the prices and each user's cost sigma to minimise

    sum_k max over the box of [log(1 + SINR_k) - sigma_k SINR_k] + what the limits are worth,

such that the uplink at the powers low * sigma has costs of at least sigma. The units' prices
keep a given shape within each of a few groups, so that the work does not grow with N.
"""

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Ints, Real
from tris_hw.optimizer.dual.uplink import Prices, PriceTable, with_powers

_GROUPS = 16
_FIRST_MU = 0.03  # nats
_MU_FALL = 0.15
_MAX_STEPS = 40
_HALVINGS = 12
_INWARDS = 0.05  # how far a start is moved from the edge, towards a safe point
_IDLE = 1.001  # a unit priced under this many times the cheapest is not at its limit


class Repricer:
    """The variables are [each group's scale, the places' prices, sigma, the slopes of the logs].

    `amplifier` is the price of power, below which no unit's goes.
    """

    def __init__(self, shape: Prices, amplifier: float) -> None:
        scaled = shape.scaled
        self._scaled, self._shape = scaled, shape.units * max(amplifier / shape.units.min(), 1)
        self._group = _grouped(self._shape)
        members = np.arange(self._group.max() + 1)[:, None] == self._group
        h = scaled.channels
        self._overlaps = np.array([(h[:, m].conj() / self._shape[m]) @ h[:, m].T for m in members])
        self._ranks = np.minimum(members.sum(1), len(h))
        self._first = members.argmax(1)
        self.groups, self._users, places = len(members), scaled.users, len(shape.places)
        self._signs = np.where(scaled.is_target[scaled.users :], -1.0, 1.0)
        self._priced = self.groups + places
        least_scales = [amplifier / self._shape[m].min() for m in members]
        self._least = np.append(least_scales, np.zeros(places + 2 * self._users))
        self._worth = np.append(members @ (self._shape * scaled.limits**2), self._signs)
        self._offset = amplifier * np.sum(scaled.limits**2)
        # The places share one weight in the barrier, and so do the groups.
        self._shares = np.concatenate(
            [
                np.full(self.groups, 1 / self.groups),
                np.full(places, 1 / max(places, 1)),
                np.ones(self._users),
                np.zeros(self._users),
            ]
        )
        safe = Prices(scaled, 2 * self._shape, shape.places + 1e-3 / max(places, 1)).definite(0.5)
        costs = 0.5 / safe.gram.diagonal().real
        self._safe = np.concatenate([np.full(self.groups, 2.0), safe.places, costs])

    def solve(
        self, low: Real, high: Real, start: PriceTable, costs: Real, goal: float, tolerance: float
    ) -> PriceTable:
        """Find prices for the SINR boxes (S, K), from `start`, whose uplink has `costs`.

        Each stops once its bound is below `goal`, or within about `tolerance` of the best.
        """
        scales = np.maximum(
            start.units[:, self._first] / self._shape[self._first], self._least[: self.groups]
        )
        costs = np.minimum(costs, np.divide(start.powers, low, out=costs.copy(), where=low > 0))
        y = (1 - _INWARDS) * np.hstack([scales, start.places, costs]) + _INWARDS * self._safe
        y = np.hstack([y, np.clip(y[:, self._priced :], 1 / (1 + high), 1 / (1 + low))])
        mu = np.full(len(y), _FIRST_MU)
        outside = ~np.isfinite(self._merit(y, low, high, mu)[0])
        y[outside, : -self._users] = self._safe
        last_mu, going = tolerance / (4 + 2 * self._users), np.arange(len(y))
        for _ in range(_MAX_STEPS):
            y[going], bound, central = self._advance(y[going], low[going], high[going], mu[going])
            done = (bound < goal) | (central & (mu[going] <= last_mu))
            mu[going] = np.maximum(mu[going] * np.where(central, _MU_FALL, 1), last_mu)
            if not len(going := going[~done]):
                break
        overlaps, coefficients = self._system(y, low)
        gram = with_powers(overlaps, coefficients)[:, : self._users, : self._users]
        units = y[:, self._group] * self._shape
        return PriceTable(
            units, y[:, self.groups : self._priced], coefficients[:, : self._users], gram
        )

    def _system(self, y: Real, low: Real) -> tuple[Complex, Real]:
        """Return H^H diag(units)^-1 H (S, L, L), and the weight of each h h^H (S, L)."""
        costs, places = y[:, self._priced : -self._users], y[:, self.groups : self._priced]
        overlaps = np.tensordot(1 / y[:, : self.groups], self._overlaps, 1)
        return overlaps.astype(complex, copy=False), np.hstack([low * costs, places * self._signs])

    def _merit(self, y: Real, low: Real, high: Real, mu: Real) -> tuple[Real, Real]:
        """Return the bound (S,) with the barriers, infinite outside them, and without them."""
        inside = np.asarray((y > self._least).all(1))
        y = np.where(inside[:, None], y, np.append(self._safe, np.ones(self._users)))
        overlaps, coefficients = self._system(y, low)
        eye = np.eye(overlaps.shape[1])
        root = np.linalg.cholesky(overlaps * (1 + 1e-12 * eye))
        sizes = np.linalg.eigvalsh(eye + (root.conj().mT * coefficients[:, None]) @ root)
        gains = np.einsum("skk->sk", with_powers(overlaps, coefficients)).real[:, : self._users]
        costs, slopes = np.split(y[:, self._priced :], 2, axis=1)
        room = 1 / gains - (1 + low) * costs
        inside &= (sizes[:, 0] > 0) & (room > 0).all(1)
        barrier = np.log(np.abs(np.hstack([sizes, room])) + 1e-300).sum(1)
        barrier += (
            np.log(y[:, : self.groups]) @ self._ranks + np.log(y - self._least) @ self._shares
        )
        # The most of log(1 + SINR) - sigma SINR is the least, over the slope, of this.
        kink = (high - low) / 2 * (slopes - costs)
        smooth = (slopes - 1 - np.log(slopes) + (high + low) / 2 * (slopes - costs)).sum(1)
        smooth += y[:, : self._priced] @ self._worth - self._offset
        rounded = mu[:, None] + np.hypot(mu[:, None], kink)
        merit = smooth + rounded.sum(1) - mu * (barrier + np.log(rounded).sum(1))
        return np.where(inside, merit, np.inf), smooth + np.abs(kink).sum(1)

    def _advance(self, y: Real, low: Real, high: Real, mu: Real) -> tuple[Real, Real, Bools]:
        """Take a damped Newton step. Returns the variables, their bound, and which are central."""
        gradient, hessian = self._derivatives(y, low, high, mu)
        scale = 1 / np.sqrt(np.abs(np.einsum("sii->si", hessian)))
        hessian = hessian * scale[:, :, None] * scale[:, None] + 1e-12 * np.eye(y.shape[1])
        step = -scale * np.linalg.solve(hessian, (scale * gradient)[:, :, None])[:, :, 0]
        decrement = -np.vecdot(gradient, step)
        merit, bound = self._merit(y, low, high, mu)
        length = 0.9 / np.maximum(np.max(-step / (y - self._least), axis=1), 0.9)
        trying = np.flatnonzero(decrement > 0)
        stalled = decrement <= 0
        for _ in range(_HALVINGS):
            if not len(trying):
                break
            moved = y[trying] + length[trying, None] * step[trying]
            new, lower = self._merit(moved, low[trying], high[trying], mu[trying])
            good = new < merit[trying] - 0.1 * length[trying] * decrement[trying]
            y[trying[good]], bound[trying[good]] = moved[good], lower[good]
            trying, length = trying[~good], length / 2
        stalled[trying] = True
        return y, bound, stalled | (decrement < 2 * mu)

    def _derivatives(self, y: Real, low: Real, high: Real, mu: Real) -> tuple[Real, Real]:
        users, priced, count = self._users, self._priced, y.shape[1]
        gradient, hessian = np.zeros_like(y), np.zeros((len(y), count, count))
        gradient[:, :-users], hessian[:, :-users, :-users] = self._uplink_barrier(y, low)
        diagonal = np.einsum("sii->si", hessian)
        gradient -= self._shares / (y - self._least)
        diagonal += self._shares / (y - self._least) ** 2
        gradient *= mu[:, None]
        hessian *= mu[:, None, None]

        gradient[:, :priced] += self._worth
        of_costs, of_slopes = priced + np.arange(users), priced + users + np.arange(users)
        slopes, half = y[:, of_slopes], (high - low) / 2
        kink = half * (slopes - y[:, of_costs])
        root = np.hypot(mu[:, None], kink)
        pull = (high + low) / 2 + half * kink / (mu[:, None] + root)
        bend = half**2 * mu[:, None] / (root * (mu[:, None] + root))
        gradient[:, of_costs] -= pull
        gradient[:, of_slopes] += pull + 1 - 1 / slopes
        diagonal[:, of_costs] += bend
        diagonal[:, of_slopes] += bend + 1 / slopes**2
        hessian[:, of_costs, of_slopes] = hessian[:, of_slopes, of_costs] = -bend
        return gradient, hessian

    def _uplink_barrier(self, y: Real, low: Real) -> tuple[Real, Real]:
        """Differentiate -log det A - sum_k log(1 / g_k - (1 + low_k) sigma_k), g = h^H A^-1 h."""
        users, groups, boxes = self._users, self.groups, len(y)
        overlaps, coefficients = self._system(y, low)
        count, scales = overlaps.shape[1], y[:, :groups]
        # A^-1 H = diag(units)^-1 H mixing.
        mixing = np.linalg.inv(np.eye(count) + coefficients[:, :, None] * overlaps)
        gram, middle = overlaps @ mixing, mixing * coefficients[:, None]
        pulled = (self._overlaps.reshape(-1, count) @ mixing).reshape(boxes, groups, count, count)
        pulled /= scales[:, :, None, None] ** 2
        crossed = mixing.conj().mT[:, None] @ pulled  # how each scale lowers the gram
        own = np.einsum("sgll->sgl", crossed).real
        squares, gains = np.abs(gram) ** 2, np.einsum("skk->sk", gram).real[:, :users]
        room = 1 / gains - (1 + low) * y[:, self._priced : -users]

        # First in the scales and the coefficients, for log det A.
        loads = pulled * coefficients[:, None, None]
        traces = np.einsum("sgll->sg", loads).real
        gradient = np.hstack([traces - self._ranks / scales, -np.einsum("sll->sl", gram).real])
        by_scales = (loads.reshape(boxes, groups, -1) @ loads.mT.reshape(boxes, groups, -1).mT).real
        diagonal = self._ranks / scales**2 - 2 * traces / scales
        # Then for the second derivatives of each g_k.
        weights = 2 / (room * gains**2)
        diagonal += np.vecdot(own[:, :, :users], weights[:, None]) / scales
        heard = pulled[..., :users] * np.sqrt(weights)[:, None, None]
        through = (middle[:, None] @ heard).reshape(boxes, groups, -1)
        by_scales -= (heard.reshape(boxes, groups, -1).conj() @ through.mT).real
        by_scales += diagonal[:, :, None] * np.eye(groups)
        weighted = gram[:, :, :users] * weights[:, None]
        mixed = own + np.vecdot(crossed[..., :users], weighted[:, None]).real
        by_coefficients = squares + (gram.conj() * (weighted @ gram[:, :users])).real
        hessian = np.block([[by_scales, mixed], [mixed.mT, by_coefficients]])

        # To the variables, in which the users come after the places.
        order = np.r_[:groups, groups + users : groups + count, groups : groups + users]
        chain = np.hstack([np.ones((boxes, groups)), np.tile(self._signs, (boxes, 1)), low])
        falls = np.concatenate([own[:, :, :users], squares[:, :, :users]], axis=1)
        falls = falls[:, order] * chain[:, :, None]
        hessian = hessian[:, order][:, :, order] * chain[:, :, None] * chain[:, None]
        hessian -= (falls * (weights / gains)[:, None]) @ falls.mT
        rises = falls / gains[:, None] ** 2
        rises[:, -users:] -= (1 + low)[:, None] * np.eye(users)
        rises /= room[:, None]
        return gradient[:, order] * chain - rises.sum(2), hessian + rises @ rises.mT


def _grouped(prices: Real) -> Ints:
    """Return each unit's group (N,). Idle units have their own, which keeps the least price."""
    if len(prices) <= _GROUPS:
        return np.arange(len(prices))
    ranks = np.argsort(np.argsort(prices, kind="stable"))
    busy = prices > _IDLE * prices.min()
    return np.unique(ranks * _GROUPS // len(prices) + busy, return_inverse=True)[1]
