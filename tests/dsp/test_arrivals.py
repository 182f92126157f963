"""Direction finding on made-up soundings, whose waves are written out here."""

from dataclasses import replace

import numpy as np
import pytest

from tests.noise import SIGMAS, power_tolerance, rms_tolerance
from tris_hw.dsp.aperture import Aperture, Scan, angles_of, neighbours_of
from tris_hw.dsp.arrivals import find_arrivals
from tris_hw.dsp.background import Background, Dwell
from tris_hw.dsp.reflectors import with_room

K = 2 * np.pi / 0.1
CELLS = np.array([(column, row) for row in range(8) for column in range(8)])
XY = 0.05 * (CELLS - 3.5)
PLAIN = Aperture(XY, K, np.ones(64, dtype=complex), neighbours_of(CELLS))
SCAN = Scan(PLAIN, np.radians(70))
ONES = np.ones(64)


def point(azimuth_deg, elevation_deg, distance_m):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return np.array([np.sin(azimuth) * np.cos(elevation), np.sin(elevation), 1 / distance_m])


def wave(*place):
    u, v, curvature = point(*place)
    there = np.array([u, v, np.sqrt(1 - u**2 - v**2)]) / curvature
    ranges = np.linalg.norm(there - np.column_stack([XY, np.zeros(64)]), axis=1)
    waves = ranges**-1.5 * np.exp(-1j * K * ranges)
    return waves / np.linalg.norm(waves)


def noise(rng, units=64):
    return rng.normal(size=(units, 2)) @ [1, 1j] / np.sqrt(2)


def find(transfer, aperture=PLAIN, rate=1e-3, background=None):
    return find_arrivals(transfer, ONES, aperture, SCAN, SCAN.threshold(rate), [0.2], background)


def angles_deg(arrival):
    return np.degrees(angles_of(arrival.point, arrival.covariance))


def test_a_near_point_is_found_with_its_distance():
    (arrival,) = find(1e4 * wave(-38, 21, 1.5)).found
    assert angles_deg(arrival)[0] == pytest.approx([-38, 21], abs=1e-3)
    assert 1 / arrival.point[2] == pytest.approx(1.5, rel=1e-3)
    assert arrival.snr == pytest.approx(1e8, rel=1e-4)


def test_errors_and_stated_sigmas_are_those_of_the_closed_form():
    rng, snr = np.random.default_rng(1), 400
    found = [find(np.sqrt(snr) * wave(30, 0, 5) + noise(rng)).found[0] for _ in range(350)]
    angles, sigmas = np.moveaxis([angles_deg(arrival) for arrival in found], 1, 0)
    bound = np.degrees(1 / (np.sqrt(2 * snr) * K * XY[:, 0].std())) / [np.cos(np.pi / 6), 1]
    assert np.sqrt(np.mean((angles - [30, 0]) ** 2, axis=0)) == pytest.approx(
        bound, rel=rms_tolerance(350)
    )
    assert sigmas.mean(axis=0) == pytest.approx(bound, rel=0.1)


def test_the_false_alarm_rate_holds_and_is_not_far_too_cautious():
    rng, leakage = np.random.default_rng(2), 2000 * wave(80, 0, 0.5)
    looks = (np.exp(6j * rng.random()) * leakage + noise(rng) for _ in range(2400))
    alarms = sum(bool(find(look, rate=0.05, background=leakage).found) for look in looks)
    allowed = 0.05 * 2400  # the threshold is a bound, and about half as many come
    assert allowed / 2 - SIGMAS * np.sqrt(allowed / 2) < alarms <= allowed


def test_noise_that_was_understated_gives_no_targets_and_says_so():
    rng = np.random.default_rng(3)
    for _ in range(5):
        arrivals = find(3 * noise(rng))
        assert not arrivals.found
        assert arrivals.is_noisy


def test_a_weak_target_is_found_beside_a_strong_one_and_no_sidelobe_is():
    look = 300 * wave(-10, 0, 4) + 10j * wave(12, 5, 4) + noise(np.random.default_rng(4))
    strong, weak = find(look).found
    for arrival, true_deg, most_sigma_deg in ((strong, [-10, 0], 0.03), (weak, [12, 5], 1)):
        found_deg, sigmas_deg = angles_deg(arrival)
        assert np.all(np.abs(found_deg - true_deg) < SIGMAS * sigmas_deg)
        assert sigmas_deg.max() < most_sigma_deg


def test_a_single_row_gives_an_azimuth_and_admits_to_no_elevation():
    row = Aperture(XY[:8] * [1, 0], K, ONES[:8] + 0j, neighbours_of(CELLS[:8]))
    look, scan = 100 * np.exp(1j * K * XY[:8, 0] * np.sin(0.3)), Scan(row, 1.2)
    (arrival,) = find_arrivals(look, ONES[:8], row, scan, scan.threshold(1e-3), [0.0]).found
    (azimuth, _), (_, elevation_sigma) = angles_deg(arrival)
    assert azimuth == pytest.approx(np.degrees(0.3), abs=0.05)
    assert elevation_sigma > 20


def test_a_calibration_gives_up_its_room_which_then_makes_no_ghost():
    rng = np.random.default_rng(5)
    errors, wall = np.exp(0.05 * noise(rng)), (48, -12, 3)
    touching = np.abs(CELLS[:, None] - CELLS).sum(axis=2) == 1

    def heard(place):
        waves = wave(*place) + 0.15 * np.exp(6j * rng.random()) * wave(*wall)
        return 500 * errors * (waves + 0.02j * touching @ waves) + noise(rng)

    places = [(-25, 0, 6), (35, 0, 6), (5, 0, 6)]
    transfers = np.array([heard(place) for place in places])
    ratios = transfers / [wave(*place) for place in places]
    rough = replace(PLAIN, gains=np.mean(ratios / ratios.mean(axis=1, keepdims=True), axis=0))
    room = with_room(rough, np.array([point(*place) for place in places]), transfers)
    assert room.reflectors[:, :2] == pytest.approx(point(*wall)[None, :2], abs=0.01)
    assert room.reflections == pytest.approx([0.15], abs=0.02)
    assert room.coupling == pytest.approx(0.02j, abs=0.005)

    look = heard((-8, 10, 4))
    (target,) = find(look, room).found
    assert angles_deg(target)[0] == pytest.approx([-8, 10], abs=0.1)
    assert len(find(look, rough).found) > 1


def test_a_background_takes_its_noise_from_its_looks_and_not_from_their_word():
    rng, leakage = np.random.default_rng(6), 2000 * wave(80, 0, 0.5)
    turns = np.exp(6j * rng.random(8))
    background = Background.of([Dwell(t * leakage + noise(rng), 3 * ONES, 0.2) for t in turns])
    brief = Dwell(leakage, ONES, 0.05)
    assert background.difference_variance(brief) == pytest.approx(
        (4 + 1 / 8) * ONES, rel=power_tolerance(7 * 64)
    )
    assert not background.has_changed(brief)
    assert background.has_changed(replace(brief, transfer=0.8 * leakage))
