"""Warns of the grating lobes that a board's pitch causes at the carrier."""

import math

import numpy as np

from tris_hw.model.scene import LIGHT_SPEED_M_S, Place
from tris_hw.model.setup import Setup


def grating_lobe_warnings(setup: Setup) -> list[str]:
    """Warn of the first place whose beam has a grating lobe in front of the surface."""
    wavelength_m = LIGHT_SPEED_M_S / setup.carrier_hz
    pitch = max(setup.board.pitch_x_m, setup.board.pitch_y_m) / wavelength_m
    for name, place in setup.scene.places.items():
        if lobe := _nearest_grating_lobe_deg(setup, place, wavelength_m):
            return [
                f"the units are {pitch:.2f} wavelengths apart, so the beam to {name} has a "
                f"grating lobe at azimuth {lobe[0]:z.0f} deg, elevation {lobe[1]:z.0f} deg. "
                "Check that the carrier is the one that the board was made for."
            ]
    return []


def _nearest_grating_lobe_deg(
    setup: Setup, place: Place, wavelength_m: float
) -> tuple[float, float] | None:
    """Find the visible grating lobe nearest to boresight, as azimuth and elevation."""
    board, beam = setup.board, place.xyz_m[:2] / place.distance_m
    steps = [np.array([wavelength_m / board.pitch_x_m, 0])] * (board.columns > 1)
    steps += [np.array([0, wavelength_m / board.pitch_y_m])] * (board.rows > 1)
    lobes = [beam + side * step for step in steps for side in (-1, 1)]
    if not (visible := [lobe for lobe in lobes if np.hypot(*lobe) < 1]):
        return None
    across, up = min(visible, key=lambda lobe: np.hypot(*lobe))
    elevation_rad = math.asin(up)
    return math.degrees(math.asin(across / math.cos(elevation_rad))), math.degrees(elevation_rad)
