"""The designs that a paper compares its own with. They may miss the requirements."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.progress import Progress
from tris_hw.model.setup import SetupError
from tris_hw.optimizer import Design, Problem, evaluate, matched_filter, scaled_to_fit, zero_forcing
from tris_hw.optimizer.design import amended
from tris_hw.optimizer.sizes import check_supported
from tris_hw.planning.beams import solve
from tris_hw.planning.channels import Channels
from tris_hw.planning.problem import problem_for

_LEAST_SHARE = 1e-4  # of all the power: a weaker sensing beam is not worth a stream


def baseline_design(channels: Channels, progress: Progress, crest_factor: float) -> Design:
    """Design the set-up's baseline. Its beams are the waves that the units radiate."""
    choice, usable = channels.setup.design, channels.usable
    # A baseline aims at the centre of each sector.
    centres = {
        area.name: np.array([area.sector.centre.xyz_m]) for area in channels.setup.scene.areas
    }
    problem = problem_for(channels, crest_factor=crest_factor, rows=centres)
    methods: dict[str, Callable[[Problem], Design]] = {
        "paper": lambda part: _paper(part, progress),
        "zero-forcing": zero_forcing,
        "mrt": matched_filter,
        "random": lambda part: random_phases(part, np.random.default_rng(choice.seed)),
        "sensing-only": sensing_only,
    }
    found = methods[choice.method](
        replace(
            problem,
            h_users=problem.h_users[:, usable],
            h_target=None if problem.h_target is None else problem.h_target[..., usable],
            unit_power_w=problem.unit_power_w[usable],
            h_avoid=None,
            max_avoid_w=None,
            avoid_radius=0.0,
        )
    )
    to_all_units = np.eye(len(usable))[:, usable]
    whole = evaluate(problem, to_all_units @ found.w_comm, to_all_units @ found.w_sense)
    return amended(whole, method=choice.method, history=found.history)


def random_phases(problem: Problem, rng: np.random.Generator) -> Design:
    """Give each user and each target a beam of random phases, with every unit at its limit."""
    users, units = problem.h_users.shape
    phases = np.exp(2j * np.pi * rng.random((units, users + len(problem.targets.h))))
    return amended(_at_the_limit(problem, phases), method="random")


def sensing_only(problem: Problem) -> Design:
    """Focus every unit on the targets, at its limit, and send the users nothing.

    With one target and known channels, no design gives it more power.
    """
    phases = np.exp(1j * np.angle(problem.targets.h.T))
    beams = np.hstack([np.zeros_like(problem.h_users.T), phases])
    return amended(_at_the_limit(problem, beams), method="sensing-only")


def _at_the_limit(problem: Problem, beams: Complex) -> Design:
    """Scale (N, streams) beams, whose rows are alike in size, so that each unit is at its limit."""
    users, beams = len(problem.h_users), np.sqrt(problem.unit_power_w)[:, None] * beams
    load = 1 - evaluate(problem, beams[:, :users], beams[:, users:]).margins["unit_power_w"]
    beams = beams / np.sqrt(load)
    return evaluate(problem, beams[:, :users], beams[:, users:])


def _paper(problem: Problem, progress: Progress) -> Design:
    """Run the paper's algorithm on its mean-power form, and scale the beams to fit the peaks."""
    mean_power = replace(problem, max_feed_power_w=None)
    try:
        check_supported(mean_power, "paper")
    except InputError as error:
        cause = str(error).removeprefix("method: ").removesuffix(" Use the fast method.")
        known = " Algorithm 1 takes more, with design.margin: none and no csi_error."
        advice = "Use a smaller design.active or scene, or another design.method."
        raise SetupError(f"{cause}{known * problem.robust} {advice}", "design") from None
    found = solve(mean_power, progress, "paper")
    # It gives a sensing beam for each unit. The few that matter send the same covariance.
    directions, sizes, _ = np.linalg.svd(found.w_sense, full_matrices=False)
    matter = sizes**2 > _LEAST_SHARE * (np.sum(sizes**2) + np.sum(np.abs(found.w_comm) ** 2))
    fewer = amended(found, w_sense=(directions * sizes)[:, matter])
    return amended(scaled_to_fit(problem, fewer), history=found.history)
