"""Lines, drift and beacons, from samples that are written down here in closed form."""

import numpy as np
import pytest

from tests.noise import SIGMAS, rms_tolerance
from tris_hw.dsp.beacon import find_beacon
from tris_hw.dsp.comb import Comb
from tris_hw.dsp.drift import find_drift, without_drift
from tris_hw.dsp.spectrum import Capture, Spectrum

RATE_HZ, SAMPLES = 250e3, 2**15
TIME_S = (np.arange(SAMPLES) - SAMPLES / 2) / RATE_HZ
SPACING_HZ, ORDERS = 1500.0, np.arange(8, 13)
OFFSETS_HZ = SPACING_HZ * ORDERS
AMPLITUDES = np.array([1, 0.5j, -0.1, 0.01, 0.3 + 0.4j])
SPAN_HZ = -40e3, 40e3


def capture_of(offsets_hz, amplitudes=AMPLITUDES, noise=0.01, seed=0, envelope=1):
    iq = envelope * (np.exp(2j * np.pi * np.outer(TIME_S, 61e3 + offsets_hz)) @ amplitudes)
    iq = iq + np.random.default_rng(seed).normal(0, noise / np.sqrt(2), (SAMPLES, 2)) @ [1, 1j]
    return Capture(iq, RATE_HZ, 1e9, 1e9 + 61e3)


def comb_of(*args, **kwargs):
    return Comb(Spectrum(capture_of(*args, **kwargs), SPAN_HZ), 0.0, SPACING_HZ)


def assert_amplitudes(comb, within):
    found = comb.amplitudes(ORDERS)
    assert found * np.exp(-1j * np.angle(found[0])) == pytest.approx(AMPLITUDES, abs=within)


@pytest.mark.parametrize("stretch", [0.0, 8e-4])
@pytest.mark.parametrize("shift_hz", [0.0, 1.8, 3.81, -211.0])
def test_lines_between_bins_read_their_amplitude(shift_hz, stretch):
    true_hz = OFFSETS_HZ * (1 + stretch) + shift_hz
    comb = comb_of(true_hz).locked(ORDERS, 300, 1e-3)
    assert comb.offsets_hz(ORDERS) == pytest.approx(true_hz, abs=0.05)
    assert_amplitudes(comb, 1e-3)
    assert comb.stray_w(ORDERS)[0] < 1e-3


def test_the_stated_uncertainty_is_the_scatter_and_the_mean_has_no_bias():
    readings = [comb_of(OFFSETS_HZ, noise=2.0, seed=seed).powers(ORDERS) for seed in range(100)]
    powers = np.array([reading.power_w for reading in readings])
    sigmas = np.sqrt(np.mean([reading.sigma_w**2 for reading in readings], axis=0))
    # A line in the noise has an exponential power, whose spread is found half as well.
    tolerances = rms_tolerance(100) * np.where(np.abs(AMPLITUDES) > 0.05, 1, 2)
    assert np.all(np.abs(powers.std(axis=0) / sigmas - 1) < tolerances)
    assert np.all(
        np.abs(powers.mean(axis=0) - np.abs(AMPLITUDES) ** 2) < SIGMAS * sigmas / np.sqrt(100)
    )


@pytest.mark.parametrize("drift_hz_s", [-900, 0, 40, 300])
def test_drift_is_measured_and_taken_out(drift_hz_s):
    capture = capture_of(OFFSETS_HZ, envelope=np.exp(1j * np.pi * drift_hz_s * TIME_S**2))
    spectrum = Spectrum(capture, SPAN_HZ)
    found_hz_s = find_drift(capture, spectrum, SPAN_HZ)
    assert found_hz_s == pytest.approx(drift_hz_s, abs=1)
    assert_amplitudes(Comb(without_drift(spectrum, found_hz_s), 0.0, SPACING_HZ), 1e-3)


def test_noise_shows_no_drift():
    capture = capture_of(OFFSETS_HZ, 0 * AMPLITUDES)
    assert find_drift(capture, Spectrum(capture, SPAN_HZ), SPAN_HZ) == 0


def test_a_wandering_phase_is_followed():
    comb = comb_of(OFFSETS_HZ, envelope=np.exp(0.9j * np.sin(2 * np.pi * 31 * TIME_S)))
    assert abs(comb.amplitudes(ORDERS)[0]) < 0.85
    assert_amplitudes(comb.steadied(ORDERS), 3e-3)


def test_a_dropout_leaves_power_that_no_line_explains():
    on = np.abs(TIME_S) > 0.05 * SAMPLES / RATE_HZ
    stray_w, lines_w = comb_of(OFFSETS_HZ, envelope=on).steadied(ORDERS).stray_w(ORDERS)
    # On for 0.8 of the taper's 0.9, and for 0.775 of the 0.875 of its square.
    assert (stray_w + lines_w) / lines_w == pytest.approx(0.775 / 0.875 / (8 / 9) ** 2, abs=0.01)


@pytest.mark.parametrize("carrier", [0, 0.5, 30])
@pytest.mark.parametrize("clock", [0.99, 1.0, 1.01])
def test_a_square_wave_gives_the_carrier_and_the_clock(clock, carrier):
    orders = np.array([-3, -1, 0, 1, 3])
    capture = capture_of(4321 + 5e3 * clock * orders, np.array([-1 / 3, -1, carrier, 1, 1 / 3]))
    comb = find_beacon(Spectrum(capture, SPAN_HZ), (-25e3, 25e3), 5e3)
    assert (comb.carrier_hz, comb.spacing_hz) == pytest.approx((4321, 5e3 * clock), abs=0.05)


@pytest.mark.parametrize(("carrier", "sideband", "clock"), [(0, 0, 1), (1, 0, 1), (1, 1, 1.02)])
def test_noise_a_lone_carrier_and_a_clock_out_of_range_are_no_beacon(carrier, sideband, clock):
    capture = capture_of(5e3 * clock * np.arange(-1, 2), np.array([sideband, carrier, sideband]))
    assert find_beacon(Spectrum(capture, SPAN_HZ), (-25e3, 25e3), 5e3) is None


def test_a_carrier_is_found_in_a_span_narrower_than_a_bin():
    spectrum = Spectrum(capture_of(np.array([0.7]), np.ones(1)), SPAN_HZ)
    assert find_beacon(spectrum, (-0.01, 0.01), 0.0).carrier_hz == pytest.approx(0.7, abs=0.02)
