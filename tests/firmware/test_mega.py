"""The Arduino Mega's hex file, in simavr."""

import re
import subprocess
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from ruamel.yaml import YAML

from tests.controllers.boards import make_board, random_table
from tests.controllers.streams import UsbPacer, losing_bytes, random_codebook, stalls, stream_to
from tests.controllers.wire import PORT, Wire
from tests.firmware.chip import ARDUINO_AVR, CLOCK_HZ
from tests.firmware.playback import JITTER_CYCLES, play_in_turn, tables_of
from tests.labs import ROOT, assert_safe, edit_config, tris
from tests.sim.benches import needs_libiio
from tris_hw.config.lab import load_config
from tris_hw.controllers import link, session
from tris_hw.controllers.conformance import checks, streaming
from tris_hw.controllers.tris import TrisController
from tris_hw.firmware.build import SketchReport, build
from tris_hw.firmware.targets import Mega
from tris_hw.protocol.framing import Packet, encode
from tris_hw.protocol.messages import Command
from tris_hw.workflows.serve import served
from tris_sim import bench
from tris_sim.serial_server import SerialServer


def keep_its_time(monkeypatch, chip):
    """The host waits as long as the emulation takes, however busy this computer is."""
    monkeypatch.setattr(link, "_TURNAROUND_S", 60.0)
    monkeypatch.setattr(session, "_SWAP_MARGIN_S", 60.0)
    for module in (checks, streaming):
        monkeypatch.setattr(module, "time", SimpleNamespace(**vars(time) | {"sleep": chip.elapse}))


@pytest.fixture
def patient(monkeypatch, mega):
    """The protocol's limit for a reply holds in the chip's own time."""
    keep_its_time(monkeypatch, mega)
    yield
    assert mega.slowest_reply_s < 0.25


def test_it_passes_firmware_check_through_pyserial(mega, patient):
    with SerialServer(mega) as server:
        ran = tris(f"firmware check --port {server.url} --map tris-8x8-1bit-mega --json")
    assert [check for check in ran.json["checks"] if not check["passed"]] == []
    assert (ran.code, len(ran.json["checks"]), ran.json["simulated"]) == (0, 17, False)


def test_the_driver_lets_the_bootloader_hand_over(power_up, mega_build, monkeypatch):
    bootloader = ARDUINO_AVR / "bootloaders/stk500v2/stk500boot_v2_mega2560.hex"
    hurried, left_alone = (power_up(*mega_build, bootloader=bootloader) for _ in range(2))
    for _ in range(5):
        assert hurried.receive(encode(Packet(0, Command.HELLO))) == b""
    assert hurried.seen.cycle > 1.25 * CLOCK_HZ
    Wire(monkeypatch, left_alone)
    assert TrisController(PORT, left_alone.board).identity.startswith("tris-mega")


def test_the_outputs_are_enabled_only_once_the_safe_state_is_latched(mega):
    latches = mega.latches()
    assert (latches.levels == mega.board.safe_levels()).all() and not latches.frame_sync.any()
    assert latches.cycles[0] < mega.seen.enabled_at < 0.01 * CLOCK_HZ


def test_slots_are_even_on_a_quiet_line_and_jitter_little_during_an_upload(mega, monkeypatch):
    Wire(monkeypatch, mega)
    driver = TrisController(PORT, mega.board)
    shapes = [*[(448, 8, 2, 400), (448, 1, 1, 400)] * 3, (1, 1, 1, 0), (128, 16, 4, 400)]
    tables = tables_of(mega.board, CLOCK_HZ, shapes)
    jitter = play_in_turn(mega, driver, tables)

    driver.play(tables["table 0"])
    mega.elapse(0.001)
    start_s = mega.latches().cycles[-1] / CLOCK_HZ
    mega.elapse(0.1)
    quiet = np.ptp(np.diff(mega.latches().cycles))
    driver.play(tables["table 1"])
    upload_s = mega.seen.cycle / CLOCK_HZ - start_s - 0.1
    print(
        f"\njitter {jitter} cycles in uploads, {quiet} on a quiet line; upload {upload_s:.2f} s; "
        f"slowest reply {mega.slowest_reply_s:.3f} s; stack {0x21FF - mega.seen.lowest_stack} bytes"
    )
    assert quiet == 0 and JITTER_CYCLES / 2 < jitter <= JITTER_CYCLES
    assert mega.slowest_reply_s < 0.2
    assert mega.seen.shortest_half_bit == 2


