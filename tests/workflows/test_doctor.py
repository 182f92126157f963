"""`doctor`, `safe`, the bench's lock and `--trace`."""

import os
import subprocess

import pytest

from tests.labs import NO_PLUTO, TRIS_HW, assert_safe, edit_config, tris
from tests.sim.benches import needs_libiio
from tris_hw import Lab
from tris_hw.workflows import doctor

pytestmark = pytest.mark.usefixtures("no_reports")


def findings(ran, status):
    return {f["name"]: f["detail"] for f in ran.json["findings"] if f["status"] == status}


def test_doctor_passes_a_sound_bench_and_changes_nothing(serve):
    simulator = serve(supply=True, **NO_PLUTO)
    ran = tris("doctor --json")
    assert (ran.code, ran.json["simulated"]) == (0, True)
    assert {"controller", "feed", "receiver", "turntable", "supply"} <= set(findings(ran, "ok"))
    assert simulator.peak_feed_power_w == 0


@pytest.mark.parametrize(
    ("feed", "receiver", "told"),
    [
        ("generator", "analyser", "near 1 GHz. By its level setting the horn gets +20.0 dBm"),
        ("vna", "vna", "the horn gets +8.5 dBm, which is ABOVE feed.max_power (+0.0 dBm)"),
        pytest.param("pluto", "pluto", "near 2.45 GHz", marks=needs_libiio),
    ],
)
def test_doctor_warns_of_a_live_output_and_leaves_it_to_safe(serve, feed, receiver, told):
    simulator = serve(feed=feed, receiver=receiver)
    if feed == "pluto":
        simulator.emulators[feed].tx_lo_down = False
    else:
        simulator.emulators[feed].output_on = True
    left_w = simulator.feed_power_w
    warning = findings(tris("doctor --json"), "warn")["output"]
    assert told in warning and "ABOVE" in warning
    assert simulator.feed_power_w == simulator.peak_feed_power_w == left_w > 1e-3
    assert tris("safe").code == 0
    assert "output" not in findings(tris("doctor --json"), "warn")


def test_doctor_tells_all_faults_at_once(serve, tmp_path):
    broken = {"bench.controller.port": str(tmp_path / "ttyNone"), "requirements.min_rate": 20}
    simulator = serve(afterwards=broken, **NO_PLUTO)
    simulator.links["turntable"].close()
    ran = tris("doctor --json")
    assert ran.code == 1
    assert set(findings(ran, "FAULT")) == {"controller", "turntable", "requirements"}
    assert "feed" in findings(ran, "ok")


def test_doctor_checks_the_libraries_even_if_the_config_is_bad(config, monkeypatch):
    config({"carrier": 3.5})
    monkeypatch.setattr(doctor, "libiio_problem", lambda: "libiio is not installed.")
    ran = tris("doctor --json")
    assert ran.code == 2
    assert "carrier" in findings(ran, "FAULT")["config"]
    assert findings(ran, "note") == {"libiio": "libiio is not installed."}


@needs_libiio
def test_doctor_names_a_carrier_that_the_pluto_cannot_reach(serve):
    serve(afterwards={"carrier": "5.8 GHz"}, pluto_mode="stock")
    fault = findings(tris("doctor --json"), "FAULT")["receiver"]
    assert "carrier: 5.8 GHz is outside" in fault
    assert "AD9364" in fault


@needs_libiio
@pytest.mark.parametrize(
    ("carrier", "warned"), [("325.1 MHz", True), ("3799 MHz", True), ("3797 MHz", False)]
)
def test_doctor_warns_of_a_carrier_at_the_edge_of_the_plutos_range(serve, carrier, warned):
    serve(afterwards={"carrier": carrier}, pluto_mode="stock")
    warning = findings(tris("doctor --json"), "warn").get("carrier", "")
    assert (f"{carrier} is at the edge" in warning) == warned


@pytest.mark.parametrize("instruments", [NO_PLUTO, pytest.param({}, marks=needs_libiio)])
def test_safe_ends_what_an_earlier_command_held(serve, instruments):
    simulator = serve(**instruments)
    assert tris("deploy --hold-feed").code == 0
    assert simulator.feed_power_w > 0
    assert not simulator.surface_safe
    assert tris("safe").code == 0
    assert_safe(simulator)


def test_safe_does_all_that_it_can_and_names_the_rest(serve):
    simulator = serve(**NO_PLUTO)
    tris("deploy --hold-feed")
    simulator.serial_server.close()
    simulator.links["analyser"].close()
    ran = tris("safe --json")
    assert ran.code == 1
    assert set(findings(ran, "FAULT")) == {"controller"}
    assert simulator.feed_power_w == 0


def test_two_processes_cannot_drive_one_bench(serve):
    simulator = serve(**NO_PLUTO)
    edit_config("lab.yaml", "other.yaml", {"requirements.min_rate": 1})
    with Lab.open("lab.yaml") as lab:
        lab.deploy(hold_feed=True)
        command = [*TRIS_HW, "deploy", "--config", "other.yaml"]
        second = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        assert second.returncode == 1
        assert f"in use by process {os.getpid()}" in second.stderr
        assert "--force" in tris("safe").err
        assert simulator.feed_power_w > 0
        assert tris("safe --force").code == 0
        assert_safe(simulator)
    assert tris("doctor").code == 0


@needs_libiio
def test_trace_logs_every_wire_and_leaves_stdout_to_the_json(serve):
    serve()
    ran = tris("deploy --trace --json")
    assert ran.json["requirements_met"]
    for wire in ("socket://127.0.0.1", "ip:127.0.0.1", "::SOCKET"):
        assert wire in ran.err
