"""Geometry, the horn's illumination and spherical-wave channels.

The surface lies in z = 0. x grows with the column and the azimuth, y with the row and the
elevation. A unit is an aperture of one cell's area, foreshortened by the cosine of the ray's angle.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.board import FirmwareMap

LIGHT_SPEED_M_S = 299_792_458.0


@dataclass(frozen=True)
class Place:
    """A point in front of the surface, from its centre and its boresight."""

    azimuth_rad: float
    elevation_rad: float
    distance_m: float

    @property
    def xyz_m(self) -> Real:
        level = math.cos(self.elevation_rad)
        across, ahead = level * math.sin(self.azimuth_rad), level * math.cos(self.azimuth_rad)
        xyz: Real = self.distance_m * np.array([across, math.sin(self.elevation_rad), ahead])
        return xyz

    def is_at(self, other: "Place") -> bool:
        """Whether one probe stands at both: to 0.01 degree, or as much in distance."""
        return bool(np.linalg.norm(self.xyz_m - other.xyz_m) <= 2e-4 * self.distance_m)

    def is_on_cut_of(self, other: "Place") -> bool:
        """Whether a turn in azimuth alone brings a probe from one to the other."""
        return self.is_at(replace(other, azimuth_rad=self.azimuth_rad))

    @property
    def height_and_range(self) -> str:
        return f"elevation {math.degrees(self.elevation_rad):g} deg, {self.distance_m:g} m"

    def __str__(self) -> str:
        return f"azimuth {math.degrees(self.azimuth_rad):g} deg, {self.height_and_range}"


def unit_positions_m(board: FirmwareMap) -> Real:
    """(N, 3)"""
    centre = (np.array([board.columns, board.rows]) - 1) / 2
    xy = (board.cells - centre) * [board.pitch_x_m, board.pitch_y_m]
    return np.column_stack([xy, np.zeros(board.units)])


def illumination(board: FirmwareMap, carrier_hz: float, horn: Place, horn_gain: float) -> Complex:
    """(N,) g_n: the wave that each unit takes from a horn aimed at the centre, for 1 W of feed.

    The horn's side of the surface does not matter, by symmetry.
    """
    rays = horn.xyz_m - unit_positions_m(board)
    off_axis = rays @ horn.xyz_m / (np.linalg.norm(rays, axis=1) * horn.distance_m)
    exponent = horn_gain / 2 - 1  # q of a cos^q pattern, which then radiates 1 W in all
    gain = horn_gain * np.where(off_axis > 0, np.abs(off_axis) ** exponent, 0)
    g: Complex = np.sqrt(gain) * _coupling(board, carrier_hz, horn)
    if np.sum(np.abs(g) ** 2) > 1.05:
        raise InputError(
            "the horn is too close for this model: the units would take more power than it sends. "
            "Raise the feed's distance or lower its gain."
        )
    return g


def channel(board: FirmwareMap, carrier_hz: float, place: Place, antenna_gain: float) -> Complex:
    """(N,) h: an antenna at the place receives `h.conj() @ x`."""
    h = math.sqrt(antenna_gain) * _coupling(board, carrier_hz, place).conj()
    if np.sum(np.abs(h) ** 2) > 1:
        raise InputError(
            f"an antenna at {place.distance_m:g} m is too close for this model: it would receive "
            "more power than the surface sends. Raise its distance or lower the antenna's gain."
        )
    return h


def _coupling(board: FirmwareMap, carrier_hz: float, place: Place) -> Complex:
    """(N,) transfer between each unit and an isotropic antenna."""
    rays = place.xyz_m - unit_positions_m(board)
    range_m = np.linalg.norm(rays, axis=1)
    aperture_m2 = board.pitch_x_m * board.pitch_y_m * np.maximum(rays[:, 2], 0) / range_m
    delay = np.exp(-2j * np.pi * range_m * carrier_hz / LIGHT_SPEED_M_S)
    coupling: Complex = np.sqrt(aperture_m2 / (4 * np.pi)) / range_m * delay
    return coupling
