"""`backend: hardware` against the emulators, through the real pyserial, adi.Pluto and PyVISA."""

import json
import math
import signal
import subprocess
from pathlib import Path

import pytest

from tests.labs import (
    NO_PLUTO,
    STATIC_BOARD,
    TRIS_HW,
    UNCALIBRATED,
    assert_safe,
    manifest,
    places,
    tris,
)
from tests.sim.benches import needs_libiio
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")


def assert_agrees(result):
    predicted, measured = result["predicted"], result["measured"]
    assert result["simulated"]
    assert result["requirements_met"]
    assert measured["target_gain_dbm"] == pytest.approx(predicted["target_gain_dbm"], abs=0.5)
    assert measured["user_sinr_db"] == pytest.approx(predicted["user_sinr_db"], abs=1)


@needs_libiio
def test_deploy_passes_against_sim_serve(config):
    config()
    command = [*TRIS_HW, "sim", "serve", "--config", "lab.yaml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            path = Path(json.loads(server.stdout.readline())["config"])
            assert "backend: hardware" in path.read_text()
            assert tris(f"doctor --config {path}").code == 0
            ran = tris(f"deploy --config {path} --out run --json")
        finally:
            server.send_signal(signal.SIGTERM)
    assert ran.code == 0
    assert_agrees(ran.json)
    assert "Pluto" in manifest("run")["devices"]["receiver"]
    assert (server.returncode, path.exists()) == (0, False)


@pytest.mark.slow
def test_sim_serve_serves_a_network_analyser_and_says_how_to_use_it(config):
    config()
    with subprocess.Popen([*TRIS_HW, "sim", "serve", "--vna"], stdout=subprocess.PIPE) as server:
        try:
            server.stdout.readline()
            _, *advised = server.stdout.readline().decode().split()
            ran = tris([*advised, "--json"])
        finally:
            server.send_signal(signal.SIGTERM)
    assert_agrees(ran.json)
    assert ran.json["stepped"]


def test_sim_serve_never_overwrites_a_users_config(config):
    before = config().read_text()
    assert tris("sim serve --out .").code == 2
    assert Path("lab.yaml").read_text() == before


@pytest.mark.parametrize(
    "instruments",
    [
        pytest.param({"feed": "generator", "turntable": "maturo"}, marks=needs_libiio),
        pytest.param({"receiver": "analyser"}, marks=needs_libiio),
        NO_PLUTO,
    ],
    ids=["generator and Pluto", "Pluto and analyser", "generator and analyser"],
)
def test_other_instruments_measure_the_same(serve, instruments):
    simulator = serve(supply=True, **instruments)
    result = tris("deploy --json").json
    assert_agrees(result)
    rate = sum(result["measured"]["user_rate"])
    assert result["measured"]["energy_efficiency"] == pytest.approx(rate / result["supply_power_w"])
    assert simulator.feed_power_w == 0
    assert simulator.peak_feed_power_w <= 1e-3


@needs_libiio
@pytest.mark.parametrize("feed", ["pluto", "generator"])
def test_the_loop_closes_through_the_real_clients(serve, feed):
    simulator = serve(UNCALIBRATED, feed=feed)
    with Lab.open("lab.yaml") as lab:
        calibration = lab.calibrate()
        assert_agrees(lab.deploy(calibration=calibration).summary)
        link = lab.measure_link("16qam")
    assert calibration.stuck_units.tolist() == simulator.stuck_units.tolist()
    assert link.bit_errors == [0, 0]
    assert link.evm_db == pytest.approx(link.predicted_evm_db, abs=2)
    assert_safe(simulator)


@needs_libiio
def test_without_an_offset_levels_are_relative_until_a_reference_is_measured(serve):
    simulator = serve(afterwards={"bench.receiver.power_offset": None})
    ran = tris("deploy --json")
    assert (ran.code, ran.json["requirements_met"]) == (0, None)
    assert ran.json["measured"]["target_gain_dbm"] is None
    assert ran.json["measured"]["energy_efficiency"] is None
    assert "relative" in ran.json["warnings"][0]

    # A power meter in the probe's place, with every unit in the safe state of 1 dB loss.
    true_w = 1e-3 * 10**-0.1 * abs(simulator.true_transfer(*simulator.probe).sum()) ** 2
    found = tris(["measure", "reference", "--json", "--power", f"{true_w} W"]).json
    assert found["power_offset_db"] == pytest.approx(simulator.power_offset_db, abs=0.15)


def test_a_place_that_the_probe_cannot_reach_is_not_called_measured(serve):
    serve(afterwards={"bench.turntable.limits": ["-10 deg", "40 deg"]}, **NO_PLUTO)
    ran = tris("deploy --json")
    assert (ran.code, ran.json["requirements_met"]) == (0, None)
    first, second = ran.json["measured"]["user_sinr_db"]
    assert first is None
    assert second > 20
    assert "user 1 was not measured: it is beyond the turntable's limits" in ran.json["warnings"][0]
    refused = tris("measure pattern --azimuth -20:20:10")
    assert refused.code == 2
    assert "azimuth -20 deg" in refused.err


def test_without_a_turntable_only_the_probes_own_place_is_measured(serve):
    serve(turntable=None, **NO_PLUTO)
    measured = tris("deploy --json").json["measured"]
    assert measured["user_sinr_db"] == [None, None]
    assert measured["target_gain_dbm"] == pytest.approx(-45, abs=0.5)


def test_a_person_moves_the_probe_while_the_feed_is_off(serve):
    simulator = serve(afterwards={"bench.probe": None}, turntable=None, **NO_PLUTO)
    asked = []

    def move(request):
        assert simulator.feed_power_w == 0
        asked.append(float(request.split("azimuth ")[1].split()[0]))
        simulator.place_probe(math.radians(asked[-1]), 0, 6)

    with Lab.open("lab.yaml", ask=move) as lab:
        assert_agrees(lab.deploy().summary)
        lab.measure_pattern([0, 10])
    assert asked == [-25, 35, 5, 0, 10]


def test_a_prompt_that_nobody_answers_ends_safely(serve):
    simulator = serve(afterwards={"bench.probe.prompt": True}, turntable=None, **NO_PLUTO)
    ran = tris("deploy", typed="")
    assert ran.code == 1
    assert "nobody confirmed" in ran.err
    assert_safe(simulator)


def test_an_analyser_cannot_calibrate(serve):
    simulator = serve(**NO_PLUTO)
    ran = tris("calibrate")
    assert ran.code == 2
    assert "needs phases" in ran.err
    assert simulator.peak_feed_power_w == 0


def test_a_static_board_is_measured_with_an_analyser(serve):
    serve(STATIC_BOARD, **NO_PLUTO)
    assert_agrees(tris("deploy --search 3 --json").json)


def test_a_probe_that_an_earlier_run_moved_is_asked_back(serve):
    simulator = serve(
        {"scene.users": [*places(-25), *places(35, distance="3 m")]},
        afterwards={"bench.probe": None},
        **NO_PLUTO,
    )

    def move(request):
        simulator.place_probe(*simulator.probe[:2], float(request.split(", ")[1].split()[0]))

    simulator.place_probe(0, 0, 3)
    with Lab.open("lab.yaml", ask=move) as lab:
        pattern = lab.measure_pattern([-25])
    assert pattern.measured_db["user 1"] == pytest.approx(pattern.predicted_dbm["user 1"], abs=0.5)
