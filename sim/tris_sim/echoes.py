"""Radar targets in front of the surface: where they are, how they move, and what they reflect."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_sim.optics import LIGHT_M_S, place

Spot = tuple[float, float, float]
"""A position as azimuth, elevation and distance."""
Echo = tuple[Spot, float]
"""Where a scatterer is, and its radar cross-section in square metres."""

CORNER_S = 0.5
"""A path's changes of velocity take so long."""

_NEAREST_M = 0.1
_STEP_S = 1e-3
# A person's parts: the torso, two legs and two arms.
_SHARES = np.array([0.7, 0.1, 0.1, 0.05, 0.05])
_OFFSETS_M = np.array([[0, 0, 0], [-0.1, -0.6, 0], [0.1, -0.6, 0], [-0.25, 0, 0], [0.25, 0, 0]])
_SWINGS = np.array([0.08, 1.0, -1.0, -0.6, 0.6])  # of each part's velocity, over the body's
_GAIT_RAD_S = 2 * np.pi * 0.9 * np.array([2, 1, 1, 1, 1])  # the torso surges with each step
_SWAY_M, _SWAY_RAD_S = 2e-3, 2 * np.pi * 0.3
_GLINTS, _GLINT_SHARE, _GLINT_RAD_M = 6, 1 / 3, 3.0


@dataclass(frozen=True)
class TrueTarget:
    """Where a scatterer, or a person's torso, is. The speed is positive away from the surface."""

    azimuth_rad: float
    elevation_rad: float
    distance_m: float
    speed_m_s: float
    hidden: bool


