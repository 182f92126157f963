"""A set-up as the optimiser's `Problem`."""

from dataclasses import replace

import numpy as np

from tris_hw.model.arrays import Complex
from tris_hw.model.setup import faults_of
from tris_hw.optimizer import Problem
from tris_hw.planning.channels import Channels
from tris_hw.planning.tables import reach


def solver_basis(channels: Channels) -> Complex:
    """(N,) the optimiser's beams are `sqrt(feed power) * basis * weights`.

    This decides in which space the error ball is round: that of h for the model, and for a
    calibration that of the transfers, in which its noise is the same for every unit.
    """
    g = channels.illumination
    return (
        np.where(channels.usable, np.sqrt(np.mean(np.abs(g) ** 2)), 0j) if channels.measured else g
    )


def problem_for(
    channels: Channels, basis: Complex | None = None, crest_factor: float = 1.0
) -> Problem:
    """The peak-limited problem. With no `basis`, its beams are the waves that units radiate."""
    setup, scene, usable = channels.setup, channels.setup.scene, channels.usable
    basis = channels.illumination if basis is None else basis
    points = scene.points_m
    h = np.zeros((len(points), len(basis)), dtype=complex)
    h[:, usable] = (channels.transfers_at(points)[:, usable] / basis[usable]).conj()
    radii = channels.relative_radii(points) * np.linalg.norm(h, axis=1)
    users = len(scene.users)
    with faults_of("scene"):
        return Problem(
            h_users=h[:users],
            h_target=h[users] if scene.targets else None,
            noise_w=scene.noise_w,
            unit_power_w=setup.horn.max_power_w * np.abs(basis * reach(channels)) ** 2,
            min_rate=[user.min_rate for user in scene.users],
            min_target_gain_w=scene.targets[0].min_gain_w if scene.targets else 0.0,
            inefficiency=1 / setup.power.amplifier_efficiency,
            circuit_power_w=setup.power.circuits_w,
            user_radius=radii[:users],
            target_radius=radii[users] if scene.targets else 0.0,
            max_feed_power_w=setup.horn.max_power_w,
            crest_factor=crest_factor,
        )


def with_margins(problem: Problem, sinr_margin: float, gain_margin: float) -> Problem:
    """The requirements raised by these factors."""
    return replace(
        problem,
        min_rate=np.log2(1 + sinr_margin * (2**problem.min_rate - 1)),
        min_target_gain_w=gain_margin * problem.min_target_gain_w,
    )
