"""Branch and bound over the users' rates, to show that no design passes a given efficiency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tris_hw.model.arrays import Bools, Ints, Real
from tris_hw.optimizer.dual.reprice import Repricer
from tris_hw.optimizer.dual.uplink import Prices, PriceTable, Rows, Uplink

ROUNDING = 1e-6
"""Relative room that every inequality keeps, for the rounding here and in the checker."""

_BOXES_AT_ONCE = 256
_REPRICED_AT_ONCE = 48
_POWER_STEPS = 2
_SLOW_NARROWING = 0.7  # a box that keeps more than this share of its width is split


@dataclass(frozen=True)
class Boxes(Rows):
    """S boxes of rates, from `low` to `high` (S, K) in nats.

    Attributes:
        powers: (S, K) of an uplink in which no user's rate is above `low`.
        prices: (S,) the row of the price table for that uplink.
        excess: (S,) the most, in nats, by which a design in the box passes the tree's level.
        slot: (S,) twice the node that the box came from, plus 1 for the upper half of a split.
    """

    low: Real
    high: Real
    powers: Real
    prices: Ints
    excess: Real
    slot: Ints


@dataclass(frozen=True)
class Nodes(Rows):
    """What was done with each of S boxes: see `Certificate`. Rates are in nats."""

    slot: Ints
    prices: Ints
    powers: Real
    low: Real
    high: Real
    split_user: Ints


@dataclass(frozen=True)
class _Assessment:
    """In each box, the cost of the SINRs is at least sum(slopes * SINR) less a constant.

    Attributes:
        rates: (S, K) where the sum rate less that cost is largest.
        terms: (S, K) each user's rate less slope * SINR there.
    """

    uplink: Uplink
    slopes: Real
    rates: Real
    terms: Real
    excess: Real


class Tree:
    """A proof in the making that no design's scaled efficiency is above `level`.

    It starts from `prices`, and finds others to within `tolerance` nats where they fail.
    """

    def __init__(self, prices: Prices, level: float, tolerance: float) -> None:
        scaled = prices.scaled
        self._scaled, self._prices, self._level, self._tolerance = scaled, prices, level, tolerance
        self.table = PriceTable.of(prices.definite())
        self._allowances = self._allowance(self.table)
        low = scaled.required[None, : scaled.users]
        high = np.maximum(scaled.capacities()[: scaled.users] * (1 + ROUNDING), low)
        root = np.zeros(1, int)
        self._open = Boxes(low, high, self.table.powers, root, np.full(1, np.inf), root - 1)
        self._nodes: list[Nodes] = []
        self._count = 0

    @property
    def bound(self) -> float:
        """The bound proven so far. A higher level raises every allowance by at least as much."""
        return self._level + float(self._open.excess.max(initial=0)) * (1 + ROUNDING)

    def grow(self, most_nodes: int, most_prices: int) -> None:
        """Work on the worst boxes until none is left, or until one of the budgets is spent."""
        while len(self._open) and self._count < most_nodes:
            spare = most_prices - len(self.table)
            order = np.argsort(-self._open.excess, kind="stable")
            boxes = self._open[order[:_BOXES_AT_ONCE]]
            found = self._assess(boxes)
            if len(stuck := np.flatnonzero(self._stuck(boxes, found))):
                if spare > 0:
                    self._reprice(boxes, found, stuck[: min(spare, _REPRICED_AT_ONCE)])
                    found = self._assess(boxes)
                elif stuck[0] == 0:  # the worst box cannot be closed
                    most_nodes = 0
            self._open = Boxes.joined(
                self._open[order[_BOXES_AT_ONCE:]], self._divide(boxes, found)
            )

    def nodes(self) -> Nodes:
        """Return the nodes so far. An open box has none, since its parent's bound covers it."""
        return Nodes.joined(*self._nodes)

    @cached_property
    def _repricer(self) -> Repricer:
        return Repricer(self._prices, self._level * self._scaled.power_cost)

    def _allowance(self, table: PriceTable) -> Real:
        """Return how large the sum rate less its SINRs' cost may be, at each row of prices."""
        scaled = self._scaled
        rents = np.maximum(table.units - self._level * scaled.power_cost, 0) @ scaled.limits**2
        earned = table.places @ np.where(scaled.is_target[scaled.users :], 1, -1)
        return np.asarray(self._level * (1 - ROUNDING) - rents + earned)

    def _assess(self, boxes: Boxes) -> _Assessment:
        low, high, rows = np.expm1(boxes.low), np.expm1(boxes.high), boxes.prices
        uplink = Uplink.at(boxes.powers, self.table.gram[rows], self.table.powers[rows])
        for _ in range(_POWER_STEPS):
            uplink = uplink.moved(np.maximum(uplink.powers, low * (1 - ROUNDING) * uplink.costs))
        # A user's power beyond `powers` raises the others' costs, less so the more they null it.
        roots = np.sqrt(uplink.gains)
        nulling = roots * np.vecdot(np.abs(uplink.gram), 1 / roots[:, None])
        harm = np.vecdot(uplink.leaks.mT, low[:, None])
        harm /= 1 + nulling * (uplink.costs * high - uplink.powers)
        slopes = uplink.costs * (1 + harm)
        if not (slopes > 0).all():
            raise np.linalg.LinAlgError("Rounding has made a cost negative.")
        rates = np.clip(-np.log(slopes), boxes.low, boxes.high)
        terms = rates - slopes * np.expm1(rates)
        excess = terms.sum(1) + np.vecdot(harm, uplink.powers) - self._allowances[rows]
        return _Assessment(uplink, slopes, rates, terms, excess)

    def _stuck(self, boxes: Boxes, found: _Assessment) -> Bools:
        """Whether a point of the box passes the allowance, so that no splitting can close it."""
        uplink, sinr = found.uplink, np.expm1(found.rates)
        powers = uplink.moved(np.maximum(uplink.powers, sinr * uplink.costs)).powers_for(sinr)
        passes = found.rates.sum(1) - powers.sum(1) > self._allowances[boxes.prices]
        return np.asarray((found.excess > 0) & (powers > -ROUNDING).all(1) & passes)

    def _reprice(self, boxes: Boxes, found: _Assessment, which: Ints) -> None:
        """Give the boxes `which` new prices, where those bound them better."""
        some = boxes[which]
        start = replace(self.table[some.prices], powers=found.uplink.powers[which])
        new = self._repricer.solve(
            np.expm1(some.low) * (1 - ROUNDING),
            np.expm1(some.high),
            start,
            found.uplink.costs[which],
            goal=self._level * (1 - 2 * ROUNDING),
            tolerance=self._tolerance,
        )
        rows = len(self.table) + np.arange(len(new))
        self.table = PriceTable.joined(self.table, new)
        self._allowances = np.append(self._allowances, self._allowance(new))
        excess = self._assess(replace(some, powers=new.powers, prices=rows)).excess
        better = excess < found.excess[which]
        boxes.prices[which[better]], boxes.powers[which[better]] = rows[better], new.powers[better]

    def _divide(self, boxes: Boxes, found: _Assessment) -> Boxes:
        """Record the boxes as nodes, and return what is left of them."""
        least_terms = found.terms - np.maximum(found.excess, 0)[:, None]
        low, high = _narrowed(boxes.low, boxes.high, found.slopes, least_terms)
        live, widths = found.excess > 0, high - low
        slow = widths.sum(1) >= _SLOW_NARROWING * (boxes.high - boxes.low).sum(1)
        users = np.where(live & slow, widths.argmax(1), -1)
        powers = found.uplink.powers
        self._nodes.append(Nodes(boxes.slot, boxes.prices, powers, low, high, users))
        slots = 2 * (self._count + np.arange(len(boxes)))
        self._count += len(boxes)
        halved, middle = users[:, None] == np.arange(low.shape[1]), (low + high) / 2
        lower = Boxes(
            low, np.where(halved, middle, high), powers, boxes.prices, found.excess, slots
        )
        upper = replace(lower, low=np.where(halved, middle, low), high=high, slot=slots + 1)
        return Boxes.joined(lower[live], upper[users >= 0])


def _narrowed(low: Real, high: Real, slopes: Real, least: Real) -> tuple[Real, Real]:
    """Bound the rates r between `low` and `high` with r - slopes * expm1(r) >= `least`."""
    # With x = r + log(slopes), that is exp(x) - 1 - x <= depth.
    peak = -np.log(slopes)
    depth = np.maximum(peak - 1 + slopes - least, 1e-12)
    ends = np.array([-depth - np.sqrt(2 * depth), np.log1p(depth + np.sqrt(2 * depth))])
    for _ in range(3):  # Newton's steps on a convex function stay outside
        ends -= (np.expm1(ends) - ends - depth) / np.expm1(ends)
    return np.clip(peak + ends[0], low, high), np.clip(peak + ends[1], low, high)
