"""Where, between the directions that were measured, a sector is at its worst."""

import numpy as np
import scipy

from tris_hw.model.arrays import Real
from tris_hw.planning.sectors import local_worst

_FINER = 8


def worst_directions(
    azimuths: Real, elevations: Real, badness: Real, most: int
) -> list[tuple[float, float]]:
    """Give the azimuth and elevation of the worst local extremes that lie off the grid.

    A pattern of power is band-limited, so a spline through four points a beamwidth places them.

    Args:
        badness: (elevations, azimuths) the power, with its sign turned where less is worse.
    """
    axes = []
    for axis, angles in enumerate((elevations, azimuths)):
        axes.append(np.linspace(angles[0], angles[-1], _FINER * (len(angles) - 1) + 1))
        if len(angles) > 1:
            badness = scipy.interpolate.CubicSpline(angles, badness, axis=axis)(axes[-1])
    rows, columns = np.unravel_index(local_worst(badness, most), badness.shape)
    return [
        (float(axes[1][column]), float(axes[0][row]))
        for row, column in zip(rows, columns, strict=True)
        if row % _FINER or column % _FINER
    ]
