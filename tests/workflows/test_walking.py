"""`sense` and `track` of what moves, while data plays, by the simulator's truth."""

from pathlib import Path

import numpy as np
import pytest

from tests.labs import ROOT, assert_safe, tris
from tests.noise import SIGMAS
from tests.workflows.test_sensing import room, scatterer
from tools import walks
from tools.bench_sensing import Trial
from tris_hw import Lab, open_run
from tris_hw.config.lab import load_config
from tris_hw.measurements.data_players import DataPlayer

STORED = ROOT / "tests/data/0.3"
WALKER = walks.walker([0, 4], [(-1.5, 3), (0.5, 5)])
FOUR_USERS = [{"azimuth": f"{deg} deg", "distance": "6 m"} for deg in (-45, -20, 25, 50)]


@pytest.mark.parametrize("version", [1, 2])
def test_sense_gives_directions_and_speeds_and_a_loop_names_its_blind_speeds(
    config, simulators, no_reports, version
):
    simulators.prepare = lambda bench: setattr(bench.controller, "protocol_version", version)
    config(room(scatterer(-10, distance_rate="0.9 m/s"), scatterer(20, distance_rate="-0.4 m/s")))
    ran = tris("sense --out run")
    found = open_run("run")
    targets = sorted(found.targets, key=lambda target: target.azimuth_deg)
    for target, (azimuth_deg, speed) in zip(targets, [(-10, 0.9), (20, -0.4)], strict=True):
        assert abs(target.azimuth_deg - azimuth_deg) < SIGMAS * target.azimuth_sigma_deg < 5
        assert target.speed_m_s == pytest.approx(speed, abs=0.03)
    chart = next(found.charts()).panels[0].map
    speed, azimuth = np.unravel_index(chart.values.argmax(), chart.values.shape)
    assert chart.y[speed] == pytest.approx(found.targets[0].speed_m_s, abs=0.07)
    assert chart.x[azimuth] == pytest.approx(found.targets[0].azimuth_deg, abs=4)
    blind = [299_792_458 / 3.5e9 / 2 * 12_500 / 128] * (version == 1)
    assert found.blind_speeds_m_s == pytest.approx(blind, rel=1e-3)
    assert ("blind at" in ran.out) == (version == 1)
    assert_safe(simulators[0])


def test_a_walker_is_followed_while_the_files_arrive(config, simulators):
    files, rng = [Path("a.bin"), Path("b.bin")], np.random.default_rng(0)
    config(room(WALKER) | {"scene.target.distance": "4 m"})
    for file in files:
        file.write_bytes(rng.bytes(1000))
    with walks.witnessing() as witness:
        ran = tris("track --duration 2 --out run --send a.bin b.bin")
    track = open_run("run")
    seen = walks.judge_track(witness.simulator, track)
    served = walks.Air(witness, track).judge(files, rng)
    assert seen["found after (s)"] < 1 and np.median(seen["direction error (deg)"]) < 2
    assert np.median(seen["speed error (m/s)"]) < 0.06
    assert served["file arrived"].all() and served["SINR lost (dB)"].max() < 2
    assert served["time with the gain, to 3 dB"] > 0.9
    assert (track.looks, track.sensing_share, track.identities) == (0, 0, 1)
    assert "times sent" in ran.out and Path("run/track.png").exists()
    assert_safe(simulators[0])


def test_time_counts_as_met_only_with_a_fresh_echo(config, no_reports):
    hiding = scatterer(-20, distance_rate="0.5 m/s", hidden=["1 s", "9 s"])
    with Lab(config(room(hiding) | {"scene.target.distance": "4 m"})) as lab:
        track = lab.track(2)
    assert 0.3 < track.met_share * track.duration_s < 1.2 and track.tracked_share > 0.7
    assert "no fresh echo" in " ".join(track.warnings)


def test_a_track_names_the_requirements_that_it_misses_or_does_not_hold(config, no_reports):
    asked = {"requirements.min_target_gain": "-40 dBm", "requirements.csi_error": "1 %"}
    with Lab(config(room(scatterer(-50, distance_rate="0.5 m/s")) | asked)) as lab:
        track = lab.track(0.8)
    told = " ".join(track.warnings)
    assert track.met_share == 0 < track.fresh_share
    assert "satisfy requirements.min_target_gain" in told and "hold requirements.csi_error" in told


