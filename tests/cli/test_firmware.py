"""tris-hw firmware. The real bitstream is built in tests/gateware."""

import importlib.util
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.controllers.boards import safe_table, same_table
from tests.controllers.broken import Broken, ignores_stop, on
from tests.controllers.wire import PORT, Wire
from tests.labs import NO_PLUTO, ROOT, STATIC_BOARD, tris
from tests.sim.benches import needs_libiio
from tris_hw.bench.devices import connect
from tris_hw.config.lab import load_config
from tris_hw.config.maps import load_map
from tris_hw.controllers.conformance import suite
from tris_hw.errors import DeviceError
from tris_hw.gateware import build as builder
from tris_hw.instruments.generator import Generator
from tris_hw.protocol.messages import Command, Result
from tris_sim.controller import SimController

BOARD = load_map("tris-4x4-1bit")
CHECK = f"firmware check --port {PORT} --map {BOARD.name}"


@pytest.fixture
def wire(monkeypatch):
    wire = Wire(monkeypatch)
    wire.device = SimController(BOARD, clock=wire.monotonic)
    return wire


@pytest.fixture
def quick_tools(monkeypatch, tmp_path):
    def run_tool(tool, arguments, folder):
        kinds = ("ICESTORM_LC", "ICESTORM_RAM", "ICESTORM_SPRAM")
        used = {kind: {"used": n, "available": 5280} for n, kind in enumerate(kinds, 1)}
        routed = {"fmax": {"clk": {"achieved": 41.26}}, "utilization": used}
        (folder / "routed.json").write_text(json.dumps(routed))
        for name in ("tris_controller.bin", "tris_controller.v", "nextpnr.log"):
            (folder / name).touch()

    monkeypatch.setattr(builder, "run_tool", run_tool)
    for step in ("write_verilog", "synthesize"):
        monkeypatch.setattr(builder, step, lambda spec, folder: None)
    monkeypatch.chdir(tmp_path)


def test_build_tells_its_figures_and_will_not_overwrite_them(quick_tools):
    ran = tris("firmware build --map tris-4x4-1bit --out a/b")
    said = " ".join(ran.out.split())
    assert ran.code == 0
    assert "up to 41.3 MHz Shift clock 12 MHz" in said and "Block RAMs 2 of 5,280" in said
    assert f"bitstream {Path('a/b/tris_controller.bin')}" in said
    again = tris("firmware build --map tris-8x8-1bit --out a/b")
    assert again.code == 2 and "already holds" in again.err
    assert json.loads(Path("a/b/report.json").read_text())["map"] == "tris-4x4-1bit"


def test_build_takes_the_path_of_a_map_and_prints_its_report(quick_tools):
    source = (ROOT / "firmware_maps" / "tris-8x8-1bit.yaml").read_text()
    Path("mine.yaml").write_text(source.replace("2 MHz", "800 kHz"))
    report = tris("firmware build --map mine.yaml --out out --json").json
    assert (report["max_slot_rate_hz"], report["shift_clock_hz"]) == (800e3, 7.2e6)
    assert report == json.loads(Path(report["files"]["report"]).read_text())
    assert report["notes"] == []


def test_build_names_the_extra_that_it_needs(monkeypatch, tmp_path):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "amaranth" else find(n))
    ran = tris(["firmware", "build", "--map", BOARD.name, "--out", str(tmp_path)])
    assert ran.code == 2 and "needs amaranth." in ran.err and "[gateware]" in ran.err


def test_build_keeps_to_the_maps_register_or_says_what_is_in_reach(quick_tools):
    source = (ROOT / "firmware_maps" / "tris-8x8-1bit.yaml").read_text()
    maps = {
        "slow": source.replace("register: 74AHC595", "register: 74HC595"),
        "unsaid": source.replace("register: 74AHC595", ""),
        "cable": source + "  max_shift_clock: 12 MHz\n",
    }
    ran = {}
    for name, text in maps.items():
        Path(f"{name}.yaml").write_text(text)
        ran[name] = tris(f"firmware build --map {name}.yaml --out {name} --json").json
    assert "4 MHz by a 74HC595 at 3.3 V. Lanes of 8 bits allow 455,696 " in ran["slow"]["error"]
    assert "by limits.max_shift_clock. Lanes of 8 bits allow 1,285,714 " in ran["cable"]["error"]
    assert "shifts at 36 MHz, and a 74HC595" in ran["unsaid"]["notes"][0]


def test_the_default_target_is_the_fpga_whatever_the_map(quick_tools):
    ran = tris("firmware build --map tris-8x8-1bit-mega --out out")
    assert "iCE40UP5K" in ran.out and "is meant for --target arduino-mega" in ran.err


@pytest.mark.parametrize("target", ["arduino-mega", "arduino"])
def test_a_sketch_needs_neither_the_extra_nor_a_compiler(tmp_path, target):
    no_extra = "import sys; sys.modules['amaranth'] = None; from tris_hw.cli import main; main()"
    command = f"firmware build --target {target} --map tris-8x8-1bit-mega --json --out".split()
    printed = subprocess.check_output(
        [sys.executable, "-c", no_extra, *command, tmp_path], env=os.environ | {"PATH": ""}
    )
    report = json.loads(printed)
    assert report == json.loads((tmp_path / "report.json").read_text())
    assert report["files"].keys() == {"sketch", "pinout", "report"}
    assert Path(report["files"]["sketch"]) == tmp_path / "tris_controller/tris_controller.ino"
    assert all(Path(file).is_file() for file in report["files"].values())
    assert ("avr-gcc is not installed" in report["notes"][0]) == (target == "arduino-mega")


