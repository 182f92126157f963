"""Grids of directions over a sector, and where on them a pattern is at its worst."""

import math

import numpy as np

from tris_hw.model.arrays import Ints, Real
from tris_hw.model.scene import points_m
from tris_hw.model.setup import Avoided, Sector, Setup, Target

# Points in a beamwidth. The table is checked on a finer grid than the beams were optimised on.
FIRST, MEASURED, OPTIMISED, CHECKED = 1, 4, 12, 24
_MOST_POINTS_ACROSS = 241
_WIDEST_RAD = math.radians(89)


def sector_angles(setup: Setup, sector: Sector, density: float) -> tuple[Real, Real]:
    """Give a grid's azimuths and elevations in radians, the centre and the edges among them.

    Args:
        density: points in a beamwidth. A narrow sector has at least three across.
    """

    def angles(centre_rad: float, half_rad: float) -> Real:
        steps = max(1, math.ceil(half_rad / setup.beamwidth_rad * density), math.ceil(density / 6))
        count = min(2 * steps + 1, _MOST_POINTS_ACROSS) if half_rad else 1
        offsets = half_rad * np.linspace(-1, 1, count)
        return np.clip(centre_rad + offsets, -_WIDEST_RAD, _WIDEST_RAD)

    centre = sector.centre
    azimuths = angles(centre.azimuth_rad, sector.half_azimuth_rad)
    return azimuths, angles(centre.elevation_rad, sector.half_elevation_rad)


def sector_grid(setup: Setup, sector: Sector, density: float) -> Real:
    """Give the (elevations, azimuths, 3) points of `sector_angles`."""
    azimuths, elevations = sector_angles(setup, sector, density)
    return points_m(azimuths, elevations[:, None], sector.centre.distance_m)


def badness(area: Target | Avoided, power: Real) -> Real:
    """Rank powers so that the worst is highest: the least on a target, the most on a mask."""
    return -power if isinstance(area, Target) else power


def local_worst(grid_badness: Real, most: int) -> Ints:
    """Find the flat indices of the grid's local maxima, the highest first."""
    padded = np.pad(grid_badness, 1, constant_values=-np.inf)
    neighbours = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).max(axis=(-2, -1))
    found = np.flatnonzero(grid_badness >= neighbours)
    return found[np.argsort(-grid_badness.ravel()[found], kind="stable")][:most]
