"""`doctor`'s trial of each device, the keys for links, and plug-ins."""

from pathlib import Path

import pytest

from tests.bench.test_ownership import SMALL
from tests.labs import NO_PLUTO, ROOT, STATIC_BOARD, edit_config, tris
from tests.sim.benches import needs_libiio
from tris_hw import DeviceError
from tris_hw.config import plugins
from tris_hw.config.lab import load_config
from tris_hw.controllers.base import Capabilities
from tris_hw.instruments.visa_link import LinkSettings
from tris_sim import bench as simulated_bench

pytestmark = pytest.mark.usefixtures("no_reports")
CONFIGS = ROOT / "tests/data/0.2/config"


@pytest.fixture
def emulators(monkeypatch):
    found, serve = {}, simulated_bench.serve

    def remember(*args, **kwargs):
        served = serve(*args, **kwargs)
        found.update(served.emulators)
        return served

    monkeypatch.setattr(simulated_bench, "serve", remember)
    return found


def faults():
    findings = tris("doctor --json").json["findings"]
    return {found["name"]: found["detail"] for found in findings if found["status"] == "FAULT"}


@pytest.mark.parametrize("instruments", [NO_PLUTO, pytest.param({}, marks=needs_libiio)])
def test_doctor_asks_all_that_a_run_asks_and_leaves_a_held_feed_alone(serve, instruments):
    simulator = serve(SMALL, supply=True, **instruments)
    asked, powers_w = set(), set()

    def listen(name):
        def note(line):
            powers_w.add(simulator.feed_power_w)
            if line.startswith("READ ") or line.endswith("?"):
                asked.add((name, line))

        return note

    for name, link in simulator.links.items():
        link.on_command = listen(name)
    assert tris("deploy --hold-feed").code == 0
    by_a_run, held_w, place = set(asked), simulator.feed_power_w, simulator.probe
    asked.clear()
    powers_w.clear()
    assert not faults()
    assert by_a_run - asked == set() and len(by_a_run) > 10
    assert powers_w == {held_w} and simulator.probe == place and not simulator.surface_safe


def test_doctor_names_each_query_that_would_fail_a_run(serve):
    wrong = {
        "bench.feed.commands": {"read_level": "AMPR?"},
        "bench.receiver.commands": {"sample_detector": "DET:FUNC SAMP"},
        "bench.turntable.commands": {"read_position": "POS?"},
        "bench.supply.commands": {"read_current": "IOUT?"},
    }
    hasty = {f"bench.{role}.timeout": "0.7 s" for role in ("feed", "turntable", "supply")}
    serve(SMALL, wrong | hasty, supply=True, **NO_PLUTO)
    found = faults()
    for key, commands in wrong.items():
        assert next(iter(commands.values())) in found[key.split(".")[1]]
    assert "within 0.7 s" in found["feed"]


@needs_libiio
def test_a_firmware_without_a_dds_is_a_device_fault(emulators, serve):
    serve(SMALL)
    emulators["pluto"].has_dds = False
    assert "no DDS" in faults()["feed"]
    ran = tris("deploy")
    assert ran.code == 1 and "no DDS" in ran.err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bench.receiver": {"uri": "ip:127.0.0.1", "delay": "1 ms"}}, "delay: needs a VISA"),
        ({"bench.supply": {"resource": "GPIB0::5::INSTR", "baud": 9600}}, "baud: is for a serial"),
        ({"bench.receiver": {"options": {"gain": 3}}}, "options: are for a plug-in"),
        ({"bench.receiver": {"driver": "mine", "options": {"gian": 3}}}, "'gian'"),
        ({"bench.receiver": {"driver": "mine", "timeout": "1 s"}}, "Give it 'options'"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(config, installed, changes, message):
    config(changes)
    ran = tris("deploy --dry-run")
    assert ran.code == 2 and message in ran.err


def test_the_keys_for_links_and_options_are_read(installed):
    bench = load_config(CONFIGS / "links.yaml").settings.bench
    links = [each.dialect["link"] for each in (bench.receiver, bench.turntable)]
    assert links == [
        LinkSettings(60, "\r\n", "\r\n", 115200, 0),
        LinkSettings(0.5, "\0", "\r", 19200, 0.1),
    ]
    receiver = load_config(CONFIGS / "plugin-options.yaml").settings.bench.receiver
    assert receiver.options == {"antenna": "B", "attenuation": 6}


def my_receiver(address, *, antenna="RX1", attenuation=0):
    raise DeviceError(f"opened {address} with {antenna!r} and {attenuation + 1!r}.")


class MyController:
    def __init__(self, *_, **__):
        pytest.fail("its own firmware is not on the simulated bench")

    @staticmethod
    def declared(board):
        return Capabilities(1, 0.0) if board.lanes == 1 else Capabilities(1024, 1e6)


@pytest.fixture
def installed(monkeypatch, tmp_path):
    about = tmp_path / "mine-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        f"[tris_hw.receivers]\nmine = {__name__}:my_receiver\n"
        f"[tris_hw.controllers]\nmine = {__name__}:MyController\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    plugins._installed.cache_clear()
    yield
    plugins._installed.cache_clear()


def test_a_receiver_plug_in_is_given_its_options(serve, installed):
    receiver = {"driver": "mine", "uri": "serial=42", "options": {"antenna": "B", "attenuation": 6}}
    serve(SMALL, {"bench.receiver": receiver}, **NO_PLUTO)
    assert faults() == {"receiver": "opened serial=42 with 'B' and 7."}


@pytest.mark.parametrize("changes", [SMALL, STATIC_BOARD], ids=["modulating", "static"])
def test_a_controller_plug_in_is_rehearsed_on_the_simulator(config, installed, changes):
    source = ROOT / "firmware_maps" / f"{changes['surface.map']}.yaml"
    edit_config(source, Path("mine.yaml"), {"controller": "mine"})
    config(changes | {"surface.map": "mine.yaml"})
    assert tris("deploy --out run").code == 0
    assert "standing in for mine" in Path("run/manifest.json").read_text()
