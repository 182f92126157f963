"""The stream fit, against lines made from slots whose +1 harmonics are known."""

import numpy as np
import pytest

from tests.noise import SIGMAS
from tris_hw.tma.frame import Frame
from tris_hw.tma.known_data import data_lines, fit_streams, known_symbols

GAINS = np.array([1, 0.02j, -0.005])


def heard(repeats, noise_w, seed):
    """A field with strong other harmonics, through an FFT of its own at 32 points a slot."""
    rng = np.random.default_rng(seed)
    symbols, turns = known_symbols(64, 3), (np.arange(16) + 0.5) / 16
    distortion = 0.01 * (symbols[:, 0] ** 2 * symbols[:, 1].conj())
    others = rng.normal(size=(64, 5, 2)) @ [0.4, 0.4j]
    field = np.outer(symbols @ GAINS + distortion, np.exp(2j * np.pi * turns)) / np.sinc(1 / 16)
    field += others @ np.exp(2j * np.pi * np.outer([-3, -1, 0, 2, 5], turns))
    fine = np.repeat(np.repeat(field, repeats, axis=0).ravel(), 32)
    frame = Frame(np.zeros((64, 16, 1), dtype=int), 8e5, repeats)
    orders = data_lines(frame)
    lines = np.fft.fft(fine)[orders] / len(fine)
    lines *= np.exp(2j * np.pi * (rng.random() - orders * rng.random()))
    noise = rng.normal(size=(len(orders), 2)) @ [1, 1j] * np.sqrt(noise_w / 128)
    return fit_streams(frame, lines + noise, symbols)


@pytest.mark.parametrize("repeats", [2, 4, 7])
def test_gains_and_distortion_are_found_at_any_delay(repeats):
    fit = heard(repeats, 0.0, seed=repeats)
    assert fit.gains * np.exp(-1j * np.angle(fit.gains[0])) == pytest.approx(GAINS, abs=1e-3)
    assert fit.unexplained_w == pytest.approx(1e-4, rel=0.1)


def test_noise_is_told_from_distortion():
    fits = [heard(4, 2e-4, seed) for seed in range(40)]
    assert 2e-4 < np.mean([fit.noise_w for fit in fits]) < 2.5e-4  # an ideal integrator has 2e-4
    left = [fit.unexplained_w - fit.noise_w * 61 / 64 for fit in fits]
    sigma_w = 3e-4 / np.sqrt(61 * len(fits))  # of noise and distortion, in 61 spare symbols a fit
    assert np.mean(left) == pytest.approx(1e-4, abs=SIGMAS * sigma_w)


def test_three_streams_go_through_every_combination():
    assert len(np.unique(known_symbols(64, 3).round(6), axis=0)) == 64
