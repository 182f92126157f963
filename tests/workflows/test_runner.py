"""What the one runner does for every measurement: resuming, its record of itself, and the bench."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.labs import NO_PLUTO, STATIC_BOARD, TRIS_HW, assert_safe, manifest, places, tris
from tests.sim.benches import needs_libiio
from tris_hw import DeviceError, InputError, Lab, TrisError, open_run
from tris_hw.bench.bench import Bench
from tris_hw.config.lab import load_config
from tris_hw.measurements.calibrate import Calibrate
from tris_hw.measurements.deploy import Deploy
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.recorder import Recorder
from tris_sim.devices import SimFeed, SimReceiver

pytestmark = pytest.mark.usefixtures("no_reports")

SMALL = {
    "surface.map": "tris-4x4-1bit",
    "scene.users": places(-25, 35, distance="2 m"),
    "scene.target.distance": "2 m",
    "bench.impairments": "ideal",
}
ECHOES = {"bench.probe": {"azimuth": "80 deg", "distance": "50 cm"}}


def status(folder):
    return json.loads(Path(folder, "status.json").read_text())


def keys(folder):
    return [line["key"] for line in RunFolder(Path(folder)).journal() if not line.get("more")]


def stop_after(monkeypatch, steps):
    """Presses Ctrl-C once so many steps are on the disk. Gives the keys that are recorded."""
    recorded, record = [], Recorder.record

    def record_and_count(run, *entries, key=None):
        record(run, *entries, key=key)
        recorded.append(key or run.step)
        if len(recorded) == steps:
            raise KeyboardInterrupt

    monkeypatch.setattr(Recorder, "record", record_and_count)
    return recorded


@pytest.mark.parametrize(
    ("command", "changes", "steps"),
    [
        ("calibrate", SMALL, 1),
        ("deploy", SMALL, 2),
        ("deploy --refine 1", SMALL, 5),
        ("deploy", SMALL | {"scene.target.uncertainty": "3 deg"}, 7),
        ("deploy --search 4", STATIC_BOARD, 3),
        ("measure pattern --azimuth 0,0,5", SMALL, 1),
        ("measure link --symbols 32", SMALL, 1),
        ("measure units", SMALL, 9),
        ("measure reference --power -40dBm", SMALL, 1),
        ("locate", SMALL, 1),
        ("sense --empty", SMALL | ECHOES, 6),
        ("track --duration 2.5", SMALL | ECHOES, 2),
    ],
)
def test_each_measurement_resumes_and_reads_nothing_twice(
    config, simulators, monkeypatch, command, changes, steps
):
    config(changes)
    recorded = stop_after(monkeypatch, steps)
    assert tris(f"{command} --out run").code == 130
    assert (manifest("run")["status"], status("run")["feed"]) == ("interrupted", "off")
    before = Path("run/journal.jsonl").read_bytes()
    with Path("run/journal.jsonl").open("ab") as file:  # as a kill leaves a step of several lines
        file.write(b'{"kind": "code frame", "key": "user 2", "more": true}\n{"kind": "co')

    ran = tris(f"{command} --resume run")
    assert ran.code == 0, ran.err
    assert Path("run/journal.jsonl").read_bytes().startswith(before)
    assert keys("run") == recorded == list(dict.fromkeys(recorded))
    assert open_run("run").verdict == status("run")["verdict"]
    assert simulators[-1].feed_power_w == 0


def test_a_resumed_track_counts_its_time_once(config, monkeypatch):
    stop_after(monkeypatch, 2)
    with Lab(config(SMALL | ECHOES)) as lab:
        with pytest.raises(KeyboardInterrupt):
            lab.track(3.0, out="run")
        track = lab.track(3.0, out="run", resume=True)
    steps = track.to_dataframe()
    assert steps["step"].tolist() == list(range(track.steps))
    assert steps["time_s"].is_monotonic_increasing
    assert 3 <= track.duration_s < 3 + 1  # a step that is under way is finished
    assert not track.interrupted and "was resumed" in track.warnings[0]


@pytest.mark.parametrize(
    ("again", "told"),
    [
        ("deploy --refine 2 --resume run", "another --refine (1)"),
        ("deploy --refine 1 --resume run --set feed.distance=31cm", "feed.distance"),
        ("deploy --dry-run --resume run", "only if it measures"),
        ("track --resume run", "has an end"),
        ("calibrate --resume run", "is a run of 'deploy'"),
    ],
)
def test_a_run_is_resumed_only_as_it_began(config, simulators, monkeypatch, again, told):
    config(SMALL)
    stop_after(monkeypatch, 1)
    tris("deploy --refine 1 --out run")
    ran = tris(again)
    assert (ran.code, len(simulators)) == (2, 1)
    assert told in ran.err


@needs_libiio
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
def test_a_calibration_with_a_pluto_that_was_killed_visits_no_finished_place(serve, monkeypatch):
    simulator, running = serve(SMALL | {"bench.impairments": "uncalibrated"}), []

    def kill_at_the_second_place(_):
        if running and Path("run/journal.jsonl").exists() and simulator.turntable_moving:
            os.kill(running.pop().pid, signal.SIGKILL)

    simulator.links["turntable"].on_command = kill_at_the_second_place
    with subprocess.Popen(
        [*TRIS_HW, "calibrate", "--out", "run"], stderr=subprocess.PIPE
    ) as process:
        running.append(process)
        assert b"guard has made the bench safe" in process.communicate(timeout=300)[1]
    assert keys("run") == ["user 1"]
    assert status("run")["progress"] == {"what": "Calibrating", "done": 1, "total": 3}

    visited, go_to = [], Bench.go_to
    monkeypatch.setattr(Bench, "go_to", lambda *args: visited.append(args[1]) or go_to(*args))
    with Lab("lab.yaml") as lab:
        found = lab.calibrate(out="run", resume=True)
    assert visited == found.places[1:]
    for place, transfer, radius in zip(found.places, found.transfers, found.radii, strict=True):
        true = simulator.true_transfer(place.azimuth_rad, place.elevation_rad, place.distance_m)
        turned = transfer * np.exp(1j * np.angle(np.vdot(transfer, true)))
        assert np.linalg.norm(turned - true) < radius
    assert_safe(simulator)


def test_an_analysis_is_repeated_from_the_folder_with_no_device(config, simulators):
    path = config(SMALL | {"scene.target.uncertainty": "3 deg"})
    with Lab(path) as lab:
        plan = lab.plan()
        calibration, deployment = lab.calibrate(), lab.deploy(plan=plan, refine=1)
    measurements = Calibrate(load_config(path)), Deploy(plan, False, False, 0, 1, lambda *_: None)
    for measurement, result in zip(measurements, (calibration, deployment), strict=True):
        assert measurement.analyse(RunFolder(result.run_dir).record()).summary == result.summary
    assert len(simulators) == 1


def test_the_status_follows_the_feed(config, simulators, monkeypatch):
    seen, read = set(), SimReceiver.read
    monkeypatch.setattr(SimReceiver, "read", lambda *a: seen.add(status("a")["feed"]) or read(*a))
    with Lab(config(SMALL)) as lab:
        lab.deploy(out="a", hold_feed=True)
        assert (seen, status("a")["feed"], status("a")["verdict"]) == ({"on"}, "held on", "met")
        assert status("a")["progress"] == {"what": "Measuring", "done": 3, "total": 3}
        lab.deploy(out="b", hold_feed=True)
        assert (status("a")["feed"], status("b")["feed"]) == ("off", "held on")
    assert status("b")["feed"] == "off"


def test_a_feed_that_does_not_answer_is_not_called_off(config, monkeypatch):
    def fail(*_):
        monkeypatch.setattr(SimFeed, "off", fail)
        raise DeviceError("no answer.")

    config(SMALL)
    monkeypatch.setattr(SimReceiver, "read", fail)
    assert tris("deploy --out run").code == 1
    assert status("run")["feed"] == "unknown"


@pytest.mark.parametrize(
    "command", ["calibrate", "locate", "sense --empty", "track", "measure link"]
)
def test_a_receiver_that_reads_too_little_is_refused_from_the_config(serve, command):
    simulator, commands = serve(SMALL, **NO_PLUTO), []
    for link in simulator.links.values():
        link.on_command = commands.append
    ran = tris(f"{command} --out run")
    assert (ran.code, commands, Path("run").exists()) == (2, [], False)
    assert "bench.receiver: an analyser gives powers only" in ran.err


def test_a_new_lab_takes_the_bench_from_an_idle_one_and_not_from_a_busy_one(serve):
    simulator = serve(SMALL | {"scene.users": places(-25, distance="2 m")}, **NO_PLUTO)

    def interfere(what, *_):
        if what == "Sweeping":
            with pytest.raises(TrisError, match="in use by"):
                second.measure_pattern([0])
            assert simulator.feed_power_w > 0

    with Lab("lab.yaml", progress=interfere) as first, Lab("lab.yaml") as second:
        first.deploy(hold_feed=True, out="held")
        assert second.deploy().requirements_met
        assert status("held")["feed"] == "off"
        assert first.measure_pattern([0]).points == 1
    assert_safe(simulator)


def test_a_damaged_entry_is_named(config, monkeypatch):
    stop_after(monkeypatch, 1)
    with Lab(config(SMALL)) as lab:
        with pytest.raises(KeyboardInterrupt):
            lab.deploy(out="run")
        journal = Path("run/journal.jsonl")
        journal.write_text(json.dumps(json.loads(journal.read_text()) | {"sigmas_w": "x"}) + "\n")
        with pytest.raises(InputError, match="damaged entry of the kind 'place'"):
            lab.deploy(out="run", resume=True)
