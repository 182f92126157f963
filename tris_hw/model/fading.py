"""The paper's far-field channels: plane waves with Rician fading."""

import numpy as np

from tris_hw.model.arrays import Complex


def steering(
    columns: int,
    rows: int,
    azimuth_rad: float,
    elevation_rad: float,
    pitch_wavelengths: float = 0.5,
) -> Complex:
    """Give the (N,) steering vector, of unit magnitudes. Unit (n_h, n_v) is `n_h * rows + n_v`.

    In the paper's angles, azimuth is 90 degrees less psi, and elevation 90 degrees less theta.
    """
    step = -2j * np.pi * pitch_wavelengths
    across = np.exp(step * np.arange(columns) * np.cos(elevation_rad) * np.sin(azimuth_rad))
    upward = np.exp(step * np.arange(rows) * np.sin(elevation_rad))
    return np.kron(across, upward)


def path_gain(distance_m: float, exponent: float, gain_at_1_m: float) -> float:
    """Give the power gain of the log-distance path-loss model, C_0 (d / d_0)^-alpha."""
    return float(gain_at_1_m * distance_m**-exponent)


def rician(
    line_of_sight: Complex, gain: float, rician_factor: float, rng: np.random.Generator
) -> Complex:
    """Draw a Rician channel whose entries have mean power `gain`. `rician_factor` is kappa."""
    real, imaginary = rng.standard_normal((2, *line_of_sight.shape))
    scattered = (real + 1j * imaginary) / np.sqrt(2)
    mixed = np.sqrt(rician_factor) * line_of_sight + scattered
    h: Complex = np.sqrt(gain / (rician_factor + 1)) * mixed
    return h
