"""The upper bound on the efficiency, and the certificate that backs it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tris_hw.model.arrays import Ints, Real
from tris_hw.optimizer.bound import scaled_bound
from tris_hw.optimizer.dual.branch import Tree
from tris_hw.optimizer.fast.merit import Merit
from tris_hw.optimizer.fast.search import Found, Search
from tris_hw.optimizer.fast.starts import cold_start, ways_to_light
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled
from tris_hw.optimizer.sizes import MOST_USERS
from tris_hw.optimizer.threads import one_thread

# Each gap is tried in turn, with this share of the budgets, until one is proven.
_ATTEMPTS = ((2e-5, 0.05), (4e-4, 0.4), (5e-3, 1.0))
_LAST_ATTEMPT = 0.5  # after those, this share of the gap that is left
_RELAXED_ATTEMPTS = ((1e-3, 0.05),)  # a relaxation's own gap is far larger
_NODES, _PRICES = 30_000, 400  # the budgets up to `_BUDGET_SIZE` receivers: about a second each
_BUDGET_SIZE = 9
_PRICE_TOLERANCE = 0.3  # of the gap
# A smaller gap to the simple bound is left as it is. Mean limits allow far more than peak limits.
_WORTH_RELAXING = {False: 0.01, True: 0.15}
_SAME = 5e-5  # a bound with a certificate is preferred to a simple one that is this much lower
_MOST_SINR = 1e10  # beyond it, rounding would outgrow the room that the tree leaves for it


@dataclass(frozen=True, eq=False)
class Certificate:
    """Prices and a tree of boxes of rates which show that no design beats `ee_upper_bound`.

    `tris_hw.optimizer.checker` verifies it. There are S sets of prices, and the tree has B nodes;
    node 0 covers all rates. Prices are in nats a watt, and rates in nats.

    Attributes:
        ee_upper_bound: bit/J/Hz.
        unit_prices: (S, N) of radiated power, the amplifier's share included.
        target_prices, avoid_prices: (S, T) and (S, A) of received power.
        node_prices: (B,) which set of prices bounds the node's box.
        uplink_powers: (B, K) the multipliers of the users' SINRs.
        low, high: (B, K) the part of the box that those do not rule out.
        split_user: (B,) whose rate then halves that part, or -1 if it goes on whole.
        children: (B, 2) the nodes for the lower half or the whole, and the upper half; or -1.
    """

    ee_upper_bound: float
    unit_prices: Real
    target_prices: Real
    avoid_prices: Real
    node_prices: Ints
    uplink_powers: Real
    low: Real
    high: Real
    split_user: Ints
    children: Ints


class Proof:
    """Works out the bound when it is first asked for. `found` saves it a search of its own."""

    def __init__(self, problem: Problem, found: Found | None = None) -> None:
        self._problem, self._found = problem, found

    @property
    def ee_upper_bound(self) -> float:
        return self._outcome[0]

    @property
    def certificate(self) -> Certificate | None:
        return self._outcome[1]

    @cached_property
    def _outcome(self) -> tuple[float, Certificate | None]:
        scaled = Scaled.of(self._problem)
        to_bits_a_joule = float(1 / (np.log(2) * self._problem.circuit_power_w))
        with one_thread():
            simple = scaled_bound(scaled)
            tree = self._tree(scaled, simple)
        if tree is None or tree.bound > (1 + _SAME) * simple:
            return simple * to_bits_a_joule, None
        bound = tree.bound * to_bits_a_joule
        exact = scaled.is_convex_at_fixed_rates
        certificate = _in_watts(self._problem, scaled, tree, bound) if exact else None
        return bound, certificate

    def _tree(self, scaled: Scaled, simple: float) -> Tree | None:
        users, found = scaled.users, self._found
        if not 0 < users <= MOST_USERS or scaled.best_amplitudes()[:users].max() ** 2 > _MOST_SINR:
            return None
        if scaled.is_convex_at_fixed_rates:
            found = found or Search(scaled).from_nothing()
            return None if found is None else _best_tree(scaled, found, _ATTEMPTS)
        if found and simple < (1 + _WORTH_RELAXING[scaled.peak_limited]) * found.efficiency:
            return None
        relaxed = scaled.relaxed()
        if _first_guess(relaxed) > simple:
            return None
        found = Search(relaxed).from_nothing()
        if found is None or found.efficiency > simple:
            return None
        return _best_tree(relaxed, found, _RELAXED_ATTEMPTS)


def _first_guess(scaled: Scaled) -> float:
    """Return the first start's efficiency, which shows if a relaxation is too loose to help."""
    w = cold_start(scaled, ways_to_light(scaled)[0])
    users = scaled.only(scaled.is_user)
    point = Merit(replace(users, required=0 * users.required), w.shape[1]).enter(w)
    return 0.0 if point is None else float(np.exp(-point.cost))


def _best_tree(
    scaled: Scaled, found: Found, attempts: tuple[tuple[float, float], ...]
) -> Tree | None:
    trees: list[Tree] = []

    def gap() -> float:
        return min((tree.bound for tree in trees), default=np.inf) / found.efficiency - 1

    def attempt(aim: float, effort: float) -> None:
        assert found.prices is not None
        margin = aim * found.efficiency
        nodes = effort * _NODES * min(1, _BUDGET_SIZE / scaled.users) ** 2
        prices = effort * _PRICES * min(1, _BUDGET_SIZE / len(scaled.channels)) ** 2
        try:
            tree = Tree(found.prices, found.efficiency + margin, _PRICE_TOLERANCE * margin)
            tree.grow(int(nodes), 2 + int(prices))
        except np.linalg.LinAlgError:
            return
        trees.append(tree)

    for aim, effort in attempts:
        if gap() > 2 * aim:
            attempt(aim, effort)
    if trees and _LAST_ATTEMPT * gap() > 2 * aim:
        attempt(_LAST_ATTEMPT * gap(), effort)
    return min(trees, key=lambda tree: tree.bound, default=None)


def _in_watts(problem: Problem, scaled: Scaled, tree: Tree, bound: float) -> Certificate:
    nodes = tree.nodes()
    used, node_prices = np.unique(nodes.prices, return_inverse=True)
    table, least_w = tree.table[used], problem.targets.power_w
    unit_prices = np.zeros((len(used), len(scaled.lit)))
    unit_prices[:, scaled.lit] = table.units / scaled.amplitude**2
    target_prices = np.zeros((len(used), len(least_w)))
    target_prices[:, least_w > 0] = table.places[:, : scaled.targets] / least_w[least_w > 0]
    children = np.full(2 * len(nodes), -1)
    children[nodes.slot[1:]] = np.arange(1, len(nodes))
    return Certificate(
        ee_upper_bound=bound,
        unit_prices=unit_prices,
        target_prices=target_prices,
        avoid_prices=table.places[:, scaled.targets :] / problem.avoided.power_w,
        node_prices=node_prices,
        uplink_powers=nodes.powers,
        low=nodes.low,
        high=nodes.high,
        split_user=nodes.split_user,
        children=children.reshape(-1, 2),
    )
