"""Other shares of the rate that the dual prefers to a design's own, as beams to start from.

A better design is worth more than the present one at the present prices too. So if no local
maximum of the uplink's problem is higher, there is no need to look further.
"""

from collections.abc import Iterator

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Real
from tris_hw.optimizer.dual.uplink import Prices, Uplink
from tris_hw.optimizer.scaled import Scaled

_MOST_PATTERNS = 64
_FEW_USERS = 8  # with more, fewer patterns are tried
_ROUNDS = 12
_SETTLED = 1e-2  # nats
_ALIKE = 0.3  # nats; shares that all agree to this lead to one optimum
_LEAST_SINR = 1e-3  # so that no beam is quite dark
_CLEAR_LEAD = 3.0  # nats
_WORTHWHILE = 1e-4  # of the sum rate
_SINGULAR, _INDEFINITE = 1e-4, 1e-3  # how far from 1 a target load must be to count as either
_TAME_LOAD = 0.9  # stands in for an indefinite one, at which every share would be worth infinity


def better_allocations(prices: Prices, rates: Real) -> Iterator[Complex]:
    """Yield beams (N, K) whose rates `prices` value above `rates` (K,) in nats, best first."""
    scaled, users = prices.scaled, len(rates)
    indefinite = prices.target_load > 1 + _INDEFINITE
    prices = prices.definite(_TAME_LOAD if indefinite else 1 - _SINGULAR)
    # Serving only some, the rest gain at most what interference now costs them.
    crowding = np.log(np.maximum(prices.gram.diagonal().real / np.expm1(rates).clip(1e-9), 1e-9))
    if np.sum(np.maximum(crowding, 0)) + _CLEAR_LEAD < rates.min() and not indefinite:
        return
    least = np.maximum(np.expm1(scaled.required[:users]), _LEAST_SINR)
    most = scaled.best_amplitudes()[:users] ** 2
    served = _patterns(users)
    uplink = Uplink.at(np.zeros((len(served) + 2, users)), prices.gram)
    # The first row stays at the design's own rates, and the second starts from them.
    own = np.expm1(rates).clip(least, most)
    sinr = np.vstack([own, own, np.where(served, 1 / uplink.costs[2:], 0).clip(least, most)])
    for _ in range(_ROUNDS):
        uplink, before = uplink.moved(sinr * uplink.costs), sinr
        # Water-filling, in which each user also pays for the rate that its power costs the rest.
        harm = np.vecdot(
            uplink.leaks.mT, np.maximum(sinr / (1 + sinr) / uplink.costs, sinr)[:, None]
        )
        sinr = (1 / (uplink.costs * (1 + harm)) - 1).clip(least, most)
        sinr[0] = own
        if np.abs(np.log((1 + sinr) / (1 + before))).max() < _SETTLED:
            break
    powers, found = uplink.powers_for(sinr), np.log1p(sinr)
    values = np.where((powers > 0).all(1), found.sum(1) - powers.sum(1), -np.inf)
    home = int(np.abs(found[1] - rates).max() <= _ALIKE)
    seen = [rates, found[home]]
    for index in np.argsort(-values, kind="stable"):
        if not values[index] > values[home] + _WORTHWHILE * rates.sum():
            return
        if all(np.abs(found[index] - other).max() > _ALIKE for other in seen):
            seen.append(found[index])
            yield downlink(scaled, prices.beams(powers[index]), sinr[index])


def _patterns(users: int) -> Bools:
    """Return who is served in each start (S, K): every choice, or a sample if there are many."""
    if 2**users <= _MOST_PATTERNS:
        return np.asarray(np.arange(1, 2**users)[:, None] >> np.arange(users) & 1, bool)
    count = max(int(_MOST_PATTERNS * min(1, _FEW_USERS / users) ** 2), 4)
    shares = np.linspace(0.3, 1, count)[:, None]
    return np.random.default_rng(0).random((count, users)) < shares


def downlink(scaled: Scaled, beams: Complex, sinr: Real) -> Complex:
    """Scale `beams` to the powers that give `sinr`."""
    heard = np.abs(scaled.channels[: scaled.users].conj() @ beams) ** 2
    powers = np.linalg.solve(np.diag(heard.diagonal() * (1 + 1 / sinr)) - heard, np.ones(len(sinr)))
    return np.asarray(beams * np.sqrt(np.abs(powers)))
