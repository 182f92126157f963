"""Explains a problem on which the search found nothing: what binds, and how far it can go."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_hw.errors import Infeasible, TrisError
from tris_hw.model.arrays import Bools, Real
from tris_hw.optimizer.certificate import is_proven_infeasible
from tris_hw.optimizer.design import Design, evaluate
from tris_hw.optimizer.fast.feasibility import stretch
from tris_hw.optimizer.fast.path import LAST_MU
from tris_hw.optimizer.fast.starts import cold_start, ways_to_light
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled

_ROUGH_MU = 1e-5
_SAFETY = 1e-3
_CLEAR_MISS = 0.2  # by this share or more, another way in is not likely to succeed
_NAMES = {
    "max_avoid_w": "the limits at the places to avoid",
    "min_target_gain_w": "the target gain",
    "min_rate": "the least rates",
}


@dataclass(frozen=True)
class _Furthest:
    """The design that takes one requirement furthest, and what each of its rows costs the rest."""

    design: Design
    prices: Real
    safety: float  # the share of what it attains that a second search might not


def last_resort(problem: Problem, scaled: Scaled) -> Design:
    """Push one requirement as far as it goes with the others kept.

    That gives a design where the requirements can only just be met. Otherwise it raises
    `Infeasible` for the first of `_NAMES` without which the others can be met. If there is none,
    the requirements are set aside in that order until there is.
    """
    groups = (scaled.is_avoided, scaled.is_target, scaled.is_user & (scaled.required > 0))
    rows = {name: group for name, group in zip(_NAMES, groups, strict=True) if group.any()}
    names = list(rows)
    for count in range(len(names)):
        aside, asked = names[:count], names[count:]
        present = np.any([rows[name] for name in asked], axis=0)
        reduced = scaled.only(present) if aside else scaled
        found = {}
        # Where there are local optima, one way may find what another misses.
        for name in asked:
            if furthest := _furthest(problem, reduced, rows[name][present | scaled.is_user]):
                if furthest.design.feasible:
                    return furthest.design
                found[name] = furthest
                if scaled.has_many_targets or furthest.design.margins[name] < -_CLEAR_MISS:
                    break
        for name, furthest in found.items():
            if furthest.design.margins[name] < 0:
                kept = [other for other in asked if other != name]
                proven = is_proven_infeasible(reduced)
                verdict = _verdict(proven, reduced, kept) + _setting_aside(aside)
                if name == "min_rate":
                    raise _rate_error(problem, furthest, proven, verdict)
                raise _place_error(problem, name, furthest, proven, verdict)
    raise TrisError(
        "The solver could not start on this problem. Check that the channels and powers "
        "are in SI units; if they are, please report it."
    )


def _furthest(problem: Problem, scaled: Scaled, raised: Bools) -> _Furthest | None:
    finalists = []
    for way in ways_to_light(scaled)[: 1 if scaled.is_convex_at_fixed_rates else None]:
        paths = list(stretch(scaled, cold_start(scaled, way), raised))
        # A last sensing beam that does little may still win at the end.
        finalists += paths[-2:]
        if paths and scaled.has_many_targets:
            break
    if not finalists:
        return None
    finalists.sort(key=lambda path: path.point.cost)
    count, mu = (1, _ROUGH_MU) if scaled.has_many_targets else (2, LAST_MU)
    if not (scaled.suits_newton or scaled.is_convex_at_fixed_rates):
        count, mu = 1, _SAFETY / 10
    best = min((path.run(mu) for path in finalists[:count]), key=lambda path: path.point.cost)
    design = evaluate(problem, *scaled.to_watts(best.point.beams))
    return _Furthest(design, best.multipliers()[0][raised], _SAFETY * (not scaled.suits_newton))


def _place_error(
    problem: Problem, name: str, furthest: _Furthest, proven: bool, verdict: str
) -> Infeasible:
    """Name the row with the highest price: the one that it would help most to ease."""
    avoid = name == "max_avoid_w"
    powers_w = (problem.avoided if avoid else problem.targets).power_w
    row = int(np.flatnonzero(powers_w)[furthest.prices.argmax()])
    required, margin = float(powers_w[row]), furthest.design.margins[name]
    attainable = required * (1 + margin) * (1 - furthest.safety)
    if avoid:
        attainable = required * (1 - margin) * (1 + 5 * furthest.safety)  # nulls are touchier
    where = ""
    if len(furthest.prices) > 1:
        where = f" at row {row}, which binds most, if the other rows' change in proportion"
    return Infeasible(
        f"{name}: {_power(required)} {verdict} "
        f"{_power(attainable, math.ceil if avoid else math.floor)} is attainable{where}. "
        + (
            "Allow more there, or ask for less elsewhere."
            if avoid
            else "Ask for less, or allow more power."
        ),
        name,
        required,
        attainable,
        proven,
        row=row if avoid or np.ndim(problem.min_target_gain_w) else None,
    )


def _rate_error(problem: Problem, furthest: _Furthest, proven: bool, verdict: str) -> Infeasible:
    user = int(np.argmax(problem.min_rate))
    required = float(problem.min_rate[user])
    attainable = required * (1 + furthest.design.margins["min_rate"]) * (1 - furthest.safety)
    alike = bool(np.all(problem.min_rate == required))
    whom = "every user" if alike else f"user {user}, if the others' fall in proportion"
    return Infeasible(
        f"min_rate: {required:.4g} bit/s/Hz {verdict} "
        f"{_rounded(attainable, math.floor):.4g} bit/s/Hz is attainable for {whom}. "
        "Ask for less, allow more power, or move the users apart.",
        "min_rate",
        required,
        attainable,
        proven,
        None if alike else user,
    )


def _verdict(proven: bool, scaled: Scaled, kept: list[str]) -> str:
    """Word the verdict. A proof is of the requirements together, and of the error balls."""
    scope = f" together with {_listed(kept)}" if kept else ""
    if scaled.radii.any():
        scope += " for every channel error allowed"
    if proven:
        return f"cannot be met (proven){scope}."
    return f"was not met by any design found (not proven impossible){scope}."


def _setting_aside(aside: list[str]) -> str:
    if not aside:
        return ""
    return f" The rest of what is asked seems out of reach too. Without {_listed(aside)},"


def _listed(names: list[str]) -> str:
    return " and ".join(_NAMES[name] for name in names)


def _rounded(value: float, towards: Callable[[float], int]) -> float:
    """Round to four digits, on the side where asking for the printed figure succeeds."""
    if value <= 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return towards(value / step) * step


def _power(watts: float, towards: Callable[[float], int] = round) -> str:
    if watts <= 0:
        return "0 W"
    dbm = towards(100 * (10 * math.log10(watts) + 30)) / 100
    return f"{_rounded(watts, towards):.4g} W ({dbm:.2f} dBm)"
