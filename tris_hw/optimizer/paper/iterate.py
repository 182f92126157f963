"""The outer loop that Algorithms 1 and 2 share."""

import logging
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from tris_hw.errors import TrisError
from tris_hw.model.arrays import Complex
from tris_hw.optimizer.design import Design, evaluate
from tris_hw.optimizer.paper.subproblems import KnownChannels, Subproblem, UncertainChannels
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled

_MAX_ITERATIONS = 200
_LEAST_GAIN = 1e-4
_SOLVERS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"max_threads": 1},
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
}

_log = logging.getLogger(__name__)


def iterate(
    problem: Problem, scaled: Scaled, start: Complex, report: Callable[[float], None]
) -> Design:
    """Return the best iterate from the feasible beams `start` (N, K + N)."""
    subproblem = (UncertainChannels if problem.robust else KnownChannels)(scaled, start)
    w, objective = start, 0.0
    best: Design | None = None
    for iteration in range(1, _MAX_ITERATIONS + 1):
        subproblem.expand_at(w)
        design = _solve(problem, scaled, subproblem)
        if design is None:
            _log.warning(
                "The paper method stops early: both solvers failed at iteration %d.", iteration
            )
            break
        w, previous, objective = subproblem.solution(), objective, subproblem.objective()
        if design.feasible and (best is None or design.energy_efficiency > best.energy_efficiency):
            best = design
        if best is not None:
            report(best.energy_efficiency)
        if abs(objective - previous) < _LEAST_GAIN * objective:
            break
    if best is None:
        raise TrisError(
            "The paper method found no design within its own bounds on the constraints, "
            "though this problem has one. Use the fast method."
        )
    return best


def _solve(problem: Problem, scaled: Scaled, subproblem: Subproblem) -> Design | None:
    """Return the design from the first solver that succeeds, if it passes the check."""
    for solver, options in _SOLVERS.items():
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                subproblem.program.solve(solver=solver, enforce_dpp=True, **options)
        except cp.SolverError:
            continue
        status = subproblem.program.status
        if (
            status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            and np.isfinite(subproblem.solution()).all()
        ):
            design = evaluate(problem, *scaled.to_watts(subproblem.solution()))
            if status == cp.OPTIMAL or design.feasible:
                return design
    return None
