"""Designs to compare with: two fixed beam shapes, and a base station with N RF chains."""

from dataclasses import replace

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.optimizer.design import Design, amended, evaluate
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled

_ZOOMS = 4
_LEVELS = 9


def zero_forcing(problem: Problem) -> Design:
    """Beams for `problem` that null the other users, and one for each target that nulls all.

    Where there are too few units for that, the nulls are least-squares ones. The powers are
    chosen as in `matched_filter`.
    """
    scaled = Scaled.of(problem)
    rows = scaled.channels.conj() / np.linalg.norm(scaled.channels, axis=1, keepdims=True)
    comm = np.linalg.pinv(rows[: scaled.users])
    sense = [
        np.linalg.pinv(np.vstack([rows[: scaled.users], row]))[:, -1:]
        for row in rows[scaled.is_target]
    ]
    return amended(_best_power(problem, scaled, np.hstack([comm, *sense])), method="zero-forcing")


def matched_filter(problem: Problem) -> Design:
    """A beam along each user's channel in `problem`, and a sensing beam along each target's.

    The users get equal power, at the most efficient level. A sensing beam makes up what its
    target lacks, and places to avoid are not steered round. The result may miss the requirements:
    see `Design.feasible` and the margins.
    """
    scaled = Scaled.of(problem)
    directions = scaled.channels[~scaled.is_avoided].T
    return amended(_best_power(problem, scaled, directions), method="matched filter")


def conventional_base_station(problem: Problem, rf_chain_w: float) -> Problem:
    """The same problem for an active array, with an RF chain for each of its N antennas.

    `problem.circuit_power_w` is taken to include one chain, of `rf_chain_w` in W. An active array
    pays for the mean power that it radiates, so the result is in the mean-power form.
    """
    if not 0 <= rf_chain_w <= problem.circuit_power_w:
        raise InputError(
            f"rf_chain_w: {rf_chain_w:g} W is not between 0 and circuit_power_w, "
            f"{problem.circuit_power_w:g} W, which includes one chain. Give one chain's power."
        )
    more_chains_w = (problem.h_users.shape[1] - 1) * rf_chain_w
    return replace(
        problem, circuit_power_w=problem.circuit_power_w + more_chains_w, max_feed_power_w=None
    )


def _best_power(problem: Problem, scaled: Scaled, directions: Complex) -> Design:
    """The feasible level with the best efficiency or, failing that, the least violation."""
    directions = directions / np.linalg.norm(directions, axis=0)
    if not scaled.users:
        return _at_level(problem, scaled, directions, 0.0)
    full = -np.log(scaled.fill(directions[:, : scaled.users]).max())
    affordable = -np.log(scaled.power_cost) / 2
    low, high = min(full, affordable) - 6, full
    for _ in range(_ZOOMS):
        levels = np.linspace(low, high, _LEVELS)
        designs = [_at_level(problem, scaled, directions, np.exp(level)) for level in levels]
        ranks = [(min(*d.margins.values(), -1e-9), d.energy_efficiency) for d in designs]
        best = ranks.index(max(ranks))
        low, high = levels[max(best - 1, 0)], levels[min(best + 1, _LEVELS - 1)]
    return designs[best]


def _at_level(problem: Problem, scaled: Scaled, directions: Complex, level: float) -> Design:
    w = level * directions[:, : scaled.users]
    for row in np.flatnonzero(scaled.is_target):
        # No channel in the ball receives less of a beam b than |h^H b| - radius * |b|.
        beams = np.column_stack([w, directions[:, row]])
        reach = np.abs(scaled.channels[row].conj() @ beams)
        reach -= scaled.radii[row] * np.linalg.norm(beams, axis=0)
        lacking = 1 - np.sum(np.maximum(reach[:-1], 0) ** 2)
        if lacking > 0 and reach[-1] > 0:
            w = np.column_stack([w, directions[:, row] * np.sqrt(lacking) / reach[-1]])
    return evaluate(problem, *scaled.to_watts(w / max(scaled.fill(w).max(), 1)))
