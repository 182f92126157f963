"""The one registry of drivers, and the two ways to extend the toolkit that CONTRIBUTING shows."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.labs import ROOT, TRIS_HW, assert_safe, edit_config, tris
from tests.sim.benches import needs_libiio
from tests.test_manual import blocks
from tests.workflows.test_runner import SMALL, stop_after
from tris_hw import InputError, instruments, measurements, open_run
from tris_hw.cli import measure
from tris_hw.config.lab import load_config
from tris_hw.workflows.opening import result_types

MEASUREMENT, COMMAND, RADIO = blocks(ROOT / "CONTRIBUTING.md", "python")

CRASHING_RADIO = """
import os, pathlib
class Radio:
    identity, simulated = "mock radio", True
    def __init__(self, address): self.state = pathlib.Path(address)
    def close(self): pass
    def tune(self, centre, rate): return centre, rate
    def gain_range_db(self): return 0, 60
    def read(self, samples, gain): os._exit(9)
    def on(self, carrier, power): self.state.write_text("on"); return power
    def off(self): self.state.write_text("off")
"""


@pytest.fixture
def add_file(monkeypatch, tmp_path):
    def add(package, name, text):
        (tmp_path / f"{name}.py").write_text(text)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        result_types.cache_clear()

    return add


def test_a_new_measurement_takes_one_file_and_its_command(config, add_file, monkeypatch):
    add_file(measurements, "spillover", MEASUREMENT)
    monkeypatch.setattr(measure.measure, "commands", dict(measure.measure.commands))
    exec(COMMAND, dict(vars(measure)))
    config(SMALL)
    stop_after(monkeypatch, 1)
    assert tris("measure spillover --out run").code == 130
    levels_db = tris("measure spillover --resume run --json").json["levels_db"]
    assert list(levels_db) == ["user 1", "user 2", "target"]
    assert open_run("run").levels_db == levels_db
    assert "Simulated" in Path("run/report.html").read_text(encoding="utf-8")


@needs_libiio
def test_a_new_radio_takes_one_file(serve, add_file, no_reports):
    add_file(instruments, "acme", RADIO)
    changes = {"bench.receiver.driver": "acme", "bench.receiver.options": {"mirrored": False}}
    simulator = serve(SMALL, changes)
    assert tris("deploy --out run --json").json["requirements_met"]
    assert open_run("run").run.manifest["devices"]["feed"].startswith("Acme")
    assert tris("safe").code == 0
    assert_safe(simulator)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"receiver": {"driver": "plutto"}}, "'pluto'"),
        ({"receiver": {"driver": "visa"}}, "no receiver named 'visa'"),
        ({"receiver": {"driver": "pluto", "options": {"gian": 1}}}, "'gian'"),
        ({"receiver": {"driver": "pluto", "resource": "GPIB0::1::INSTR"}}, "takes a 'uri'"),
        ({"feed": {"driver": "other"}}, "a 'uri' of its own"),
    ],
)
def test_a_driver_that_cannot_work_is_refused_from_the_config(config, keys, told):
    with pytest.raises(InputError, match=told):
        load_config(config({f"bench.{role}": link for role, link in keys.items()}))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
@pytest.mark.parametrize("feed", [{"uri": "receiver"}, {"uri": "feed", "driver": "mock"}])
def test_the_guard_switches_a_plug_in_radio_off_after_a_crash(serve, tmp_path, feed):
    simulator = serve(SMALL, feed="generator", receiver="analyser")
    Path("mockradio.py").write_text(CRASHING_RADIO)
    (about := tmp_path / "mockradio-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: mockradio\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[tris_hw.receivers]\nmock = mockradio:Radio\n")
    receiver = {"driver": "mock", "uri": str(tmp_path / "receiver")}
    feed = feed | {"uri": str(tmp_path / feed["uri"])}
    edit_config("lab.yaml", "lab.yaml", {"bench.receiver": receiver, "bench.feed": feed})
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    ran = subprocess.run(
        [*TRIS_HW, "deploy"],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        timeout=300,
    )
    assert ran.returncode == 9 and b"guard has made the bench safe" in ran.stderr
    assert Path(feed["uri"]).read_text() == "off"
    assert simulator.surface_safe
