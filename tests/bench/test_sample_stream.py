"""Continuous reception, from a receiver whose signal changes its level."""

import itertools

import numpy as np
import pytest

from tris_hw.bench.clock import WallClock
from tris_hw.bench.sample_stream import SampleStream


class Receiver:
    """A tone at `level` of full scale for 0 dB of gain."""

    level = 1e-4

    def tune(self, center_hz, sample_rate_hz):
        return center_hz, sample_rate_hz

    def gain_range_db(self):
        return -3, 71

    def read(self, samples, gain_db):
        parts = np.tile([1, 1j, -1, -1j], samples // 4).view(float)
        return np.clip(parts * self.level * 10 ** (gain_db / 20), -1, 1).view(complex)

    def blocks(self, samples, gain_db):
        while True:
            yield self.read(samples, gain_db)


def test_the_gain_follows_a_sender_that_starts_later_and_the_scale_stays_true():
    receiver = Receiver()
    stream = SampleStream(receiver, 1e9, 62_500, 1e3, WallClock())
    blocks = stream.blocks()
    assert abs(next(blocks)[0]) == pytest.approx(1e-4 * 1e-3**0.5) and not stream.warnings
    receiver.level = 0.1
    clipped, settled = (abs(block[0]) for block in itertools.islice(blocks, 2))
    assert clipped < settled == pytest.approx(0.1 * 1e-3**0.5)
    assert "clipped" in stream.warnings[0]


def test_it_ends_after_its_duration():
    stream = SampleStream(Receiver(), 1e9, 62_500, 1e3, WallClock())
    assert 0.1 <= sum(map(len, stream.blocks(0.1))) / stream.band.sample_rate_hz < 0.15
