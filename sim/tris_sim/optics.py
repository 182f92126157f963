"""Rays from the horn through each unit to the probe. The surface lies in z = 0, centred."""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.model.board import FirmwareMap

LIGHT_M_S = 299_792_458.0


def place(azimuth_rad: float, elevation_rad: float, distance_m: float) -> Real:
    """(3,) x, y and z in metres."""
    level_m = distance_m * math.cos(elevation_rad)
    height_m = distance_m * math.sin(elevation_rad)
    return np.array([level_m * math.sin(azimuth_rad), height_m, level_m * math.cos(azimuth_rad)])


@dataclass(frozen=True, eq=False)
class Optics:
    """Each result is (N,): the square root of a share of power, with its phase."""

    board: FirmwareMap
    carrier_hz: float

    def from_horn(
        self, distance_m: float, azimuth_rad: float, gain: float, shift_m: Real
    ) -> Complex:
        """What each unit takes from a horn that was aimed at the centre, then shifted."""
        side = 1 if self.board.reflective else -1
        mount_m = place(azimuth_rad, 0.0, distance_m) * (1, 1, side)
        rays_m = self._units_m() - (mount_m + shift_m)
        off_axis_cos = rays_m @ -mount_m / (distance_m * np.linalg.norm(rays_m, axis=1))
        ahead = off_axis_cos > 0
        pattern = np.zeros(self.board.units)
        pattern[ahead] = gain * off_axis_cos[ahead] ** (gain / 2 - 1)
        return np.asarray(np.sqrt(pattern) * self._leg(mount_m + shift_m, side))

    def to_probe(self, probe_m: Real, gain: float, scatterers_m: Real, sizes: Complex) -> Complex:
        """What the probe gets from each unit, directly and by way of each scatterer."""
        total = self._leg(probe_m, 1)
        for scatterer_m, size in zip(scatterers_m, sizes, strict=True):
            # Spread like the direct path, so that `size` is the ratio of the two.
            spreading = np.linalg.norm(scatterer_m) / np.linalg.norm(probe_m)
            onward = self._delay(np.linalg.norm(probe_m - scatterer_m, axis=0))
            total = total + size * spreading * onward * self._leg(scatterer_m, 1)
        return math.sqrt(gain) * total

    def _units_m(self) -> Real:
        board = self.board
        centred = board.cells - (np.array([board.columns, board.rows]) - 1) / 2
        return np.column_stack(
            [centred * (board.pitch_x_m, board.pitch_y_m), np.zeros(board.units)]
        )

    def _leg(self, point_m: Real, side: int) -> Complex:
        """Between each unit's face on `side` of z = 0 and an isotropic antenna."""
        range_m = np.linalg.norm(point_m - self._units_m(), axis=1)
        obliquity = max(side * point_m[2], 0.0) / range_m
        share = self.board.pitch_x_m * self.board.pitch_y_m * obliquity / (4 * np.pi * range_m**2)
        return np.asarray(np.sqrt(share) * self._delay(range_m))

    def _delay(self, range_m: Real) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * self.carrier_hz / LIGHT_M_S * range_m))
