"""What a sector's pattern does between the directions of the grid on which it was measured.

The surface's own pattern is band-limited, so a spline through four points a beamwidth follows it.
A room's reflections add standing waves that are far finer than that, and that no spline follows.
"""

import math

import numpy as np
import scipy

from tris_hw.dsp.lines import Powers
from tris_hw.model.arrays import Real
from tris_hw.planning.sectors import local_worst

Grid = tuple[Real, Real]
"""The azimuths and the elevations of a grid, each rising."""
Direction = tuple[float, float]

CHECKS = 8

_FINER = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


def check_directions(grid: Grid) -> list[Direction]:
    """Spread directions unevenly along the grid's last row, or else along its one column."""
    (azimuths, elevations), shares = grid, np.sort(_GOLDEN * np.arange(1, CHECKS + 1) % 1)
    if len(azimuths) > 1:
        return [(azimuths[0] + share * np.ptp(azimuths), elevations[-1]) for share in shares]
    return [(azimuths[0], elevations[0] + share * np.ptp(elevations)) for share in shares]


def worst_directions(grid: Grid, badness: Real, most: int) -> list[Direction]:
    """Give the worst local extremes of the spline that lie off the grid.

    Args:
        badness: (elevations, azimuths) the power, with its sign turned where less is worse.
    """
    azimuths, elevations = (np.linspace(a[0], a[-1], _FINER * (len(a) - 1) + 1) for a in grid)
    fine = _spline(grid, badness, (azimuths, elevations))
    rows, columns = np.unravel_index(local_worst(fine, most), fine.shape)
    return [
        (azimuths[column], elevations[row])
        for row, column in zip(rows, columns, strict=True)
        if row % _FINER or column % _FINER
    ]


def ripple_w(grid: Grid, powers_w: Real, checks: Powers) -> float:
    """Give the rms by which the `check_directions` miss the spline, beyond their own noise."""
    expected_w = [
        _spline(grid, powers_w, (np.array([azimuth]), np.array([elevation]))).item()
        for azimuth, elevation in check_directions(grid)
    ]
    # The spline brings about as much noise from the grid as the check itself has.
    excess = np.mean((checks.power_w - expected_w) ** 2 - 2 * checks.sigma_w**2)
    return math.sqrt(max(float(excess), 0))


def _spline(grid: Grid, values: Real, wanted: Grid) -> Real:
    for axis, known, angles in zip((1, 0), grid, wanted, strict=True):
        if len(known) > 1:
            values = scipy.interpolate.CubicSpline(known, values, axis=axis)(angles)
    return values
