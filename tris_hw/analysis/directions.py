"""Why a direction that was found from a sounding or an echo may be wrong."""

import math

import numpy as np

from tris_hw.dsp.background import Background, Dwell
from tris_hw.model.decibels import to_db
from tris_hw.planning.channels import Channels
from tris_hw.planning.sensing import (
    HORN_POSITION_SIGMA_M,
    WIDEST_ECHO_RAD,
    Echoes,
    EchoFinder,
    aperture_for,
)

_SLIP_M = 1e-3
_MOST_EXCESS = 2.0


def direction_warnings(channels: Channels) -> list[str]:
    """Say what the stated uncertainties of directions leave out."""
    setup, measured = channels.setup, channels.measured
    warnings = [*setup.warnings, *(measured.cautions if measured else ())]
    if measured is None:
        turn_deg = math.degrees(1e-3 / setup.horn.place.distance_m)
        warnings.append(
            f"Without a calibration, the uncertainties take the horn to be within "
            f"{1e3 * HORN_POSITION_SIGMA_M:g} mm of its place. Each mm more turns every "
            f"direction by {turn_deg:.2f} deg."
        )
    elif len(measured.places) < 2:
        warnings.append(
            "A calibration at one place cannot tell the room from the units, so the "
            "uncertainties are a guess. Calibrate at two places or more."
        )
    if (sine := aperture_for(Channels(setup)).unambiguous.min()) < math.sin(WIDEST_ECHO_RAD):
        warnings.append(
            f"The units are so far apart that whatever lies more than "
            f"{math.degrees(math.asin(sine)):.0f} deg from boresight is taken for its grating lobe."
        )
    return warnings


def echo_warnings(
    finder: EchoFinder, background: Background, seen: Dwell, echoes: Echoes
) -> list[str]:
    """Warn where a change since the background could have given, or hidden, a target."""
    warnings = []
    if echoes.probe_moved:
        warnings.append(
            "The probe, or something beside it, has moved since the background, so any target "
            "may be false. Record the background again."
        )
    if echoes.beyond_scan:
        warnings.append(
            f"An echo comes from beyond the {math.degrees(WIDEST_ECHO_RAD):.0f} deg that are "
            "searched, and is not listed. It is a target far to one side, or a change in the "
            "probe's leakage. If nothing has come there, record the background again."
        )
    if background.has_changed(seen):
        level_db = to_db(background.level(seen))
        warnings.append(
            f"Leakage and clutter have changed by {level_db:+.1f} dB since the background, so "
            "any target may be false. Record the background again."
        )
    if echoes.is_noisy:
        warnings.append(
            f"What no target explains is {to_db(echoes.excess):.1f} dB above the noise, so weak "
            "targets are missed. If the probe or the room has changed, record the background "
            "again; if the targets are strong, calibrate."
        )
    aperture = finder.aperture
    for number, echo in enumerate(echoes.found, 1):
        clutter = abs(np.vdot(aperture.responses(echo.point), background.transfer))
        if abs(echo.amplitude) < aperture.wavenumber * _SLIP_M * clutter:
            warnings.append(
                f"Target {number} is {2 * to_db(clutter / abs(echo.amplitude)):.0f} dB below the "
                f"clutter in its direction. A probe that had moved by {1e3 * _SLIP_M:g} mm since "
                "the background could give the same."
            )
    return warnings


def motion_warnings(background: Background, dwells: list[Dwell]) -> list[str]:
    """Warn if the dwells of a background differ by more than their noise."""
    stated = np.mean([each.variance * each.capture_s for each in dwells])
    if (excess := float(background.noise_s.mean() / stated)) <= _MOST_EXCESS:
        return []
    return [
        f"The dwells differ by {to_db(excess):.1f} dB more than their noise: something moved. "
        "Targets will be harder to find, and some may be false. Record the background again."
    ]
