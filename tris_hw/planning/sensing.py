"""Estimates directions of arrival from soundings, with the surface as an antenna array."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.dsp.aperture import Aperture, Scan, neighbours_of
from tris_hw.dsp.arrivals import Arrival, Arrivals, find_arrivals, snr_map
from tris_hw.dsp.background import Background, Dwell
from tris_hw.dsp.reflectors import with_room
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.scene import LIGHT_SPEED_M_S, Place, points_m, unit_positions_m
from tris_hw.model.setup import Setup
from tris_hw.planning.channels import Channels

HORN_POSITION_SIGMA_M = 0.5e-3
"""The assumed error of the horn's position along each axis, unless it was calibrated."""
UNIT_ERROR_RMS = 0.03
"""The assumed rms error of an uncalibrated unit: 0.15 dB and 1.4 degrees."""

WIDEST_ECHO_RAD = math.radians(70)
"""The widest angle from boresight to search. Beyond it, echoes are weak and leakage is near."""

_ONE_PLACE_ERROR_RMS = 0.15  # a room that one place cannot tell from the units: -16 dB
_USUAL_DISTANCE_M = 5.0
_FARTHEST_STAND_M = 1.5
_FALSE_PATHS = 1e-3
_MOST_PATHS = 8


@dataclass(frozen=True, eq=False)
class Echoes(Arrivals):
    probe_moved: bool
    """Whether the leakage has changed its shape. That change is not listed as an echo."""
    beyond_scan: bool
    """Whether something has changed at a wider angle than is searched, and not near the probe."""


class EchoFinder:
    """Detects echoes in dwells, at a constant false-alarm rate (CFAR) for each dwell."""

    def __init__(self, channels: Channels, false_alarm_rate: float) -> None:
        self.aperture = aperture_for(channels)
        self._scan = Scan(self.aperture, WIDEST_ECHO_RAD)
        self.threshold = self._scan.threshold(false_alarm_rate)
        self._probe, self._focus = point_of(channels.setup.probe), 1 / focus_m(channels.setup)

    def find(self, dwell: Dwell, background: Background) -> Echoes:
        variance, known = background.difference_variance(dwell), background.transfer
        arrivals = find_arrivals(
            dwell.transfer,
            variance,
            self.aperture,
            self._scan,
            self.threshold,
            [self._focus],
            known,
        )
        stray = [arrival for arrival in arrivals.found if self._is_like_leakage(arrival)]
        return Echoes(
            [arrival for arrival in arrivals.found if arrival not in stray],
            arrivals.excess,
            probe_moved=any(map(self._is_near, stray)),
            beyond_scan=not all(map(self._is_near, stray)),
        )

    def _is_like_leakage(self, arrival: Arrival) -> bool:
        """Tell whether an arrival cannot be told from one that comes from the probe's own stand."""
        there, stand = self.aperture.responses(np.array([arrival.point, self._probe]))
        aside = np.hypot(*arrival.point[:2]) > math.sin(WIDEST_ECHO_RAD)
        return bool(abs(np.vdot(there, stand)) > 0.5 and (aside or self._is_near(arrival)))

    def _is_near(self, arrival: Arrival) -> bool:
        return bool(arrival.point[2] > max(self._probe[2] / 2, 1 / _FARTHEST_STAND_M))

    def snr_map(self, dwell: Dwell, background: Background) -> tuple[Real, Real]:
        """Give (A,) angles in degrees, and the echoes' (A, A) SNR by elevation and azimuth."""
        angles_deg, points = _front(self.aperture, math.degrees(WIDEST_ECHO_RAD), self._focus)
        variance = background.difference_variance(dwell)
        return angles_deg, snr_map(
            dwell.transfer, variance, self.aperture, points, background.transfer
        )

    def background_map(self, background: Background) -> tuple[Real, Real]:
        """Give the same map as `snr_map` does, but of the leakage and the clutter themselves."""
        angles_deg, points = _front(self.aperture, 88.0, self._focus)
        return angles_deg, snr_map(background.transfer, background.variance, self.aperture, points)


@dataclass(frozen=True, eq=False)
class ProbePaths:
    found: list[Arrival]
    """The paths that were found. The first is taken for the direct path."""
    misfit: float
    """The share of the sounding's norm that is neither the direct path nor noise."""
    angles_deg: Real
    snr_map: Real
    """(A, A) the SNR by elevation and azimuth, at `angles_deg`."""


