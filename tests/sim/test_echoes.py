import time

import numpy as np
import pytest

from tests.sim.benches import CARRIER_HZ, CENTER_HZ, RATE_HZ, band, db, make_bench, play, watts
from tris_hw.errors import InputError

STAND = (np.radians(80), 0.0, 0.5)
TARGET = {"azimuth_rad": 0.0, "distance_m": 4.0, "rcs_m2": 2.0}


def carrier_w(bench):
    bench.feed.on(CARRIER_HZ, 1e-3)
    bench.receiver.tune(CENTER_HZ, RATE_HZ)
    power, _ = band(bench.receiver.read(2**15, 20), CARRIER_HZ - CENTER_HZ, 500)
    return watts(power, 20, bench.power_offset_db)


def test_an_echo_follows_the_bistatic_radar_equation():
    # In the surface's own plane the probe gets no leakage.
    with make_bench(probe=(np.pi / 2, 0.0, 3.0), scatterers=[TARGET]) as bench:
        wavelength_m = 299_792_458 / CARRIER_HZ
        probe_area_m2 = 4.0 * wavelength_m**2 / (4 * np.pi)
        flux_w_m2 = 1e-3 * abs(bench.true_field(0.0, 0.0, 4.0).values[0]) ** 2 / probe_area_m2
        echo_w = flux_w_m2 * 2.0 / (4 * np.pi * 5.0**2) * probe_area_m2
        assert carrier_w(bench) < 1e-4 * echo_w
        bench.set_up_echoes(True)
        assert db(carrier_w(bench) / echo_w) == pytest.approx(0, abs=0.02)
        bench.set_up_echoes(False)
        assert carrier_w(bench) < 1e-4 * echo_w


@pytest.mark.parametrize("impairments", ["typical", "indoor"])
def test_leakage_and_clutter_are_tens_of_db_above_the_echo(impairments):
    with make_bench(impairments=impairments) as bench:
        background, there = (np.linalg.norm(bench.true_transfer(*s)) for s in (STAND, (0, 0, 4)))
        assert 30 < db(background**2 / (there**2 / (4 * np.pi * 4**2))) < 40


def test_a_scatterer_moves_turns_and_hides_on_the_benchs_clock():
    moves = {"azimuth_rate_rad_s": 0.1, "turns_after_s": 4.0, "hidden_s": (2.0, 3.0)}
    with make_bench(probe=(np.pi / 2, 0.0, 3.0), scatterers=[TARGET | moves]) as bench:
        bench.clock.wait(100)
        bench.set_up_echoes(True)
        azimuths = [bench.true_scatterer(0, 100 + time_s)[0] for time_s in (0, 1, 4, 7, 9)]
        assert azimuths == pytest.approx([0, 0.1, 0.4, 0.1, 0.1])
        seen_w = carrier_w(bench)
        bench.clock.wait(2)
        assert carrier_w(bench) < 1e-3 * seen_w


def test_the_clock_counts_captures_uploads_and_computing_but_no_sleep():
    with make_bench() as bench, bench.clock.timing():

        def taken_s(action):
            """Without all the CPU time that it took, and as the clock has it."""
            start_s, cpu_s = bench.clock.now_s(), time.process_time()
            action()
            taken_s = bench.clock.now_s() - start_s
            return taken_s - (time.process_time() - cpu_s), taken_s

        bench.receiver.tune(CENTER_HZ, RATE_HZ)
        least, most = taken_s(lambda: bench.receiver.read(10**5, 20))
        assert least - 1e-3 <= 0.04 + 0.025 <= most
        # 32 KiB with its framing, and the round trips to connect, write, check and swap.
        least, most = taken_s(lambda: play(bench, np.zeros((4096, 64), int), period_slots=16))
        assert least < 0.48 and most > 0.33 + 4 * 0.016
        assert taken_s(lambda: time.sleep(0.2))[1] < 0.1
        least, most = taken_s(lambda: sum(range(10**6)))
        assert abs(least) < 1e-3 < most


def test_an_impossible_scatterer_is_refused():
    with pytest.raises(InputError, match="distance above zero"):
        make_bench(scatterers=[TARGET | {"distance_m": 0.0}])


@pytest.mark.parametrize("gapless", [False, True])
def test_an_echo_has_its_doppler_shift_within_a_capture(gapless):
    leaving = TARGET | {"distance_rate_m_s": 1.5}
    with make_bench(probe=(np.pi / 2, 0.0, 0.01), scatterers=[leaving]) as bench:
        play(bench, np.zeros((2, 64), int), period_slots=2)
        bench.set_up_echoes(True)
        bench.feed.on(CARRIER_HZ, 1e-3)
        bench.receiver.tune(CENTER_HZ, RATE_HZ)
        iq = next(bench.receiver.blocks(2**16, 20)) if gapless else bench.receiver.read(2**16, 20)
    time_s = np.arange(len(iq)) / RATE_HZ
    slow = (iq * np.exp(-2j * np.pi * (CARRIER_HZ - CENTER_HZ) * time_s)).reshape(32, -1).mean(1)
    doppler_hz = np.polyfit(time_s[::2048], np.unwrap(np.angle(slow)), 1)[0] / (2 * np.pi)
    assert doppler_hz == pytest.approx(-2 * 1.5 * CARRIER_HZ / 299_792_458, rel=0.02)


def test_a_path_is_walked_at_its_speeds_and_ends_in_a_stop():
    path = [{"time_s": t, "azimuth_rad": 0.0, "distance_m": d} for t, d in ((2, 6), (3, 5.5))]
    with make_bench(scatterers=[TARGET | {"path": path}]) as bench:
        truths = [bench.true_target(0, time_s) for time_s in (0, 1, 2.5, 9)]
    assert [true.distance_m for true in truths] == pytest.approx([4, 5, 5.75, 5.5])
    assert [true.speed_m_s for true in truths] == pytest.approx([1, 1, -0.5, 0], abs=1e-6)


def test_a_person_has_the_stated_size_but_fluctuates_and_swings_the_legs():
    walking = TARGET | {"distance_rate_m_s": 1.0, "person": True}
    with make_bench(scatterers=[walking]) as bench:
        parts_m, sizes = bench.scatterers[0].parts(np.arange(0, 200, 0.01))
    areas_m2, speeds = np.sum(abs(sizes) ** 2, axis=1), np.diff(parts_m[:, 1, 2]) / 0.01
    assert areas_m2.mean() == pytest.approx(2, rel=0.15) and areas_m2.std() > 0.5
    assert (speeds.min(), speeds.max()) == pytest.approx((0, 2), abs=0.02)
