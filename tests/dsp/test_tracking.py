import numpy as np
import pytest

from tris_hw.dsp.tracking import Bearing, Tracker


def echo(azimuth_deg):
    return Bearing(np.radians([azimuth_deg, 0.0]), np.radians([0.3, 0.3]))


def following(rate_deg_s, looks):
    tracker = Tracker(np.radians(14))
    for time_s in range(looks):
        tracker.update(time_s, [echo(rate_deg_s * time_s)])
    return tracker


def azimuth_deg(tracker, time_s):
    return np.degrees(tracker.at(time_s).angles_rad[0])


def test_two_looks_give_the_rate():
    assert azimuth_deg(following(5, 2), 2) == pytest.approx(10, abs=0.2)


def test_a_stronger_echo_elsewhere_does_not_take_the_track():
    tracker = following(5, 3)
    assert tracker.update(3, [echo(-30), echo(15)]) == 1
    assert tracker.update(4, [echo(-30)]) is None
    assert azimuth_deg(tracker, 4) == pytest.approx(20, abs=0.3)


def test_a_target_that_turns_back_is_kept():
    tracker = following(5, 5)
    for time_s, azimuth in ((5, 15), (6, 10), (7, 5)):
        assert tracker.update(time_s, [echo(azimuth)]) == 0
    assert azimuth_deg(tracker, 8) == pytest.approx(0, abs=1.5)


def test_it_coasts_with_a_growing_doubt_then_loses_the_target_and_begins_anew():
    tracker, states = following(5, 3), []
    assert tracker.at(4).sigmas_rad[0] > 2 * tracker.at(2).sigmas_rad[0]
    for time_s, echoes in enumerate([[], [], [], [], [echo(-40)]], 3):
        tracker.update(time_s, echoes)
        states.append(tracker.state)
    assert states == ["coasting", "coasting", "lost", "lost", "tracking"]
    assert (tracker.losses, azimuth_deg(tracker, 8)) == (1, pytest.approx(-40))
