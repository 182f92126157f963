"""The impairments, and what the bench tells a test."""

import numpy as np
import pytest

from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.errors import InputError
from tris_hw.instruments.base import IqReceiver


def start(bench, center_hz=b.CENTER_HZ):
    bench.feed.on(b.CARRIER_HZ, 1e-3)
    bench.receiver.tune(center_hz, b.RATE_HZ)


@pytest.mark.parametrize("name", ["tris-4x4-1bit", "tris-8x8-1bit", "tris-16x16-2bit"])
def test_no_seed_gives_an_easy_uncalibrated_bench(name):
    board = load_map(name)
    for seed in range(40):
        with b.make_bench(board, impairments="uncalibrated", seed=seed) as bench:
            errors, stuck = bench.true_unit_errors, bench.stuck_units
            assert np.degrees(np.angle(errors)).std() >= 40
            assert (2 * b.db(np.abs(errors))).std() >= 1.5
            assert 0.03 * board.units <= len(stuck) < 0.03 * board.units + 1
            assert np.array_equal(np.flatnonzero(bench.true_transfer(*b.PROBE) == 0), stuck)


def test_a_typical_bench_keeps_gain_and_a_25_db_sinr_for_any_seed():
    places = [(np.radians(azimuth), 0, 6.0) for azimuth in (-25, 35, 5)]
    with b.make_bench() as ideal:
        drawn = np.array([ideal.true_transfer(*place) for place in places])
    zero_forcing = np.linalg.pinv(drawn)
    for seed in range(200):
        with b.make_bench(impairments="typical", seed=seed) as bench:
            powers = np.abs([bench.true_transfer(*place) @ zero_forcing for place in places]) ** 2
            assert not len(bench.stuck_units)
        wanted = np.diag(powers)
        assert 0 < np.abs(b.db(wanted)).max() < 0.2
        assert np.abs(b.db(wanted / (powers.sum(1) - wanted + 10**-2.5)) - 25).max() < 0.8


def test_the_truth_is_the_same_in_another_process_and_differs_by_seed():
    def truth(seed):
        with b.make_bench(impairments="uncalibrated", seed=seed) as bench:
            return bench.true_transfer(*b.PROBE).tobytes().hex()

    script = (
        "from tests.sim import benches as b\n"
        "print(b.make_bench(impairments='uncalibrated', seed=7).true_transfer(*b.PROBE)"
        ".tobytes().hex())"
    )
    assert b.run_python(script).strip() == truth(7) != truth(8)


@pytest.mark.parametrize("impairments", ["typical", "uncalibrated"])
@pytest.mark.parametrize("seed", range(4))
def test_the_true_transfer_gives_the_measured_harmonic(impairments, seed):
    with b.make_bench(impairments=impairments, seed=seed) as bench:
        wanted_w = 1e-3 * b.play_beam(bench)
        start(bench)
        power, frequency_hz = b.band(bench.receiver.read(100_000, 25), 350e3)
        assert abs(b.db(b.watts(power, 25, bench.power_offset_db) / wanted_w)) < 0.05
        # The controller's clock against the radio's; the radio's own cancels with its feed.
        assert 0.02 < abs(frequency_hz - 350e3) < 75e-6 * b.MODULATION_HZ


def test_a_real_radio_has_a_spur_an_image_steps_and_a_ceiling():
    with b.make_bench(impairments="typical") as bench:
        b.play(bench, (bench.true_transfer(*b.PROBE).real > 0).astype(int)[None])
        start(bench)
        iq = bench.receiver.read(50_000, 20)
        assert -49 < b.db(b.band(iq, 0)[0]) < -41
        assert -59 < b.db(b.band(iq, -300e3)[0] / b.band(iq, 300e3)[0]) < -51
        assert np.allclose(iq.real * 2047, np.rint(iq.real * 2047), atol=1e-3)
        loud = bench.receiver.read(1000, 71)
        assert (loud.real.min(), loud.imag.max()) == (-1, 1)
        assert bench.captures == 2


def test_an_lo_on_the_carrier_spoils_a_symmetric_spectrum():
    with b.make_bench(impairments="typical") as bench:
        b.play(bench, np.repeat(np.arange(16)[:, None] // 8, 64, 1))
        start(bench)
        offset = b.band(bench.receiver.read(50_000, 25), 350e3)[0]
        start(bench, b.CARRIER_HZ)
        assert b.db(b.band(bench.receiver.read(50_000, 25), 50e3)[0] / offset) < -3


def test_swapped_lanes_drive_each_others_units():
    told = np.zeros((16, 64), dtype=int)
    told[:8, 8:16] = 1
    with b.make_bench(swap_lanes=(1, 4)) as bench:
        b.play(bench, told)
        start(bench)
        got_w = b.watts(
            b.band(bench.receiver.read(50_000, 25), 350e3)[0], 25, bench.power_offset_db
        )
        wanted = bench.true_transfer(*b.PROBE)[32:40].sum() * b.pulse_harmonic(0, 0.5)
    assert got_w == pytest.approx(1e-3 * abs(wanted) ** 2, rel=2e-3)


def test_feed_and_supply_keep_account():
    with b.make_bench() as bench:
        idle_w = bench.supply.power_w()
        assert bench.feed.on(b.CARRIER_HZ, 0.1) == bench.feed_power_w == 0.1
        fed_w = bench.supply.power_w()
        b.play_beam(bench)
        assert 0.29 < idle_w < 0.31
        assert fed_w - idle_w == pytest.approx(0.1 / 0.8, rel=0.03)
        assert 0.2e-9 < (bench.supply.power_w() - fed_w) / (2 * 64 * b.MODULATION_HZ) < 0.4e-9
        bench.feed.off()
        assert (bench.feed_power_w, bench.peak_feed_power_w) == (0, 0.1)
        assert isinstance(bench.receiver, IqReceiver)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"impairments": "perfect"}, "ideal, typical, uncalibrated"),
        ({"seed": -1}, "seed"),
        ({"swap_lanes": (0, 8)}, "from 0 to 7"),
        ({"swap_lanes": (2, 2)}, "two different"),
        ({"probe": (0, 0, 0)}, "distance"),
        ({"reflection_share": -12}, "0.063 for -12 dB"),
        ({"polarisation": "horizontal"}, "use fullwave"),
        ({"line_wavelengths": 0.25}, "no coupling"),
        ({"horn_pattern": ([0, 1], [16, 4], [16])}, "three arrays"),
        ({"horn_pattern": ([0, 1], [12, -3], [12, 0])}, "linear gains"),
    ],
)
def test_a_bad_bench_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        b.make_bench(**changes)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda bench: bench.feed.on(3e9, float("nan")),
        lambda bench: bench.receiver.tune(3e9, 1e5),
        lambda bench: bench.receiver.read(100, 72),
        lambda bench: bench.receiver.read(0, 20),
        lambda bench: bench.serve(feed="horn"),
        lambda bench: bench.serve(turntable="other"),
        lambda bench: bench.serve(pluto_mode="other"),
        lambda bench: bench.serve(vendors={"generator": "other"}),
        lambda bench: bench.jam_turntable(),
    ],
)
def test_nothing_is_clamped_in_silence(misuse):
    with b.make_bench() as bench, pytest.raises(InputError):
        misuse(bench)
