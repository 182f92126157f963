"""Fixtures for tests that use a whole lab: configs, the command line and the simulator's truth."""

import json
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner
from ruamel.yaml import YAML

from tris_hw.bench import devices
from tris_hw.cli import main
from tris_hw.config.lab import load_config
from tris_hw.results import publishing
from tris_hw.workflows.serve import served

ROOT = Path(__file__).parent.parent
TRIS_HW = [sys.executable, "-m", "tris_hw"]

NO_PLUTO = {"feed": "generator", "receiver": "analyser"}
UNCALIBRATED = {"bench.impairments": "uncalibrated", "requirements.min_rate": 6}
STATIC_BOARD = {
    "carrier": "5.53 GHz",
    "surface.map": "opensourceris",
    "feed.distance": "50 cm",
    "scene.users": [],
    "scene.target": {"azimuth": "20 deg", "distance": "6 m"},
    "modulation": None,
}


def edit_config(source, path, changes):
    """Keys are dotted, and None removes one."""
    yaml = YAML()
    data = yaml.load(Path(source))
    for key, value in changes.items():
        *parents, last = key.split(".")
        section = data
        for parent in parents:
            section = section.setdefault(parent, {})
        if value is None:
            section.pop(last, None)
        else:
            section[last] = value
    yaml.dump(data, Path(path))
    return Path(path)


def places(*azimuths_deg, distance="6 m"):
    return [{"azimuth": f"{azimuth} deg", "distance": distance} for azimuth in azimuths_deg]


@pytest.fixture
def config(tmp_path, monkeypatch):
    """Writes the example with some changes, in an empty folder that is also the current one."""
    monkeypatch.chdir(tmp_path)
    return lambda changes=None, name="lab.yaml": edit_config(ROOT / "lab.yaml", name, changes or {})


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def tris(command, typed=None):
    """Runs a command in this process."""
    arguments = command.split() if isinstance(command, str) else command
    result = CliRunner().invoke(main, arguments, input=typed, catch_exceptions=False)
    return Ran(result.exit_code, result.stdout, result.stderr)


class Simulators(list):
    """Every simulated bench that was made. `options` go to those made from now on."""

    def __init__(self):
        self.options = {}
        self.prepare = lambda simulator: None


@pytest.fixture
def simulators(monkeypatch):
    made, load = Simulators(), devices.load_plugin

    def make(*args, **kwargs):
        made.append(load("backend", "sim")(*args, **kwargs | made.options))
        made.prepare(made[-1])
        return made[-1]

    monkeypatch.setattr(
        devices, "load_plugin", lambda kind, name: make if kind == "backend" else load(kind, name)
    )
    return made


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing takes half of a run's time, and has tests of its own."""
    monkeypatch.setattr(publishing, "publish_report", lambda *_: None)


@pytest.fixture
def serve(config, simulators):
    """Serves a bench, and makes lab.yaml the `backend: hardware` config that reaches it."""

    def remember_links(simulator):
        serve_instruments = simulator.serve

        def serve_and_remember(**instruments):
            at = serve_instruments(**instruments)
            simulator.links, simulator.emulators = at.links, at.emulators
            return at

        simulator.serve = serve_and_remember

    def start(changes=None, afterwards=None, **instruments):
        source = load_config(config(changes, "source.yaml"))
        simulator = stack.enter_context(served(source, Path("served.yaml"), **instruments))
        edit_config("served.yaml", "lab.yaml", afterwards or {})
        return simulator

    simulators.prepare = remember_links
    with ExitStack() as stack:
        yield start


def assert_safe(simulator):
    assert simulator.feed_power_w == 0
    assert simulator.surface_safe
    assert not simulator.turntable_moving
    assert simulator.peak_feed_power_w <= 1e-3 * (1 + 1e-12)


def manifest(folder):
    return json.loads(Path(folder, "manifest.json").read_text())
