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
from tris_hw import DeviceError, Infeasible, Lab, open_run
from tris_hw.bench import iq_reader
from tris_hw.config.lab import load_config
from tris_hw.planning.following import Follower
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
        ("sense", {}, "either --empty or --background"),
        ("sense --empty --background bg", {}, "either --empty or --background"),
        ("sense --background bg --false-alarm-rate 0", {}, "false-alarm rate is 0"),
        ("sense --background location", {}, "is a run of 'locate', not a background"),
        ("sense --background bg", {"bench.probe": STAND | {"distance": "51 cm"}}, "in bench.probe"),
        ("sense --background bg", {"feed.max_power": "-3 dBm"}, "change in feed.max_power"),
        ("sense --background bg", {"bench.seed": 2}, "change in bench.seed"),
        ("track --background bg", {"carrier": "3.4 GHz"}, "a background for a carrier of 3.5"),
        ("track --duration 0", {}, "duration is 0 s"),
        ("track --duration soon", {}, "--duration: 'soon' is not"),
        ("track --interval 1ms", {}, "between dwells is 0.001 s"),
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


def test_a_track_reports_a_lost_target_and_finds_it_again(config, background, simulators):
    moving = scatterer(-20, azimuth_rate="5 deg/s", hidden=["2.2 s", "4.7 s"])
    with Lab(config(room(moving))) as lab:
        track = lab.track(6, background=background, interval_s=0.6, out="run")
        end_deg = np.degrees(simulators[0].true_scatterer(0, simulators[0].clock.now_s())[0])
        assert_safe(simulators[0])
    steps = open_run("run").to_dataframe()
    states = steps["state"][steps["state"] != steps["state"].shift()]
    assert list(states) == ["tracking", "coasting", "lost", "tracking"]
    assert track.losses == 1
    assert track.azimuth_deg == pytest.approx(end_deg, abs=SIGMAS * track.azimuth_sigma_deg)
    assert len(steps) == track.steps
    assert steps["user_1_rate_bit_s_hz"].min() > 2
    assert Path("run/track.png").exists()


def test_an_echo_is_timed_by_its_capture_however_long_the_host_then_computes(
    config, background, simulators, no_reports, monkeypatch
):
    delays_s = [1.0]

    def slow_at_first(*args, fit=iq_reader.fit_codes):
        simulators[0].clock.wait(delays_s.pop() if delays_s else 0.0)
        return fit(*args)

    monkeypatch.setattr(iq_reader, "fit_codes", slow_at_first)
    with Lab(config(room(scatterer(-20, azimuth_rate="5 deg/s")))) as lab:
        first = lab.track(0.01, background=background).run.journal[0]
    assert first["azimuth_rate_deg_s"] == pytest.approx(5, abs=1.5)


@pytest.mark.parametrize(
    ("duration", "code", "status"), [("", 0, "done"), ("60", 130, "interrupted")]
)
def test_ctrl_c_ends_a_track_safely_with_its_result(
    config, simulators, no_reports, monkeypatch, duration, code, status
):
    def interrupt_the_third(*args, plans=[], best_plan=Follower.best_plan):  # noqa: B006
        plans.append(best_plan(*args))
        if len(plans) == 3:
            raise KeyboardInterrupt
        return plans[-1]

    monkeypatch.setattr(Follower, "best_plan", interrupt_the_third)
    config(room())
    ran = tris("track --out run" + (duration and f" --duration {duration}"))
    assert (ran.code, manifest("run")["status"]) == (code, status)
    track = open_run("run")
    assert (track.steps, track.interrupted, track.state) == (2, True, "searching")
    assert_safe(simulators[0])


def test_a_fault_stops_a_track_safely_and_keeps_its_steps(config, simulators, no_reports):
    def progress(*_):
        simulators[0].radio_errors.fail("zeros")

    with Lab(config(room()), progress=progress) as lab, pytest.raises(DeviceError):
        lab.track(60, out="run")
    assert_safe(simulators[0])
    assert open_run("run").status == "failed"
    assert len(open_run("run").to_dataframe()) >= 1


def test_rates_that_leave_no_time_for_sensing_are_refused(config, simulators, no_reports):
    with Lab(config(room() | {"requirements.min_rate": 7.5})) as lab:
        lab.plan()
        with pytest.raises(Infeasible) as refusal:
            lab.track(1)
    assert "of the time that sensing takes" in refusal.value.__notes__[0]
    assert_safe(simulators[0])


def test_stored_runs_open():
    assert open_run(STORED / "background").empty
    stored = load_background(STORED / "background", load_config(ROOT / "lab.yaml", room()))
    assert stored.background.transfer.shape == (64,)
    assert open_run(STORED / "location").azimuth_deg == pytest.approx(-31, abs=0.3)
    assert open_run(STORED / "track").to_dataframe()["state"].iloc[-1] == "tracking"


def assert_accepted(trial, duration_s):
    errors, sigmas = trial.locate()
    assert np.hypot(*errors) < 0.3
    assert np.all(np.abs(errors) < SIGMAS * sigmas)
    for offsets_deg in ([0], [-12.5, 12.5]):
        count, errors, sigmas, _ = trial.sense(offsets_deg)
        assert count == len(offsets_deg)
        assert np.linalg.norm(errors, axis=1).max() < 1
        assert np.all(np.abs(errors) < SIGMAS * sigmas)
    track = trial.track(duration_s)
    assert track["gain held"] >= 0.95
    assert track["least rate of a cycle"] >= 2
    assert track["the same, stated"] == pytest.approx(track["share of the codes"], abs=0.03)
    assert abs(track["mean rate, stated less true"]) < 0.4


@pytest.mark.slow
def test_all_three_hold_on_a_typical_bench(tmp_path, no_reports):
    assert_accepted(Trial("typical", 31, tmp_path), 3.0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [32, 33])
def test_all_three_hold_on_a_calibrated_indoor_bench(tmp_path, no_reports, seed):
    assert_accepted(Trial("indoor", seed, tmp_path), 6.0)


@pytest.mark.slow
def test_a_beam_that_does_not_follow_fails_the_same_check(tmp_path, no_reports, monkeypatch):
    monkeypatch.setattr(Follower, "best_plan", lambda *_: None)
    assert Trial("typical", 31, tmp_path).track(8.0)["gain held"] < 0.8


@pytest.mark.slow
def test_looks_that_do_not_light_the_target_fail_it_too(tmp_path, no_reports, monkeypatch):
    monkeypatch.setattr("tris_hw.planning.following.illumination_codes", lambda codes, *_: codes)
    assert Trial("typical", 31, tmp_path).track(4.0)["gain held during looks"] < 0.2


@pytest.mark.slow
def test_without_a_background_what_moves_is_followed(config, simulators, no_reports):
    with Lab(config(room(scatterer(-20, azimuth_rate="5 deg/s")))) as lab:
        track = lab.track(6)
        end_deg = np.degrees(simulators[0].true_scatterer(0, simulators[0].clock.now_s())[0])
    assert abs(track.azimuth_deg - end_deg) < SIGMAS * track.azimuth_sigma_deg
    assert track.azimuth_sigma_deg < 4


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
    azimuth_deg, _, state, *_ = capsys.readouterr().out.split()
    assert (float(azimuth_deg), state) == (pytest.approx(-20, abs=1), "tracking")
