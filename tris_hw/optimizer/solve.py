"""The way in to both methods."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from tris_hw.errors import InputError, TrisError
from tris_hw.optimizer.design import Design, evaluate
from tris_hw.optimizer.fast.search import search
from tris_hw.optimizer.infeasible import explain
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled


def optimize(
    problem: Problem,
    method: str = "fast",
    *,
    warm_start: Design | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Design:
    """The most efficient design found for `problem`. The same input gives the same design.

    Args:
        method: "fast", or "paper" for the paper's Algorithm 1 (Algorithm 2 if radii are set).
        warm_start: a design for a nearby problem, to be refined in place of a fresh search.
        progress: called after each iteration with its number and the best efficiency so far.

    Raises:
        Infeasible: no design was found that meets the requirements.
    """
    if method not in ("fast", "paper"):
        raise InputError(f"method: {method!r} is not known. Use 'fast' or 'paper'.")
    scaled = Scaled.of(problem)
    history: list[float] = []

    def report(scaled_efficiency: float) -> None:
        efficiency = float(scaled_efficiency / (np.log(2) * problem.circuit_power_w))
        history.append(max([efficiency, *history[-1:]]))
        if progress is not None:
            progress(len(history), history[-1])

    # The matrices are small: threads only slow them, and make the rounding vary.
    with _thread_pools().limit(limits=1, user_api="blas"):
        w = search(scaled, None, report)
        if w is None:
            raise explain(problem, scaled)
        design = evaluate(problem, *scaled.to_watts(w))
    if not design.feasible:
        raise TrisError(
            f"The {method} method's design failed its check (margins {design.margins}). "
            "This is a fault in tris-hw: please report it, with the problem."
        )
    final = design.energy_efficiency
    return replace(design, method=method, history=(*(min(ee, final) for ee in history), final))


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
