"""Explaining a problem that has no solution: what binds, and how far it can go."""

import numpy as np

from tris_hw.errors import Infeasible
from tris_hw.model.arrays import Bools
from tris_hw.optimizer.design import Design, evaluate
from tris_hw.optimizer.fast.feasibility import stretch
from tris_hw.optimizer.fast.starts import starts
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled


def explain(problem: Problem, scaled: Scaled) -> Infeasible:
    """The error for a problem on which the search found nothing."""
    target = np.arange(len(scaled.required)) >= scaled.users
    users = ~target & (scaled.required > 0)
    proven = bool((scaled.required >= np.log1p(scaled.best_amplitudes() ** 2)).any())
    verdict = "No design can exist" if proven else "No design was found, though one may exist"

    if target.any() and (design := _furthest(problem, scaled, target, users)):
        required, attainable = problem.min_target_gain_w, design.target_gain_w
        return Infeasible(
            f"min_target_gain_w: {_power(required)} is out of reach. {verdict}. With the least "
            f"rates kept, {_power(attainable)} is attainable. Ask for less, or allow more power.",
            "min_target_gain_w",
            required,
            attainable,
            proven,
        )

    condition = "With the target gain kept, " if target.any() else ""
    design = _furthest(problem, scaled, users, target)
    if design is None:
        nobody = np.zeros_like(target)
        alone = _furthest(problem, scaled, target, nobody)
        design = _furthest(problem, scaled, users, nobody)
        assert alone is not None and design is not None
        condition = (
            f"The target gain is out of reach too: {_power(alone.target_gain_w)} is attainable "
            "with no users. With no target, "
        )
    user = int(np.argmax(problem.min_rate))
    asked = problem.min_rate > 0
    required = float(problem.min_rate[user])
    attainable = required * float(np.min(design.rates[asked] / problem.min_rate[asked]))
    alike = bool(np.all(problem.min_rate == required))
    whom = "every user" if alike else f"user {user}, with the others' lowered in proportion"
    return Infeasible(
        f"min_rate: {required:.4g} bit/s/Hz is out of reach. {verdict}. {condition}"
        f"{attainable:.4g} bit/s/Hz is attainable for {whom}. Ask for less, allow more power, or "
        "move the users apart.",
        "min_rate",
        required,
        attainable,
        proven,
        None if alike else user,
    )


def _furthest(problem: Problem, scaled: Scaled, raised: Bools, kept: Bools) -> Design | None:
    paths = [path for w in starts(scaled) if (path := stretch(scaled, w, raised, kept))]
    if not paths:
        return None
    best = min(paths, key=lambda path: path.point.cost)
    return evaluate(problem, *scaled.to_watts(best.point.beams))


def _power(watts: float) -> str:
    return f"{watts:.4g} W ({10 * np.log10(max(watts, 1e-300)) + 30:.2f} dBm)"
