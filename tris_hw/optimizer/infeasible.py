"""Explaining a problem on which the search found nothing: what binds, and how far it can go."""

import math

import numpy as np

from tris_hw.errors import Infeasible, TrisError
from tris_hw.model.arrays import Bools
from tris_hw.optimizer.certificate import is_proven_infeasible
from tris_hw.optimizer.design import Design, evaluate
from tris_hw.optimizer.fast.feasibility import stretch
from tris_hw.optimizer.fast.starts import carriers, cold_start
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled


def last_resort(problem: Problem, scaled: Scaled) -> Design:
    """Push one requirement as far as it goes with the other kept.

    That gives a design where the requirements can only just be met. Otherwise it raises
    `Infeasible`, which names the target gain if the least rates alone can be met.
    """
    target = np.arange(len(scaled.required)) >= scaled.users
    users = ~target & (scaled.required > 0)
    nobody = np.zeros_like(target)
    most_gain = _furthest(problem, scaled, target, users)
    if most_gain and most_gain.feasible:
        return most_gain
    # Where there are local optima, either way may find what the other misses.
    design = _furthest(problem, scaled, users, target)
    if design and design.feasible:
        return design
    if most_gain:
        raise _gain_error(problem, most_gain, is_proven_infeasible(scaled))
    if design:
        condition = "With the target gain kept, " if target.any() else ""
    else:
        alone = _furthest(problem, scaled, target, nobody)
        design = _furthest(problem, scaled, users, nobody)
        if alone is None or design is None:
            raise TrisError(
                "The solver could not start on this problem. Check that the channels and powers "
                "are in SI units; if they are, please report it."
            )
        condition = (
            f"The target gain is out of reach too: {_power(alone.target_gain_w, down=True)} is "
            "attainable with no users. With no target, "
        )
    raise _rate_error(problem, design, is_proven_infeasible(scaled), condition)


def _furthest(problem: Problem, scaled: Scaled, raised: Bools, kept: Bools) -> Design | None:
    if not raised.any():
        return None
    starts = [cold_start(scaled, carrier) for carrier in carriers(scaled)]
    chosen = starts[:1] if scaled.is_convex_at_fixed_rates else starts
    paths = [path for w in chosen if (path := stretch(scaled, w, raised, kept))]
    if not paths:
        return None
    best = min(paths, key=lambda path: path.point.cost)
    return evaluate(problem, *scaled.to_watts(best.point.beams))


def _gain_error(problem: Problem, design: Design, proven: bool) -> Infeasible:
    required, attainable = problem.min_target_gain_w, design.target_gain_w
    return Infeasible(
        f"min_target_gain_w: {_power(required)} {_verdict(proven)}. With the least rates kept, "
        f"{_power(attainable, down=True)} is attainable. Ask for less, or allow more power.",
        "min_target_gain_w",
        required,
        attainable,
        proven,
    )


def _rate_error(problem: Problem, design: Design, proven: bool, condition: str) -> Infeasible:
    user = int(np.argmax(problem.min_rate))
    required = float(problem.min_rate[user])
    attainable = required * (1 + design.margins["min_rate"])
    alike = bool(np.all(problem.min_rate == required))
    whom = "every user" if alike else f"user {user}, if the others' fall in proportion"
    return Infeasible(
        f"min_rate: {required:.4g} bit/s/Hz {_verdict(proven)}. {condition}"
        f"{_rounded_down(attainable):.4g} bit/s/Hz is attainable for {whom}. "
        "Ask for less, allow more power, or move the users apart.",
        "min_rate",
        required,
        attainable,
        proven,
        None if alike else user,
    )


def _verdict(proven: bool) -> str:
    if proven:
        return "cannot be met (proven)"
    return "was not met by any design found (not proven impossible)"


def _rounded_down(value: float) -> float:
    """To four digits, so that asking for the printed figure succeeds."""
    if value <= 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return math.floor(value / step) * step


def _power(watts: float, down: bool = False) -> str:
    if watts <= 0:
        return "0 W"
    dbm = 10 * math.log10(watts) + 30
    if down:
        watts, dbm = _rounded_down(watts), math.floor(100 * dbm) / 100
    return f"{watts:.4g} W ({dbm:.2f} dBm)"