@pytest.mark.parametrize(
    ("entries", "slots", "repeats"),
    [(4, 8, 1), (4, 4, 1), pytest.param(64, 4, 2, marks=pytest.mark.slow)],
)
def test_it_streams_two_qpsk_users_and_all_that_it_declares(
    mega, monkeypatch, entries, slots, repeats
):
    Wire(monkeypatch, mega)
    codebook = random_codebook(mega.board, entries, slots, 40e3, repeats)
    driver, count = TrisController(PORT, mega.board), round(1.5 * codebook.symbol_rate_hz)
    driver._watchdog_ms = 1000  # looking at the watchdog takes the chip time too
    status, jitter = stream_to(mega, driver, codebook, count, UsbPacer(mega))
    print(f"\n{codebook.symbol_rate_hz:,.0f} symbols a second, jitter {jitter} cycles")
    assert (status.underruns, status.resent) == (0, 0) and jitter <= JITTER_CYCLES


def test_lost_bytes_and_a_stall_only_delay_its_stream(mega, monkeypatch):
    Wire(monkeypatch, mega)
    pacer = UsbPacer(mega, damage=losing_bytes(0, 2e-3))
    codebook, driver = random_codebook(mega.board, 4, 8, 40e3), TrisController(PORT, mega.board)
    status, _ = stream_to(mega, driver, codebook, 4000, pacer, stalls(pacer, 0.5))
    assert status.underruns and status.resent


def test_the_stack_stays_clear_of_the_tables(mega, mega_build, monkeypatch):
    sketch = mega_build[1].files["sketch"].removesuffix("tris_controller.ino")
    command = "avr-gcc -mmcu=atmega2560 -DF_CPU=16000000L -Os -Wall -Wextra -Werror *.c -o a.elf"
    sizes = subprocess.check_output(f"{command} && avr-size a.elf", shell=True, cwd=sketch)
    data, zeroed = map(int, sizes.split()[7:9])
    Wire(monkeypatch, mega)
    for seed in range(2):
        TrisController(PORT, mega.board).play(random_table(mega.board, 448, seed, 40e3))
    codebook = random_codebook(mega.board, 4, 8, 40e3)
    stream_to(mega, TrisController(PORT, mega.board), codebook, 1000, UsbPacer(mega))
    assert mega.seen.lowest_stack - (0x200 + data + zeroed) > 200


def at_its_limits(lanes, bits, shift_clock_hz):
    board = make_board(lanes, bits, Mega.max_bank_bytes // (-(-lanes // 8) * bits), 500)
    board = replace(board, max_shift_clock_hz=shift_clock_hz)
    return Mega(replace(board, max_slot_rate_hz=CLOCK_HZ / (Mega(board).needed_cycles + 1e-12)))


@pytest.mark.parametrize(
    ("lanes", "bits", "shift_clock_hz"),
    [
        (11, 16, None),
        (3, 5, 300e3),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [(16, 62, None), (8, 8, 10e3)]),
    ],
)
def test_other_maps_reach_the_rate_and_memory_that_the_build_accepts(
    power_up, monkeypatch, tmp_path, lanes, bits, shift_clock_hz
):
    spec = at_its_limits(lanes, bits, shift_clock_hz)
    chip = power_up(spec, build(spec, tmp_path))
    Wire(monkeypatch, chip)
    least, slots = spec.min_divider, spec.board.memory_slots
    shapes = [(2, 1, 1, least), (slots, 1, 1, least), (2, 2, 1, least)]
    tables = tables_of(spec.board, CLOCK_HZ, shapes)
    assert play_in_turn(chip, TrisController(PORT, spec.board), tables) <= JITTER_CYCLES
    assert chip.slowest_reply_s < 0.2
    codebook = random_codebook(spec.board, 2, 4, CLOCK_HZ / least, repeats=2)
    status, jitter = stream_to(
        chip, TrisController(PORT, spec.board), codebook, 100, UsbPacer(chip)
    )
    assert status.underruns == 0 and jitter <= JITTER_CYCLES
    assert chip.seen.shortest_half_bit / CLOCK_HZ >= 0.5 / (shift_clock_hz or 4e6)


