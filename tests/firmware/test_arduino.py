"""The sketches, compiled by the Arduino tools."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from tests.controllers.boards import make_board
from tests.controllers.wire import PORT, Wire
from tests.firmware.chip import CLOCK_HZ
from tests.firmware.playback import JITTER_CYCLES, play_in_turn, tables_of
from tris_hw.controllers.conformance import run_checks
from tris_hw.controllers.tris import TrisController
from tris_hw.firmware.build import build
from tris_hw.firmware.targets import PlainArduino

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("arduino-builder"), reason="needs arduino-builder"),
]
SMALL = make_board(lanes=4, bits=4, memory_slots=128, max_slot_rate_hz=1600)


def compiled(report, board_name, folder):
    """The report, with the hex file that the Arduino IDE would upload."""
    folder.mkdir()
    command = [
        *("arduino-builder", "-compile", "-warnings", "all", "-fqbn", f"arduino:avr:{board_name}"),
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        # The core in Debian 12 uses this macro, which its avr-g++ defines only for C.
        "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",
        *("-tools", "/usr/bin", "-build-path", folder, report.files["sketch"]),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert not [line for line in done.stderr.splitlines() if "tris" in line and "warning" in line]
    return replace(report, files=report.files | {"hex": folder / "tris_controller.ino.hex"})


def failed_checks(chip, monkeypatch):
    Wire(monkeypatch, chip)
    checks = run_checks(PORT, chip.board, baud=chip.spec.baud).checks
    return {check.name: check.detail for check in checks if not check.passed}


def test_the_megas_sketch_is_as_good_as_its_hex_file(power_up, mega_build, monkeypatch, tmp_path):
    spec, report = mega_build
    chip = power_up(spec, compiled(report, "mega:cpu=atmega2560", tmp_path / "build"))
    assert failed_checks(chip, monkeypatch) == {}
    tables = tables_of(spec.board, CLOCK_HZ, [(2, 1, 1, 400), (448, 1, 1, 400), (2, 2, 1, 400)])
    assert play_in_turn(chip, TrisController(PORT, spec.board), tables) <= JITTER_CYCLES


def test_the_plain_sketch_runs_on_an_uno(power_up, monkeypatch, tmp_path):
    spec = PlainArduino(SMALL)
    report = compiled(build(spec, tmp_path), "uno", tmp_path / "build")
    chip = power_up(spec, report, chip="atmega328p")
    latches = chip.latches()
    assert latches.cycles[0] < chip.seen.enabled_at
    assert np.array_equal(latches.levels[0], SMALL.safe_levels())
    assert failed_checks(chip, monkeypatch) == {}
    tables = tables_of(SMALL, CLOCK_HZ, [(128, 8, 2, 10_000), (1, 1, 1, 0), (128, 1, 1, 10_000)])
    jitter = play_in_turn(chip, TrisController(PORT, SMALL, baud=spec.baud), tables)
    print(f"\njitter {jitter / 16:.0f} us")
    assert jitter < 100e-6 * CLOCK_HZ


def test_the_plain_sketch_offers_only_the_rate_that_its_board_keeps(
    power_up, mega_build, monkeypatch, tmp_path
):
    spec = PlainArduino(replace(mega_build[0].board, memory_slots=256))
    chip = power_up(spec, compiled(build(spec, tmp_path), "mega:cpu=atmega2560", tmp_path / "b"))
    failed = failed_checks(chip, monkeypatch)
    print(f"\n{failed}")
    assert list(failed) == ["limits"] and "but the map says" in failed["limits"]


def test_the_plain_sketch_compiles_for_a_leonardo(tmp_path):
    report = compiled(build(PlainArduino(SMALL), tmp_path), "leonardo", tmp_path / "build")
    assert report.files["hex"].stat().st_size > 10_000
