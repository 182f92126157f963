"""Whole runs on benches that drift, run on a wrong clock, or fail."""

from pathlib import Path

import numpy as np
import pytest

from tests.labs import NO_PLUTO, STATIC_BOARD, assert_safe, manifest, tris
from tests.noise import SIGMAS, evm_tolerance_db
from tris_hw import DeviceError, InputError, Lab
from tris_hw.controllers.tris import TrisController
from tris_hw.instruments.pluto import libiio_problem
from tris_hw.model.capabilities import Capabilities

pytestmark = pytest.mark.usefixtures("no_reports")
needs_libiio = pytest.mark.skipif(bool(libiio_problem()), reason=str(libiio_problem()))
slow = pytest.mark.slow

PPM_A_HZ = 1 / 3500
SLOW_CONTROLLER = {"modulation.frequency": "1 kHz", "scene.noise": "-87 dBm"}


def assert_as_predicted(deployment):
    measured, predicted = deployment.measured, deployment.predicted
    assert measured.target_gain_dbm == pytest.approx(predicted.target_gain_dbm, abs=0.25)
    assert measured.user_sinr_db == pytest.approx(predicted.user_sinr_db, abs=0.4)
    assert deployment.summary["warnings"] == []


def at_place(number, act):
    """A progress callback that acts before the probe goes to that place, counted from 0."""

    def progress(what, done, total):
        if what in ("Measuring", "Sweeping", "Calibrating", "Receiving") and done == number:
            act()

    return progress


@needs_libiio
@pytest.mark.parametrize(
    ("step_hz", "drift_hz_s", "after_s"),
    [
        (35_000, 300, 0.0),
        pytest.param(1562.5, 0, 0.4, marks=slow),  # by one line, within the reading
        pytest.param(-50_000, -300, 0.0, marks=slow),  # by one harmonic
    ],
)
def test_a_carrier_that_steps_and_drifts_is_followed(serve, step_hz, drift_hz_s, after_s):
    errors = serve(feed="generator").radio_errors
    errors.drift(drift_hz_s * PPM_A_HZ)
    with Lab.open(progress=at_place(1, lambda: errors.step(step_hz * PPM_A_HZ, after_s))) as lab:
        assert_as_predicted(lab.deploy())


@needs_libiio
@slow
def test_it_is_followed_under_a_slow_controller_too(serve):
    """At 43 dB of SINR the units' errors and noise show, so a steady bench is the reference."""
    errors = serve(SLOW_CONTROLLER, feed="generator").radio_errors
    with Lab.open() as lab:
        steady = lab.deploy()
    errors.drift(300 * PPM_A_HZ)
    with Lab.open(progress=at_place(1, lambda: errors.step(-35_000 * PPM_A_HZ, 0.0))) as lab:
        drifting = lab.deploy()
    before, after = steady.measured, drifting.measured
    assert after.target_gain_dbm == pytest.approx(before.target_gain_dbm, abs=0.1)
    sigmas_db = np.hypot(steady.uncertainty.user_sinr_db, drifting.uncertainty.user_sinr_db)
    assert np.all(sigmas_db < 0.7) and drifting.warnings == []
    assert np.all(np.abs(np.subtract(after.user_sinr_db, before.user_sinr_db)) < SIGMAS * sigmas_db)


@slow
@needs_libiio
def test_a_calibration_and_a_link_hold_under_drift_and_a_wrong_clock(serve):
    simulator = serve(feed="generator")
    simulator.radio_errors.drift(300 * PPM_A_HZ)
    simulator.radio_errors.controller_clock = 1.007
    with Lab.open(progress=at_place(1, lambda: simulator.radio_errors.step(10))) as lab:
        calibration, link = lab.calibrate(), lab.measure_link("16qam")
    for place, found, radius in zip(
        calibration.places, calibration.transfers, calibration.radii, strict=True
    ):
        true = simulator.true_transfer(place.azimuth_rad, place.elevation_rad, place.distance_m)
        error = np.linalg.norm(found * np.exp(1j * np.angle(np.vdot(found, true))) - true)
        assert error < radius < 0.04 * np.linalg.norm(true)
    assert link.evm_db == pytest.approx(link.predicted_evm_db, abs=evm_tolerance_db(link))


@slow
@needs_libiio
def test_a_slow_link_holds_under_a_drift_of_several_symbol_rates(serve):
    serve(SLOW_CONTROLLER, feed="generator").radio_errors.drift(300 * PPM_A_HZ)
    with Lab.open() as lab:
        link = lab.measure_link(symbols=32)
    assert link.evm_db == pytest.approx(link.predicted_evm_db, abs=evm_tolerance_db(link))


def test_a_link_too_long_for_a_capture_is_refused_before_its_run_begins(
    config, simulators, monkeypatch
):
    cannot_stream = Capabilities(max_slots=8192, max_slot_rate_hz=2e6)
    monkeypatch.setattr(TrisController, "declared", lambda board: cannot_stream)
    with Lab.open(config(SLOW_CONTROLLER)) as lab, pytest.raises(InputError, match="room for 355"):
        lab.measure_link(symbols=400, out="run")
    assert (simulators, Path("run").exists()) == ([], False)