def test_a_chip_that_cannot_keep_up_goes_safe_and_says_so(power_up, monkeypatch, tmp_path):
    monkeypatch.setattr(Mega, "needed_cycles", 0)
    spec = Mega(make_board(8, 32, 8, 50e3))
    chip = power_up(spec, build(spec, tmp_path))
    Wire(monkeypatch, chip)
    probe = checks.Probe(link.Link(PORT, spec.baud), spec.board)
    probe.swap(probe.stage(probe.short_timing()))
    chip.elapse(0.02)
    assert probe.status().playing is None
    assert np.array_equal(chip.latches().levels[-1], spec.board.safe_levels())


MEGA_LAB = {
    "surface.map": "tris-8x8-1bit-mega",
    "scene.noise": "-80 dBm",
    "modulation": {"slots": 8, "frequency": "5 kHz"},
}


@pytest.fixture
def surface_on_its_pins(mega, patient, monkeypatch, no_reports):
    monkeypatch.setitem(bench._CONTROLLERS, "tris", lambda board: mega)


def test_its_pins_drive_the_simulated_surface_through_a_deploy(
    surface_on_its_pins, mega, config, simulators
):
    config(MEGA_LAB)
    result = tris("deploy --json").json
    assert result["requirements_met"] and result["simulated"]
    for figure in ("target_gain_dbm", "user_sinr_db"):
        assert result["measured"][figure] == pytest.approx(result["predicted"][figure], abs=0.5)
    assert (mega.output.slot_rate_hz, len(mega.output.levels)) == (40e3, 256)
    assert tris("safe").code == 0
    assert_safe(simulators[-1])


@pytest.mark.slow
def test_it_calibrates_an_unknown_bench_and_then_carries_a_link(surface_on_its_pins, config):
    config(MEGA_LAB | {"bench.impairments": "uncalibrated", "requirements.min_rate": 6})
    assert not tris("deploy --json").json["requirements_met"]
    assert tris("calibrate --out cal").code == 0
    assert tris("deploy --calibration cal --json").json["requirements_met"]
    assert tris("measure link --calibration cal --json").json["bit_errors"] == [0, 0]


@pytest.mark.slow
@needs_libiio
def test_the_manual_leads_from_a_mega_and_a_pluto_to_a_beam(power_up, config, monkeypatch):
    """Its commands and its YAML. Only the addresses and a turntable are the simulator's."""
    page = (ROOT / "docs" / "microcontrollers.md").read_text(encoding="utf-8")
    steps = "\n".join(re.findall(r"(?m)^   (.*)", page))
    *set_up, check, calibrate, deploy = re.findall(r"(?m)^tris-hw (.*)", steps)
    config().unlink()
    *_, built = [tris(f"{command} --json").json for command in set_up]
    changes = YAML(typ="safe").load(re.search(r"```yaml\n(.*?)```", steps, re.S)[1])
    edit_config("lab.yaml", "paper.yaml", changes)
    assert load_config("paper.yaml").on_hardware
    del changes["bench"]
    source = load_config(edit_config("lab.yaml", "source.yaml", changes))

    chip = power_up(Mega(source.board), SketchReport(**built))
    keep_its_time(monkeypatch, chip)
    monkeypatch.setitem(bench._CONTROLLERS, "tris", lambda board: chip)
    with served(source, Path("served.yaml")) as simulator:
        Path("served.yaml").replace("lab.yaml")
        assert [tris(command).code for command in (check, calibrate)] == [0, 0]
        result = tris(f"{deploy} --json").json
        assert simulator.feed_power_w == 0
    assert result["requirements_met"] and Path(result["run_dir"], "beam.png").exists()
