"""Geometry, the horn's illumination and spherical-wave channels.

The surface lies in z = 0. x grows with the column and the azimuth, y with the row and the
elevation. A unit is an aperture of one cell's area, foreshortened by the cosine of the ray's angle.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Bools, Complex, Real
from tris_hw.model.board import FirmwareMap
from tris_hw.model.horn_pattern import HornPattern

LIGHT_SPEED_M_S = 299_792_458.0


@dataclass(frozen=True)
class Place:
    """A point in front of the surface, in angles from boresight and distance from the centre."""

    azimuth_rad: float
    elevation_rad: float
    distance_m: float

    @property
    def xyz_m(self) -> Real:
        return points_m(self.azimuth_rad, self.elevation_rad, self.distance_m)

    def is_at(self, other: "Place") -> bool:
        """Tell whether two places coincide, within 0.01 degree or as much in distance."""
        return bool(self.coincides_with(other.xyz_m))

    def coincides_with(self, xyz_m: Real) -> Bools:
        """Tell which of the points (..., 3) coincide with this place, as `is_at` does."""
        return np.asarray(np.linalg.norm(self.xyz_m - xyz_m, axis=-1) <= 2e-4 * self.distance_m)

    def is_on_cut_of(self, other: "Place") -> bool:
        """Tell whether two places lie on one azimuth cut, at the same elevation and distance."""
        return self.is_at(replace(other, azimuth_rad=self.azimuth_rad))

    @property
    def height_and_range(self) -> str:
        return f"elevation {math.degrees(self.elevation_rad):g} deg, {self.distance_m:g} m"

    def __str__(self) -> str:
        return f"azimuth {math.degrees(self.azimuth_rad):g} deg, {self.height_and_range}"


def points_m(azimuth_rad: ArrayLike, elevation_rad: ArrayLike, distance_m: ArrayLike) -> Real:
    """Convert angles and distances, which broadcast, to Cartesian points (..., 3)."""
    azimuth, elevation, distance = np.broadcast_arrays(azimuth_rad, elevation_rad, distance_m)
    level = np.cos(elevation)
    direction = level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)
    xyz: Real = distance[..., None] * np.stack(direction, axis=-1)
    return xyz


def unit_positions_m(board: FirmwareMap) -> Real:
    """Give the (N, 3) positions of the units, from the centre of the surface."""
    centre = (np.array([board.columns, board.rows]) - 1) / 2
    xy = (board.cells - centre) * [board.pitch_x_m, board.pitch_y_m]
    return np.column_stack([xy, np.zeros(board.units)])


def illumination(
    board: FirmwareMap,
    carrier_hz: float,
    horn: Place,
    horn_gain: float,
    pattern: HornPattern | None = None,
) -> Complex:
    """Give g_n, the (N,) wave that each unit takes from a 1 W horn aimed at the centre.

    The horn's side of the surface does not matter, by symmetry.
    """
    rays = horn.xyz_m - unit_positions_m(board)
    off_axis = rays @ horn.xyz_m / (np.linalg.norm(rays, axis=1) * horn.distance_m)
    if pattern:
        upward = points_m(horn.azimuth_rad, horn.elevation_rad + np.pi / 2, 1.0)
        from_e_plane = np.arctan2(
            rays @ np.cross(upward, horn.xyz_m / horn.distance_m), rays @ upward
        )
        gain = pattern.gain(np.arccos(np.minimum(off_axis, 1)), from_e_plane)
    else:
        exponent = horn_gain / 2 - 1  # q of a cos^q pattern, which then radiates 1 W in all
        gain = horn_gain * np.where(off_axis > 0, np.abs(off_axis) ** exponent, 0)
    g: Complex = np.sqrt(gain) * _coupling(board, carrier_hz, horn.xyz_m)
    if np.sum(np.abs(g) ** 2) > 1.05:
        raise InputError(
            "the horn is too close for this model: the units would take more power than it sends. "
            "Raise the feed's distance or lower its gain."
        )
    return g


def channel(board: FirmwareMap, carrier_hz: float, place: Place, antenna_gain: float) -> Complex:
    """Give the (N,) channel h to a place, where an antenna receives `h.conj() @ x`."""
    return channels(board, carrier_hz, place.xyz_m, antenna_gain)


def channels(board: FirmwareMap, carrier_hz: float, xyz_m: Real, antenna_gain: float) -> Complex:
    """Give the (..., N) channels h to the points (..., 3)."""
    h = math.sqrt(antenna_gain) * _coupling(board, carrier_hz, xyz_m).conj()
    too_close = np.sum(np.abs(h) ** 2, axis=-1) > 1
    if too_close.any():
        distance_m = np.linalg.norm(xyz_m[too_close][0])
        raise InputError(
            f"an antenna at {distance_m:g} m is too close for this model: it would receive "
            "more power than the surface sends. Raise its distance or lower the antenna's gain."
        )
    return h


def _coupling(board: FirmwareMap, carrier_hz: float, xyz_m: Real) -> Complex:
    """Give the (..., N) transfer between each unit and an isotropic antenna at each point."""
    rays = xyz_m[..., None, :] - unit_positions_m(board)
    range_m = np.linalg.norm(rays, axis=-1)
    aperture_m2 = board.pitch_x_m * board.pitch_y_m * np.maximum(rays[..., 2], 0) / range_m
    delay = np.exp(-2j * np.pi * range_m * carrier_hz / LIGHT_SPEED_M_S)
    coupling: Complex = np.sqrt(aperture_m2 / (4 * np.pi)) / range_m * delay
    return coupling
