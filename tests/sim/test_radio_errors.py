"""The radios' changing errors, read from the phase and the size of a plain carrier."""

import numpy as np
import pytest

from tests.noise import rms_tolerance
from tests.sim import benches as b
from tris_hw.instruments.generator import Generator
from tris_sim.radio_errors import WANDER_HZ, RadioErrors

RATE_HZ, SAMPLES, OFFSET_HZ = 2.5e6, 2**16, 300e3


def capture(bench):
    """With the nominal carrier at 0 Hz, in blocks of 256 samples."""
    bench.receiver.tune(b.CARRIER_HZ - OFFSET_HZ, RATE_HZ)
    iq = bench.receiver.read(SAMPLES, 25)
    iq = iq * np.exp(-2j * np.pi * OFFSET_HZ / RATE_HZ * np.arange(SAMPLES))
    return iq.reshape(-1, 256).mean(axis=1)


def frequencies_hz(blocks):
    return np.angle(blocks[1:] * blocks[:-1].conj()) / (2 * np.pi) * RATE_HZ / 256


def test_a_crystal_moves_a_generators_carrier_on_the_benchs_own_clock():
    with b.make_bench(impairments="ideal") as bench:
        generator = Generator(bench.serve(feed="generator", receiver="analyser").generator)
        generator.on(b.CARRIER_HZ, 1e-3)
        generator.close()
        duration_s, hz_a_ppm = SAMPLES / RATE_HZ, b.CARRIER_HZ / 1e6
        bench.radio_errors.step(0.2, after_s=duration_s / 2)
        first, second = np.array_split(frequencies_hz(capture(bench)), 2)
        assert (first[:-2].mean(), second[2:].mean()) == pytest.approx((0, -0.2 * hz_a_ppm), abs=2)
        bench.radio_errors.drift(-0.1)
        capture(bench)
        ppm = 0.2 - 0.1 * (0.3 + 1.5 * duration_s)
        assert frequencies_hz(capture(bench)).mean() == pytest.approx(-ppm * hz_a_ppm, abs=1)


def test_a_radio_does_not_drift_against_its_own_feed():
    with b.make_bench(impairments="ideal") as bench:
        bench.feed.on(b.CARRIER_HZ, 1e-3)
        bench.radio_errors.step(0.2)
        assert frequencies_hz(capture(bench)).mean() == pytest.approx(0, abs=1)


def test_a_fault_begins_and_ends_within_a_capture_and_can_be_repaired():
    with b.make_bench(impairments="ideal") as bench:
        bench.feed.on(b.CARRIER_HZ, 1e-3)
        bench.radio_errors.fail("feed lost", 100 * 256 / RATE_HZ, for_s=20 * 256 / RATE_HZ)
        sizes = np.abs(capture(bench))
        assert np.flatnonzero(sizes < sizes.max() / 2).tolist() == list(range(100, 120))
        bench.radio_errors.fail("zeros")
        assert not capture(bench).any()
        bench.radio_errors.repair()
        assert np.abs(capture(bench)).min() > sizes.max() / 2


def test_only_the_indoor_radio_is_uneven():
    plain, indoor = RadioErrors("typical", 3), RadioErrors("indoor", 3)
    assert plain.flat and plain.phase_noise(10, RATE_HZ) is None
    assert (plain.crystal(100), plain.gain_error(30)) == (0, 1)
    phase_deg = np.degrees(indoor.phase_noise(2_000_000, 400e3))
    wanders = 2 * WANDER_HZ * 5.0  # independent values in those 5 s
    assert phase_deg.std() == pytest.approx(np.hypot(0.6, 1.0), rel=rms_tolerance(wanders))
    assert 0.5e-7 <= abs(indoor.crystal(100)) <= 1.5e-7
    assert 0.1 < np.ptp([b.db(indoor.gain_error(gain)) for gain in range(70)]) <= 0.16
    assert -0.25 <= np.mean(20 * np.log10(indoor.response(np.array([-0.5, 0.5])))) <= -0.125
