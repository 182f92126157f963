"""The feasible start that the paper's algorithms need."""

import numpy as np

from tris_hw.model.arrays import Complex
from tris_hw.optimizer.design import evaluate
from tris_hw.optimizer.fast.feasibility import meet
from tris_hw.optimizer.fast.starts import cold_start, warm_start, ways_to_light
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled


def feasible_start(problem: Problem, scaled: Scaled, earlier: Complex | None) -> Complex | None:
    """Return beams (N, K + N) that meet the requirements, or None if none are found."""
    guesses = [cold_start(scaled, lighting) for lighting in reversed(ways_to_light(scaled))]
    if earlier is not None:
        guesses.insert(0, warm_start(scaled, earlier))
    found = (w for guess in guesses if (w := meet(scaled, guess)) is not None)
    w = next(found, None)
    return None if w is None else with_all_sensing_beams(problem, scaled, w)


def with_all_sensing_beams(problem: Problem, scaled: Scaled, w: Complex) -> Complex:
    """Give `w` N independent sensing beams, as under MM one that starts at zero stays there."""
    units, users = len(w), scaled.users
    shared = np.outer(w[:, users:].sum(1), np.full(units, units**-0.5))
    seed = np.eye(units) * np.linalg.norm(w) / units
    for size in 0.1 ** np.arange(3, 12):
        wide = np.hstack([w[:, :users], shared + size * seed])
        if min(evaluate(problem, *scaled.to_watts(wide)).margins.values()) >= 0:
            break
    return wide
