"""A plan's predicted pattern, on grids that are fine enough for its beams."""

import math

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.scene import points_m
from tris_hw.model.setup import Setup
from tris_hw.planning.plan import Plan

_WIDEST_DEG = 80.0


def fine_angles_deg(setup: Setup, first_deg: float, last_deg: float) -> Real:
    """Give angles close enough together to draw a smooth pattern and read its peak to 0.01 dB."""
    step_deg = min(0.25, math.degrees(setup.beamwidth_rad) / 16)
    return np.linspace(first_deg, last_deg, 1 + math.ceil((last_deg - first_deg) / step_deg))


def azimuth_cut(plan: Plan) -> tuple[Real, Real]:
    """Predict the azimuth cut through the probe, as degrees and (azimuths, streams) powers."""
    probe, places = plan.setup.probe, plan.setup.scene.places.values()
    azimuth_deg = np.union1d(
        fine_angles_deg(plan.setup, -_WIDEST_DEG, _WIDEST_DEG),
        [math.degrees(place.azimuth_rad) for place in places],  # where the narrow nulls are
    )
    points = points_m(np.radians(azimuth_deg), probe.elevation_rad, probe.distance_m)
    return azimuth_deg, plan.stream_powers_w(points)


def front_map(plan: Plan) -> tuple[Real, Real]:
    """Predict the 2-D pattern at the probe's distance: degrees, (elevations, azimuths, streams)."""
    step_deg = min(2.0, math.degrees(plan.setup.beamwidth_rad) / 3)
    angles_deg = np.linspace(-_WIDEST_DEG, _WIDEST_DEG, 1 + math.ceil(2 * _WIDEST_DEG / step_deg))
    angles = np.radians(angles_deg)
    points = points_m(angles, angles[:, None], plan.setup.probe.distance_m)
    return angles_deg, plan.stream_powers_w(points.reshape(-1, 3)).reshape(*points.shape[:2], -1)
