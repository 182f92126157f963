"""Whole runs with radios behind SoapySDR, through the real library."""

import os
import signal
from dataclasses import astuple
from unittest.mock import patch

import numpy as np
import pytest

from tests.bench.test_ownership import SMALL, end_in_a_move
from tests.labs import ROOT, UNCALIBRATED, assert_safe, tris
from tests.sim.benches import needs_libiio, needs_soapy
from tris_hw import Lab
from tris_hw.config.lab import load_config
from tris_hw.errors import InputError
from tris_hw.results import publishing
from tris_hw.workflows.serve import served

pytestmark = pytest.mark.usefixtures("no_reports")

STORED = ROOT / "tests" / "data" / "0.3" / "config" / "soapy.yaml"
PAIRS = [("usrp", "usrp"), ("limesdr", "limesdr"), ("hackrf", "usrp"), ("generator", "hackrf")]


@pytest.fixture(scope="module")
def with_a_pluto(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pluto")
    source = load_config(ROOT / "lab.yaml", UNCALIBRATED)
    with (
        patch.object(publishing, "publish_report"),
        served(source, folder / "lab.yaml"),
        Lab.open(folder / "lab.yaml", runs_dir=folder) as lab,
    ):
        channels = lab.calibrate()
        plan = lab.plan(channels)
        return channels, plan, lab.deploy(plan=plan)


@needs_soapy
@needs_libiio
@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "receiver"),
    PAIRS,
)
def test_calibrate_and_deploy_agree_with_the_plutos(serve, with_a_pluto, feed, receiver):
    """Two benches of one seed hide the same errors."""
    pluto_channels, plan, pluto = with_a_pluto
    simulator = serve(UNCALIBRATED, feed=feed, receiver=receiver)
    with Lab.open("lab.yaml") as lab:
        channels = lab.calibrate()
        same_table = lab.deploy(plan=plan)
        own_table = lab.deploy(calibration=channels)
    assert_safe(simulator)

    assert channels.stuck_units.tolist() == pluto_channels.stuck_units.tolist()
    for at, place in enumerate(channels.places):
        found, radius = channels.transfers[at], channels.radii[at]
        assert distance(found, simulator.true_transfer(*astuple(place))) <= radius
        radii = radius + pluto_channels.radii[at]
        assert distance(found, pluto_channels.transfers[at]) <= radii
        assert radius < 2 * pluto_channels.radii[at]
    for figure, sigma in (("target_gain_dbm", "target_gain_db"), ("user_sinr_db",) * 2):
        ours, theirs = (np.array(getattr(run.measured, figure)) for run in (same_table, pluto))
        noise_db = np.hypot(*(getattr(run.uncertainty, sigma) for run in (same_table, pluto)))
        # Each feed stays up to 0.02 dB under the power that was asked for.
        assert np.all(np.abs(ours - theirs) < 5 * noise_db + 0.02), figure
    assert own_table.requirements_met and not own_table.warnings


def distance(transfer, other):
    """Compare two channels but for their common phase, which no receiver can know."""
    return np.linalg.norm(transfer * np.exp(1j * np.angle(np.vdot(transfer, other))) - other)


@needs_soapy
@pytest.mark.slow
def test_the_guard_ends_the_sample_that_a_killed_run_leaves_on(serve):
    simulator = serve(SMALL, feed="limesdr", receiver="limesdr")
    left_w = []
    simulator.links["limesdr"].on_command = lambda line: (
        line == "open" and left_w.append(simulator.feed_power_w)
    )
    code, said = end_in_a_move(simulator, lambda process: os.killpg(process.pid, signal.SIGKILL))
    assert code == -signal.SIGKILL and "guard has made the bench safe" in said
    assert left_w[0] == 0 < left_w[-1]
    assert simulator.feed_power_w == 0 and simulator.surface_safe


@needs_soapy
def test_a_streamed_carrier_is_held_only_while_the_lab_is_open(serve, caplog):
    simulator = serve(SMALL, feed="limesdr", receiver="limesdr")
    ran = tris("deploy --hold-feed")
    assert ran.code == 2 and "ends with it" in ran.err and simulator.peak_feed_power_w == 0
    with Lab.open("lab.yaml") as lab:
        lab.deploy(hold_feed=True)
        assert simulator.feed_power_w > 0
        lab.close(hold_feed=True)
    assert "The feed is not held" in caplog.text
    assert_safe(simulator)


@needs_soapy
def test_a_gap_too_short_for_the_self_checks_is_not_let_through(serve):
    serve(SMALL, feed="hackrf", receiver="usrp").emulators["hackrf"].underflows = [30] * 99
    ran = tris("deploy")
    assert ran.code == 1 and "had gaps in 4 captures running" in ran.err


@needs_soapy
def test_doctor_tries_both_radios_and_safe_ends_a_held_sample(serve):
    simulator = serve(SMALL, feed="limesdr", receiver="hackrf")
    ran = tris("doctor")
    assert ran.code == 0 and "LimeSDR-USB" in ran.out and "HackRF One" in ran.out
    assert simulator.peak_feed_power_w == 0
    simulator.emulators["limesdr"].leave_sending(0.1)
    assert tris("safe").code == 0
    assert_safe(simulator)


@needs_soapy
def test_doctor_refuses_one_half_duplex_radio(serve):
    serve(SMALL, feed="hackrf", receiver="hackrf")
    assert "cannot send and receive at once" in " ".join(tris("doctor").out.split())


def test_a_stored_config_opens_and_needs_its_full_scale_power(tmp_path):
    bench = load_config(STORED).settings.bench
    assert (bench.feed.driver, bench.receiver.options) == ("soapy", {"rx_gain": "21 dB"})
    with pytest.raises(InputError, match="has no full_scale_power"):
        load_config(STORED, {"bench.feed.full_scale_power": None})
    with pytest.raises(InputError, match=r"do not suit the driver 'soapy' .*'gain'"):
        load_config(STORED, {"bench.feed.options": {"gain": 3}})
