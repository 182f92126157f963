"""The suite passes a sound controller, and each of its checks fails a broken one."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from cobs import cobs

from tests.controllers.boards import make_board, safe_table, same_table
from tests.controllers.broken import Broken, flips_a_written_bit, hello_with, ignores_stop, on
from tests.controllers.wire import PORT, Wire
from tris_hw.config.maps import load_map
from tris_hw.controllers.conformance import run_checks
from tris_hw.errors import InputError
from tris_hw.protocol.framing import Packet, encode
from tris_hw.protocol.messages import U32, Command, Result
from tris_sim.controller import SimController

BOARD = make_board(lanes=11, bits=8)


def check(monkeypatch, wrap=lambda device: device, board=BOARD):
    wire = Wire(monkeypatch)
    device = SimController(board, clock=wire.monotonic)
    wire.device = wrap(device)
    results = run_checks(PORT, board).checks
    assert not wire.is_open
    return {result.name: result for result in results}, device


def quirky(quirk):
    return lambda device: Broken(device, quirk)


def hides(result):
    def quirk(kind, body, ask):
        reply = ask(kind, body)
        return ask(Command.STATUS, b"") if reply[0] == result else reply

    return quirky(quirk)


def skips_the_crc(device):
    class Trusting:
        def receive(self, data):
            packets = []
            for frame in data.split(b"\0"):
                try:
                    packets.append(cobs.decode(frame))
                except cobs.DecodeError:
                    continue
            return b"".join(
                device.receive(encode(Packet(int.from_bytes(p[:2], "little"), p[2], p[3:-4])))
                for p in packets
                if 7 <= len(p) <= 251
            )

    return Trusting()


def forgets_what_plays(device):
    def swap(body, ask):
        repeated = ask(Command.STATUS, b"")[2:6] == body
        return bytes([Result.NOT_VERIFIED]) if repeated else ask(Command.SWAP, body)

    return Broken(device, on(Command.SWAP, swap))


def overruns(device):
    count = itertools.count(1)

    def write(body, ask):
        return None if len(body) == 244 and next(count) % 9 == 0 else ask(Command.WRITE, body)

    return Broken(device, on(Command.WRITE, write))


def wraps_its_address(body, ask):
    offset = int.from_bytes(body[:4], "little")
    return ask(Command.WRITE, U32.pack(offset % 2048) + body[4:] if len(body) == 244 else body)


def watchdog_times(factor):
    def scaled(body, ask):
        timeout = U32.pack(round(factor * U32.unpack(body)[0])) if len(body) == 4 else body
        return ask(Command.WATCHDOG, timeout)

    return quirky(on(Command.WATCHDOG, scaled))


def swaps_at_once(device):
    device.instant_frame_s = math.inf
    return device


def drops_the_top_bit(body, ask):
    return ask(Command.WRITE, body[:4] + bytes(byte & 0x7F for byte in body[4:]))


def cannot_disarm(body, ask):
    return ask(Command.STATUS, b"") if body == bytes(4) else ask(Command.WATCHDOG, body)


def ignores_the_position(body, ask):
    received = ask(Command.DATA, bytes(7))[6:10]
    return ask(Command.DATA, received + body[4:] if received else body)


def goes_at_once(body, ask):
    return ask(Command.DATA, body[:6] + b"\1" + body[7:] if len(body) > 200 else body)


def counts_no_underruns(body, ask):
    reply = ask(Command.DATA, body)
    return reply[:-4] + bytes(4) if reply[1:] else reply


BROKEN = [
    ("hello", "does not answer", quirky(lambda *_: None)),
    ("hello", "protocol version 3", quirky(hello_with(0, b"\3"))),
    ("stream requests", "not UNKNOWN_COMMAND", quirky(hello_with(1, b"\1"))),
    ("stream requests", "not NOT_STREAMING", hides(Result.NOT_STREAMING)),
    ("stream buffer", "a repeated position", quirky(on(Command.DATA, ignores_the_position))),
    ("stream buffer", "before it was told to go", quirky(on(Command.DATA, goes_at_once))),
    ("underruns", "(8, 0, True), not", quirky(on(Command.DATA, counts_no_underruns))),
    ("limits", "but the map says 256", quirky(hello_with(7, U32.pack(128)))),
    ("bad requests", "not UNKNOWN_COMMAND", hides(Result.UNKNOWN_COMMAND)),
    ("bad requests", "not BAD_LENGTH", hides(Result.BAD_LENGTH)),
    ("ranges", "not OUT_OF_RANGE", hides(Result.OUT_OF_RANGE)),
    ("checksums", "VERIFY of 1,024 bytes", quirky(on(Command.WRITE, drops_the_top_bit))),
    ("play", "VERIFY of 16 bytes gave", quirky(on(Command.WRITE, flips_a_written_bit))),
    ("stop", "not all zeros", quirky(on(Command.STOP, ignores_stop))),
    ("damaged frames", "a wrong CRC was answered", skips_the_crc),
    ("unverified swaps", "not NOT_VERIFIED", hides(Result.NOT_VERIFIED)),
    ("repeated commands", "refused SWAP", forgets_what_plays),
    ("frame boundary", "in mid-frame", swaps_at_once),
    ("frame boundary", "not BUSY", hides(Result.BUSY)),
    ("full banks", "were lost", overruns),
    ("full banks", "VERIFY of 4,096 bytes gave", quirky(on(Command.WRITE, wraps_its_address))),
    ("watchdog", "still plays", watchdog_times(2)),
    ("watchdog", "while requests kept coming", watchdog_times(0.1)),
    ("watchdog", "switched off", quirky(on(Command.WATCHDOG, cannot_disarm))),
    ("left safe", "still plays", quirky(on(Command.STOP, ignores_stop))),
]


@pytest.mark.parametrize("name", ["4x4-1bit", "8x8-1bit", "16x16-1bit", "16x16-2bit"])
def test_the_simulator_passes_and_is_left_safe(monkeypatch, name):
    board = load_map(f"tris-{name}")
    results, device = check(monkeypatch, board=board)
    assert [result for result in results.values() if not result.passed] == []
    assert set(results) == {name for name, _, _ in BROKEN}
    assert same_table(device.output, safe_table(board))


@pytest.mark.parametrize(("name", "detail", "wrap"), BROKEN)
def test_a_broken_controller_fails(monkeypatch, name, detail, wrap):
    results, _ = check(monkeypatch, wrap)
    assert not results[name].passed
    assert detail in results[name].detail


def test_one_fault_does_not_hide_the_other_checks(monkeypatch):
    results, _ = check(monkeypatch, hides(Result.BAD_LENGTH))
    assert [name for name, result in results.items() if not result.passed] == [
        "bad requests",
        "stream requests",
    ]


def test_an_interrupted_run_leaves_the_surface_safe(monkeypatch):
    devices = []

    def interrupts(device):
        def swap(body, ask):
            if ask(Command.SWAP, body)[0] == Result.OK:
                raise KeyboardInterrupt
            return bytes([Result.BAD_LENGTH])

        devices.append(device)
        return Broken(device, on(Command.SWAP, swap))

    with pytest.raises(KeyboardInterrupt):
        check(monkeypatch, interrupts)
    assert same_table(devices[0].output, safe_table(BOARD))


def test_an_interrupted_run_says_so_if_it_cannot_stop_the_surface(monkeypatch):
    wire = Wire(monkeypatch, SimController(BOARD))

    def unplug_and_interrupt(*_):
        wire.disconnect()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        run_checks(PORT, BOARD, progress=unplug_and_interrupt)
    assert "may still be switching" in caught.value.__notes__[0]


def test_it_plays_only_the_maps_states_and_keeps_its_dwell_time(monkeypatch):
    four_states = load_map("tris-16x16-2bit")
    board = replace(four_states, states=four_states.states[:3], min_dwell_s=0.1)
    played = []

    def records(device):
        def swap(body, ask):
            reply = ask(Command.SWAP, body)
            played.append(device.output)
            return reply

        return Broken(device, on(Command.SWAP, swap))

    results, _ = check(monkeypatch, records, board)
    assert all(result.passed for result in results.values())
    assert 9.99 < max(table.slot_rate_hz for table in played) <= 10
    pins = np.concatenate([table.levels for table in played])[:, board.pin_lane, board.pin_bit]
    assert set(np.unique(pins @ [1, 2])) == {0, 1, 2}


def test_a_map_for_another_controller_is_refused():
    with pytest.raises(InputError, match="protocol of its own"):
        run_checks(PORT, replace(BOARD, controller="opensourceris"))
