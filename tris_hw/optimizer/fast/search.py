"""The fast method from end to end: the starts, the race between them, and the finish."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice, product

import numpy as np

from tris_hw.model.arrays import Bools, Complex
from tris_hw.optimizer.bound import scaled_bound
from tris_hw.optimizer.dual.allocations import better_allocations
from tris_hw.optimizer.dual.settling import Priced, settle
from tris_hw.optimizer.dual.uplink import Prices
from tris_hw.optimizer.fast.feasibility import FAR_SHORT, Route, approach, meet
from tris_hw.optimizer.fast.merit import Merit, Point
from tris_hw.optimizer.fast.path import LAST_MU, Path
from tris_hw.optimizer.fast.starts import (
    cold_start,
    random_start,
    warm_start,
    ways_to_light,
    within_avoid_limits,
)
from tris_hw.optimizer.lagrangian.descent import ESTIMATE, Descent, Iterate
from tris_hw.optimizer.scaled import Scaled

# A path's cost is within a few times its barrier weight mu of its end's. For a descent, the same
# figures stand for its precision.
_FIRST_MU = 0.02
_WARM_MU = 1e-3
_RACE_MU = 1e-4  # paths are compared here, and only the leaders go on
_UNPROVEN_MU = 2e-6  # the end where the rest would be a crawl, and no certificate needs it
_DESCENT_NOISE = 3e-4  # two descents to one optimum may differ by this much
_MOST_FINISHES = 2  # a descent may still fail to meet a requirement that is only just in reach
_ALIKE = 0.02  # nats; paths whose rates all agree to this lead to one optimum
_SMALL_GAP = 1e-3  # to the simple bound, within which no other start is tried

_SENSING_GAIN = 1e-5  # a sensing beam is one more stream on the air, so it must earn this much
_IDLE = 0.2  # a sensing beam's amplitude at the targets, over the required, that may be spared
_BLIND_SENSING_BEAMS = 3  # the most that are tried while nothing feasible has been found
_RANDOM_STARTS = 4  # for each number of sensing beams, if there are no users
_BINDING_SLACK = 0.1  # nats, within which a target counts as binding

_DUAL_STARTS = 4  # from one set of prices
_DUAL_ROUNDS = 4
_NEARLY_SETTLED = 0.1  # prices that swing less than this give a better start than a cold one
_WANTS_A_BEAM = 0.5  # prices that swing at a higher target load are a sign of a sensing beam
_INDEFINITE = 1.02  # the target load above which the dual's ranking is only a guess
_DEFINITE_LOAD = 0.995  # under this target load, power in a new beam costs more than it earns

_LOW_RATE = 1.0  # nats, below which a user counts as held back
_COMPETING_RATE = 1.5  # nats; with no user below it, a descent tries few other allocations
_DARK_RATE = 0.01
_FAVOURED = 0.1  # a user is favoured with this share of the largest spare rate
_LOW_PRIORITY, _HIGH_PRIORITY = 0.05, 3.0
_BIASED_STEPS = 30
_MOST_PATTERNS = 24
_FEW_USERS = 4  # with more, descents are slower and end more alike, so fewer are tried
_FEW_COORDINATES = 200  # the same for the barrier method's steps


@dataclass(frozen=True)
class Found:
    """Beams (N, M), their scaled efficiency and, where the dual applies, their prices."""

    beams: Complex
    efficiency: float
    prices: Prices | None


class Search:
    """Looks for the most efficient beams. `report` gets each iterate's scaled efficiency."""

    def __init__(self, scaled: Scaled, report: Callable[[float], None] = lambda _: None) -> None:
        self._scaled, self._report = scaled, report
        self._paths: list[Route] = []
        self._reached: list[float] = []  # of the requirements, by each start that fell short
        self._widest: Route | None = None  # known to gain nothing from another sensing beam
        self._barrier, self._convex = scaled.suits_newton, scaled.is_convex_at_fixed_rates
        users = max(scaled.users, 1)
        patience = min(1, _FEW_COORDINATES / (2 * users * (users + 1))) ** 2
        self._most_patterns = self._most_starts = _MOST_PATTERNS * patience
        self._race_mu, self._sensing_gain = _RACE_MU, _SENSING_GAIN
        crawls = not self._convex and (scaled.has_many_targets or not self._barrier)
        self._last_mu = _UNPROVEN_MU if crawls else LAST_MU
        if self._convex and not self._barrier:
            self._most_patterns *= 4  # these descents are quick
        elif not self._barrier:
            self._race_mu, self._sensing_gain = ESTIMATE, _DESCENT_NOISE
            self._most_starts = _MOST_PATTERNS * min(1, _FEW_USERS / users) ** 3
            self._most_patterns *= self._most_patterns > users / 2  # or too few to find anything
            self._last_mu = _RACE_MU if users > _FEW_USERS else self._last_mu

    def from_nothing(self) -> Found | None:
        """Return the best beams from several starts, or None if none is feasible."""
        scaled = self._scaled
        ways = ways_to_light(scaled)
        if priced := settle(scaled):
            if priced.settled:
                if found := self._if_best(priced):
                    return found
            elif priced.swing < _NEARLY_SETTLED:
                self._race(self._begin(warm_start(scaled, priced.beams), _WARM_MU))
                ways = [] if self._paths else ways
            elif priced.prices.target_load > _WANTS_A_BEAM:
                ways.insert(0, ways.pop())  # the sensing beam first
        for tries, lighting in enumerate(ways, 1):
            self._race(self._begin(cold_start(scaled, lighting), _FIRST_MU))
            if self._paths and (self._convex or not self._target_matters()):
                break
            if self._is_hopeless() or tries >= max(2, self._most_starts):
                break
        # Two users' beams can already cover each other's nulls.
        if scaled.peak_limited and not (self._is_hopeless() and scaled.users > 1):
            self._try_more_sensing_beams()
        if not self._paths:
            return None
        if not (scaled.users or self._barrier) and scaled.targets > 1:
            # The power for a sector depends much on how the pattern's phase winds across it.
            most = self._sensing(self._paths[0])
            for seed, beams in product(range(_RANDOM_STARTS), {max(most - 1, 1), most}):
                self._race(self._begin(random_start(scaled, beams, seed), _FIRST_MU))
        if scaled.users > 1 and not (self._convex and self._follow_the_dual()):
            self._try_other_allocations()
        return self._finish()

    def from_beams(self, w: Complex) -> Found | None:
        """Return the local optimum near `w`, or None if nothing feasible is found from there."""
        self._race(self._begin(warm_start(self._scaled, w), _WARM_MU))
        if not (self._paths or self._is_hopeless()):
            self._race(self._begin(w, _WARM_MU))
        return self._finish() if self._paths else None

    def _if_best(self, settled: Priced) -> Found | None:
        """Return the settled beams, if they are feasible and the dual prefers no others."""
        scaled = self._scaled
        point = Merit(scaled, scaled.users).enter(settled.beams)
        if point is None or settled.prices.target_load >= _INDEFINITE:
            return None
        rates = point.rates[: scaled.users]
        if scaled.users > 1 and next(better_allocations(settled.prices, rates), None) is not None:
            return None
        self._report(efficiency := float(np.exp(-point.cost)))
        return Found(point.beams, efficiency, settled.prices)

    def _begin(self, w: Complex, mu: float) -> Route | None:
        scaled = self._scaled
        if not self._barrier:
            if (scaled.required > scaled.capacities()).any():
                self._reached.append(0.0)
                return None
            warm = mu < _FIRST_MU
            return Descent(scaled, w if warm else within_avoid_limits(scaled, w), warm=warm)
        merit = Merit(self._scaled, w.shape[1])
        point = merit.enter(w)
        if point is None:
            inside, reached = approach(self._scaled, w)
            self._reached.append(reached)
            if inside is not None:
                merit = Merit(self._scaled, inside.shape[1])
                point = merit.enter(inside)
        return None if point is None else Path(merit, point, mu)

    def _is_hopeless(self) -> bool:
        """Tell whether to give up. `last_resort` then still finds any easy design."""
        spent = self._scaled.has_many_targets and len(self._reached) > 1
        return not self._paths and (spent or max(self._reached, default=1) < FAR_SHORT)

    def _follow(self, path: Route, mu: float) -> Route:
        for point in path.descend(mu):
            self._report(float(np.exp(-point.cost)))
        return path

    def _race(self, path: Route | None) -> None:
        if path is None:
            return
        point, required = self._follow(path, self._race_mu).point, self._scaled.required
        if point.cost < np.inf:
            self._paths.append(path)
            self._paths.sort(key=(lambda each: each.point.cost) if self._barrier else self._rank)
        else:
            self._reached.append(min([1, *point.rates[required > 0] / required[required > 0]]))

    def _rank(self, path: Route) -> float:
        return path.point.cost + self._sensing_gain * self._sensing(path)

    def _target_matters(self) -> bool:
        """Tell whether it could pay to light the target with another beam."""
        scaled = self._scaled
        slacks = self._paths[0].point.rates - scaled.required
        return scaled.peak_limited or bool(np.any(slacks[scaled.is_target] < _BINDING_SLACK))

    def _try_more_sensing_beams(self) -> None:
        """Try each number of sensing beams, as under peak limits none can grow from nothing."""
        scaled = self._scaled
        best = min((p.point.cost for p in self._paths if self._sensing(p) == 1), default=np.inf)
        for count in range(2, min(scaled.targets, scaled.span.shape[1]) + 1):
            lighting = tuple(range(scaled.users, scaled.users + count))
            path = self._begin(cold_start(scaled, lighting), _FIRST_MU)
            self._race(path)
            if path is not None and path.point.cost < best - max(_RACE_MU, self._sensing_gain):
                best = path.point.cost
            elif self._paths or count >= _BLIND_SENSING_BEAMS:
                return

    def _sensing(self, path: Route) -> int:
        return int(path.point.beams.shape[1]) - self._scaled.users

    def _widen(self) -> None:
        """Add sensing beams for as long as they pay."""
        while self._paths[0] is not self._widest:
            self._widest = self._paths[0]
            priced = self._convex and self._scaled.users
            if priced and self._prices(self._widest).target_load < _DEFINITE_LOAD:
                return
            if (wider := self._widest.with_sensing_beam()) is None:
                return
            before = self._paths[0].point.cost
            self._race(wider)
            if wider.point.cost > before - self._sensing_gain:
                self._widest = self._paths[0]

    def _prices(self, path: Route) -> Prices:
        """Return the dual's prices where `path` stands, for known channels under mean limits."""
        scaled, point, (rows, units) = self._scaled, path.point, path.multipliers()
        total = point.rates[: scaled.users].sum()
        places = (rows * np.exp(-np.abs(point.rates)))[scaled.users :]
        amplifier = np.exp(-point.cost) * scaled.power_cost
        return Prices(scaled, amplifier + total * units, total * places)

    def _gap(self) -> float:
        """Return the share of the efficiency that the simple bound leaves to be won."""
        return float(scaled_bound(self._scaled) * np.exp(self._paths[0].point.cost) - 1)

    def _follow_the_dual(self) -> bool:
        """Start again from the beams that the dual prefers, and tell whether that was enough."""
        scaled = self._scaled
        for _ in range(_DUAL_ROUNDS):
            self._widen()
            leader, prices = self._paths[0].point, self._prices(self._paths[0])
            rates = leader.rates[: scaled.users]
            for w in islice(better_allocations(prices, rates), _DUAL_STARTS):
                self._race(self._begin(warm_start(scaled, w), _WARM_MU))
                if self._paths[0].point.cost < leader.cost - 3 * _RACE_MU:
                    break
            else:
                break
        # Its water-filling misses optima where interference holds a user back.
        return bool(rates.min() >= _LOW_RATE and prices.target_load < _INDEFINITE)

    def _try_other_allocations(self) -> None:
        """Try the local optima that hold back other users, to make room for the rest.

        Holding a user back loses its rate, and can win no more than the gap to the bound.
        """
        scaled, first = self._scaled, self._paths[0].point
        users = scaled.users
        rates = first.rates[:users]
        gap = rates.sum() * self._gap()
        low = np.maximum(scaled.required[:users], _LOW_RATE)
        competing = self._barrier or self._convex or rates.min() < _COMPETING_RATE
        # Under large errors few users can be served, and any could give way to one held back.
        doubtful = (rates - low < gap) | (competing and bool(scaled.radii.any()))
        if self._gap() < _SMALL_GAP or not doubtful.any():
            return
        rest = np.where(doubtful, low, rates)
        may_win_alone = scaled.capacities()[:users] + rest.sum() - rest > np.exp(-first.cost)
        tried = {self._favoured().tobytes()}
        while len(tried) <= (self._most_patterns if competing else self._most_starts - 3):
            patterns = _neighbours(self._favoured(), doubtful, may_win_alone)
            fresh = (pattern for pattern in patterns if pattern.tobytes() not in tried)
            if (pattern := next(fresh, None)) is None:
                return
            tried.add(pattern.tobytes())
            self._race(self._favouring(pattern))
            tried.add(self._favoured().tobytes())

    def _favoured(self) -> Bools:
        users = self._scaled.users
        spare = self._paths[0].point.rates[:users] - self._scaled.required[:users]
        return np.asarray(spare > _FAVOURED * spare.max())

    def _favouring(self, pattern: Bools) -> Route | None:
        """Start from the optimum of the problem in which only these users' rates count much."""
        leader = self._paths[0]
        # A dark beam has no slope, so its user is only brought back by a fresh start.
        dark = np.flatnonzero(pattern & (leader.point.rates[: len(pattern)] < _DARK_RATE))
        if len(dark):
            w = cold_start(self._scaled, (int(dark[0]),) if self._scaled.targets else ())
        else:
            w = warm_start(self._scaled, leader.point.beams)
        # A user who was held back stays so unless, for a while, it counts for more than the rest.
        priorities = np.where(pattern, np.where(self._favoured(), 1, _HIGH_PRIORITY), _LOW_PRIORITY)
        if not self._barrier:
            if pattern.sum() == 1 and self._scaled.targets:  # its beam may best light them too
                w = cold_start(self._scaled, (int(pattern.argmax()),))
                w[:, np.flatnonzero(~pattern)] *= _LOW_PRIORITY
            return Descent(self._scaled, w).favour(priorities)
        if (inside := meet(self._scaled, w)) is None:
            inside = leader.point.beams
        merit = Merit(self._scaled, inside.shape[1], None, priorities)
        if (point := merit.enter(inside)) is None:
            return None
        biased = Path(merit, point, _FIRST_MU).run(_FIRST_MU / 5, _BIASED_STEPS)
        plain = Merit(self._scaled, inside.shape[1])
        point = plain.at(biased.point.x, biased.point.s)
        return None if point is None else Path(plain, point, _WARM_MU)

    def _finish(self) -> Found | None:
        """Take the distinct leaders to the end, and keep only the sensing beams that pay."""
        scaled = self._scaled
        self._widen()
        # A descent's estimates are too rough to be worth a second finish.
        margin = 5 * _RACE_MU * (scaled.users + 1 + scaled.is_avoided.any()) * self._barrier
        reach = self._paths[0].point.cost + margin
        finished: list[Route] = []
        seen: list[Point | Iterate] = []
        for path in self._paths:
            fresh = path.point.cost < reach and not any(_alike(path.point, each) for each in seen)
            if fresh or (not finished and len(seen) < _MOST_FINISHES):
                seen.append(path.point)
                if self._follow(path, self._last_mu).point.cost < np.inf:
                    finished.append(path)
        if not finished:
            return None
        best = min(finished, key=self._rank)
        while (w := self._without_idle_beam(best.point.beams)) is not None:
            narrow = self._begin(w, _RACE_MU)
            if not narrow or self._rank(self._follow(narrow, self._last_mu)) > self._rank(best):
                break
            best = narrow
        prices = self._prices(best) if self._convex and scaled.users else None
        return Found(best.point.beams, float(np.exp(-best.point.cost)), prices)

    def _without_idle_beam(self, w: Complex) -> Complex | None:
        """Return `w` without its weakest sensing beam, if the targets hardly hear that one."""
        scaled = self._scaled
        comm, sense = w[:, : scaled.users], w[:, scaled.users :]
        if not sense.size or w.shape[1] == 1:
            return None
        if not scaled.peak_limited:
            sense = sense @ np.linalg.svd(sense, full_matrices=False).Vh.conj().T
        heard = np.abs(scaled.channels[scaled.is_target].conj() @ sense).max(0)
        narrower = np.hstack([comm, np.delete(sense, heard.argmin(), 1)])
        return narrower if heard.min() < _IDLE else None


def _alike(one: Point | Iterate, other: Point | Iterate) -> bool:
    close = abs(one.cost - other.cost) < _RACE_MU and np.abs(one.rates - other.rates).max() < _ALIKE
    return bool(close) and one.beams.shape == other.beams.shape


def _neighbours(pattern: Bools, doubtful: Bools, may_win_alone: Bools) -> Iterator[Bools]:
    """Yield the patterns that differ in one doubtful user, then swaps of two, then lone users."""
    choices = np.flatnonzero(doubtful)
    swaps = [pair for pair in combinations(choices, 2) if pattern[pair[0]] != pattern[pair[1]]]
    for flipped in [*combinations(choices, 1), *swaps]:
        other = pattern ^ np.isin(np.arange(len(pattern)), flipped)
        if other.any():
            yield other
    for user in np.flatnonzero(may_win_alone):
        yield ~doubtful | (np.arange(len(pattern)) == user)
