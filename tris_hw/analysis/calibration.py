"""What a calibration's diagnosis means: how far its channels can be trusted, and its warnings."""

import math

import numpy as np

from tris_hw.dsp.diagnosis import Diagnosis
from tris_hw.dsp.sounding import aligning_phase
from tris_hw.model.arrays import Complex, Real
from tris_hw.tma.codes import Codes

_PROBE_RETURN_WAVELENGTHS = 1 / 80  # a millimetre at 3.5 GHz


def error_radii(found: Diagnosis, power_uncertainty: float) -> Real:
    """Bound the norm of each place's channel error. `power_uncertainty` is a ratio of powers.

    No code set sees the receiver's level, or how the reflections turn when the probe is put back,
    so those are added to the noise.
    """
    level_error = math.sqrt(power_uncertainty) - 1
    unseen = math.hypot(level_error, 2 * math.pi * _PROBE_RETURN_WAVELENGTHS * found.reflections)
    radii: Real = np.hypot(found.noise_radii, unseen * np.linalg.norm(found.transfers, axis=1))
    return radii


def channel_change(
    then: Complex, now: Complex, variance: Real, absolute: bool
) -> tuple[float, float]:
    """Give the norm by which (N,) transfers have changed, and a bound on the noise in that norm.

    A common phase is no change, and neither is a common gain if power is not `absolute`. Units that
    were stuck, and so are 0 in `then`, do not count.
    """
    working = then != 0
    then, now, variance = then[working], now[working], variance[working]
    scale = 1.0 if absolute else float(np.linalg.norm(then) / np.linalg.norm(now))
    change = np.linalg.norm(scale * aligning_phase(now, then) * now - then)
    # The squared norm of the noise has a relative spread of 1 / sqrt(N), and five are allowed.
    return float(change), scale * math.sqrt(variance.sum() * (1 + 5 / math.sqrt(len(then))))


def unit_error_statistics(found: Diagnosis) -> dict[str, float]:
    """Give the mean and spread of the working units' errors, by their keys in the result."""
    errors = found.unit_errors[~found.stuck & ~found.faint]
    gains_db = 20 * np.log10(np.abs(errors))
    return {
        "gain_error_mean_db": float(np.mean(gains_db)),
        "gain_error_rms_db": float(np.std(gains_db)),
        "phase_error_rms_deg": float(np.sqrt(np.mean(np.angle(errors, deg=True) ** 2))),
    }


def calibration_warnings(codes: Codes, found: Diagnosis, absolute: bool) -> list[str]:
    """Say what a calibration could not check, and what it found wrong with the wiring."""
    board, warnings = codes.board, []
    if untried := [str(pin) for pin in range(board.pins_per_unit) if pin not in codes.pins]:
        warnings.append(
            f"Pins {', '.join(untried)} of each unit change its state too little to hear, and "
            "were not tried. Check them with 'tris-hw measure units --pause'."
        )
    if found.miswired.any():
        lanes = ", ".join(map(str, np.unique(board.pin_lane[found.miswired])))
        warnings.append(
            f"The wiring does not fit the map: {found.miswired.sum()} units on lanes {lanes} "
            "answer from other positions than theirs. Check them with 'tris-hw measure units "
            "--pause'."
        )
    if len(found.transfers) < 2:
        warnings.append("From one place alone the wiring and the room cannot be checked.")
    elif not found.wiring_checked:
        warnings.append(
            "Reflections or noise are so strong that crossed lanes could go unnoticed. "
            "Check the wiring with 'tris-hw measure units --pause'."
        )
    if found.faint.any():
        warnings.append(
            f"{found.faint.sum()} units are lit too weakly to tell whether they work. "
            "Raise feed.max_power, or move the horn back."
        )
    if not absolute:
        warnings.append(
            "The receiver's power is not calibrated, so the overall level is the model's."
        )
    return warnings
