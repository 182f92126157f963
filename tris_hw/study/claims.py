"""The trends that the paper's text claims, each put to the mean curves of a run."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.results.sweeps import Value
from tris_hw.study.results import Point, Results

_SOLVER_TOLERANCE = 1e-4

Test = Callable[[Results], Sequence[bool]]
"""A test tells whether each of the comparisons that a claim implies comes out as claimed."""


@dataclass(frozen=True)
class Verdict:
    experiment: str
    claim: str
    reproduced: str
    held: int
    comparisons: int


def verdicts(all_results: Sequence[Results]) -> list[Verdict]:
    found = []
    for results in all_results:
        name = results.experiment.name
        for claim, test in _CLAIMS.get(name, {}).items() if results.trials else ():
            outcomes = test(results)
            held = int(np.sum(outcomes))
            found.append(Verdict(name, claim, _word(held, len(outcomes)), held, len(outcomes)))
    return found


def _word(held: int, comparisons: int) -> str:
    if held in (0, comparisons):
        return "yes" if held else "no"
    return "mostly" if 2 * held > comparisons else "mostly not"


def _means(points: Sequence[Point]) -> list[float]:
    return [point.estimate("energy_efficiency").mean for point in points]


def _each_curve(test: Callable[[list[float]], Sequence[bool]]) -> Test:
    return lambda results: [held for _, points in results.curves for held in test(_means(points))]


def _gaps(results: Results, name: str, order: Sequence[Value] = ()) -> Iterator[list[float]]:
    """Yield the gaps between neighbouring curves that differ in the parameter `name` alone."""
    families: dict[str, dict[Value, list[float]]] = {}
    for curve, points in results.curves:
        others = {key: value for key, value in curve.changes.items() if key != name}
        families.setdefault(repr(others), {})[curve.changes.get(name)] = _means(points)
    for family in families.values():
        for low, high in itertools.pairwise(order or family):
            yield [above - below for below, above in zip(family[low], family[high], strict=True)]


def _each_gap(
    test: Callable[[list[float]], Sequence[bool]], name: str, order: Sequence[Value] = ()
) -> Test:
    return lambda results: [held for gap in _gaps(results, name, order) for held in test(gap)]


def _positive(gaps: list[float]) -> list[bool]:
    """Where neither curve serves a draw, the gap is exactly 0, and there is nothing to compare."""
    return [gap > 0 for gap in gaps if gap]


def _falls(values: list[float]) -> list[bool]:
    return [after < before for before, after in itertools.pairwise(values)]


def _never_falls(values: list[float]) -> list[bool]:
    return [b >= a - _SOLVER_TOLERANCE * abs(a) for a, b in itertools.pairwise(values)]


def _algorithm(results: Results) -> list[Point]:
    return list(results.by_size("paper").values())


def _every_iteration_gains(results: Results) -> list[bool]:
    """The history holds the best iterate so far, so a loss shows in it as no gain."""
    histories = [history for point in _algorithm(results) for history in point.histories]
    return [all(_falls(history[::-1])) for history in histories]


def _gains_early(results: Results) -> list[bool]:
    curves = [[estimate.mean for estimate in p.convergence()] for p in _algorithm(results)]
    return [means[:5][-1] > 1.05 * means[0] for means in curves]


def _stops_within_ten(results: Results) -> list[bool]:
    return [len(history) <= 10 for point in _algorithm(results) for history in point.histories]


def _algorithm_gains_from_units(results: Results) -> list[bool]:
    return _falls(_means(_algorithm(results))[::-1])


def _slows_with_units(results: Results) -> list[bool]:
    return _falls([point.estimate("cpu_time").mean for point in _algorithm(results)][::-1])


def _gains_from_units(transmitter: str | None) -> Test:
    def test(results: Results) -> Sequence[bool]:
        curves = [(c, p) for c, p in results.curves if c.changes.get("transmitter") == transmitter]
        return _each_gap(_positive, "units")(replace(results, curves=curves))

    return test


_TRIS_OVER_STATION = ("transmitter", ("conventional", None))
_EXACT_OVER_UNCERTAIN = ("csi_error", (0.01, 0.0))
_SATURATES = _each_curve(lambda ee: [ee[-1] < 1.01 * ee[-2]])
_LEAD_GROWS = _each_gap(lambda gap: [gap[-1] > gap[0]], *_TRIS_OVER_STATION)

_CONVERGENCE: dict[str, Test] = {
    "EE rises at every iteration": _every_iteration_gains,
    "EE rises sharply at first: 5 % from iteration 1 to 5": _gains_early,
    "More units give more EE": _algorithm_gains_from_units,
    "Run time grows with the units": _slows_with_units,
}
_POWER: dict[str, Test] = {
    "EE rises with the unit power, or stays level": _each_curve(_never_falls),
    "More units give TRIS more EE": _gains_from_units(None),
    "More units give the base station more EE": _gains_from_units("conventional"),
    "TRIS beats the base station": _each_gap(_positive, *_TRIS_OVER_STATION),
}
_SIZE_AND_USERS: dict[str, Test] = {
    "More units give more EE": _each_gap(_positive, "units"),
    "Four users give more EE than two": _each_gap(_positive, "users"),
}
_CLAIMS: dict[str, dict[str, Test]] = {
    "perfect-convergence": _CONVERGENCE,
    "perfect-power": _POWER | {"EE saturates: the last 5 dB add under 1 %": _SATURATES},
    "perfect-distance": {
        "EE falls with the distance": _each_curve(_falls),
        "It falls more from 50 to 100 m than over any later 50 m": _each_curve(
            lambda ee: [ee[0] - ee[2] > max(ee[2] - ee[4], ee[4] - ee[6])]
        ),
        **_SIZE_AND_USERS,
    },
    "perfect-path-loss": {
        "EE falls with the exponent": _each_curve(_falls),
        **_SIZE_AND_USERS,
        "The gap between sizes is smaller at 3.8 than at 2.8": _each_gap(
            lambda gap: [gap[-1] < gap[0]], "units"
        ),
    },
    "imperfect-convergence": _CONVERGENCE | {"It stops within ten iterations": _stops_within_ten},
    "imperfect-power": _POWER
    | {"The lead of TRIS is larger at the highest power than at the lowest": _LEAD_GROWS},
    "imperfect-distance": {
        "EE falls with the distance": _each_curve(_falls),
        "Eight units give more EE than four": _each_gap(_positive, "units"),
        "An error of 1 % costs EE": _each_gap(_positive, *_EXACT_OVER_UNCERTAIN),
        "That cost shrinks with the distance": _each_gap(_falls, *_EXACT_OVER_UNCERTAIN),
    },
    "imperfect-uncertainty": {"EE falls with the uncertainty": _each_curve(_falls)},
}
