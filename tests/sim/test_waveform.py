import numpy as np
import pytest
from scipy import signal

from tris_sim.waveform import Staircase, sample


def brute_force(values, slot_samples, start, offset, count, rise_samples):
    """Hold, settle, mix, filter and decimate on a grid 200 times finer than the samples."""
    fine, guard = 200, 150
    time = (np.arange(-guard * fine, (count + guard) * fine) + 0.5) / fine
    field = values[np.floor(start + time / slot_samples).astype(int) % len(values)]
    if rise_samples:
        settling = np.exp(-np.arange(10 * fine) / fine * np.log(9) / rise_samples)
        settling[0] /= 2
        field = signal.fftconvolve(field, settling / settling.sum())[: len(field)]
    mixed = field * np.exp(2j * np.pi * offset * time)
    frequency = np.abs(np.fft.fftfreq(len(mixed), 1 / fine))
    response = np.cos(np.pi / 2 * np.clip((frequency - 0.4) / 0.1, 0, 1)) ** 2
    filtered = np.fft.ifft(np.fft.fft(mixed) * response)
    first = guard * fine
    return (filtered[first - 1 :: fine][:count] + filtered[first::fine][:count]) / 2


@pytest.mark.parametrize("slots", [16, 101, 40_000])
@pytest.mark.parametrize(("slot_samples", "rise_samples"), [(1.25, 0), (3.125, 0.2), (25.0, 0)])
def test_samples_equal_those_of_an_oversampled_receiver(slots, slot_samples, rise_samples):
    rng = np.random.default_rng(slots)
    values = np.exp(2j * np.pi * rng.random(slots))
    start = slots - 3.2
    got = sample(Staircase(values, 1 / slot_samples, rise_samples), start, 0.1234, 1.0, 500)
    wanted = brute_force(values, slot_samples, start, 0.1234, 500, rise_samples)
    assert np.abs(got - wanted).max() < 10 ** (-70 / 20)


def test_repeats_play_each_period_in_turn():
    field = Staircase(np.arange(4.0) + 0j, 1.0, 0.0, period_slots=2, repeats=3)
    assert field.at(np.arange(14)).real.tolist() == [0, 1, 0, 1, 0, 1, 2, 3, 2, 3, 2, 3, 0, 1]


def test_a_very_slow_frame_steps_at_the_right_sample():
    got = sample(Staircase(np.array([1, -1j]), 1.0, 0.0), 0.999_8001, 0.0, 1e6, 400)
    assert np.array_equal(got, [1] * 200 + [-1j] * 200)


def test_a_static_carrier_outside_the_band_is_not_aliased_in():
    assert not sample(Staircase(np.ones(1) + 0j, 0.0, 0.0), 0.0, 1.12, 1.0, 100).any()
