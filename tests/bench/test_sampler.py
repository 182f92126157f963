"""Gain ranging, on a receiver that hears one tone of known power."""

import numpy as np
import pytest

from tris_hw import DeviceError
from tris_hw.bench.clock import WallClock
from tris_hw.bench.sampler import Sampler

CARRIER_HZ = 3.5e9


class Receiver:
    def __init__(self, dbm):
        self.dbm = dbm

    def tune(self, center_hz, sample_rate_hz):
        self._turns = (CARRIER_HZ - center_hz) / sample_rate_hz
        return center_hz, sample_rate_hz

    def gain_range_db(self):
        return -3, 71

    def read(self, samples, gain_db):
        tone = 10 ** ((self.dbm + gain_db) / 20) * np.exp(
            2j * np.pi * self._turns * np.arange(samples)
        )
        parts = tone.view(float) + np.random.default_rng(0).normal(0, 3e-4, 2 * samples)
        return (np.clip(np.rint(parts * 2047), -2047, 2047) / 2047).view(complex)


def carrier_dbm(sampler):
    capture = sampler.capture(CARRIER_HZ, 0.0, 2**14)
    return 10 * np.log10(np.mean(np.abs(capture.iq) ** 2)) + 30


def test_levels_far_apart_are_read_without_clipping():
    receiver = Receiver(0)
    sampler = Sampler(receiver, 50e3, 1e3, power_offset=0.1, clock=WallClock())
    for receiver.dbm in (-90, 0, -60, -20):
        assert carrier_dbm(sampler) == pytest.approx(receiver.dbm - 10, abs=0.02)


def test_a_level_that_always_clips_is_refused():
    with pytest.raises(DeviceError, match="clips even at -3 dB"):
        carrier_dbm(Sampler(Receiver(6), 50e3, 1e3, 1.0, WallClock()))


@pytest.mark.parametrize("value", [0, 0.1 + 0.1j, np.nan])
def test_samples_that_never_change_are_a_fault(value):
    receiver = Receiver(0)
    receiver.read = lambda samples, gain_db: np.full(samples, value, dtype=complex)
    with pytest.raises(DeviceError, match="not even noise"):
        carrier_dbm(Sampler(receiver, 50e3, 1e3, 1.0, WallClock()))
