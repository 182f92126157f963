"""Turns a set-up into the optimiser's `Problem`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.model.setup import Setup, faults_of
from tris_hw.optimizer import Problem
from tris_hw.planning.channels import Channels
from tris_hw.planning.sectors import FIRST, sector_grid
from tris_hw.planning.tables import reach

Rows = Mapping[str, Real]
"""For each target and each avoided place, the (P, 3) points that stand for its sector."""
Margins = Mapping[str, float]
"""By `Problem` field, the factor by which a requirement is made harder: SINR, gain or ceiling."""


def solver_basis(channels: Channels) -> Complex:
    """Give the (N,) basis in which the optimiser's beams are `sqrt(feed power) * basis * weights`.

    This decides in which space the error ball is round: that of h for the model, and for a
    calibration that of the transfers, in which its noise is the same for every unit.
    """
    g = channels.illumination
    if not channels.measured:
        return g * channels.usable
    return np.where(channels.usable, np.sqrt(np.mean(np.abs(g) ** 2)), 0j)


def first_rows(setup: Setup) -> Rows:
    return {a.name: sector_grid(setup, a.sector, FIRST).reshape(-1, 3) for a in setup.scene.areas}


def channel_rows(channels: Channels, basis: Complex, points: Real) -> tuple[Complex, Real]:
    """Give the optimiser's (P, N) channels to the points, and their (P,) error radii."""
    h, usable = np.zeros((len(points), len(basis)), dtype=complex), channels.usable
    h[:, usable] = (channels.transfers_at(points)[:, usable] / basis[usable]).conj()
    return h, channels.relative_radii(points) * np.linalg.norm(h, axis=1)


def problem_for(
    channels: Channels,
    basis: Complex | None = None,
    crest_factor: float = 1.0,
    rows: Rows | None = None,
) -> Problem:
    """Build the peak-limited problem. With no `basis`, its beams are the radiated waves."""
    setup, scene = channels.setup, channels.setup.scene
    basis = channels.illumination if basis is None else basis
    rows = rows or first_rows(setup)

    def as_rows(limits_w: Mapping[str, float]) -> tuple[Any, Any, Any]:
        """Give the channels, power limits and error radii of these places' constraint rows."""
        h, radii = channel_rows(channels, basis, np.concatenate([rows[name] for name in limits_w]))
        return h, np.repeat(list(limits_w.values()), [len(rows[name]) for name in limits_w]), radii

    h_users, user_radius = channel_rows(channels, basis, scene.points_m[: len(scene.users)])
    targets: tuple[Any, ...] = None, 0.0, 0.0
    avoided: tuple[Any, ...] = None, None, 0.0
    if scene.targets:
        targets = as_rows({target.name: target.min_gain_w for target in scene.targets})
        targets = tuple(part[0] for part in targets) if len(targets[0]) == 1 else targets
    if scene.avoided:
        avoided = as_rows({area.name: area.max_power_w for area in scene.avoided})
    with faults_of("scene"):
        return Problem(
            h_users=h_users,
            noise_w=scene.noise_w,
            min_rate=[user.min_rate for user in scene.users],
            user_radius=user_radius,
            h_target=targets[0],
            min_target_gain_w=targets[1],
            target_radius=targets[2],
            h_avoid=avoided[0],
            max_avoid_w=avoided[1],
            avoid_radius=avoided[2],
            unit_power_w=setup.horn.max_power_w
            * np.abs(channels.usable * basis * reach(channels)) ** 2,
            inefficiency=1 / setup.power.amplifier_efficiency,
            circuit_power_w=setup.power.circuits_w,
            max_feed_power_w=setup.horn.max_power_w,
            crest_factor=crest_factor,
        )


def with_margins(problem: Problem, margins: Margins) -> Problem:
    ceilings_w = problem.max_avoid_w
    return replace(
        problem,
        min_rate=np.log2(1 + margins.get("min_rate", 1) * (2**problem.min_rate - 1)),
        min_target_gain_w=margins.get("min_target_gain_w", 1) * problem.min_target_gain_w,
        max_avoid_w=None if ceilings_w is None else ceilings_w / margins.get("max_avoid_w", 1),
    )
