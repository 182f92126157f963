"""Models the surface as an antenna array: its response to a point, and that response's error.

A point is `(u, v, curvature)`: the x and y parts of its direction, and 1 over its distance in
metres. Unlike angles and a distance, these are smooth through boresight and out to infinity.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real

_CELLS_A_BEAM = 5
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Aperture:
    """An array of N units, in a room with R known reflectors."""

    positions_m: Real
    """(N, 2) x and y of each unit."""
    wavenumber: float
    """The carrier's wavenumber, in radians a metre."""
    gains: Complex
    """(N,) the wave that each unit sends, with its error; 0 for one that does not work."""
    neighbours: Ints
    """(N, 4) the units to each side of a unit; N where there is none."""
    coupling: complex = 0j
    """How much of each neighbour's wave a unit's code carries."""
    unit_error_rms: float = 0.0
    """The rms relative error of a response, taken as independent from unit to unit."""
    point_sigma: Real = field(default_factory=lambda: np.zeros(3))
    """(3,) standard error of every point, from errors of `gains` that look like a shift of it."""
    reflectors: Real = field(default_factory=lambda: np.zeros((0, 3)))
    """(R, 3) the points of the reflectors, each of which adds a path to every other point."""
    reflections: Real = field(default_factory=lambda: np.zeros(0))
    """(R,) rms amplitude of each of those paths, over that of the direct one."""

    def responses(self, points: Real) -> Complex:
        """Give the (..., N) array responses (steering vectors) of norm 1 to the points (..., 3)."""
        along_m = points[..., :2] @ self.positions_m.T
        curvature = points[..., 2:]
        bend_m = curvature * np.sum(self.positions_m**2, axis=1) - 2 * along_m
        stretch = np.sqrt(
            np.maximum(1 + curvature * bend_m, 1e-4)
        )  # a unit's range over the centre's
        waves = self.gains * stretch**-1.5 * np.exp(-1j * self.wavenumber * bend_m / (1 + stretch))
        if self.coupling:
            waves = waves + self.coupling * self.beside(waves)
        responses: Complex = waves / np.linalg.norm(waves, axis=-1, keepdims=True)
        return responses

    def beside(self, waves: Complex) -> Complex:
        """Sum the waves (..., N) of each working unit's four neighbours."""
        padded = np.concatenate([waves, np.zeros_like(waves[..., :1])], axis=-1)
        sums: Complex = padded[..., self.neighbours].sum(axis=-1) * (self.gains != 0)
        return sums

    def slopes(self, points: Real) -> Complex:
        """Give the (P, 3, N) derivatives of `responses` by each coordinate of the points (P, 3)."""
        ahead, behind = (self.responses(points[:, None] + s * np.eye(3)) for s in (_STEP, -_STEP))
        return (ahead - behind) / (2 * _STEP)

    @cached_property
    def shares(self) -> Real:
        """The (N,) share of the total power that each unit sends."""
        power = np.abs(self.gains) ** 2
        shares: Real = power / power.sum()
        return shares

    @cached_property
    def beamwidths(self) -> Real:
        """The (2,) beamwidths in u and in v: the wavelength over the size of the aperture."""
        counts = [len(np.unique(axis.round(9))) for axis in self.positions_m.T]
        beamwidths: Real = np.minimum(2 * self.unambiguous / counts, 2)
        return beamwidths

    @cached_property
    def unambiguous(self) -> Real:
        """The (2,) largest u and v that no grating lobe confuses with a smaller one."""
        steps_m = [np.diff(np.unique(axis.round(9))) for axis in self.positions_m.T]
        return np.array([np.pi / self.wavenumber / s.min() if len(s) else 1.0 for s in steps_m])


class Scan:
    """A grid of the directions within `widest_rad` of boresight, fine enough to find any peak.

    Attributes:
        u: (U,) its columns.
        v: (V,) its rows.
        inside: (V, U) which of its cells count.
    """

    def __init__(self, aperture: Aperture, widest_rad: float) -> None:
        self._aperture, self._radius = aperture, math.sin(widest_rad)
        spread = np.ptp(aperture.positions_m, axis=0) > 0  # a single row tells no elevation
        self._edges = np.minimum(aperture.unambiguous, self._radius) * spread
        counts = 1 + 2 * np.ceil(_CELLS_A_BEAM * self._edges / aperture.beamwidths).astype(int)
        self.u, self.v = (np.linspace(-e, e, n) for e, n in zip(self._edges, counts, strict=True))
        self.inside = np.hypot(self.u, self.v[:, None]) <= self._radius + 1e-12
        x, y = aperture.wavenumber * aperture.positions_m.T
        self._across, self._up = (
            np.exp(-1j * np.outer(x, self.u)),
            np.exp(-1j * np.outer(self.v, y)),
        )

    def powers(self, vectors: Complex, boresight: Complex) -> Real:
        """Give (V, U) `sum_k |a^H vectors[k]|^2`, with `a` as `boresight` steered to each cell."""
        powers = np.zeros(self.inside.shape)
        for vector in vectors * boresight.conj():
            powers += np.abs((self._up * vector) @ self._across) ** 2
        return powers

    def peak(self, values: Real) -> tuple[float, float, float]:
        """Find the u and v of the largest of the values (V, U), and that value."""
        row, column = np.unravel_index(np.where(self.inside, values, -1).argmax(), values.shape)
        return float(self.u[column]), float(self.v[row]), float(values[row, column])

    def false_alarm_rate(self, threshold: float) -> float:
        """Give the probability that noise alone reaches the SNR `threshold` in some direction.

        It is the expected Euler characteristic of the region above the threshold, for a
        chi-squared field of two degrees of freedom.
        """
        aperture = self._aperture
        phases = aperture.wavenumber * aperture.positions_m
        roughness = np.sqrt(aperture.shares @ (phases - aperture.shares @ phases) ** 2)
        area = min(np.pi * self._radius**2, 4 * self._edges.prod()) * roughness.prod()
        half_edge = 2 * self._edges @ roughness
        peaks = area * (2 * threshold - 1) / (2 * np.pi) + half_edge * np.sqrt(threshold / np.pi)
        return float((1 + peaks) * math.exp(-threshold))

    def threshold(self, false_alarm_rate: float) -> float:
        """Give the SNR that noise alone reaches with probability `false_alarm_rate`."""
        threshold = 10.0
        for _ in range(20):
            threshold += math.log(self.false_alarm_rate(threshold) / false_alarm_rate)
        return threshold


def neighbours_of(cells: Ints) -> Ints:
    """Find each unit's four neighbours, as (N, 4), from the units' columns and rows (N, 2)."""
    units = np.full(cells.max(axis=0) + 3, len(cells))
    units[cells[:, 0] + 1, cells[:, 1] + 1] = np.arange(len(cells))
    near = cells[:, None] + 1 + np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
    return np.asarray(units[near[..., 0], near[..., 1]])


def angles_of(point: Real, covariance: Real) -> tuple[Real, Real]:
    """Convert a point to (2,) azimuth and elevation in radians, with their standard errors."""
    u, v = point[:2] / max(float(np.hypot(*point[:2])) / 0.99999, 1)
    level, ahead = math.sqrt(1 - v**2), math.sqrt(1 - u**2 - v**2)
    slopes = np.array([[1 / ahead, u * v / (ahead * level**2)], [0, 1 / level]])
    sigmas = np.sqrt(np.diag(slopes @ covariance[:2, :2] @ slopes.T))
    return np.array([math.atan2(u, ahead), math.asin(v)]), np.minimum(sigmas, np.pi / 2)
