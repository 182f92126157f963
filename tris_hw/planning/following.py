"""Designs a plan for each step of a track, starting from the last step's beams."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from tris_hw.errors import Infeasible
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.decibels import from_db
from tris_hw.model.scene import Place, points_m
from tris_hw.model.setup import Sector
from tris_hw.optimizer import Problem
from tris_hw.planning.beams import Designer
from tris_hw.planning.channels import Channels
from tris_hw.planning.illumination_codes import frame_gains_w, illumination_codes
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import best_design, plan_of_weights
from tris_hw.planning.problem import problem_for, solver_basis
from tris_hw.planning.service import Service
from tris_hw.tma.codes import Codes

_MARGINS = {"min_rate": from_db(0.2), "max_avoid_w": from_db(0.2)}
# Of a target's gain: for its fading by the room, which no calibration knows off its places, and for
# an aim that is a little off.
_SPARE_GAIN = from_db(2.0)
_MOST_DROOP = from_db(3.0)
_NEAR_ATTAINABLE = 0.8


@dataclass(frozen=True, eq=False)
class Aim:
    """Where to point the target's beam. Each field is (2,): azimuth, then elevation."""

    angles_rad: Real
    sweep_rad: Real
    """How far the target moves to each side of `angles_rad` while the table plays."""


class Follower:
    """Plans for the scene with its first target moved in angle, and all else unchanged.

    Every plan has the full feed power, as the codes do: changing it would take time from each step.
    """

    def __init__(self, channels: Channels) -> None:
        self._channels, self._basis = channels, solver_basis(channels)
        self._designer: Designer | None = None
        self._last: Plan | None = None
        # A design for the calibration's radii is slow, so it is made only once it is needed.
        self._robust = channels.measured is None

    def plan(self, aim: Aim, sensing_share: float) -> Plan:
        """Make a plan that gives the users their rates in the time that sensing leaves them.

        Raises `Infeasible`, which speaks of the rates as they are raised for that.
        """
        return self._plan(aim, sensing_share, 1.0)

    def best_plan(self, aim: Aim, sensing_share: float) -> Plan | None:
        """Make a plan, lowering the target's gain if the users need that. None if it fails."""
        gain_share = 1.0
        for _ in range(2):
            try:
                return self._plan(aim, sensing_share, gain_share)
            except Infeasible as error:
                if error.requirement != "min_target_gain_w":
                    break
                gain_share *= _NEAR_ATTAINABLE * error.attainable / error.required
        return None

    def illuminating(self, codes: Codes, angles_rad: Real) -> tuple[Codes, Service]:
        """Add beams to the codes that illuminate the targets during a dwell, and predict them."""
        channels = _moved(self._channels, Aim(angles_rad, np.zeros(2)), 1.0, 1.0)
        targets = channels.setup.scene.targets
        places_m = np.array([target.sector.centre.xyz_m for target in targets])
        gains_w = _SPARE_GAIN * np.array([target.min_gain_w for target in targets])
        codes = illumination_codes(codes, channels, places_m, gains_w)
        frame = codes.first_frame
        return codes, Service.of_codes(
            channels.setup, frame, frame_gains_w(channels, frame, places_m)
        )

    def _plan(self, aim: Aim, sensing_share: float, gain_share: float) -> Plan:
        channels = _moved(self._channels, aim, 1 - sensing_share, gain_share)
        setup, target = channels.setup, channels.setup.scene.targets[0]
        before, believed = self._designer, channels if self._robust else channels.without_radii()
        designer = Designer(
            believed, self._basis, lambda *_: None, last=before.last if before else None, rough=True
        )
        if before:  # other sectors keep the rows that they have gained
            designer.rows = {**before.rows, target.name: designer.rows[target.name]}
        margins = _MARGINS | {"min_target_gain_w": _SPARE_GAIN * self._droop(aim.sweep_rad)}
        try:
            design = designer.solve(margins)
        except Infeasible:
            design = best_design(designer)
        beams = np.hstack([design.w_comm, design.w_sense])
        if not self._robust and not _is_safe(
            problem_for(channels, self._basis, rows=designer.rows), beams
        ):
            self._robust = True
            return self._plan(aim, sensing_share, gain_share)
        self._designer = designer

        # Stronger beams harm only a place to avoid.
        full_w = setup.horn.max_power_w
        feed_w = full_w if setup.scene.avoided else design.feed_power_w or full_w
        beams = beams / math.sqrt(feed_w)
        usable = channels.usable[:, None]
        weights = np.divide(beams, self._basis[:, None], out=np.zeros_like(beams), where=usable)
        self._last = plan_of_weights(channels, weights, full_w)
        return self._last

    def _droop(self, sweep_rad: Real) -> float:
        """Give the last beams' power at their aim over that at the worse end of the sweep.

        Near a user the target lies on the slope of that user's beam. Asking for this much more
        takes half the time of designing for both ends.
        """
        if self._last is None:
            return 1.0
        aimed = self._last.setup.scene.targets[0].sector.centre
        angles_rad = np.outer([0, -1, 1], sweep_rad) + np.array(astuple(aimed)[:2])
        points = points_m(angles_rad[:, 0], angles_rad[:, 1], aimed.distance_m)
        powers = np.sum(
            np.abs(self._last.channels.transfers_at(points) @ self._last.weights) ** 2, 1
        )
        return float(powers[0] / max(powers.min(), powers[0] / _MOST_DROOP, 1e-300))


def _is_safe(problem: Problem, beams: Complex) -> bool:
    """Tell whether the rates and power limits hold within the radii, by the triangle inequality."""
    users, sizes = len(problem.h_users), np.linalg.norm(beams, axis=0)
    received, radii = np.abs(problem.h_users.conj() @ beams), problem.user_radius
    others = ~np.eye(users, len(sizes), dtype=bool)
    wanted = np.maximum(np.diagonal(received) - radii * sizes[:users], 0)
    leak = np.linalg.norm(received * others, axis=1) + radii * np.linalg.norm(
        sizes * others, axis=1
    )
    rates = np.log2(1 + wanted**2 / (leak**2 + problem.noise_w))
    avoided = problem.avoided
    most = np.linalg.norm(avoided.h.conj() @ beams, axis=1) + avoided.radius * np.linalg.norm(sizes)
    return bool(np.all(rates >= problem.min_rate) and np.all(most**2 <= avoided.power_w))


def _moved(channels: Channels, aim: Aim, beam_share: float, gain_share: float) -> Channels:
    scene = channels.setup.scene
    target, *others = scene.targets
    place = Place(
        float(aim.angles_rad[0]), float(aim.angles_rad[1]), target.sector.centre.distance_m
    )
    target = replace(target, sector=Sector(place), min_gain_w=gain_share * target.min_gain_w)
    scene = replace(
        scene,
        users=tuple(replace(user, min_rate=user.min_rate / beam_share) for user in scene.users),
        targets=(target, *others),
    )
    return replace(channels, setup=replace(channels.setup, scene=scene))
