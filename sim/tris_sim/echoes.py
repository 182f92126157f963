"""Radar targets in front of the surface, which scatter its field back to the probe."""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Real
from tris_sim.optics import LIGHT_M_S

Spot = tuple[float, float, float]
"""A position as azimuth, elevation and distance."""
Echo = tuple[Spot, float]
"""Where a scatterer is, and its radar cross-section in square metres."""


@dataclass(frozen=True)
class Scatterer:
    """A point that scatters alike in all directions. It stands still during one capture."""

    azimuth_rad: float
    distance_m: float
    rcs_m2: float
    elevation_rad: float = 0.0
    azimuth_rate_rad_s: float = 0.0
    elevation_rate_rad_s: float = 0.0
    turns_after_s: float | None = None
    """The time after which it turns back to where it began, and so on to and fro."""
    hidden_s: tuple[float, float] | None = None
    """The start and end of the time in which it gives no echo."""

    def __post_init__(self) -> None:
        moves = self.azimuth_rate_rad_s + self.elevation_rate_rad_s
        finite = math.isfinite(self.azimuth_rad + self.elevation_rad + self.rcs_m2 + moves)
        if not (finite and 0 < self.distance_m < math.inf and self.rcs_m2 >= 0):
            raise InputError(f"{self} cannot be. Give finite values, and a distance above zero.")

    def at(self, time_s: float) -> Spot:
        if leg_s := self.turns_after_s:
            time_s = leg_s - abs(time_s % (2 * leg_s) - leg_s)
        return (
            self.azimuth_rad + self.azimuth_rate_rad_s * time_s,
            self.elevation_rad + self.elevation_rate_rad_s * time_s,
            self.distance_m,
        )

    def is_hidden(self, time_s: float) -> bool:
        return self.hidden_s is not None and self.hidden_s[0] <= time_s < self.hidden_s[1]


def rescattered(scatterer_m: Real, probe_m: Real, rcs_m2: float, carrier_hz: float) -> complex:
    """Give the echo at an isotropic probe, relative to the wave at the scatterer's own place.

    The scatterer takes the flux through `rcs_m2`, and spreads it over a sphere. With the way there,
    this is the bistatic radar equation.
    """
    wavelength_m = LIGHT_M_S / carrier_hz
    # Any nearer, and a point would give back more than it was sent.
    range_m = max(float(np.linalg.norm(probe_m - scatterer_m)), math.sqrt(rcs_m2), wavelength_m)
    size = math.sqrt(rcs_m2 / (4 * math.pi)) / range_m
    return complex(size * np.exp(-2j * np.pi * range_m / wavelength_m))
