"""Gapless reception, against the exact line spectrum of the whole record of slots."""

import itertools
from contextlib import closing

import numpy as np
import pytest

from tests.controllers.streams import random_codebook, random_indices, symbol_levels
from tests.sim.benches import BOARD, CARRIER_HZ, db, make_bench, play_beam
from tris_hw.controllers.tris import TrisController
from tris_hw.model.table import Table
from tris_sim.radio import Exposure
from tris_sim.waveform import sample

RATE_HZ = 600e3
QAM = random_codebook(BOARD, 64, 16, 2e6, repeats=2)


def tuned(bench, offset_hz=-100e3):
    bench.feed.on(CARRIER_HZ, 0.01)
    bench.receiver.tune(CARRIER_HZ - offset_hz, RATE_HZ)
    return bench


def received(bench, codebook=QAM, block=10_000, samples=60_000):
    """Returns the time of the first sample, and the samples."""
    with closing(TrisController(bench.controller_url, BOARD)) as controller:
        source = itertools.repeat(random_indices(codebook, 5000))
        stream = controller.stream(codebook, source, pacer=bench.pacer)
        stream.start()
        stream.wait(0.2)
        start_s, blocks = bench.clock.now_s(), bench.receiver.blocks(block, 0)
        iq = np.concatenate([next(blocks) for _ in range(samples // block)])
        assert stream.close().underruns == 0
    return start_s, iq


def residual_db(found, due):
    gain = np.vdot(due, found) / np.vdot(due, due)
    return db(np.sum(np.abs(found - gain * due) ** 2) / np.sum(np.abs(found) ** 2)), abs(gain)


@pytest.mark.parametrize(
    ("impairments", "codebook"),
    [("ideal", QAM), ("indoor", QAM), ("indoor", random_codebook(BOARD, 4, 8, 40e3))],
)
def test_a_stream_arrives_as_one_long_table_of_its_slots_would(impairments, codebook):
    with make_bench(impairments=impairments, noise_density_w_hz=0.0) as bench:
        room, errors = tuned(bench)._room, bench.radio_errors
        errors.phase_noise_rad = errors.wander_rad = errors._breath_db = 0.0
        object.__setattr__(room.truth, "real_radio", False)
        start_s, iq = received(bench, codebook, samples=30_000)
        truth = bench.true_stream()
        symbols = (start_s - truth.start_s) * truth.symbol_rate_hz
        first = int(symbols) - 100
        levels = symbol_levels(codebook)[truth.indices[first:]]
        table = Table(levels.reshape(-1, 8, 8), codebook.table.slot_rate_hz, levels.size // 64)
        field = room.propagation.field(table, bench.probe)
        radio = Exposure.now(room, CARRIER_HZ + 100e3, RATE_HZ, 0)
    ((offset_hz, power_w),) = radio.carriers
    start = (symbols - first) * levels.shape[1]
    due = sample(field, start, offset_hz / radio.rate_hz, radio.rate_hz, len(iq))
    due = np.fft.ifft(np.fft.fft(due) * errors.response(np.fft.fftfreq(len(due))))
    error_db, gain = residual_db(iq[200:-200], due[200:-200])
    assert error_db < -70
    assert gain == pytest.approx(np.sqrt(power_w * radio.scale_per_w), rel=1e-3)


def test_a_quarter_turn_multiplies_the_first_harmonic_by_j():
    codebook = random_codebook(BOARD, 1, 16, 800e3, repeats=200)
    with make_bench() as bench, closing(TrisController(bench.controller_url, BOARD)) as controller:
        stream = controller.stream(codebook, [np.arange(80) % 4], pacer=tuned(bench).pacer)
        stream.start()
        iq = next(bench.receiver.blocks(2400 * 60, 0))
        first = stream.status().gaps[0].symbols
    harmonic = (iq * np.exp(2j * np.pi * 50e3 / RATE_HZ * np.arange(len(iq)))).reshape(60, -1)
    symbols = harmonic[first:, 600:-600].mean(axis=1)
    assert len(symbols) > 8 and symbols[1:] / symbols[:-1] == pytest.approx(1j, abs=0.01)


def test_the_samples_depend_on_the_seed_alone_and_not_on_the_blocks():
    def samples(block):
        with make_bench(impairments="indoor") as bench:
            return received(tuned(bench), block=block)[1]

    assert np.array_equal(samples(1000), samples(30_000))


def tone(bench, blocks=6):
    """The +1 harmonic of a looped beam, as one phasor a millisecond."""
    source = bench.receiver.blocks(12_000, 0)
    iq = np.concatenate([next(source) for _ in range(blocks)])
    return (iq * np.exp(2j * np.pi * 50e3 / RATE_HZ * np.arange(len(iq)))).reshape(-1, 600).mean(1)


def test_a_looped_table_keeps_its_phase_until_samples_are_dropped():
    with make_bench() as bench:
        gain = play_beam(tuned(bench))
        bench.radio_errors.drop_samples(3, after_s=0.07)
        phasors = tone(bench)
    assert 1e-3 * abs(phasors[0]) ** 2 == pytest.approx(
        0.01 * gain * 10 ** (-bench.power_offset_db / 10), rel=0.02
    )
    assert phasors[:70] / phasors[0] == pytest.approx(1, abs=2e-3)
    assert phasors[70:] / phasors[0] == pytest.approx(-1j, abs=2e-3)  # 3 samples of -50 kHz


def test_a_fade_has_its_depth_and_its_time():
    with make_bench() as bench:
        play_beam(tuned(bench))
        bench.radio_errors.fade(20, for_s=0.05, after_s=0.03)
        level_db = db(np.abs(tone(bench)) ** 2)
    level_db -= level_db[0]
    assert level_db[41:69] == pytest.approx(-20, abs=0.1)
    assert np.delete(level_db, range(30, 80)) == pytest.approx(0, abs=0.02)


def test_the_noise_is_that_of_a_single_capture():
    with make_bench(impairments="indoor") as bench:
        bench.receiver.tune(CARRIER_HZ, RATE_HZ)
        one, gapless = bench.receiver.read(50_000, 60), next(bench.receiver.blocks(50_000, 60))
    assert np.var(gapless) == pytest.approx(np.var(one), rel=5 * np.sqrt(2 / 50_000))


def test_a_host_that_falls_behind_the_radios_buffers_loses_samples():
    with make_bench() as bench:
        blocks = tuned(bench).receiver.blocks(60_000, 0)
        next(blocks)
        for pause_s, gone_s in ((0.09, 0.1), (1.0, 1.1)):
            before_s = bench.clock.now_s()
            bench.clock.wait(pause_s)
            next(blocks)
            assert bench.clock.now_s() - before_s == pytest.approx(gone_s, abs=0.025)
