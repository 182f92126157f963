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