@pytest.mark.parametrize("feed", [pytest.param("pluto", marks=needs_libiio), "generator"])
def test_check_switches_the_feed_off_before_it_plays_anything(serve, monkeypatch, feed):
    simulator = serve(feed=feed, receiver="pluto" if feed == "pluto" else "analyser")
    with ExitStack() as cleanup:
        connect(load_config("lab.yaml"), cleanup).feed.on(3.5e9, 1e-4)
    assert simulator.feed_power_w > 0
    monkeypatch.setattr(suite, "CHECKS", {"feed": lambda _: f"{simulator.feed_power_w} W"})
    ran = tris("firmware check --json")
    assert (ran.code, ran.json["checks"][1]["detail"], ran.json["warnings"]) == (0, "0.0 W", [])


def test_check_plays_nothing_if_the_feed_does_not_go_off(serve, monkeypatch):
    def fails(_):
        raise DeviceError("the generator is still on.")

    serve(**NO_PLUTO)
    monkeypatch.setattr(Generator, "off", fails)
    monkeypatch.setattr(suite, "CHECKS", {"play": lambda _: pytest.fail("it played")})
    ran = tris("firmware check")
    assert ran.code == 1 and "no check was run" in ran.err


def test_check_finds_the_simulators_controller(config, simulators):
    config()
    ran = tris("firmware check --json")
    assert [check for check in ran.json["checks"] if not check["passed"]] == []
    assert (ran.code, ran.json["passed"], ran.json["simulated"]) == (0, True, True)
    assert ran.json["port"] == simulators[0].controller_url
    assert simulators[0].surface_safe


def test_check_takes_port_and_baud_rate_from_a_hardware_config(config, wire):
    link = {"port": PORT, "baud": 115200}
    bench = {"backend": "hardware", "controller": link, "receiver": {"uri": "ip:127.0.0.1:1"}}
    config({"surface.map": BOARD.name, "bench": bench}, "other.yaml")
    ran = tris("firmware check --config other.yaml")
    assert ran.code == 0
    assert f"The simulated controller at {PORT} passed every check." in ran.out
    assert "The feed was not switched off, since it could not be reached" in ran.out
    wire.carry = lambda data: (b"", 0)
    assert "at 115,200 baud" in tris("firmware check --config other.yaml --json").out
    assert "at 9,600 baud" in tris("firmware check --config other.yaml --baud 9600 --json").out


def test_a_failed_check_exits_with_1_and_is_named(wire):
    wire.device = Broken(wire.device, on(Command.STOP, ignores_stop))
    ran = tris(CHECK)
    assert ran.code == 1 and "FAILED" in ran.out
    assert ran.out.endswith("left safe.\n")
    assert tris(f"{CHECK} --json").json["passed"] is False


def test_the_wrong_map_fails_at_hello(wire):
    ran = tris(f"firmware check --port {PORT} --map tris-8x8-1bit --json")
    (hello,) = ran.json["checks"]
    assert ran.code == 1 and "drives 4 lanes of 4 bits" in hello["detail"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_check_leaves_the_surface_safe(wire, number):
    def swap(body, ask):
        reply = ask(Command.SWAP, body)
        if reply[0] == Result.OK:
            signal.raise_signal(number)
        return reply

    device = wire.device
    wire.device = Broken(device, on(Command.SWAP, swap))
    assert tris(CHECK).code == 130
    assert same_table(device.output, safe_table(BOARD))
    assert not wire.is_open


def test_check_waits_its_turn_at_a_bench_however_the_port_is_spelt(serve):
    serve()
    config = load_config("lab.yaml")
    port = config.settings.bench.controller.port.replace("127.0.0.1", "LocalHost")
    with ExitStack() as cleanup:
        connect(config, cleanup)
        for options in ("", f"--port {port} --map {config.board.name}"):
            ran = tris(f"firmware check {options}")
            assert ran.code == 1 and "is in use by process" in ran.err


def test_a_port_that_does_not_open_is_an_error():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        ran = tris(CHECK.replace(PORT, f"socket://127.0.0.1:{unheard.getsockname()[1]}"))
    assert ran.code == 1 and "refused" in ran.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"firmware check --port {PORT}", "both --port and --map"),
        (f"firmware check --map {BOARD.name}", "both --port and --map"),
        (f"{CHECK} --config lab.yaml", "in one way"),
        (f"{CHECK} --baud 0", "must be positive"),
        ("firmware check", "protocol of its own"),
        ("firmware build --map opensourceris --out out", "does not fit the reference controller"),
        ("firmware build --target arduino --map opensourceris --out out", "a map for 'tris'"),
        ("firmware build --target arduino-mega --map tris-8x8-1bit --out out", "8x8-1bit-mega"),
        ("firmware build --map tris-8x8 --out out", "tris-8x8-1bit"),
    ],
)
def test_bad_input_exits_with_2(config, command, message):
    config(STATIC_BOARD)
    ran = tris(command)
    assert ran.code == 2 and message in ran.err
    assert not Path("out").exists()
