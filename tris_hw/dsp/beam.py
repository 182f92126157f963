"""Reads the peak, beamwidth, sidelobe level and null depth from a pattern cut."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Real

_MOST_RISE_DB = 2.5  # points a beamwidth apart may straddle the peak by about this much


@dataclass(frozen=True)
class BeamFigures:
    peak_deg: float
    peak_db: float
    beamwidth_deg: float | None
    """The half-power beamwidth. Like the next two, it is None if the cut does not show it."""
    sidelobe_db: float | None
    """The highest level outside the main lobe, relative to the peak."""
    null_depth_db: float | None
    """The shallowest of the wanted nulls, relative to the peak."""


def beam_figures(azimuth_deg: Real, level_db: Real, nulls_deg: Sequence[float] = ()) -> BeamFigures:
    """Read a cut's figures. A null is read at the nearest point, if that is within a degree."""
    azimuth, first = np.unique(azimuth_deg, return_index=True)
    level = level_db[first]
    top = int(level.argmax())
    peak_deg, peak_db = _vertex(azimuth, level, top)
    sides = [(azimuth[top::step], level[top::step] - peak_db) for step in (-1, 1)]
    left, right = (_crossing(*side) for side in sides)
    beyond = np.concatenate([_beyond_first_null(relative) for _, relative in sides])
    nearest = [np.abs(azimuth - null).argmin() for null in nulls_deg]
    depths = [
        level[at] - peak_db
        for at, null in zip(nearest, nulls_deg, strict=True)
        if abs(azimuth[at] - null) <= 1 + 1e-9
    ]
    return BeamFigures(
        peak_deg=peak_deg,
        peak_db=peak_db,
        beamwidth_deg=None if left is None or right is None else right - left,
        sidelobe_db=float(beyond.max()) if len(beyond) else None,
        null_depth_db=float(max(depths)) if depths else None,
    )


def _vertex(azimuth: Real, level: Real, top: int) -> tuple[float, float]:
    """Interpolate the peak by a parabola through the highest point and its two neighbours."""
    highest = float(azimuth[top]), float(level[top])
    if not 0 < top < len(level) - 1:
        return highest
    near = slice(top - 1, top + 2)
    curvature, slope, _ = np.polyfit(azimuth[near] - azimuth[top], level[near], 2)
    shift = -slope / (2 * curvature)
    rise_db = slope * shift / 2
    # A neighbour in a null is not on the main lobe, and would fling the parabola up.
    if rise_db > _MOST_RISE_DB:
        return highest
    return highest[0] + float(shift), highest[1] + float(rise_db)


def _crossing(azimuth: Real, relative_db: Real) -> float | None:
    half_db = 10 * np.log10(0.5)
    below = np.flatnonzero(relative_db <= half_db)
    if not len(below):
        return None
    pair = [below[0], below[0] - 1]
    # A lobe's flank is nearly straight in amplitude, and far from that in dB.
    return float(np.interp(0.5**0.5, 10 ** (relative_db[pair] / 20), azimuth[pair]))


def _beyond_first_null(relative_db: Real) -> Real:
    # Ripple above half power is still the main lobe.
    rising = np.flatnonzero((np.diff(relative_db) > 0) & (relative_db[:-1] < -3))
    return relative_db[rising[0] + 1 :] if len(rising) else relative_db[:0]
