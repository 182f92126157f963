"""Turns the Doppler shifts of a bank's echoes into directions and speeds."""

import math

import numpy as np

from tris_hw.dsp.aperture import angles_of
from tris_hw.dsp.doppler import DataDwell, DopplerSearch, Mover
from tris_hw.dsp.tracking import Bearing, Sighting
from tris_hw.model.arrays import Real
from tris_hw.model.scene import LIGHT_SPEED_M_S, points_m
from tris_hw.model.setup import Setup
from tris_hw.planning.beam_bank import BeamBank
from tris_hw.planning.sensing import WIDEST_ECHO_RAD, aperture_for, focus_m

FASTEST_M_S = 3.0
"""Speeds are sought up to this, each way."""
CROSSING_M_S = 1.0
"""The rms speed across the line of sight that is allowed for where it has not been measured."""

# A body's echo wanders about its middle, in azimuth and in elevation. It wanders more at low
# speeds, where the Doppler shifts of the limbs are not told from that of the torso.
_GLINT_M, _SLOW_GLINT_M, _LIMBS_APART_M_S = np.array([0.02, 0.025]), np.array([0.03, 0.3]), 0.28
_GAIT_M_S = 0.03


def doppler_search(bank: BeamBank, false_alarm_rate: float) -> DopplerSearch:
    """Search the directions that a bank's beams can light."""
    setup, aperture = bank.setup, aperture_for(bank.plan.channels)
    margin = aperture.beamwidths[1] / 4 * (setup.board.rows > 1)
    return DopplerSearch(
        aperture,
        bank.harmonics,
        min(math.sin(WIDEST_ECHO_RAD), float(aperture.unambiguous[0])),
        (bank.aims[:, 1].min() - margin, bank.aims[:, 1].max() + margin),
        1 / focus_m(setup),
        FASTEST_M_S / speed_a_hertz(setup),
        false_alarm_rate,
    )


def speed_a_hertz(setup: Setup) -> float:
    """Give the speed towards the surface, in m/s, that raises an echo's frequency by 1 Hz."""
    return LIGHT_SPEED_M_S / setup.carrier_hz / 2


def blind_speeds_m_s(setup: Setup, dwell: DataDwell) -> list[float]:
    """List the speeds at which a loop's echo repeats as clutter does: the first at least."""
    if not dwell.loop_symbols:
        return []
    first_m_s = speed_a_hertz(setup) * dwell.symbol_rate_hz / dwell.loop_symbols
    return [first_m_s * k for k in range(1, max(int(FASTEST_M_S / first_m_s), 1) + 1)]


def sighting_of(setup: Setup, mover: Mover) -> Sighting:
    """Convert an echo, and widen its uncertainties for a target that is no steady point."""
    angles_rad, sigmas_rad = angles_of(mover.point, mover.covariance)
    speed_m_s = -mover.doppler_hz * speed_a_hertz(setup)
    slow_m = _SLOW_GLINT_M * math.exp(-((speed_m_s / _LIMBS_APART_M_S) ** 2))
    body_rad = (_GLINT_M + slow_m) / focus_m(setup)
    return Sighting(
        angles_rad,
        np.hypot(sigmas_rad, body_rad),
        mover.snr,
        speed_m_s,
        math.hypot(mover.doppler_sigma_hz * speed_a_hertz(setup), _GAIT_M_S),
        mover.strength * mover.moving_share,
        mover.companion,
    )


def radial_speed(setup: Setup, echo: Sighting, rates: Bearing | None) -> tuple[float, float]:
    """Give the speed away from the surface and its standard error, from that along the echo's way.

    The probe stands to one side, so motion across the line of sight shifts the echo a little too.

    Args:
        rates: the target's angular rates in radians a second, if they are known.
    """
    assert echo.speed_m_s is not None
    distance_m, step_rad = focus_m(setup), 1e-4
    if rates is None:
        rates = Bearing(np.zeros(2), np.array([CROSSING_M_S / distance_m, 0]))
    angles_rad = echo.angles_rad + step_rad * np.array([[0, 0], [1, 0], [0, 1]])
    there_m, *moved_m = points_m(angles_rad[:, 0], angles_rad[:, 1], distance_m)
    back = there_m - setup.probe.xyz_m
    back /= max(float(np.linalg.norm(back)), 1e-9)
    levers_m: Real = (np.array(moved_m) - there_m) @ back / step_rad
    # A probe beyond the target would see no shift at all.
    both_ways = max(1 + float(back @ there_m) / distance_m, 0.1)
    speed_m_s = (2 * echo.speed_m_s - float(levers_m @ rates.angles_rad)) / both_ways
    return speed_m_s, math.hypot(2 * echo.speed_sigma_m_s, *levers_m * rates.sigmas_rad) / both_ways
