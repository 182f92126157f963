"""docs/protocol.md against the driver, the simulator, and a decoder that uses no library."""

import re
import struct
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.controllers.wire import PORT, Wire
from tris_hw.config.maps import load_map
from tris_hw.controllers import link
from tris_hw.controllers.conformance.checks import CHECKS
from tris_hw.controllers.tris import TrisController
from tris_hw.model.table import Table
from tris_hw.protocol.messages import Command, Hello, Result, Timing
from tris_hw.protocol.streaming import StreamCounters, StreamFormat, data_body
from tris_sim.controller import SimController

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
BOARD = load_map("tris-4x4-1bit")
VECTORS = [
    (int(sequence), Command[name], bytes.fromhex(request), bytes.fromhex(reply))
    for sequence, name, request, reply in re.findall(
        r"^(\d+) ([A-Z]+).*\n> (.*(?:\n  .*)*)\n< (.*(?:\n  .*)*)", PAGE, re.MULTILINE
    )
]


def rows(heading):
    """The first two cells of each row of the tables under a heading."""
    section = PAGE.split(f"# {heading}\n")[1].split("\n#")[0]
    return re.findall(r"^\| `?(.*?)`? \| `?(.*?)`? \|", section, re.MULTILINE)[1:]


def crc32(data):
    state = 0xFFFFFFFF
    for byte in data:
        state ^= byte
        for _ in range(8):
            state = state >> 1 ^ 0xEDB88320 * (state & 1)
    return state ^ 0xFFFFFFFF


def unstuffed(frame):
    assert [at for at, byte in enumerate(frame) if byte == 0] == [0, len(frame) - 1]
    packet, at = bytearray(frame), 1
    while frame[at]:
        packet[at], at = 0, at + frame[at]
    return bytes(packet[2:-1])


def test_each_frame_has_its_number_its_kind_and_its_crc():
    assert {command for _, command, _, _ in VECTORS} == set(Command)
    assert f"0x{crc32(b'123456789'):08X} for" in PAGE
    assert f"`{unstuffed(VECTORS[0][2]).hex(' ')}`" in PAGE
    for sequence, command, request, reply in VECTORS:
        for packet, kind in ((unstuffed(request), command), (unstuffed(reply), command + 0x80)):
            assert packet[:3] == bytes([sequence, 0, kind])
            assert packet[-4:] == struct.pack("<I", crc32(packet[:-4]))


def test_the_simulator_gives_these_replies():
    now_s = 0.0
    device = SimController(BOARD, lambda: now_s)
    assert [device.receive(v[2]) for v in VECTORS[:-1]] == [v[3] for v in VECTORS[:-1]]
    now_s = 95e-6
    assert device.receive(VECTORS[-1][2]) == VECTORS[-1][3]
    assert device.stream.slots(1, 1).tolist() == [[5, 6, 7, 4, 5, 6, 7, 4]]
    assert struct.unpack("<5I", unstuffed(VECTORS[-1][3])[5:-4])[1:] == (4, 4, 6, 1)


def test_the_driver_packs_the_indices_as_described():
    packed = (5 | 0 << 3 | 7 << 6 | 2 << 9).to_bytes(2, "little")
    body = data_body(0, np.array([5, 0, 7, 2]), 3, go=True)
    assert body == unstuffed(VECTORS[-2][2])[3:-4] == struct.pack("<IHB", 0, 4, 1) + packed
    assert f"`{packed.hex(' ')}`" in PAGE


def test_the_driver_sends_these_requests_for_the_table_described(monkeypatch):
    wire = Wire(monkeypatch)
    replies = {request: reply for _, _, request, reply in VECTORS}
    wire.carry = lambda data: (replies[data], 0)
    monkeypatch.setattr(link, "secrets", SimpleNamespace(randbelow=lambda _: 0))
    levels = np.zeros((2, 4, 4), dtype=bool)
    levels[0, 0, 0] = levels[1, 1, 3] = levels[1, 3] = True

    controller = TrisController(PORT, BOARD)
    checksum = controller.play(Table(levels, 800e3, period_slots=2, repeats=3)).checksum
    assert controller.playing_checksum() == checksum
    controller.stop()

    assert wire.sent == b"".join(list(replies)[:7])
    image = bytes.fromhex("".join(re.findall(r"\| `((?:\w\w ){3}\w\w)` \|", PAGE)))
    assert checksum == crc32(struct.pack("<IIHI", 2, 2, 3, 45) + image)
    assert f"checksum is 0x{checksum:08X}" in PAGE


@pytest.mark.parametrize("record", [Hello, Timing, StreamFormat, StreamCounters])
def test_the_fields_are_listed_in_order_with_their_sizes(record):
    sizes = [struct.calcsize(f"<{code}") for code in re.findall(r"\d*\w", record.LAYOUT.format)]
    due = [(field.name, str(size)) for field, size in zip(fields(record), sizes, strict=True)]
    assert rows(record.__name__.removeprefix("Stream")) == due


def test_every_command_result_and_check_is_listed():
    numbered = {(str(code.value), code.name) for code in (*Command, *Result) if code}
    assert numbered <= set(rows("Commands"))
    assert [name for name, _ in rows("Checking a controller")] == ["hello", *CHECKS]
