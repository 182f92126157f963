"""One random placing of users and targets, with fading, posed as the paper's problem.

Every receiver has its own random stream, and so has every tile of units. A trial therefore keeps
its draw when a parameter changes: a larger surface holds the smaller one, and a further user or
target leaves the others where they were.
"""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.fading import path_gain, rician, steering
from tris_hw.optimizer import Problem
from tris_hw.study.scenario import Scenario

_TILE = 8
_PLACE, _FADING, _SYMBOLS, _FURTHER_TARGET, _RANDOM_BEAMS = range(5)


@dataclass(frozen=True)
class Draw:
    seed: int
    trial: int

    def problem(self, scenario: Scenario) -> Problem:
        _check(scenario)
        h_users = np.array([self._user(scenario, k) for k in range(1, scenario.users + 1)])
        h_targets = np.array([self._target(scenario, t) for t in range(scenario.targets)])
        h_target = h_targets if scenario.targets > 1 else h_targets[0]
        error = scenario.csi_error
        target_error = error if scenario.target_csi_error is None else scenario.target_csi_error
        return Problem(
            h_users=h_users,
            h_target=h_target,
            noise_w=scenario.noise_w,
            unit_power_w=scenario.unit_power_w,
            min_rate=scenario.min_rate,
            min_target_gain_w=scenario.min_target_gain_w,
            inefficiency=1 / scenario.amplifier_efficiency,
            circuit_power_w=scenario.static_w + scenario.rf_chain_w,
            user_radius=error * np.linalg.norm(h_users, axis=1),
            target_radius=target_error * np.linalg.norm(h_target, axis=-1),
        )

    def symbols(self, points: Complex, count: int, streams: int) -> Complex:
        """Draw (count, streams) symbols from the constellation `points`."""
        return np.column_stack(
            [self._rng(_SYMBOLS, j).choice(points, count) for j in range(streams)]
        )

    def beam_rng(self) -> np.random.Generator:
        """Give the generator from which the random baseline draws its phases."""
        return self._rng(_RANDOM_BEAMS)

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(self.trial, *key))
        )

    def _place(
        self, scenario: Scenario, stream: tuple[int, int], near_m: float, far_m: float
    ) -> tuple[float, float, float]:
        """Azimuth, elevation and slant range. Azimuth and ground distance are uniform."""
        across, along = self._rng(*stream).random(2)
        ground_m = near_m + along * (far_m - near_m)
        elevation_rad = -math.atan2(scenario.height_m, ground_m)
        slant_m = math.hypot(scenario.height_m, ground_m)
        return (across - 0.5) * scenario.sector_rad, elevation_rad, slant_m

    def _target(self, scenario: Scenario, target: int) -> Complex:
        stream = (_FURTHER_TARGET if target else _PLACE, target)
        azimuth, elevation, slant_m = self._place(
            scenario, stream, scenario.target_min_distance_m, scenario.target_max_distance_m
        )
        gain = path_gain(slant_m, scenario.target_path_loss_exponent, scenario.reference_gain)
        return math.sqrt(gain) * steering(*scenario.grid, azimuth, elevation, scenario.pitch)

    def _user(self, scenario: Scenario, user: int) -> Complex:
        azimuth, elevation, slant_m = self._place(
            scenario, (_PLACE, user), scenario.min_distance_m, scenario.max_distance_m
        )
        gain = path_gain(slant_m, scenario.path_loss_exponent, scenario.reference_gain)
        columns, rows = scenario.grid
        across, upward = math.ceil(columns / _TILE), math.ceil(rows / _TILE)
        h = steering(across * _TILE, upward * _TILE, azimuth, elevation, scenario.pitch)
        tiles = h.reshape(across, _TILE, upward, _TILE)
        for i, j in np.ndindex(across, upward):
            rng = self._rng(_FADING, user, i, j)
            tiles[i, :, j] = rician(tiles[i, :, j], gain, scenario.rician_factor, rng)
        return tiles.reshape(across * _TILE, -1)[:columns, :rows].ravel()


def _check(scenario: Scenario) -> None:
    if scenario.units % scenario.grid[1]:
        raise InputError(
            f"rows: {scenario.units} units do not fill {scenario.rows} rows. Change either."
        )
    for prefix, near_m, far_m in (
        ("", scenario.min_distance_m, scenario.max_distance_m),
        ("target_", scenario.target_min_distance_m, scenario.target_max_distance_m),
    ):
        if near_m > far_m:
            raise InputError(
                f"{prefix}max_distance: {far_m:g} m is below {prefix}min_distance, {near_m:g} m. "
                "Change either."
            )
    if scenario.static_w + scenario.rf_chain_w == 0:
        raise InputError(
            "static: it and rf_chain are both 0 W, so the efficiency may have no maximum. "
            "Raise either."
        )
