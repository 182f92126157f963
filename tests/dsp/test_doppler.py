"""The Doppler search and its synchronisation, on symbols that are made from the signal model."""

import numpy as np
import pytest

from tests.noise import SIGMAS
from tris_hw.dsp.aperture import Aperture, neighbours_of
from tris_hw.dsp.doppler import DataDwell, DopplerSearch
from tris_hw.dsp.leakage import align
from tris_hw.dsp.matched_filter import Sync

RATE_HZ, SYMBOLS, ENTRIES = 5e3, 1000, 48
CELLS = np.indices((8, 2)).reshape(2, -1).T
POSITIONS = CELLS - CELLS.mean(axis=0)  # in half wavelengths
TIME_S = np.arange(SYMBOLS) / RATE_HZ
HARMONICS = np.exp(2j * np.pi * np.random.default_rng(0).random((ENTRIES, 16)))


def search(false_alarm_rate=1e-4):
    aperture = Aperture(POSITIONS, np.pi, np.ones(16, complex), neighbours_of(CELLS))
    return DopplerSearch(aperture, HARMONICS, 0.9, (-0.3, 0.3), 0.0, 60.0, false_alarm_rate)


def normal(rng, count):
    return rng.normal(0, 0.5**0.5, (count, 2)) @ [1, 1j]


def dwell(rng, *echoes, loop=0):
    """Each echo is u, a Doppler shift and an SNR. The leakage is 60 dB over the noise in all."""
    entries = np.resize(rng.permutation(loop or SYMBOLS) % ENTRIES, SYMBOLS)
    wander = np.exp(0.02j * np.sin(2 * np.pi * 20 * TIME_S + rng.random()))
    values = 30 * normal(rng, ENTRIES)[entries] * wander + normal(rng, SYMBOLS)
    for u, doppler_hz, snr in echoes:
        field = (HARMONICS @ np.exp(1j * np.pi * u * POSITIONS[:, 0]))[entries]
        values += (
            snr**0.5 * field / np.linalg.norm(field) * np.exp(2j * np.pi * doppler_hz * TIME_S)
        )
    return DataDwell(values, entries, RATE_HZ, loop, 0.0)


def test_errors_are_those_of_the_cramer_rao_bounds_and_as_stated():
    rng, found, snr, draws = np.random.default_rng(1), search(), 100.0, 40
    movers = [found.map_of(dwell(rng, (0.3, 21.0, snr))).movers()[0] for _ in range(draws)]
    u_bound = 1 / np.sqrt(2 * snr * np.pi**2 * POSITIONS[:, 0].var())
    doppler_bound_hz = np.sqrt(6 / snr) / (2 * np.pi * 0.2)
    errors = np.array([(m.point[0] - 0.3, m.doppler_hz - 21) for m in movers])
    stated = np.mean([(m.covariance[0, 0] ** 0.5, m.doppler_sigma_hz) for m in movers], axis=0)
    # The fits of the leakage take a tenth of the echo, and the echo adds a tenth to the noise.
    assert stated / [u_bound, doppler_bound_hz] == pytest.approx(1.15, abs=0.15)
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx(
        stated, rel=SIGMAS / (2 * draws) ** 0.5
    )


@pytest.mark.parametrize("loop", [0, 48])
def test_noise_and_leakage_give_the_stated_false_alarm_rate_or_a_little_less(loop):
    rng, found, draws, rate = np.random.default_rng(2), search(0.1), 400, 0.1
    maps = (found.map_of(dwell(rng, loop=loop)) for _ in range(draws))
    alarms = sum(each.snr.max() > each.threshold for each in maps)
    assert rate * draws / 5 < alarms < rate * draws + 3 * (rate * draws) ** 0.5


def test_two_targets_are_told_apart_and_one_in_the_same_direction_is_a_companion():
    seen = dwell(np.random.default_rng(3), (0.3, 20, 600), (-0.4, -30, 200), (0.3, -10, 200))
    movers = search().map_of(seen).movers()
    assert [m.companion for m in movers] == [False, False, True]
    assert [m.point[0] for m in movers] == pytest.approx([0.3, -0.4, 0.3], abs=0.06)
    assert [m.doppler_hz for m in movers] == pytest.approx([20, -30, -10], abs=1)


def test_a_loop_is_blind_at_its_own_rate_and_a_stream_is_not():
    rng, echo = np.random.default_rng(4), (0.3, RATE_HZ / 100, 300)
    assert not search().map_of(dwell(rng, echo, loop=100)).movers()
    assert search().map_of(dwell(rng, echo)).movers()[0].doppler_hz == pytest.approx(50, abs=1)


def leaked(rng, period=32.004, offset=0.1251):
    """Give samples from symbol 700.3 on, with a clock and a carrier that are off, and the data."""
    entries, turns = np.repeat(rng.integers(60, size=1500), 2), rng.integers(4, size=3000)
    symbols, count = normal(rng, 60)[entries] * 1j**turns, np.arange(32_000)
    iq = symbols[(700.3 + count / period).astype(int)] * np.exp(2j * np.pi * offset * count)
    return iq + 0.3 * normal(rng, len(iq)), entries, turns


def test_the_symbols_are_found_among_those_sent_with_their_clock_and_carrier():
    iq, entries, turns = leaked(np.random.default_rng(5))
    found = align(iq, Sync(0.0, 32.0, 0.125), entries, turns)
    assert 700.3 + (found.sync.start + 0.5) / 32.004 == pytest.approx(found.first, abs=0.04)
    assert found.sync.period == pytest.approx(32.004, abs=0.002)
    assert found.sync.frequency == pytest.approx(0.1251, abs=2e-6)


def test_dropped_samples_other_data_and_silence_give_no_symbols():
    iq, entries, turns = leaked(np.random.default_rng(6))
    expected = Sync(0.0, 32.0, 0.125)
    assert align(np.delete(iq, slice(26_000, 27_000)), expected, entries, turns) is None
    assert align(iq, expected, entries[::-1], turns) is None
    assert align(0 * iq, expected, entries, turns) is None
