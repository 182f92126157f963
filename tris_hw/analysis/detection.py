"""What an echo's SNR buys: the probability of detection, and the Cramér-Rao bounds (CRB).

The probe gets `alpha exp(j 2 pi f t) a(azimuth)^T W s_t` in white noise. The streams' symbols s are
known and uncorrelated, and alpha is an unknown complex constant. There is no leakage or clutter.
"""

import math

import numpy as np

from tris_hw.model.arrays import Complex


def echo_snr(
    gain_w: float, rcs_m2: float, distance_m: float, noise_w: float, symbols: float
) -> float:
    """Give the SNR after so many symbols, at a probe as far from the target as the surface is.

    Args:
        gain_w: the beampattern gain, which is what the probe would get in the target's place.
        noise_w: in one symbol bandwidth.
    """
    return gain_w * rcs_m2 / (4 * math.pi * distance_m**2) * symbols / noise_w


def detection_probability(snr: float, false_alarm_rate: float) -> float:
    """Give it for one cell, and an echo that fades from one dwell to the next (Swerling 1)."""
    return float(false_alarm_rate ** (1 / (1 + snr)))


def doppler_bound_hz(snr: float, duration_s: float) -> float:
    """Give the least standard error of a steady echo's Doppler shift."""
    return math.sqrt(1.5 / snr) / (math.pi * duration_s)


def direction_bound(snr: float, fields: Complex, slopes: Complex) -> float | None:
    """Give the least standard error of an angle, or None if the echo does not tell it.

    One probe sees the angle only in the ratios of the streams, since alpha takes up the rest.

    Args:
        fields: (streams,) each stream's field at the target.
        slopes: (streams,) their derivatives by the angle.
    """
    power = float(np.vdot(fields, fields).real)
    across = slopes - fields * np.vdot(fields, slopes) / power
    sensitivity = float(np.vdot(across, across).real) / power
    return 1 / math.sqrt(2 * snr * sensitivity) if sensitivity > 1e-9 else None
