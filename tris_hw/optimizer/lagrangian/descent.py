"""The rounds of the method of multipliers, from one start to beams that meet every requirement."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Real
from tris_hw.optimizer.lagrangian.function import Lagrangian
from tris_hw.optimizer.lagrangian.lbfgs import Lbfgs
from tris_hw.optimizer.scaled import Scaled

ESTIMATE = 2e-3
"""At this precision or a coarser one, a descent only estimates the cost at its end."""

_ITERATIONS = {False: 25, True: 100}  # of L-BFGS in one round, by whether the cost is sliding
_SLIDE = {False: 2e-5, True: 1e-3}  # its fall in a round, by whether the peak is limited
_FIRST_SMOOTHING, _SMOOTHING_FALL = 0.15, 0.55
_WARM_ROUNDS, _WARM_FIRMNESS = 3, 8.0  # a warm start begins as if this far on
# After this many rounds, each settles for less precision. Under peak limits the last part in
# 10,000 is a crawl, as units change from one beam to another.
_PATIENCE = {False: 14, True: 5}
_EARLY_ROUNDS, _MOST_ROUNDS = 7, 30  # early on, the penalties rise gently
_MARGIN = 8  # times the precision, by which every requirement is made harder
_MOST_FIRMNESS = 1e4
_HOPELESS = 1e4  # a strain; the multipliers of requirements that cannot be met grow without end
_SEED = 0.05  # a new sensing beam's norm, as a share of that of the other beams


@dataclass(frozen=True)
class Iterate:
    """Beams (N, M) within the units' limits, their exact worst rates (L,), and their cost."""

    beams: Complex
    rates: Real
    cost: float


class Descent:
    """Follows one start to a local optimum. It can be paused and taken up again.

    It maximises the efficiency or, given `raised` (L,), those receivers' requirements together.
    `point` is where it last paused. Its cost is infinite if the requirements were not met.
    """

    def __init__(
        self, scaled: Scaled, w: Complex, raised: Bools | None = None, warm: bool = False
    ) -> None:
        self._scaled, self._raised, self._function = scaled, raised, Lagrangian(scaled, w, raised)
        self._x = self._function.variables(w)
        self._lbfgs, self._rounds = Lbfgs(len(self._x)), _WARM_ROUNDS * warm
        self._firmness, self._residual, self._estimate = _WARM_FIRMNESS**warm, 0.1, np.inf
        self.point, self._sliding = self._checked()[0], False

    def descend(self, precision: float) -> Iterator[Iterate]:
        """Yield each round's iterate, until the cost is within about `precision` of its end."""
        estimating, function = precision >= ESTIMATE, self._function
        self.point, shortfall = self._checked()
        self.point = replace(self.point, cost=np.inf) if shortfall else self.point
        for rounds in range(_MOST_ROUNDS):
            if rounds >= _PATIENCE[self._scaled.peak_limited] and not self._sliding:
                precision = min(3 * precision, ESTIMATE)
            before = self._estimate
            self._round(precision, 0.0 if estimating else _MARGIN * precision)
            latest, shortfall = self._checked()
            yield replace(latest, cost=latest.cost + shortfall)
            if not shortfall and latest.cost < self.point.cost:
                self.point = latest
            elif self.point.cost == np.inf:
                self.point = replace(latest, cost=np.inf)
            steady = abs(self._estimate - before) < precision
            if estimating and steady and self._residual < 10 * precision:
                self.point = replace(latest, cost=self._estimate)
                return
            leeway = 2 * precision * (1 + _MARGIN * function.strain)
            if (
                steady and self.point.cost < self._estimate + leeway
            ) or function.strain > _HOPELESS:
                return
            if self._raised is not None and self.point.cost < 0:  # nothing is left to raise
                return

    def run(self, precision: float) -> "Descent":
        for _ in self.descend(precision):
            pass
        return self

    def favour(self, priorities: Real) -> "Descent":
        """Go some way towards the optimum in which the users' rates count `priorities` times."""
        self._function.priorities = priorities
        self.run(10 * ESTIMATE)._function.priorities = np.ones(len(priorities))
        return self

    def multipliers(self) -> tuple[Real, Real]:
        """Return the multipliers of the rates (L,) and, under mean limits, of the units' powers."""
        return self._function.prices

    def with_sensing_beam(self) -> "Descent | None":
        """Return a descent with one more beam, for the targets that bind, if it might pay.

        Under peak limits a faint beam never pays: its cost is of first order, its gain of second.
        """
        scaled, w = self._scaled, self.point.beams
        prices = self.multipliers()[0][scaled.is_target]
        if scaled.peak_limited or w.shape[1] >= scaled.users + min(int(sum(prices > 0)), len(w)):
            return None
        if scaled.radii.any() and scaled.targets == 1:
            return None  # one of the starts already has that beam
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(prices)))
        beam = (np.sqrt(prices) * phases) @ scaled.channels[scaled.is_target]
        beam *= _SEED * np.linalg.norm(w) / np.linalg.norm(beam)
        return Descent(scaled, np.column_stack([w, beam]), self._raised, warm=True)

    def _round(self, precision: float, margin: float) -> None:
        """Minimise the Lagrangian, and then update its multipliers."""
        function, residual, estimate = self._function, self._residual, self._estimate
        smoothing = max(_FIRST_SMOOTHING * _SMOOTHING_FALL**self._rounds, precision**0.5 / 3)
        function.prepare(self._x, smoothing, margin, self._firmness)
        tolerance = function.size * (min(max(residual, precision), 0.1) / 10) ** 2
        steps = _ITERATIONS[self._sliding]
        self._x = self._lbfgs.minimise(function, function.precondition, self._x, tolerance, steps)
        self._estimate, self._residual = function.update(self._x)
        # In a long valley, firmer penalties would only slow the way down.
        least_fall = max(precision, _SLIDE[self._scaled.peak_limited])
        self._sliding = bool(least_fall < estimate - self._estimate < np.inf)
        if self._residual > precision and not self._sliding:
            slow = self._rounds > 1 and self._residual > residual / 2
            rise = 1.2 if not slow else 1.5 if self._rounds < _EARLY_ROUNDS else 3
            self._firmness = min(self._firmness * rise, _MOST_FIRMNESS)
        self._rounds += 1

    def _checked(self) -> tuple[Iterate, float]:
        """Scale the beams to fit the units' limits, and find the log of their worst shortfall."""
        scaled, raised, at = self._scaled, self._raised, self._function.exact
        fill = scaled.fill(at.w).max()
        at = self._function.rates.at(at.w / fill) if fill > 1 else at
        shortfalls = self._function.shortfalls(at.rates)
        if raised is not None:
            cost, shortfalls = shortfalls[raised].max(), shortfalls[~raised]
        else:
            share = min(fill, 1) ** 2 if scaled.peak_limited else np.vdot(at.w, at.w).real
            total = max(at.rates[: scaled.users].sum(), 1e-30) if scaled.users else 1.0
            cost = np.log((bool(scaled.users) + scaled.power_cost * share) / total)
        return Iterate(at.w, at.rates, float(cost)), float(shortfalls.max(initial=0))
