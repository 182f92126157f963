"""Line powers from samples that are written down here in closed form."""

import numpy as np
import pytest

from tris_hw.dsp.lines import line_powers
from tris_hw.dsp.spectrum import Capture, Spectrum

RATE_HZ, SAMPLES = 1e6, 2**15
OFFSETS_HZ = 50e3 + 1500.0 * np.arange(-2, 3)
AMPLITUDES = np.array([1, 0.5j, -0.1, 0.01, 0.3 + 0.4j])


def spectrum_of(offsets_hz, noise=0.0, seed=0):
    time_s = (np.arange(SAMPLES) - SAMPLES / 2) / RATE_HZ
    iq = np.exp(2j * np.pi * np.outer(time_s, 123e3 + offsets_hz)) @ AMPLITUDES
    iq = iq + np.random.default_rng(seed).normal(0, noise / np.sqrt(2), (SAMPLES, 2)) @ [1, 1j]
    return Spectrum(Capture(iq, RATE_HZ, 1e9, 1e9 + 123e3), (40e3, 60e3))


@pytest.mark.parametrize("shift_hz", [0.0, 7.3, 15.26, -211.0])
def test_lines_between_bins_read_their_amplitude(shift_hz):
    spectrum = spectrum_of(OFFSETS_HZ + shift_hz)
    found_hz = spectrum.lock(OFFSETS_HZ, max_shift_hz=300)
    assert found_hz == pytest.approx(OFFSETS_HZ + shift_hz, abs=0.1)
    found = spectrum.at(found_hz)
    assert found * np.exp(-1j * np.angle(found[0])) == pytest.approx(AMPLITUDES, abs=1e-3)


def test_the_stated_uncertainty_is_the_scatter_and_the_mean_has_no_bias():
    readings = [line_powers(spectrum_of(OFFSETS_HZ, 2.0, s), OFFSETS_HZ, 3e3) for s in range(200)]
    powers = np.array([reading.power_w for reading in readings])
    sigmas = np.sqrt(np.mean([reading.sigma_w**2 for reading in readings], axis=0))
    assert powers.std(axis=0) == pytest.approx(sigmas, rel=0.25)
    assert np.all(np.abs(powers.mean(axis=0) - np.abs(AMPLITUDES) ** 2) < 4 * sigmas / np.sqrt(200))
