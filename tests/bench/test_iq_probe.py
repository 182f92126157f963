"""Gain ranging, on a receiver that hears one tone of known power."""

import numpy as np
import pytest

from tris_hw import DeviceError
from tris_hw.bench.iq_probe import IqProbe

CARRIER_HZ = 3.5e9


class Receiver:
    def __init__(self, dbm, error_hz=0.0):
        self.dbm, self._error_hz = dbm, error_hz

    def tune(self, center_hz, sample_rate_hz):
        self._turns = (CARRIER_HZ + self._error_hz - center_hz) / sample_rate_hz
        return center_hz, sample_rate_hz

    def gain_range_db(self):
        return -3, 71

    def read(self, samples, gain_db):
        tone = 10 ** ((self.dbm + gain_db) / 20) * np.exp(
            2j * np.pi * self._turns * np.arange(samples)
        )
        parts = tone.view(float) + np.random.default_rng(0).normal(0, 3e-4, 2 * samples)
        return (np.clip(np.rint(parts * 2047), -2047, 2047) / 2047).view(complex)


def carrier_dbm(probe):
    return probe.read(0.0, [np.zeros(1, dtype=int)]).bands[0].level_dbm()


def test_levels_far_apart_are_read_without_clipping():
    receiver = Receiver(0)
    probe = IqProbe(receiver, CARRIER_HZ, 50e3, power_offset=0.1)
    for receiver.dbm in (-90, 0, -60, -20):
        assert carrier_dbm(probe) == pytest.approx(receiver.dbm - 10, abs=0.02)


def test_a_level_that_always_clips_is_refused():
    with pytest.raises(DeviceError, match="clips even at -3 dB"):
        carrier_dbm(IqProbe(Receiver(6), CARRIER_HZ, 50e3, 1.0))


@pytest.mark.parametrize("ppm", [-50, -25, 25, 50])
def test_a_carrier_from_another_clock_is_found(ppm):
    probe = IqProbe(Receiver(-50, ppm * 1e-6 * CARRIER_HZ), CARRIER_HZ, 50e3, 1.0)
    probe.find_carrier()
    assert carrier_dbm(probe) == pytest.approx(-50, abs=0.02)


def test_a_missing_carrier_is_said():
    with pytest.raises(DeviceError, match="no carrier"):
        IqProbe(Receiver(-250), CARRIER_HZ, 50e3, 1.0).find_carrier()
