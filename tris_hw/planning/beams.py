"""Designs beams for a scene that meet the requirements at every angle of its sectors.

A sector begins as a few points. After each solve, the points of a fine grid at which the beams are
worst join them, until none is left that misses its limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from tris_hw.errors import Infeasible
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.decibels import from_db
from tris_hw.model.progress import Progress
from tris_hw.model.setup import Avoided, Target
from tris_hw.optimizer import Design, Problem, optimize, worst_case
from tris_hw.planning.channels import Channels
from tris_hw.planning.problem import (
    Margins,
    Rows,
    channel_rows,
    first_rows,
    problem_for,
    with_margins,
)
from tris_hw.planning.sectors import OPTIMISED, badness, local_worst, sector_grid

BETWEEN_ROWS = from_db(0.1)
"""The factor by which a sector may miss its limit between the points that were optimised."""
_MOST_EXCHANGES = 25
_ROWS_AN_EXCHANGE = 6


@dataclass(eq=False)
class Designer:
    """Solves a scene's problem repeatedly, each time from the last beams and constraint rows."""

    channels: Channels
    basis: Complex
    progress: Progress
    crest_factor: float = 1.0
    method: str = "fast"
    mean_power: bool = False
    last: Design | None = None

    def __post_init__(self) -> None:
        self.rows = first_rows(self.channels.setup)

    def problem(self, margins: Margins, rows: Rows | None = None) -> Problem:
        problem = problem_for(self.channels, self.basis, self.crest_factor, rows or self.rows)
        problem = replace(problem, max_feed_power_w=None) if self.mean_power else problem
        return with_margins(problem, margins)

    def solve(self, margins: Margins) -> Design:
        """Design the beams, or raise an `Infeasible` whose `row` indexes the rows of `problem`."""
        for _ in range(_MOST_EXCHANGES):
            problem = self.problem(margins)
            self.last = solve(problem, self.progress, self.method, self.last)
            missing = self._missing_rows(self.last, margins)
            if not any(map(len, missing.values())):
                break
            self.rows = {
                name: np.vstack([points, missing.get(name, points[:0])])
                for name, points in self.rows.items()
            }
        assert self.last is not None
        return self.last

    def area_of(self, error: Infeasible) -> Target | Avoided:
        """Find the target or avoided place that the binding constraint row belongs to."""
        scene = self.channels.setup.scene
        areas = scene.avoided if error.requirement == "max_avoid_w" else scene.targets
        ends = np.cumsum([len(self.rows[area.name]) for area in areas])
        return areas[int(np.searchsorted(ends, error.row or 0, side="right"))]

    def _missing_rows(self, design: Design, margins: Margins) -> Rows:
        scene = self.channels.setup.scene
        if all(area.sector.is_point for area in scene.areas):
            return {}
        suspects = {area.name: self._suspects(area, design) for area in scene.areas}
        problem = self.problem(margins, suspects)
        worst = worst_case(problem, design.w_comm, design.w_sense)
        too_weak = problem.targets.power_w > BETWEEN_ROWS * worst.target_gain_w
        misses = np.append(too_weak, worst.avoid_w > BETWEEN_ROWS * problem.avoided.power_w)
        each = np.split(misses, np.cumsum([len(points) for points in suspects.values()]))
        return {name: points[each[at]] for at, (name, points) in enumerate(suspects.items())}

    def _suspects(self, area: Target | Avoided, design: Design) -> Real:
        """Pick a sector's worst points by a bound, since the exact worst case is slow on a grid."""
        grid = sector_grid(self.channels.setup, area.sector, OPTIMISED)
        beams = np.hstack([design.w_comm, design.w_sense])
        spread = np.linalg.norm(beams, 2)
        bound = []
        for line in grid:
            h, radii = channel_rows(self.channels, self.basis, line)
            bound.append(badness(area, np.linalg.norm(h.conj() @ beams, axis=1)) + radii * spread)
        return grid.reshape(-1, 3)[local_worst(np.array(bound), _ROWS_AN_EXCHANGE)]


def solve(
    problem: Problem, progress: Progress, method: str = "fast", warm_start: Design | None = None
) -> Design:
    return optimize(
        problem,
        method,
        warm_start=warm_start,
        progress=lambda step, _: progress("Optimising", step, None),
    )
