"""`locate`, `sense` and `track`, by the simulator's truth."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

from tests.labs import ROOT, assert_safe, manifest, tris
from tests.noise import SIGMAS
from tests.sim.benches import needs_libiio
from tools.bench_sensing import STAND, Trial
from tris_hw import DeviceError, Lab, open_run
from tris_hw.bench.bench import Bench
from tris_hw.config.lab import load_config
from tris_hw.measurements.track_loop import TrackLoop
from tris_hw.results import publishing
from tris_hw.workflows.backgrounds import load_background

STORED = ROOT / "tests/data/0.2/sensing"


@pytest.fixture(scope="module")
def background(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, Lab(ROOT / "lab.yaml", overrides=room()) as lab:
        patch.setattr(publishing, "publish_report", lambda run, result: None)
        return lab.sense(empty=True, out=tmp_path_factory.mktemp("background")).run_dir


def scatterer(azimuth_deg, **more):
    return {"azimuth": f"{azimuth_deg} deg", "distance": "4 m", "rcs": "0 dBsm", **more}


def room(*scatterers, **more):
    return {"bench.probe": STAND, "bench.scatterers": list(scatterers), **more}


def test_stored_scatterers_open_to_the_same_values():
    (found,) = load_config(STORED.parent / "config/scatterers.yaml").settings.bench.scatterers
    angles_rad = found.azimuth_rad, found.elevation_rad
    rates_rad_s = found.azimuth_rate_rad_s, found.elevation_rate_rad_s
    assert np.degrees([*angles_rad, *rates_rad_s]) == pytest.approx([-20, 3, 5, -1])
    assert (found.distance_m, found.rcs_m2) == pytest.approx((4, 10))
    assert (found.turns_after_s, found.hidden_s) == (4, (1, 2.5))


def test_locate_prints_a_line_that_the_config_takes(config):
    config({"bench.probe": {"azimuth": "-31 deg", "elevation": "12 deg", "distance": "2 m"}})
    ran = tris("locate --out run")
    found = open_run("run")
    assert (found.azimuth_deg, found.elevation_deg) == pytest.approx((-31, 12), abs=0.3)
    assert abs(found.distance_m - 2) < SIGMAS * found.distance_sigma_m < 0.2
    assert "Simulated" in ran.out and "Each mm more turns every direction by 0.19 deg" in ran.out
    pasted = YAML(typ="safe").load(re.search("{.*}", ran.out)[0])
    Lab(config({"scene.users": [pasted]})).close()
    assert Path("run/angle_map.png").exists()


def test_locate_gives_no_distance_in_the_far_field(config, no_reports):
    config({"bench.probe": {"azimuth": "10 deg", "distance": "40 m"}})
    found = tris("locate --json").json
    assert found["distance_m"] is None and "distance" not in found["config_line"]
    sigma_per_m = 0.035  # the curvature's noise; the bound itself allows for twice that
    assert 1 / (1 / 40 + (SIGMAS + 2) * sigma_per_m) < found["least_distance_m"] < 40


def test_locate_widens_its_uncertainty_on_a_surface_that_needs_a_calibration(config, no_reports):
    stand = {"azimuth": "20 deg", "distance": "5 m"}
    with Lab(config({"bench.probe": stand, "bench.impairments": "uncalibrated"})) as lab:
        found = lab.locate()
    assert 1 < abs(found.azimuth_deg - 20) < 2 * found.azimuth_sigma_deg
    assert any("does not fit the model" in warning for warning in found.warnings)


def test_sense_lists_what_has_come_strongest_first(config, background, simulators):
    config(room(scatterer(-10, rcs="-6 dBsm"), scatterer(15, elevation="8 deg")))
    ran = tris(["sense", "--background", str(background), "--out", "run", "--json"])
    strong, weak = ran.json["targets"]
    for target, true_deg in ((strong, (15, 8)), (weak, (-10, 0))):
        for axis, angle_deg in zip(("azimuth", "elevation"), true_deg, strict=True):
            error_deg, sigma_deg = target[f"{axis}_deg"] - angle_deg, target[f"{axis}_sigma_deg"]
            assert abs(error_deg) < SIGMAS * sigma_deg < 3
    assert strong["snr_db"] - weak["snr_db"] == pytest.approx(6, abs=1.5)
    assert "Angle map" in Path("run/report.html").read_text(encoding="utf-8")
    assert len(open_run("run").to_dataframe()) == 2
    assert_safe(simulators[0])


def test_an_empty_room_gives_an_empty_list(config, background, no_reports):
    config(room())
    found = tris(["sense", "--background", str(background), "--json"]).json
    assert (found["targets"], found["warnings"], found["false_alarm_rate"]) == ([], [], 1e-3)


def test_a_probe_that_was_knocked_gives_no_target_without_a_warning(
    config, background, simulators, no_reports
):
    def knock(simulator):
        simulator.set_up_echoes = lambda _: simulator.place_probe(np.radians(79), 0.0, 0.5)

    simulators.prepare = knock
    with Lab(config(room())) as lab:
        found = lab.sense(background)
    assert "The probe, or something beside it, has moved" in " ".join(found.warnings)
    assert all(abs(target.azimuth_deg) < 60 for target in found.targets)


@pytest.mark.parametrize(
    ("words", "changes", "told"),
    [
        ("sense --empty --background bg", {}, "either --empty or --background"),
        ("sense --background bg --false-alarm-rate 0", {}, "false-alarm rate is 0"),
        ("sense --background location", {}, "is a run of 'locate', not a background"),
        ("sense --background bg", {"bench.probe": STAND | {"distance": "51 cm"}}, "in bench.probe"),
        ("sense --background bg", {"feed.max_power": "-3 dBm"}, "change in feed.max_power"),
        ("sense --background bg", {"bench.seed": 2}, "change in bench.seed"),
        ("track --background bg", {"carrier": "3.4 GHz"}, "a background for a carrier of 3.5"),
        ("track --duration 0", {}, "duration is 0 s"),
        ("track --duration soon", {}, "--duration: 'soon' is not"),
        ("track --interval 1ms", {}, "between looks is 0.001 s"),
        ("track", {"scene.target": None, "requirements.min_target_gain": None}, "needs scene.t"),
    ],
)
def test_bad_input_touches_no_device(config, simulators, words, changes, told):
    config(room() | changes)
    shutil.copytree(STORED / "background", "bg")
    shutil.copytree(STORED / "location", "location")
    ran = tris(words)
    assert (ran.code, simulators, Path("runs").exists()) == (2, [], False)
    assert told in ran.err


def test_a_target_beyond_the_scan_is_not_blamed_on_the_probe(config, background, no_reports):
    with Lab(config(room(scatterer(-75, distance="3 m", rcs="10 dBsm")))) as lab:
        told = " ".join(lab.sense(background).warnings)
    assert "beyond the 70 deg" in told and "has moved" not in told


def test_a_track_reports_a_lost_target_and_finds_it_again(config, simulators, no_reports):
    moving = scatterer(-20, distance_rate="0.5 m/s", hidden=["0.6 s", "2.3 s"])
    with Lab(config(room(moving))) as lab:
        track = lab.track(2.9, out="run")
        assert_safe(simulators[0])
    steps = open_run("run").to_dataframe()
    states = steps["state"][steps["state"] != steps["state"].shift()]
    assert list(states) == ["searching", "tracking", "coasting", "lost", "tracking"]
    assert (track.losses, track.targets[0].identity, len(steps)) == (1, 2, track.steps)
    assert track.azimuth_deg == pytest.approx(-20, abs=SIGMAS * track.azimuth_sigma_deg)
    assert steps["user_1_rate_bit_s_hz"].min() > 2


def test_only_a_target_that_stands_still_costs_the_users_looks(
    config, background, no_reports, monkeypatch
):
    played, play = [], Bench.play

    def noted(bench, frame):
        play(bench, frame)
        played.append((bench.clock.now_s(), frame is not None and frame.slots == 2))

    with Lab(config(room(scatterer(-20, distance_rate="0.5 m/s")))) as lab:
        assert lab.track(1.2, background=background, interval_s=0.1).looks == 0
    monkeypatch.setattr(Bench, "play", noted)
    with Lab(config(room(scatterer(-20)))) as lab:
        track = lab.track(2.5, background=background)
    times_s, coded = np.array(played).T
    paused = coded[:-1] * (times_s[:-1] > times_s[-1] - track.duration_s)
    true_share = np.diff(times_s) @ paused / track.duration_s
    assert track.looks >= 2 and true_share <= track.sensing_share < true_share + 0.15
    assert (track.state, track.azimuth_deg) == ("tracking", pytest.approx(-20, abs=2))
    assert track.met_share <= 1 - track.sensing_share


@pytest.mark.parametrize(
    ("duration", "code", "status"), [("", 0, "done"), ("60", 130, "interrupted")]
)
def test_ctrl_c_ends_a_track_safely_with_its_result(
    config, simulators, no_reports, monkeypatch, duration, code, status
):
    def interrupt_the_third(loop, step=TrackLoop.step):
        if (entry := step(loop)).step == 2:
            raise KeyboardInterrupt
        return entry

    monkeypatch.setattr(TrackLoop, "step", interrupt_the_third)
    config(room())
    ran = tris("track --out run" + (duration and f" --duration {duration}"))
    assert (ran.code, manifest("run")["status"]) == (code, status)
    track = open_run("run")
    assert (track.steps, track.interrupted, track.state) == (2, True, "searching")
    assert_safe(simulators[0])


def test_a_fault_stops_a_track_safely_and_keeps_its_steps(config, simulators, no_reports):
    def progress(what, *_):
        if what.startswith("Searching"):
            simulators[0].radio_errors.fail("zeros")

    with Lab(config(room()), progress=progress) as lab, pytest.raises(DeviceError):
        lab.track(60, out="run")
    assert_safe(simulators[0])
    assert open_run("run").status == "failed"
    assert len(open_run("run").to_dataframe()) >= 1


def test_stored_runs_open():
    assert open_run(STORED / "background").empty
    stored = load_background(STORED / "background", load_config(ROOT / "lab.yaml", room()))
    assert stored.background.transfer.shape == (64,)
    assert open_run(STORED / "location").azimuth_deg == pytest.approx(-31, abs=0.3)
    assert open_run(STORED / "track").to_dataframe()["state"].iloc[-1] == "tracking"


def assert_accepted(trial):
    errors, sigmas = trial.locate()
    assert np.hypot(*errors) < 0.3
    assert np.all(np.abs(errors) < SIGMAS * sigmas)
    for offsets_deg in ([0], [-12.5, 12.5]):
        count, errors, sigmas, _ = trial.sense(offsets_deg)
        assert count == len(offsets_deg)
        assert np.linalg.norm(errors, axis=1).max() < 1
        assert np.all(np.abs(errors) < SIGMAS * sigmas)


@pytest.mark.slow
def test_locate_and_sense_hold_on_a_typical_bench(tmp_path, no_reports):
    assert_accepted(Trial("typical", 31, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [32, 33])
def test_locate_and_sense_hold_on_a_calibrated_indoor_bench(tmp_path, no_reports, seed):
    assert_accepted(Trial("indoor", seed, tmp_path))


@pytest.mark.slow
def test_a_distance_in_a_room_is_within_its_stated_uncertainty(tmp_path, no_reports):
    trial = Trial("indoor", 3, tmp_path)
    for azimuth_deg, distance_m, rcs in [(-25, 4, "0 dBsm"), (10, 6, "6 dBsm")]:
        there = scatterer(azimuth_deg, distance=f"{distance_m} m", rcs=rcs)
        background = trial.background
        with trial.lab(scatterers=[there]) as lab:
            found = lab.sense(background, calibration=trial.calibration).targets[0]
        assert (
            not found.distance_m or abs(found.distance_m - distance_m) < 4 * found.distance_sigma_m
        )


@pytest.mark.slow
@needs_libiio
def test_the_real_clients_sense_and_track_on_a_served_bench(serve, no_reports):
    simulator = serve(room(scatterer(12)), turntable=None)
    with Lab("lab.yaml") as lab:
        simulator.set_up_echoes(False)
        background = lab.sense(empty=True)
        simulator.set_up_echoes(True)
        (target,) = lab.sense(background).targets
        track = lab.track(1.5, background=background)
    assert target.azimuth_deg == pytest.approx(12, abs=1)
    assert track.azimuth_deg == pytest.approx(12, abs=SIGMAS * track.azimuth_sigma_deg)
    assert_safe(simulator)


@pytest.mark.slow
def test_the_manuals_example_runs(config, no_reports, capsys):
    page = (ROOT / "docs/sensing.md").read_text(encoding="utf-8")
    config()
    exec(re.search("```python\n(.*?)```", page, re.S)[1], {})
    azimuth_deg, speed_m_s, state, *_ = capsys.readouterr().out.split()
    assert (float(azimuth_deg), state) == (pytest.approx(-20, abs=2), "tracking")
    assert float(speed_m_s) == pytest.approx(0.8, abs=0.05)
