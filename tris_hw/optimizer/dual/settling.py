"""A local optimum from iterating the dual's prices, with no Newton step.

A round costs O(N K^2). The prices settle where every user is well served, and the optimum has no
sensing beam. docs/optimizer-maths.md has the derivation.
"""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.dual.allocations import downlink
from tris_hw.optimizer.dual.uplink import Prices, Uplink
from tris_hw.optimizer.scaled import Scaled

_MOST_ROUNDS = 40
_REMEMBERED = 8  # rounds, by Anderson's acceleration
_PATIENCE = 5  # rounds in which the change must halve
_SPARE = 1e-7  # of each limit, so that beams that have nearly settled keep to it
_LEAST_SINR = 3.0  # below it users compete, and the barrier method must choose among them
_AFFORDABLE = 0.2  # the amplifier's usual draw, over the circuits'
_ZOOMS, _GRID = 3, np.linspace(0, 1, 65)[:, None]


@dataclass(frozen=True)
class Priced:
    """Beams (N, K), the cheapest at their prices.

    `swing` is the largest change that the beams call for in the logarithm of a price.
    """

    beams: Complex
    prices: Prices
    swing: float

    @property
    def settled(self) -> bool:
        """Whether the beams meet the units' limits and the target's gain, if not the rates."""
        return self.swing < _SPARE / 4


def settle(scaled: Scaled) -> Priced | None:
    """Iterate the prices, and return the last round's beams, or None if prices cannot solve it."""
    users, units = scaled.users, len(scaled.limits)
    simple = scaled.targets <= 1 and not scaled.is_avoided.any()
    if not (simple and scaled.is_convex_at_fixed_rates and 0 < users < units):
        return None
    price = users / min(units, _AFFORDABLE / scaled.power_cost)  # a beam costs about one nat
    state = np.append(np.full(units, np.log(price)), np.zeros(users + 1))
    answers: list[Real] = []
    changes: list[Real] = []
    swings: list[float] = []
    for _ in range(_MOST_ROUNDS):
        if (found := _round(scaled, state)) is None:
            return None
        priced, answer = found
        answers.append(answer)
        changes.append(answer - state)
        swings.append(priced.swing)
        stalled = len(swings) > _PATIENCE and swings[-1] > swings[-1 - _PATIENCE] / 2
        if priced.settled or stalled:
            break
        mix = np.linalg.lstsq(np.diff(changes[-_REMEMBERED:], axis=0).T, changes[-1])[0]
        state = answers[-1] - np.clip(mix @ np.diff(answers[-_REMEMBERED:], axis=0), -1, 1)
    return priced


def _round(scaled: Scaled, state: Real) -> tuple[Priced, Real] | None:
    """Return the cheapest beams at the present state, and the state that they call for.

    A state holds the logarithms of the units' prices (N,), the uplink's powers (K,) and the target
    gain to aim at.
    """
    units, linear = len(scaled.limits), np.exp(state)
    unit_prices, powers, aim = linear[:units], linear[units:-1], linear[-1]
    prices = Prices(scaled, unit_prices, np.zeros(scaled.targets))
    gram = prices.gram_of_all(powers)
    if scaled.targets:
        factor, modelled = _target_factor(gram, powers, aim)
        if factor:
            prices = Prices(scaled, unit_prices, factor / (1 + factor * gram[-1:, -1].real))
            gram = gram + factor * gram[:, -1:] * gram[-1]
    uplink = Uplink.of(powers[None], gram[None, : scaled.users, : scaled.users])
    costs, leaks = uplink.costs[0], uplink.leaks[0]
    # Water-filling, in which each user also pays for the rate that its power costs the rest.
    sinr = 1 / (costs * (1 + (powers / (costs * (costs + powers))) @ leaks)) - 1
    if not sinr.min() > _LEAST_SINR:
        return None
    beams = downlink(scaled, prices.beams(powers), sinr)

    used, rate = np.vecdot(beams, beams).real, np.log1p(sinr).sum()
    amplifier = scaled.power_cost * rate / (1 + scaled.power_cost * used.sum())
    # A unit's power falls about as the square of its price.
    filling = unit_prices * np.sqrt(used * (1 + _SPARE)) / scaled.limits
    if scaled.targets:
        aim = (1 + _SPARE) * modelled / np.sum(np.abs(scaled.channels[-1].conj() @ beams) ** 2)
    answer = np.log(np.concatenate([np.maximum(filling, amplifier), sinr * costs, [aim]]))
    return Priced(beams, prices, float(np.abs(answer - state).max())), answer


def _target_factor(gram: Complex, powers: Real, aim: float) -> tuple[float, float]:
    """Return the least factor at which the target's gain reaches `aim`, and that gain.

    `gram` (K + 1, K + 1) is without the target's price m. That adds the outer product of its last
    column, times the factor `m / (1 - m gram[-1, -1])`. The gain rises with it, to a pole.
    """
    own, cross, target = gram.diagonal().real[:-1], np.abs(gram[-1, :-1]) ** 2, gram[-1, -1].real
    if (unpriced := (1 / (1 / own - powers) - 1) / own**2 @ cross) >= aim:
        return 0.0, float(unpriced)
    pole = np.min((1 / powers - own) / np.maximum(cross, 1e-100))
    ends = np.array([0, pole * (1 - 1e-9)])
    for _ in range(_ZOOMS):
        factors = ends[0] + (ends[1] - ends[0]) * _GRID
        heard = own + factors * cross
        sinr = 1 / (1 / heard - powers) - 1
        gains = (sinr * ((1 + factors * target) / heard) ** 2) @ cross
        above = min(max(int(gains.searchsorted(aim)), 1), len(gains) - 1)
        ends, gains = factors[above - 1 : above + 1, 0], gains[above - 1 : above + 1]
    return float(np.interp(aim, gains, ends)), float(min(aim, gains[1]))