def test_a_stalled_host_and_dropped_samples_are_told_and_give_no_target(
    config, simulators, no_reports
):
    def disturb(what, *_, done=[]):  # noqa: B006
        if what.startswith("Searching") and not done:
            done.append(simulators[0].pacer.stall(0.5, after_s=0.3))
            simulators[0].radio_errors.drop_samples(5000, after_s=0.08)

    with Lab(config(room()), progress=disturb) as lab:
        track = lab.track(1.6)
    assert track.identities == 0 and "could not follow" in " ".join(track.warnings)
    assert track.idle_share * track.duration_s == pytest.approx(0.5 - 0.17, abs=0.08)


@pytest.mark.parametrize(
    ("words", "changes", "told"),
    [
        ("track --send", {}, "one file for each user"),
        ("track lab.yaml lab.yaml", {}, "give --send"),
        ("track --send lab.yaml", {}, "number of files is 1"),
        ("track --send lab.yaml nothing", {}, "cannot be read"),
        (
            "track --duration 1 --send" + 4 * " lab.yaml",
            {"scene.users": FOUR_USERS},
            "cannot hold",
        ),
        ("sense", room(WALKER | {"azimuth_rate": "1 deg/s"}), "the place of the scatterer's rates"),
        ("sense", room(WALKER | {"path": 2 * WALKER["path"]}), "times that rise"),
    ],
)
def test_bad_input_touches_no_device(config, simulators, words, changes, told):
    config(room() | changes)
    ran = tris(words)
    assert (ran.code, simulators) == (2, []) and told in ran.err


def test_stored_walkers_and_their_runs_open():
    walker, leaving = load_config(STORED / "config/walkers.yaml").settings.bench.scatterers
    assert (walker.person, walker.path[0].time_s, leaving.distance_rate_m_s) == (True, 3, 0.5)
    speeds = sorted(t.speed_m_s for t in open_run(STORED / "sensing/moving").targets)
    assert speeds == pytest.approx([-0.5, 0.5], abs=0.15)
    track = open_run(STORED / "sensing/track")
    assert [target.identity for target in track.targets] == [1, 2] and len(track.files) == 1
    assert len(list(track.charts())) == 4
    assert open_run(STORED / "sensing/study").points[-1].efficiency_given_up > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("impairments", ["indoor", "fullwave"])
def test_a_walk_with_turns_and_a_stop_is_followed_in_a_room(tmp_path, no_reports, impairments):
    walk = Trial(impairments, 34, tmp_path).walk(5.0)
    assert walk["found after (s)"] < 2 and np.median(walk["direction error (deg)"]) < 3
    assert walk["time with the gain, to 3 dB"] > 0.9 and walk["file arrived"].all()
    assert walk["met_share, less the time with the whole gain"] < 0.05


@pytest.mark.slow
def test_beams_that_do_not_follow_fail_the_same_check(tmp_path, no_reports, monkeypatch):
    monkeypatch.setattr(DataPlayer, "aim", lambda *_: None)
    walk = Trial("typical", 31, tmp_path).walk(5.0)
    assert walk["met_share"] < 0.5 and walk["met_share, less the time with the whole gain"] < 0.05


@pytest.mark.slow
def test_two_walkers_who_cross_keep_their_identities(config, simulators, no_reports):
    both = walks.walker([0, 4], [(-1.4, 3), (2, 4.5)]), walks.walker([0, 4], [(2, 4.5), (-1.4, 3)])
    with Lab(config(room(*both))) as lab:
        track = lab.track(4)
    assert walks.keeps_identities(simulators[0], track)


@pytest.mark.slow
def test_a_turning_target_keeps_the_journals_clock_and_the_beam(config, simulators, no_reports):
    turning = scatterer(-10, azimuth_rate="10 deg/s", turns_after="2 s")
    with Lab(config(room(turning) | {"scene.target.distance": "4 m"})) as lab:
        track = lab.track(6, background=lab.sense(empty=True), interval_s=2)
    steps = track.to_dataframe()
    echoes = steps.dropna(subset=["echo_time_s"])
    true_deg = 10 - 10 * abs(echoes["echo_time_s"] % 4 - 2)
    assert np.median(abs(echoes["echo_azimuth_deg"] - true_deg)) < 1.5
    assert steps["beam_azimuth_deg"][steps["met"]].abs().max() < 23
