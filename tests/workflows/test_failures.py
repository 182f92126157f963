"""Whatever fails, and whenever: the bench ends safe, the run says so, and its data can be read."""

import errno
import itertools
import os
import signal
import subprocess
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.labs import NO_PLUTO, TRIS_HW, assert_safe, manifest, tris
from tests.sim.benches import needs_libiio
from tris_hw import DeviceError, InputError, Lab
from tris_hw.controllers.tris import TrisController
from tris_hw.instruments import pluto, visa
from tris_hw.runs.folder import RunFolder
from tris_sim.devices import SimFeed, SimReceiver, SimSupply

pytestmark = pytest.mark.usefixtures("no_reports")

COMMANDS = [
    "deploy",
    pytest.param("calibrate", marks=pytest.mark.slow),
    "measure pattern --azimuth 0,10",
]
SMALL = {
    "surface.map": "tris-4x4-1bit",
    "scene.users": [{"azimuth": "-25 deg", "distance": "2 m"}],
    "scene.target.distance": "2 m",
    "bench.impairments": "ideal",
}
DEVICE_CALLS = {
    SimFeed: ["on", "off"],
    SimReceiver: ["tune", "read"],
    SimSupply: ["power_w"],
    TrisController: ["play", "playing_checksum", "stop"],
}


class Tripwire:
    """Counts calls, and fails in the one of number `at`; with `lasting`, in all later ones too."""

    def __init__(self, monkeypatch, calls, fail, lasting=False):
        self.at, self.count, self.last = None, 0, None
        for owner, names in calls.items():
            for name in names:
                monkeypatch.setattr(owner, name, self._wrap(getattr(owner, name), fail, lasting))

    def _wrap(self, function, fail, lasting):
        def wrapped(*args, **kwargs):
            self.count += 1
            if self.at and (self.count == self.at or (lasting and self.count > self.at)):
                self.last = function.__name__
                fail()
            return function(*args, **kwargs)

        return wrapped

    def runs(self, command):
        """Runs the command once for each of its steps, which then fails."""
        for self.at in itertools.count(1):
            self.count, folder = 0, f"run{self.at}"
            ran = tris(f"{command} --out {folder}")
            if self.count < self.at:
                assert (ran.code, self.at > 5) == (0, True)
                return
            yield ran, Path(folder)


def throw(error):
    raise error()


def assert_readable(folder):
    run = RunFolder(folder)
    run.journal()
    run.result()
    for path in folder.glob("*.npz"):
        assert run.arrays(path.stem)
    assert not list(folder.rglob("*.partial"))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_device_fault_at_every_step(config, simulators, monkeypatch, command):
    config(SMALL)
    wire = Tripwire(monkeypatch, DEVICE_CALLS, partial(throw, lambda: DeviceError("it broke.")))
    for ran, folder in wire.runs(command):
        simulator = simulators[-1]
        assert ran.code == 1
        assert "it broke" in ran.err
        assert_readable(folder)
        if manifest(folder)["status"] == "failed":
            assert_safe(simulator)
        else:  # the measurement was whole, and it was a step of the shutdown that failed
            assert {"off": "The feed may", "stop": "The surface may"}[wire.last] in ran.err
            assert simulator.feed_power_w == 0
            assert simulator.surface_safe or wire.last == "stop"


@pytest.mark.parametrize(
    "number",
    [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)],
    ids=["SIGINT", "SIGTERM"],
)
@pytest.mark.parametrize("command", COMMANDS)
def test_signals_from_every_step_on(config, simulators, monkeypatch, command, number):
    """Each later step gets the signal again, as from an impatient hand."""
    config(SMALL)
    wire = Tripwire(monkeypatch, DEVICE_CALLS, partial(signal.raise_signal, number), lasting=True)
    for ran, folder in wire.runs(command):
        assert ran.code == 130
        assert simulators[-1].feed_power_w == 0
        assert_readable(folder)
        if manifest(folder)["status"] != "done":
            assert manifest(folder)["status"] == "interrupted"
            assert_safe(simulators[-1])


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_at_every_write(config, simulators, monkeypatch, command):
    config(SMALL)

    def full():
        reserve = Path(f"run{wire.at}", ".reserve")
        if wire.count == wire.at or reserve.exists():  # giving that up makes room again
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    wire = Tripwire(monkeypatch, {os: ["fsync"]}, full, lasting=True)
    for ran, folder in wire.runs(command):
        assert ran.code == 1
        assert "No space left" in ran.err
        if wire.at > 1:  # else not even the manifest could be written
            assert manifest(folder)["status"] == "failed"
            assert_readable(folder)
        for simulator in simulators:
            assert_safe(simulator)


def test_one_failing_shutdown_step_does_not_stop_the_others(config, simulators, monkeypatch):
    def break_everything(*_):
        monkeypatch.setattr(SimFeed, "off", lambda _: throw(lambda: DeviceError("no answer.")))
        raise DeviceError("the receiver is gone.")

    config(SMALL)
    monkeypatch.setattr(SimReceiver, "read", break_everything)
    ran = tris("deploy --out run")
    assert "the receiver is gone" in ran.err
    assert "The feed may still be on" in ran.err
    assert "The feed may still be on" in manifest("run")["error"]
    assert simulators[0].surface_safe