@dataclass(frozen=True)
class Scatterer:
    """A point that scatters alike in all directions, or a person made of five such points."""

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
    distance_rate_m_s: float = 0.0
    path: Sequence[Mapping[str, float]] = ()
    """Each has the `time_s` by which it has gone straight to that azimuth, elevation, distance."""
    person: bool = False
    """Whether it has swinging limbs, and an echo that fluctuates as it walks."""
    seed: Sequence[int] = (0,)
    """A person's gait and fluctuation are drawn from this."""

    def __post_init__(self) -> None:
        finite = math.isfinite(self.azimuth_rad + self.elevation_rad + self.rcs_m2 + self._rates)
        if not (finite and 0 < self.distance_m < math.inf and self.rcs_m2 >= 0):
            raise InputError(f"{self} cannot be. Give finite values, and a distance above zero.")
        if self.path and (self._rates or not np.all(np.diff(self._corners[0]) > 0)):
            raise InputError(
                "a scatterer's path needs times that rise from above 0 s, and takes the place of "
                "its rates. Put the places in order, and leave the rates out."
            )

    @property
    def moves(self) -> bool:
        return bool(self._rates or self.path or self.person)

    def at(self, time_s: float) -> Spot:
        """Give the place of the point, or of a person's torso."""
        if not self.moves:
            return self.azimuth_rad, self.elevation_rad, self.distance_m
        x, y, z = self.parts(np.array([time_s]))[0][0, 0]
        return math.atan2(x, z), math.atan2(y, math.hypot(x, z)), math.hypot(x, y, z)

    def truth(self, time_s: float) -> TrueTarget:
        before_m, after_m = (self.at(time_s + step_s)[2] for step_s in (-_STEP_S, _STEP_S))
        speed_m_s = (after_m - before_m) / (2 * _STEP_S)
        return TrueTarget(*self.at(time_s), speed_m_s, self.is_hidden(time_s))

    def is_hidden(self, time_s: float) -> bool:
        return self.hidden_s is not None and self.hidden_s[0] <= time_s < self.hidden_s[1]

    def parts(self, time_s: Real) -> tuple[Real, Complex]:
        """Give each part's (T, K, 3) position, and the (T, K) complex root of its cross-section."""
        centre_m = self._centre_m(time_s)
        sizes = np.full((len(time_s), 1), math.sqrt(self.rcs_m2), dtype=complex)
        if self.hidden_s:
            sizes[(self.hidden_s[0] <= time_s) & (time_s < self.hidden_s[1])] = 0
        if not self.person:
            return centre_m[:, None], sizes
        gait_rad, glints_rad_m, glints_rad = self._build
        half_s = CORNER_S / 10
        velocity = (self._centre_m(time_s + half_s) - self._centre_m(time_s - half_s)) / half_s / 2
        swings_s = _SWINGS * np.sin(_GAIT_RAD_S * (time_s[:, None] + gait_rad)) / _GAIT_RAD_S
        parts_m = centre_m[:, None] + _OFFSETS_M + swings_s[..., None] * velocity[:, None]
        parts_m[..., 2] += _SWAY_M * np.sin(_SWAY_RAD_S * time_s + gait_rad)[:, None]
        # The echo fluctuates with the place and not with the time, so it is steady during a stop.
        glints = np.exp(1j * (centre_m @ glints_rad_m + glints_rad)).sum(axis=1)
        sizes = sizes * np.sqrt(_SHARES)
        sizes[:, 0] *= math.sqrt(1 - _GLINT_SHARE) + math.sqrt(_GLINT_SHARE / _GLINTS) * glints
        return parts_m, sizes

    @property
    def _rates(self) -> float:
        turning = abs(self.azimuth_rate_rad_s) + abs(self.elevation_rate_rad_s)
        return turning + abs(self.distance_rate_m_s)

    @cached_property
    def _build(self) -> tuple[float, Real, Real]:
        rng = np.random.default_rng(self.seed)
        phases_rad = rng.uniform(0, 2 * np.pi, 1 + _GLINTS)
        return phases_rad[0], rng.normal(0, _GLINT_RAD_M, (3, _GLINTS)), phases_rad[1:]

    @cached_property
    def _corners(self) -> tuple[Real, Real]:
        """The path's (C,) times and (C, 3) positions, from its start."""
        places = [(self.azimuth_rad, self.elevation_rad, self.distance_m)]
        places += [
            (p["azimuth_rad"], p.get("elevation_rad", 0), p["distance_m"]) for p in self.path
        ]
        times_s = [0.0, *(corner["time_s"] for corner in self.path)]
        return np.array(times_s), np.array([place(*each) for each in places])

    def _centre_m(self, time_s: Real) -> Real:
        if leg_s := self.turns_after_s:
            time_s = leg_s - np.abs(time_s % (2 * leg_s) - leg_s)
        if self.path:
            return self._along_path_m(time_s)
        azimuth = self.azimuth_rad + self.azimuth_rate_rad_s * time_s
        elevation = self.elevation_rad + self.elevation_rate_rad_s * time_s
        nearest_m = min(_NEAREST_M, self.distance_m)
        distance_m = np.maximum(self.distance_m + self.distance_rate_m_s * time_s, nearest_m)
        level = np.cos(elevation)
        unit = [level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)]
        return np.asarray(distance_m * unit).T

    def _along_path_m(self, time_s: Real) -> Real:
        """Add up one rounded ramp for each change of velocity. It is under way at the start."""
        times_s, corners_m = self._corners
        velocities = np.diff(corners_m, axis=0) / np.diff(times_s)[:, None]
        changes = np.diff(velocities, axis=0, append=np.zeros((1, 3)))
        since_s = time_s[:, None] - times_s[1:]
        within_s = np.clip(since_s + CORNER_S / 2, 0, CORNER_S)
        ramps_s = within_s**2 / (2 * CORNER_S) + np.maximum(since_s - CORNER_S / 2, 0)
        return np.asarray(corners_m[0] + np.outer(time_s, velocities[0]) + ramps_s @ changes)


def rescattered(
    scatterers_m: Real, probe_m: Real, sizes_m: Complex | float, carrier_hz: float
) -> Complex:
    """Give the echoes at an isotropic probe, relative to the wave at each scatterer's own place.

    A scatterer takes the flux through its cross-section, whose root is its size, and spreads it
    over a sphere. With the way there, this is the bistatic radar equation.
    """
    wavelength_m = LIGHT_M_S / carrier_hz
    range_m = np.linalg.norm(probe_m - scatterers_m, axis=-1)
    # Any nearer, and a point would give back more than it was sent.
    spread_m = math.sqrt(4 * math.pi) * np.maximum(
        range_m, np.maximum(np.abs(sizes_m), wavelength_m)
    )
    return np.asarray(sizes_m / spread_m * np.exp(-2j * np.pi * range_m / wavelength_m))