@pytest.mark.parametrize(("clock", "periods"), [(0.99, 4), pytest.param(1.01, 16, marks=slow)])
def test_a_controller_clock_that_is_1_percent_off_is_measured(config, simulators, clock, periods):
    simulators.prepare = lambda made: setattr(made.radio_errors, "controller_clock", clock)
    with Lab.open(config({"modulation.periods_per_symbol": periods})) as lab:
        assert_as_predicted(lab.deploy())


def test_a_controller_clock_beyond_the_protocol_is_refused(config, simulators):
    simulators.prepare = lambda made: setattr(made.radio_errors, "controller_clock", 1.02)
    with Lab.open(config()) as lab, pytest.raises(DeviceError, match="within 1 % of its rate"):
        lab.deploy()


@slow
@needs_libiio
def test_an_analyser_finds_a_stepped_carrier_and_a_wrong_clock(serve):
    errors = serve(receiver="analyser").radio_errors
    errors.controller_clock = 0.992
    with Lab.open(progress=at_place(1, lambda: errors.step(10))) as lab:
        pattern = lab.measure_pattern([-25, 35])
    assert pattern.measured_db["total"] == pytest.approx(pattern.predicted_dbm["total"], abs=0.25)


@needs_libiio
def test_an_analyser_refuses_a_carrier_that_drifts(serve):
    simulator = serve(receiver="analyser")
    simulator.radio_errors.drift(300 * PPM_A_HZ)
    with Lab.open() as lab, pytest.raises(DeviceError, match="one reference"):
        lab.measure_pattern([5])
    assert_safe(simulator)


@pytest.mark.parametrize(
    ("fault", "crosstalk", "cause"),
    [
        ("feed lost", 0, "the feed is off or the receiver is deaf"),
        ("feed lost", 1e-3, "only crosstalk"),
        ("zeros", 0, "samples are all 0"),
    ],
)
def test_a_fault_stops_a_sweep_that_then_resumes(config, simulators, fault, crosstalk, cause):
    simulators.prepare = lambda made: setattr(made.radio_errors, "crosstalk", crosstalk)
    fail = at_place(1, lambda: simulators[0].radio_errors.fail(fault))
    with Lab.open(config(), progress=fail) as lab, pytest.raises(DeviceError, match=cause):
        lab.measure_pattern([-25, 5, 35], out="run")
    assert_safe(simulators[0])
    assert manifest("run")["status"] == "failed"
    with Lab.open() as lab:
        pattern = lab.resume_pattern("run")
    assert pattern.measured_db["total"] == pytest.approx(pattern.predicted_dbm["total"], abs=0.25)


@slow
def test_an_analyser_notices_a_lost_feed(serve):
    errors = serve(**NO_PLUTO).radio_errors
    fail = at_place(1, lambda: errors.fail("feed lost"))
    with Lab.open(progress=fail) as lab, pytest.raises(DeviceError, match="carrier was lost"):
        lab.measure_pattern([-25, 5])


@slow
@pytest.mark.parametrize(
    ("command", "changes"),
    [
        ("deploy", {}),
        ("deploy", STATIC_BOARD),
        ("calibrate", {}),
        ("measure link", {}),
        ("measure units", {}),
        ("measure reference --power 1e-7W", {}),
    ],
)
def test_a_deaf_receiver_is_a_device_fault_in_every_command(config, simulators, command, changes):
    simulators.prepare = lambda made: made.radio_errors.fail("deaf")
    config(changes)
    ran = tris(command)
    assert ran.code == 1
    assert "receiver is deaf" in " ".join(ran.err.split())


@pytest.mark.parametrize(("after_s", "for_s"), [(0.04, 0.02), (0.0, 0.2)])
def test_a_reading_with_a_dropout_is_taken_again(config, simulators, after_s, for_s):
    fail = at_place(1, lambda: simulators[0].radio_errors.fail("feed lost", after_s, for_s))
    with Lab.open(config(), progress=fail) as lab:
        assert_as_predicted(lab.deploy())


def test_a_link_with_a_dropout_of_two_symbols_is_received_again(config, simulators):
    def drop_out():
        for after_s in (0.01, 0.045, 0.09):  # so that one is in the frame that is demodulated
            simulators[0].radio_errors.fail("feed lost", after_s, for_s=2 / 12_500)

    with Lab.open(config(), progress=at_place(1, drop_out)) as lab:
        link = lab.measure_link()
    assert link.evm_db == pytest.approx(link.predicted_evm_db, abs=evm_tolerance_db(link))


@pytest.mark.parametrize("served", [False, pytest.param(True, marks=slow)])
def test_a_true_null_is_no_fault(config, serve, served):
    serve(**NO_PLUTO) if served else config()
    with Lab.open() as lab:
        total_db = lab.measure_pattern([-90, 5]).measured_db["total"]  # no unit radiates sideways
    assert total_db[0] < -80
    assert total_db[1] == pytest.approx(-45, abs=0.25)
