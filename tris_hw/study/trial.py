"""Pose one draw at each point of a curve and solve it, as a worker process does."""

import importlib
import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tris_hw.errors import Infeasible, InputError, TrisError
from tris_hw.optimizer import (
    Design,
    Problem,
    conventional_base_station,
    matched_filter,
    optimize,
    scaled_to_fit,
    zero_forcing,
)
from tris_hw.optimizer.sizes import check_supported
from tris_hw.planning.baselines import random_phases, sensing_only
from tris_hw.study.as_built import built_problem, evm
from tris_hw.study.draws import Draw
from tris_hw.study.plan import Job
from tris_hw.study.scenario import Scenario
from tris_hw.study.symbol_level import require_symbol_level, symbol_level_outcome


def run_job(job: Job) -> dict[str, Any]:
    """Solve the job at each of its points, and give its entry for the journal."""
    if any(scenario.method == "paper" for scenario in job.scenarios):
        importlib.import_module("cvxpy")  # now, so that no solve is timed with it
    draw = Draw(job.seed, job.trial)
    with threadpool_limits(limits=1):
        points = [_outcome(scenario, draw, job.keep_history) for scenario in job.scenarios]
    return {"experiment": job.experiment, "curve": job.curve, "trial": job.trial, "points": points}


def pose(scenario: Scenario, draw: Draw) -> Problem:
    """Give the problem of the scenario's transmitter, or refuse a method that does not fit it."""
    if scenario.method == "scaled-to-fit" and scenario.transmitter != "as-built":
        raise InputError(
            "method: scaled-to-fit puts the ideal design on a surface as built. "
            "Add 'transmitter: as-built'."
        )
    if scenario.method == "paper" and scenario.transmitter == "as-built":
        raise InputError(
            "method: the paper's algorithms know no peak limit, so they cannot design for a "
            "surface as built. Use fast or scaled-to-fit."
        )
    if scenario.method == "symbol-level":
        require_symbol_level(scenario)
    problem = draw.problem(scenario)
    if scenario.transmitter == "conventional":
        problem = conventional_base_station(problem, scenario.rf_chain_w)
    elif scenario.transmitter == "as-built":
        problem = built_problem(scenario, problem)
    if scenario.method in ("fast", "optimal", "paper", "scaled-to-fit"):
        check_supported(problem, "paper" if scenario.method == "paper" else "fast")
    return problem


def _outcome(scenario: Scenario, draw: Draw, keep_history: bool) -> dict[str, Any]:
    started_s = time.thread_time()
    try:
        problem = pose(scenario, draw)
        started_s = time.thread_time()
        if scenario.method == "symbol-level":
            found = symbol_level_outcome(scenario, problem, draw)
            return found | {"cpu_time": time.thread_time() - started_s}
        design = _design(scenario, draw, problem)
        outcome: dict[str, Any] = {
            "status": "met" if design.feasible else "missed",
            "cpu_time": time.thread_time() - started_s,
            "energy_efficiency": design.energy_efficiency,
            "sum_rate": float(design.rates.sum()),
            "target_gain": float(np.min(design.target_gain_w)),
            "consumed_power": design.consumed_power_w,
        }
        if scenario.transmitter == "as-built" and design.rates.any():
            outcome["evm"] = evm(scenario, problem, design, draw)
        return outcome | ({"history": list(design.history)} if keep_history else {})
    except Infeasible as error:
        status = "infeasible" if error.proven else "none-found"
        reason = error.requirement.removesuffix("_w")
    except (TrisError, ArithmeticError, np.linalg.LinAlgError) as error:
        # The draw would fail again on every resume, so it is counted and the study goes on.
        status, reason = "failed", str(error)
    return {"status": status, "reason": reason, "cpu_time": time.thread_time() - started_s}


def _design(scenario: Scenario, draw: Draw, problem: Problem) -> Design:
    match scenario.method:
        case "zero-forcing":
            return zero_forcing(problem)
        case "matched-filter" | "mrt":
            return matched_filter(problem)
        case "random":
            return random_phases(problem, draw.beam_rng())
        case "sensing-only":
            return sensing_only(problem)
        case "scaled-to-fit":
            return scaled_to_fit(problem, optimize(draw.problem(scenario)))
        case _:
            return optimize(problem, "paper" if scenario.method == "paper" else "fast")
