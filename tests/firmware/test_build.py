"""What `firmware build` writes for a microcontroller, and what it refuses."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.controllers.boards import make_board
from tests.controllers.wire import PORT, Wire
from tests.labs import ROOT
from tris_hw.config.maps import load_map
from tris_hw.controllers.tris import TrisController
from tris_hw.errors import DeviceError, InputError, TrisError
from tris_hw.firmware.build import build
from tris_hw.firmware.targets import Mega, PlainArduino

BOARD = load_map("tris-8x8-1bit-mega")


@pytest.mark.parametrize(
    ("target", "board", "message"),
    [
        (Mega, replace(BOARD, memory_slots=449), "memory for 448 of its slots, not 449"),
        (Mega, replace(BOARD, max_slot_rate_hz=41e3), "reach 40,609 slots a second, not 41,000"),
        (Mega, replace(BOARD, max_shift_clock_hz=1e6), "as limits.max_shift_clock allows, reach"),
        (Mega, replace(BOARD, max_slot_rate_hz=400), "489 Hz or more"),
        (Mega, make_board(17, 2, 8, 1e3), "17 lanes, and there are pins for 16"),
        (Mega, make_board(1, 257, 1, 1e3), "257 bits are longer than 256"),
        (PlainArduino, replace(BOARD, max_slot_rate_hz=99), "100 Hz or more"),
        (PlainArduino, replace(BOARD, memory_slots=8193), "memory for 8,192 of its slots"),
    ],
)
def test_a_map_that_does_not_fit_is_refused_with_the_limit(target, board, message):
    with pytest.raises(InputError, match=message):
        target(board)


def test_the_manual_has_the_megas_pinout():
    manual = (ROOT / "docs" / "microcontrollers.md").read_text(encoding="utf-8")
    assert Mega(BOARD).pinout_table() in manual


def test_a_sketch_is_not_overwritten(tmp_path):
    sketch = Path(build(PlainArduino(BOARD), tmp_path).files["sketch"])
    sketch.write_text("my pins")
    with pytest.raises(InputError, match="already holds tris_controller"):
        build(Mega(BOARD), tmp_path)
    assert sketch.read_text() == "my pins"


def test_a_failing_compiler_is_quoted_and_leaves_no_file(monkeypatch, tmp_path):
    for name in ("avr-gcc", "avr-objcopy"):
        (tmp_path / name).write_text("#!/bin/sh\necho no avr/io.h >&2\nexit 1\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(TrisError, match=r"(?s)avr-libc.*no avr/io\.h"):
        build(Mega(BOARD), tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())


def test_no_name_of_a_map_becomes_code(tmp_path):
    build(PlainArduino(replace(BOARD, name="ä\n#error \\")), tmp_path)
    heading, *lines = (tmp_path / "tris_controller" / "tris_map.h").read_text().splitlines()
    assert heading.endswith(".") and all(line.startswith("#define TRIS_") for line in lines)


def test_a_map_that_does_not_name_the_mega_is_told_to(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    report = build(Mega(replace(BOARD, controller_board=None)), tmp_path)
    assert "Set 'controller_board: arduino-mega'" in report.notes[-1]


def test_a_stored_map_keeps_its_board_register_and_shift_clock():
    board = load_map(str(ROOT / "tests/data/0.2/config/maps/mega.yaml"))
    assert (board.controller_board, board.register) == ("arduino-mega", "74HC595")
    assert Mega(board).half_bit_cycles == 8


@pytest.mark.parametrize("target", [Mega, PlainArduino])
def test_the_driver_talks_at_the_firmwares_baud_rate(monkeypatch, target):
    Wire(monkeypatch, SimpleNamespace(receive=lambda data: b""))
    with pytest.raises(DeviceError, match=f"at {target.baud:,} baud"):
        TrisController(PORT, replace(BOARD, controller_board=target.name))
