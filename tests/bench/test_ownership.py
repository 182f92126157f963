"""One process drives a bench, and however that one ends, the bench is left safe."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import psutil
import pytest
import serial

from tests.labs import NO_PLUTO, TRIS_HW, assert_safe, edit_config, tris
from tests.sim.benches import needs_libiio
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")

SMALL = {
    "surface.map": "tris-4x4-1bit",
    "scene.users": [{"azimuth": "-25 deg", "distance": "2 m"}],
    "scene.target.distance": "2 m",
    "bench.impairments": "ideal",
}
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def end_in_a_move(simulator, end):
    """Ends a sweep while the feed is on and the table turns. Gives its exit code and stderr."""
    moving, ended = threading.Event(), threading.Event()

    def hold_the_table(_):
        if simulator.feed_power_w and simulator.turntable_moving and not moving.is_set():
            simulator.jam_turntable()
            moving.set()
            ended.wait(120)

    simulator.links["turntable"].on_command = hold_the_table
    command = [*TRIS_HW, "measure", "pattern"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        assert moving.wait(120)
        end(process)
        ended.set()
        said = process.communicate(timeout=120)[1]  # the guard holds stderr until it is done
    return process.returncode, said


def guards():
    return [child for child in psutil.Process().children() if "guard" in child.cmdline()[-1]]


@posix_only
def test_sigquit_ends_a_run_as_ctrl_c_does(serve):
    simulator = serve(SMALL, **NO_PLUTO)
    code, said = end_in_a_move(simulator, lambda process: process.send_signal(signal.SIGQUIT))
    assert code == 130 and "guard" not in said
    assert_safe(simulator)


@posix_only
@pytest.mark.parametrize(
    "instruments",
    [pytest.param(NO_PLUTO, marks=pytest.mark.slow), pytest.param({}, marks=needs_libiio)],
)
def test_the_guard_outlives_a_killed_process_group_and_its_config(serve, instruments):
    def kill(process):
        Path("lab.yaml").write_text("half: [edited")
        os.killpg(process.pid, signal.SIGKILL)

    simulator = serve(SMALL, **instruments)
    code, said = end_in_a_move(simulator, kill)
    assert code == -signal.SIGKILL and "guard has made the bench safe" in said
    assert_safe(simulator)


@posix_only
@pytest.mark.slow
def test_the_guard_does_what_it_can_and_names_the_rest(serve):
    def kill(process):
        process.kill()
        simulator.links["generator"].close()

    simulator = serve(SMALL, **NO_PLUTO)
    assert "The feed may still be on" in end_in_a_move(simulator, kill)[1]
    assert simulator.surface_safe and not simulator.turntable_moving


@posix_only
@pytest.mark.slow
def test_the_next_run_waits_for_the_guard_and_keeps_its_own_feed(serve):
    def kill_and_deploy(process):
        process.kill()
        process.wait()
        simulator.jam_turntable(False)
        assert tris("deploy --hold-feed").code == 0

    simulator = serve(SMALL, **NO_PLUTO)
    assert "guard has made" in end_in_a_move(simulator, kill_and_deploy)[1]
    assert simulator.feed_power_w > 0


@posix_only
@pytest.mark.slow
def test_a_crash_is_noticed_though_a_forked_worker_lives_on(serve):
    simulator = serve(SMALL, **NO_PLUTO)
    script = (
        "import os, sys, tris_hw\n"
        "tris_hw.Lab.open('lab.yaml').deploy(hold_feed=True)\n"
        "if os.fork() == 0:\n"
        "    sys.stdin.read()\n"
        "os._exit(1)"
    )
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", script], **pipes) as process:
        release = threading.Timer(120, process.stdin.close)
        release.start()
        assert "killed, or crashed" in process.stderr.readline()
        assert not process.stdin.closed
        release.cancel()
    assert_safe(simulator)


def test_closing_dismisses_the_guard_and_a_held_feed_stays_on(serve):
    simulator = serve(SMALL, **NO_PLUTO)
    with Lab.open("lab.yaml") as lab:
        lab.deploy(hold_feed=True)
        (guard,) = guards()
        lab.close(keep_playing=True, hold_feed=True)
    assert not guard.is_running()
    assert simulator.feed_power_w > 0


def test_the_built_in_simulator_needs_no_guard(config):
    with Lab.open(config(SMALL)) as lab:
        lab.deploy()
        assert not guards()


@posix_only
def test_others_are_turned_away_and_leave_the_owners_feed_on(serve, tmp_path):
    simulator = serve(SMALL, **NO_PLUTO)
    own_folder = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path))
    with Lab.open("lab.yaml") as lab:
        lab.deploy(hold_feed=True)
        second = subprocess.run(
            [*TRIS_HW, "safe"], env=os.environ | own_folder, capture_output=True, timeout=120
        )
        assert f"in use by process {os.getpid()}".encode() in second.stderr
        assert simulator.feed_power_w > 0
        lab.close(keep_playing=True, hold_feed=True)

    # An owner that the lock cannot see, as one in a container is, still holds the serial port.
    master, slave = os.openpty()
    edit_config("lab.yaml", "lab.yaml", {"bench.controller.port": os.ttyname(slave)})
    with closing(serial.Serial(os.ttyname(slave), exclusive=True)):
        ran = tris("deploy")
        assert ran.code == 1 and "another program" in ran.err and "left as it is" in ran.err
        assert simulator.feed_power_w > 0
        assert tris("safe").code == 1
        assert simulator.feed_power_w == 0
    os.close(master)
    os.close(slave)