def find_probe(channels: Channels, transfer: Complex, variance: Real) -> ProbePaths | None:
    """Locate the probe from its (N,) transfers and variances. None if no direction stands out."""
    aperture = aperture_for(channels)
    scan = Scan(aperture, math.radians(89))
    # From infinity to as near as the surface is wide, a radian of phase at its corners apart.
    radius_m = max(float(np.linalg.norm(aperture.positions_m, axis=1).max()), 1e-3)
    curvatures = np.arange(0, 0.5 / radius_m, 2 / (aperture.wavenumber * radius_m**2)).tolist()

    threshold, working = scan.threshold(_FALSE_PATHS), aperture.gains != 0

    def paths(aperture: Aperture, most: int) -> list[Arrival]:
        return find_arrivals(
            transfer, variance, aperture, scan, threshold, curvatures, most=most
        ).found

    if not (found := paths(aperture, 1)):
        return None
    direct = abs(np.vdot(aperture.responses(found[0].point), transfer)) ** 2
    power = float(np.sum(np.abs(transfer[working]) ** 2))
    misfit = math.sqrt(max(power - direct - variance[working].sum(), 0) / power)
    if channels.measured is None and misfit > 2 * UNIT_ERROR_RMS:
        # Errors that show come with some that do not, as when the horn is off its place. More
        # paths would only fit them.
        sigma = _with_pointing_error(replace(aperture, unit_error_rms=misfit), 2.0).point_sigma
        found = paths(replace(aperture, point_sigma=sigma), 1)
    else:
        found = paths(aperture, _MOST_PATHS) or found
    angles_deg, points = _front(aperture, 88.0, float(found[0].point[2]))
    return ProbePaths(found, misfit, angles_deg, snr_map(transfer, variance, aperture, points))


def _front(aperture: Aperture, widest_deg: float, curvature: float) -> tuple[Real, Real]:
    """Give a grid of directions: (A,) degrees, and (A, A, 3) points by elevation and azimuth."""
    step_deg = np.clip(math.degrees(aperture.beamwidths.min()) / 6, 1.0, 2.0)
    angles_deg = np.linspace(-widest_deg, widest_deg, 1 + 2 * math.ceil(widest_deg / step_deg))
    points = points_m(np.radians(angles_deg), np.radians(angles_deg)[:, None], 1.0)
    points[..., 2] = curvature
    return angles_deg, points


def aperture_for(channels: Channels) -> Aperture:
    setup, measured = channels.setup, channels.measured
    positions_m = unit_positions_m(setup.board)[:, :2]
    wavenumber = 2 * math.pi * setup.carrier_hz / LIGHT_SPEED_M_S
    aperture = Aperture(
        positions_m, wavenumber, channels.illumination, neighbours_of(setup.board.cells)
    )
    if measured is None:
        # A horn that is off its place tilts and bends the wave, just as another point would.
        focal_m = setup.horn.place.distance_m
        sigma = HORN_POSITION_SIGMA_M / np.array([focal_m, focal_m, focal_m**2])
        return replace(aperture, unit_error_rms=UNIT_ERROR_RMS, point_sigma=sigma)
    if len(measured.places) < 2:
        return _with_pointing_error(replace(aperture, unit_error_rms=_ONE_PLACE_ERROR_RMS), 0.25)
    points = np.array([point_of(place) for place in measured.places])
    return _with_pointing_error(with_room(aperture, points, measured.transfers), 0.15)


def focus_m(setup: Setup) -> float:
    """Give the distance at which echoes are sought, since one tone does not tell it."""
    targets = setup.scene.targets
    return targets[0].sector.centre.distance_m if targets else _USUAL_DISTANCE_M


def point_of(place: Place) -> Real:
    """Give a place as the (3,) point that `Aperture` takes: u, v and curvature."""
    return np.asarray(np.append(place.xyz_m[:2], 1) / place.distance_m)


def _with_pointing_error(aperture: Aperture, share: float) -> Aperture:
    """Add the pointing error of coupling and reflections, which do not average out over units.

    The `share` of `unit_error_rms` is taken to have the very shape of a shift of the point.
    """
    boresight = np.zeros((1, 3))
    response, slopes = aperture.responses(boresight)[0], aperture.slopes(boresight)[0]
    turning = np.linalg.norm(slopes - np.outer(slopes @ response.conj(), response), axis=1)
    return replace(
        aperture, point_sigma=share * aperture.unit_error_rms / np.maximum(turning, 1e-3)
    )
