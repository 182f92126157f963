"""The far-field model against closed forms."""

from math import radians

import numpy as np
import pytest

from tris_hw.model.fading import path_gain, rician, steering


def test_a_quarter_turn_a_unit_at_30_degrees():
    assert steering(3, 2, radians(30), 0) == pytest.approx([1, 1, -1j, -1j, -1, -1])
    assert steering(3, 2, 0, radians(30)) == pytest.approx([1, -1j] * 3)
    assert steering(2, 1, radians(90), radians(60)) == pytest.approx([1, -1j])


def test_the_first_null_of_a_line():
    null = steering(8, 1, np.arcsin(1 / (8 * 0.7)), 0, pitch_wavelengths=0.7)
    assert null.sum() == pytest.approx(0, abs=1e-12)


def test_path_gain():
    assert path_gain(100, 2.5, 1e-3) == pytest.approx(1e-8, abs=0)


@pytest.mark.parametrize("kappa", [0, 2, 100])
def test_rician_moments(kappa):
    gain, sight = 9.0, steering(400, 500, 0.3, 0.1)
    h = rician(sight, gain, kappa, np.random.default_rng(1)) / sight / np.sqrt(gain)
    scattered = h - np.sqrt(kappa / (kappa + 1))
    assert scattered.mean() == pytest.approx(0, abs=0.01)
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, rel=0.01)
    fourth = (kappa**2 + 4 * kappa + 2) / (kappa + 1) ** 2
    assert np.mean(np.abs(h) ** 4) == pytest.approx(fourth, rel=0.02)
    drawn = scattered * sight * np.sqrt(kappa + 1)
    assert np.mean(drawn**2) == pytest.approx(0, abs=0.01)  # circular
    assert np.mean(drawn[1:] * drawn[:-1].conj()) == pytest.approx(0, abs=0.01)  # independent