def test_an_error_in_a_users_script_ends_a_held_feed(config, simulators):
    with pytest.raises(ZeroDivisionError), Lab.open(config(SMALL)) as lab:
        lab.deploy(hold_feed=True)
        raise ZeroDivisionError
    assert_safe(simulators[0])


def test_a_lab_works_again_after_a_failure(config, monkeypatch):
    wire = Tripwire(monkeypatch, {SimReceiver: ["read"]}, partial(throw, lambda: DeviceError("x")))
    wire.at = 2
    with Lab.open(config(SMALL)) as lab:
        with pytest.raises(DeviceError):
            lab.deploy()
        assert lab.deploy().requirements_met


def test_a_controller_that_resets_is_noticed(config, simulators, monkeypatch):
    config(SMALL)
    wire = Tripwire(monkeypatch, {SimReceiver: ["read"]}, lambda: simulators[0].controller.reset())
    wire.at = 2
    ran = tris("deploy")
    assert ran.code == 1
    assert "no longer plays the table" in ran.err


@pytest.fixture
def short_timeouts(monkeypatch):
    monkeypatch.setattr(pluto, "TIMEOUT_S", 0.5)
    monkeypatch.setattr(visa, "TIMEOUT_S", 0.5)


def check_link_faults(serve, command, instrument, fault, points):
    """The fault comes at `points` commands, spread over all that the instrument gets in a run."""
    simulator = serve(SMALL, feed="generator" if instrument == "generator" else "pluto")
    link = simulator.links[instrument]
    assert tris(f"{command} --out whole").code == 0
    failures = 0
    for at in np.linspace(1, link.commands, points + 2, dtype=int)[1:-1]:
        assert tris("safe").code == 0
        link.commands, folder = 0, Path(f"run{at}")
        link.on_command = lambda _, at=at: link.commands == at and getattr(link, fault)()
        ran = tris(f"{command} --out {folder}")
        link.on_command = None
        link.restore()
        assert_readable(folder)
        assert simulator.peak_feed_power_w <= 1e-3
        assert simulator.feed_power_w == 0 or "The feed may still be on" in ran.err
        assert not simulator.turntable_moving or "The turntable may still move" in ran.err
        if fault in ("drop", "delay_reply"):  # the instrument can be reached again
            assert "may still" not in ran.err
        if manifest(folder)["status"] != "done":
            assert (ran.code, manifest(folder)["status"]) == (1, "failed")
            assert simulator.surface_safe
            failures += 1
    assert failures


LINK_FAULTS = [
    ("pluto", "unplug"),
    ("pluto", "drop"),
    pytest.param("pluto", "stall", marks=pytest.mark.slow),
    ("turntable", "delay_reply"),
    ("turntable", "unplug"),
    ("generator", "delay_reply"),
]


@needs_libiio
@pytest.mark.parametrize(("instrument", "fault"), LINK_FAULTS)
@pytest.mark.slow
def test_a_link_fails_in_a_deploy(serve, short_timeouts, instrument, fault):
    check_link_faults(serve, "deploy", instrument, fault, points=1)


@needs_libiio
@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("instrument", "fault"), LINK_FAULTS)
def test_a_link_fails_all_through_a_run(serve, short_timeouts, instrument, fault, command):
    check_link_faults(serve, command, instrument, fault, points=8)


def test_a_pulled_controller_cable_is_named_and_the_feed_goes_off(serve):
    simulator = serve(SMALL, **NO_PLUTO)
    simulator.links["turntable"].on_command = lambda _: (
        simulator.feed_power_w and simulator.serial_server.close()
    )
    ran = tris("deploy")
    assert ran.code == 1
    assert "The surface may still be switching" in ran.err
    assert simulator.feed_power_w == 0


@pytest.mark.slow
def test_a_jammed_turntable_is_stopped(serve):
    simulator = serve(SMALL, **NO_PLUTO)
    simulator.jam_turntable()
    assert tris("deploy").code == 1
    assert_safe(simulator)


@pytest.mark.parametrize(
    "script",
    [
        ["-m", "tris_hw", "measure", "pattern"],
        ["-c", "import tris_hw; tris_hw.Lab.open('lab.yaml').measure_pattern()"],
    ],
    ids=["command", "script"],
)
def test_a_terminated_process_leaves_the_bench_safe(serve, script):
    simulator, feeding = serve(SMALL, **NO_PLUTO), threading.Event()
    simulator.links["turntable"].on_command = lambda _: simulator.feed_power_w and feeding.set()
    with subprocess.Popen([TRIS_HW[0], *script], stderr=subprocess.DEVNULL) as process:
        assert feeding.wait(120)
        process.terminate()
    assert process.returncode in (130, -signal.SIGINT)
    assert_safe(simulator)


def test_a_script_that_forgets_to_close_leaves_the_bench_safe(serve):
    simulator = serve(SMALL, **NO_PLUTO)
    script = "import tris_hw; lab = tris_hw.Lab.open('lab.yaml'); lab.deploy(hold_feed=True)"
    subprocess.run([TRIS_HW[0], "-c", script], check=True, timeout=120)
    assert simulator.peak_feed_power_w > 0
    assert_safe(simulator)


def test_a_refused_call_ends_a_held_feed(config, simulators):
    with Lab.open(config(SMALL)) as lab:
        lab.deploy(hold_feed=True)
        with pytest.raises(InputError):
            lab.measure_pattern([120])
        assert_safe(simulators[0])
