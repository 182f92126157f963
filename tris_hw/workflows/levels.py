"""A design's predicted power at each target and each place to avoid."""

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_dbm
from tris_hw.optimizer import Design, Problem, worst_case
from tris_hw.planning.channels import Channels
from tris_hw.planning.problem import problem_for
from tris_hw.planning.sectors import CHECKED, sector_grid
from tris_hw.results.optimisation import Level

_ROUNDING_DB = 1e-5


def row_levels(problem: Problem, design: Design) -> list[Level]:
    least_w, gains_w = problem.targets.power_w, np.atleast_1d(design.target_gain_w)
    names = [f"target {t + 1}" for t in range(len(least_w))] if len(least_w) != 1 else ["target"]
    return [
        Level(name, to_dbm(gain_w), to_dbm(floor_w) if floor_w else None)
        for name, gain_w, floor_w in zip(names, gains_w.tolist(), least_w.tolist(), strict=False)
    ]


def scene_levels(channels: Channels, design: Design) -> list[Level]:
    """On a grid over each sector that is finer than any that was optimised."""
    setup, scene = channels.setup, channels.setup.scene
    rows = {a.name: sector_grid(setup, a.sector, CHECKED).reshape(-1, 3) for a in scene.areas}
    worst = worst_case(problem_for(channels, rows=rows), design.w_comm, design.w_sense)
    powers_w: Real = np.append(worst.target_gain_w if scene.targets else [], worst.avoid_w)
    ends = np.cumsum([len(points) for points in rows.values()], dtype=int)
    over = dict(zip(rows, np.split(powers_w, ends), strict=False))
    return [
        Level(t.name, to_dbm(over[t.name].min()), to_dbm(t.min_gain_w) if t.min_gain_w else None)
        for t in scene.targets
    ] + [
        Level(a.name, to_dbm(over[a.name].max()), None, to_dbm(a.max_power_w))
        for a in scene.avoided
    ]


def all_hold(levels: list[Level]) -> bool:
    return all(level.margin_db is None or level.margin_db >= -_ROUNDING_DB for level in levels)
