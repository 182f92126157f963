"""Runs the fast method or the paper's, and checks the design that it gives."""

from collections.abc import Callable

import numpy as np

from tris_hw.errors import InputError, TrisError
from tris_hw.model.arrays import Complex
from tris_hw.optimizer.design import Design, amended, evaluate
from tris_hw.optimizer.fast.search import Search
from tris_hw.optimizer.infeasible import last_resort
from tris_hw.optimizer.optimality import Proof
from tris_hw.optimizer.paper.start import feasible_start, with_all_sensing_beams
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled
from tris_hw.optimizer.sizes import check_supported
from tris_hw.optimizer.threads import one_thread
from tris_hw.optimizer.worst_case import stack_beams


def optimize(
    problem: Problem,
    method: str = "fast",
    *,
    warm_start: Design | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Design:
    """Find the most efficient design for `problem`. The same input gives the same design.

    Args:
        problem: the channels, requirements and limits.
        method: "fast", or "paper" for the paper's Algorithm 1 (Algorithm 2 if radii are set).
        warm_start: a design for a nearby problem, to be refined in place of a fresh search.
        progress: called after each iteration with its number and the best efficiency so far.

    Raises:
        Infeasible: no design was found that meets the requirements.
    """
    check_supported(problem, method)
    scaled = Scaled.of(problem)
    earlier = None if warm_start is None else _earlier_beams(problem, scaled, warm_start)
    history: list[float] = []

    def report(efficiency: float) -> None:
        history.append(max([efficiency, *history[-1:]]))
        if progress is not None:
            progress(len(history), history[-1])

    with one_thread():
        if method == "fast":
            design = _fast(problem, scaled, earlier, report)
        else:
            design = _paper(problem, scaled, earlier, report)
    if not design.feasible:
        raise TrisError(
            f"The {method} method's design failed its check (margins {design.margins}). "
            "This is a fault in tris-hw: please report it, with the problem."
        )
    # The last entry is the checked figure. A dropped sensing beam may have been a hair better.
    final = design.energy_efficiency
    return amended(design, method=method, history=(*(min(ee, final) for ee in history[:-1]), final))


def _fast(
    problem: Problem,
    scaled: Scaled,
    earlier: Complex | None,
    report: Callable[[float], None],
) -> Design:
    to_bits_a_joule = float(1 / (np.log(2) * problem.circuit_power_w))
    to_bits_a_joule *= scaled.users > 0  # without users there are no bits
    search = Search(scaled, lambda efficiency: report(efficiency * to_bits_a_joule))
    found = None if earlier is None else search.from_beams(earlier)
    found = found or search.from_nothing()
    if found is None:
        marginal = last_resort(problem, scaled)
        found = search.from_beams(_earlier_beams(problem, scaled, marginal))
        if found is None:
            return marginal
    return amended(evaluate(problem, *scaled.to_watts(found.beams)), _proof=Proof(problem, found))


def _paper(
    problem: Problem, scaled: Scaled, earlier: Complex | None, report: Callable[[float], None]
) -> Design:
    start = feasible_start(problem, scaled, earlier)
    if start is None:
        marginal = _earlier_beams(problem, scaled, last_resort(problem, scaled))
        start = with_all_sensing_beams(problem, scaled, marginal)
    from tris_hw.optimizer.paper.iterate import iterate  # CVXPY is slow to import

    return iterate(problem, scaled, start, report)


def _earlier_beams(problem: Problem, scaled: Scaled, design: Design) -> Complex:
    if not isinstance(design, Design) or design.w_comm.shape != problem.h_users.T.shape:
        users, units = problem.h_users.shape
        raise InputError(
            f"warm_start: it is not a Design for {units} units and {users} users. "
            "Give the result of an earlier problem of the same size, or leave it out."
        )
    return scaled.from_watts(stack_beams(problem, design.w_comm, design.w_sense))
