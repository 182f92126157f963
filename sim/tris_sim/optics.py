"""Rays from the horn through each unit to the probe. The surface lies in z = 0, centred."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.model.board import FirmwareMap
from tris_sim.horn import Horn

LIGHT_M_S = 299_792_458.0

Pattern = Callable[[Real], Real]
"""An antenna's amplitude gain (M,) towards points (M, 3)."""


def place(azimuth_rad: float, elevation_rad: float, distance_m: float) -> Real:
    """Convert angles and a distance to (3,) x, y and z in metres."""
    level_m = distance_m * math.cos(elevation_rad)
    height_m = distance_m * math.sin(elevation_rad)
    return np.array([level_m * math.sin(azimuth_rad), height_m, level_m * math.cos(azimuth_rad)])


@dataclass(frozen=True, eq=False)
class Optics:
    """Ray optics of a board. Each result is (N,): the root of a share of power, with its phase."""

    board: FirmwareMap
    carrier_hz: float

    def from_horn(self, horn: Horn) -> Complex:
        """Give the wave that each unit takes from the horn."""
        return self._leg(horn.position_m, self._horn_side, horn.amplitudes)

    def horn_mount_m(self, azimuth_rad: float, elevation_rad: float, distance_m: float) -> Real:
        """Give the horn's (3,) position: behind the surface, or in front of a reflective one."""
        return np.asarray(place(azimuth_rad, elevation_rad, distance_m) * (1, 1, self._horn_side))

    def incidence_sines(self, horn_m: Real) -> Real:
        """Give the (N,) sines of the angle of incidence of the horn's ray on each unit."""
        rays_m = self._units_m() - horn_m
        return np.asarray(np.linalg.norm(rays_m[:, :2], axis=1) / np.linalg.norm(rays_m, axis=1))

    def free_space(self, from_m: Real, to_m: Real) -> complex:
        """Give the free-space transfer between two isotropic antennas, without the surface."""
        wavelength_m = LIGHT_M_S / self.carrier_hz
        range_m = np.maximum(np.linalg.norm(to_m - from_m), wavelength_m)
        return complex(wavelength_m / (4 * np.pi * range_m) * self._delay(range_m))

    def to_probe(self, probe_m: Real, gain: float, scatterers_m: Real, sizes: Complex) -> Complex:
        """Give the transfer from each unit to the probe, directly and by way of each scatterer."""
        total = self._leg(probe_m, 1)
        for scatterer_m, size in zip(scatterers_m, sizes, strict=True):
            # Spread like the direct path, so that `size` is the ratio of the two.
            spreading = np.linalg.norm(scatterer_m) / np.linalg.norm(probe_m)
            onward = self._delay(np.linalg.norm(probe_m - scatterer_m, axis=0))
            total = total + size * spreading * onward * self._leg(scatterer_m, 1)
        return math.sqrt(gain) * total

    @property
    def _horn_side(self) -> int:
        return 1 if self.board.reflective else -1

    def _units_m(self) -> Real:
        board = self.board
        centred = board.cells - (np.array([board.columns, board.rows]) - 1) / 2
        return np.column_stack(
            [centred * (board.pitch_x_m, board.pitch_y_m), np.zeros(board.units)]
        )

    def _leg(self, point_m: Real, side: int, pattern: Pattern | None = None) -> Complex:
        """Give the transfer between each unit's face on `side` of z = 0 and an antenna."""
        range_m = np.linalg.norm(point_m - self._units_m(), axis=1)
        obliquity = max(side * point_m[2], 0.0) / range_m
        share = self.board.pitch_x_m * self.board.pitch_y_m * obliquity / (4 * np.pi * range_m**2)
        leg: Complex = np.sqrt(share) * self._delay(range_m)
        return pattern(self._units_m()) * leg if pattern else leg

    def _delay(self, range_m: Real) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * self.carrier_hz / LIGHT_M_S * range_m))
