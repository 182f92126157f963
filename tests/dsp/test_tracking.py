import numpy as np
import pytest

from tris_hw.dsp.tracking import COAST_S, HOLD_S, Sighting, Tracker

STEP_S = 0.2


def echo(azimuth_deg, speed=1.0, elevation_deg=0.0, **more):
    angles_rad = np.radians([azimuth_deg, elevation_deg])
    return Sighting(angles_rad, np.radians([0.5, 0.5]), 1e3, speed, **more)


def tracked(echoes_at, duration_s, tracker=None, start_s=0.0):
    tracker = tracker or Tracker(np.radians(14))
    for time_s in np.arange(start_s, duration_s + 1e-6, STEP_S).tolist():
        tracker.update(time_s, echoes_at(time_s))
    return tracker


def azimuths_deg(tracker, time_s):
    return {t.identity: np.degrees(t.at(time_s).angles_rad[0]) for t in tracker.targets}


def test_one_echo_is_no_target_and_two_give_the_rate():
    assert tracked(lambda t: [echo(5)] * (t == 0), 2).identities == 0
    tracker = tracked(lambda t: [echo(10 * t)], 0.2)
    assert azimuths_deg(tracker, 0.4) == {1: pytest.approx(4, abs=0.3)}


def test_a_target_that_turns_back_is_kept():
    tracker = tracked(lambda t: [echo(30 - 15 * abs(t - 2))], 3)
    assert azimuths_deg(tracker, 3.2) == {1: pytest.approx(12, abs=0.5)}


def test_a_target_that_climbs_is_kept():
    tracker = tracked(lambda t: [echo(0, elevation_deg=5 * t)], 3)
    assert tracker.identities == 1
    assert np.degrees(tracker.targets[0].at(3).angles_rad[1]) == pytest.approx(15, abs=2)


@pytest.mark.parametrize(("speed", "kept_s"), [(1.0, COAST_S), (0.1, HOLD_S)])
def test_a_silent_target_coasts_and_is_lost_but_later_if_it_had_stopped(speed, kept_s):
    tracker = tracked(lambda t: [echo(5, speed)] * (t < 1.01), 1 + kept_s - STEP_S)
    assert tracker.state == "coasting"
    tracked(lambda t: [], 1.4 + kept_s, tracker, 1 + kept_s)
    assert (tracker.state, tracker.losses) == ("lost", 1)
    tracked(lambda t: [echo(-40)], 10.2, tracker, 10)
    assert azimuths_deg(tracker, 10.2) == {2: pytest.approx(-40)}


@pytest.mark.parametrize("speeds", [(0.8, -0.8), (0.2, 0.2)])
def test_two_that_cross_keep_their_identities_even_as_one_echo(speeds):
    def echoes(time_s):
        azimuth_deg = 12 * time_s - 24
        if abs(azimuth_deg) < 6 and speeds[0] == speeds[1]:
            return [echo(0, speeds[0])]
        return [echo(azimuth_deg, speeds[0]), echo(-azimuth_deg, speeds[1])]

    assert azimuths_deg(tracked(echoes, 4), 4) == pytest.approx({1: 24, 2: -24}, abs=1)


def test_limbs_and_reflections_start_no_track():
    others = [echo(40, strength=0.01), echo(9, strength=0.5), echo(-40, companion=True)]
    assert tracked(lambda t: [echo(0, strength=1.0), *others * (t > 0.3)], 2).identities == 1
