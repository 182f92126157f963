"""The receiver, on a waveform of held symbols that is built here."""

import itertools

import numpy as np
import pytest

from tests.noise import power_tolerance_db
from tris_hw.dsp.demodulation import demodulate
from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.dsp.spectrum import Capture

SYMBOLS, SAMPLES_A_SYMBOL, SYMBOL_RATE_HZ = 256, 100, 10e3
EVM_TOLERANCE_DB = power_tolerance_db(SYMBOLS - 32)


def receive(name, snr_db, seed, stretch=0.0, offset_hz=0.0, level=1.0, drift_hz_s=0.0, clock=1.0):
    rng, constellation = np.random.default_rng(seed), CONSTELLATIONS[name]
    sent = rng.choice(constellation.points, SYMBOLS)
    sent[:32] = rng.choice(CONSTELLATIONS["qpsk"].points, 32)
    time = np.arange(round(2.1 * SYMBOLS * SAMPLES_A_SYMBOL)) / SAMPLES_A_SYMBOL
    held = sent[(time * clock * (1 + stretch) + rng.uniform(0, SYMBOLS)).astype(int) % SYMBOLS]
    time_s = (time - time.mean()) / SYMBOL_RATE_HZ
    turns = (100e3 + 40e3 * clock + offset_hz + drift_hz_s / 2 * time_s) * time_s + rng.uniform()
    sigma = np.sqrt(SAMPLES_A_SYMBOL / 2 * 10 ** (-snr_db / 10))
    iq = level * held * np.exp(2j * np.pi * turns) + rng.normal(0, sigma, (len(time), 2)) @ [1, 1j]
    capture = Capture(iq, SAMPLES_A_SYMBOL * SYMBOL_RATE_HZ, 1e9, 1e9 + 100e3, drift_hz_s, clock)
    return sent[32:], demodulate(capture, 40e3, SYMBOL_RATE_HZ, sent[:32], SYMBOLS, constellation)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 8), ("16qam", 18), ("16qam", 30)])
def test_evm_is_the_noise_despite_clock_and_carrier_offsets(name, snr_db, seed):
    sent, payload = receive(name, snr_db, seed, stretch=(-1) ** seed * 2e-4, offset_hz=40 * seed)
    assert 10 * np.log10(np.mean(np.abs(payload - sent) ** 2)) == pytest.approx(
        -snr_db, abs=EVM_TOLERANCE_DB
    )


@pytest.mark.parametrize(("offset_hz", "clock"), [(-2400, 0.99), (1111, 1.01)])
def test_a_far_carrier_is_found_and_a_known_drift_and_clock_are_followed(offset_hz, clock):
    sent, payload = receive("16qam", 30, 0, offset_hz=offset_hz, drift_hz_s=900, clock=clock)
    assert 10 * np.log10(np.mean(np.abs(payload - sent) ** 2)) == pytest.approx(
        -30, abs=EVM_TOLERANCE_DB
    )


@pytest.mark.parametrize("seed", range(4))
def test_noise_alone_holds_no_preamble(seed):
    assert receive("qpsk", 0, seed, level=0.0)[1] is None


@pytest.mark.parametrize("constellation", CONSTELLATIONS.values())
def test_neighbours_differ_in_one_bit(constellation):
    points = constellation.points
    pairs = list(itertools.combinations(range(len(points)), 2))
    step = min(abs(points[a] - points[b]) for a, b in pairs)
    assert {(a ^ b).bit_count() for a, b in pairs if abs(points[a] - points[b]) < 1.01 * step} == {
        1
    }
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
