"""The portable core on this computer, under the address and undefined-behaviour sanitizers."""

import contextlib
import random
import shutil
import struct
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cobs import cobs

from tests.controllers.boards import make_board, random_table
from tests.controllers.broken import ask
from tests.controllers.streams import (
    UsbPacer,
    losing_bytes,
    random_codebook,
    require_streams_like,
    stalls,
    stream_to,
)
from tests.controllers.wire import PORT, Wire
from tests.firmware.host import HostCore, compile_core
from tests.firmware.playback import play_in_turn, tables_of
from tris_hw.controllers.conformance import run_checks
from tris_hw.controllers.tris import TrisController
from tris_hw.firmware.build import build
from tris_hw.firmware.targets import Mega
from tris_hw.protocol.framing import Decoder, Packet, encode
from tris_hw.protocol.messages import U32, Command, Result, Status, Timing, write_requests
from tris_sim.controller import SimController

BOARD = replace(make_board(11, 5, 120, 32e3), controller_board="arduino-mega")
SPEC = Mega(BOARD)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("building the core for this computer needs gcc")
    report = build(SPEC, tmp_path_factory.mktemp("core"))
    return compile_core(Path(report.files["sketch"]).parent)


@pytest.fixture
def core(program):
    with contextlib.closing(HostCore(program, SPEC)) as core:
        yield core


def test_it_passes_the_conformance_suite(core, monkeypatch):
    Wire(monkeypatch, core)
    assert [check for check in run_checks(PORT, BOARD).checks if not check.passed] == []


def test_tables_follow_each_other_slot_for_slot_on_time(core, monkeypatch):
    Wire(monkeypatch, core)
    core.recording = True
    core.elapse(0.01)
    shapes = [
        *[(120, 8, 3, 500), (120, 120, 1, 777), (1, 1, 1, 0), (1, 1, 1, 0), (2, 1, 1, 500)],
        *[(6, 1, 5, 500), (4, 2, 300, 501), (3, 3, 1, 65_535), (2, 2, 1, 500)],
    ]
    assert play_in_turn(core, TrisController(PORT, BOARD), tables_of(BOARD, 16e6, shapes)) == 0


@pytest.mark.parametrize("divider", [65_536, 98_303, 98_304, 16_000_001])
def test_slots_too_long_for_the_timer_are_exact_and_a_swap_waits_one_pass(
    core, monkeypatch, divider
):
    Wire(monkeypatch, core)
    driver, slot_s = TrisController(PORT, BOARD), divider / 16e6
    slow, static = random_table(BOARD, 2, 0, 1 / slot_s), random_table(BOARD, 1, 1)
    core.recording = True
    driver.play(slow)
    core.elapse(3.02 * slot_s)  # into the last slot of the second pass
    driver.play(static)
    latches = core.latches()
    changed = (np.diff(latches.levels, axis=0)).any(axis=(1, 2))
    cycles, levels = latches.cycles[1:][changed], latches.levels[1:][changed]
    assert np.array_equal(levels, [*slow.levels, *slow.levels, *static.levels])
    assert np.diff(cycles).tolist() == [divider] * 4


def test_noise_does_not_feed_the_watchdog(core, monkeypatch):
    Wire(monkeypatch, core)
    TrisController(PORT, BOARD).play(random_table(BOARD, 1))
    ask(core, Command.WATCHDOG, U32.pack(10))
    core.recording, start_s = True, core.seconds
    core.receive(b"\x55\0" * 5000)
    latches = core.latches()
    safe = (latches.levels == BOARD.safe_levels()).all(axis=(1, 2))
    assert safe[-1] and 0.010 <= latches.cycles[safe][0] / 16e6 - start_s <= 0.0131


def damaged(rng, frame):
    at = rng.randrange(len(frame))
    return rng.choice(
        [
            frame[:at] + bytes([frame[at] ^ 1 << rng.randrange(8)]) + frame[at + 1 :],
            frame[:-1] + b"\1\0",
            frame[:at] + frame[at + rng.choice([1, 300]) :],
            frame[:at] + rng.randbytes(rng.choice([1, 3, 300])) + frame[at:],
            frame[:at] + bytes([rng.choice([1, 0xFE, 0xFF])]) * rng.randrange(600) + frame[at:],
        ]
    )


@pytest.mark.parametrize("frames", [5_000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_the_parser_answers_the_intact_frames_of_a_fuzzed_stream_and_no_other(core, frames):
    rng, requests, answered = random.Random(frames), Decoder(), 0
    for _ in range(frames // 50):
        stream = b""
        for _ in range(50):
            size = rng.choice([0, 0, 4, 5, 14, 243, 244, 245, 248, 505, rng.randrange(256)])
            body = bytes(rng.choices(rng.choice([b"\0\0\0\1", b"\0\xff", range(256)]), k=size))
            data = rng.randbytes(2) + bytes([rng.choice([*range(11), 0x81])]) + body
            data = data[: rng.choice([0, 2, *[None] * 20])]
            frame = b"\0" + cobs.encode(data + struct.pack("<I", zlib.crc32(data))) + b"\0"
            stream += damaged(rng, frame) if rng.random() < 0.5 else frame
        due = [(p.sequence, p.kind | 0x80) for p in requests.feed(stream) if p.kind < 0x80]
        reply = core.receive(stream)
        assert [(p.sequence, p.kind) for p in Decoder().feed(reply)] == due
        assert reply.count(0) == 2 * len(due)
        answered += len(due)
    assert 0.2 * frames < answered < 0.6 * frames


def random_request(rng, checksums):
    def near(*values):
        return rng.choice(values) + (rng.random() < 0.04) * 2 ** rng.randrange(7, 32)

    kind, body = rng.choice([0, 2, 3, 3, 4, 4, 4, 4, 4, 5, 5, 5, 5, 6, 7, 10]), b""
    if kind == Command.WRITE:
        offset = near(0, 1, 7, SPEC.bank_bytes - 9, SPEC.bank_bytes)
        body = U32.pack(offset) + rng.randbytes(rng.choice([0, 1, 9, 10, 240]))
    elif kind == Command.VERIFY:
        slots, period = near(0, 1, 1, 2, 6, 12, 120, 121), near(0, 1, 1, 1, 2, 3, 120)
        divider = rng.choice([0, 499, 500, 500, 501, 2**32 - 1])
        body = Timing(slots, period, rng.choice([0, 1, 1, 1, 2]), divider).pack()
    elif kind == Command.SWAP:
        body = U32.pack(rng.choice(checksums[-2:]))
    elif kind == Command.WATCHDOG:
        body = U32.pack(rng.choice([0, 0, 700, 2**32 - 1]))
    return kind, body + b"x" * (rng.random() < 0.03 and len(body) < 244)


@pytest.mark.parametrize("count", [3_000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_it_answers_random_requests_as_the_simulated_controller_does(core, count):
    simulator, rng = SimController(BOARD, lambda: core.seconds), random.Random(count)
    checksums, results, flags = [0], Counter(), set()

    def alike(kind, body=b""):
        found, due = ask(core, kind, body), ask(simulator, kind, body)
        if kind == Command.SWAP and due[0] == Result.OK and not due[1] & 2:
            core.elapse(0.01)  # only the core waits for the end of a short frame
            found = found[:1] + ask(core, Command.STATUS)[1:]
        assert found == due, (kind, body)
        return due

    def fill_the_idle_bank():  # its contents are undefined after a swap
        for request in write_requests(rng.randbytes(SPEC.bank_bytes)):
            alike(request.command, request.body)

    hellos = [ask(device, Command.HELLO) for device in (core, simulator)]
    assert hellos[0][3:-16] == hellos[1][3:-16]  # all but the flag for a simulator, and the name
    playing = None
    for _ in range(count):
        kind, body = random_request(rng, checksums)
        reply = alike(kind, body)
        results[reply[0]] += 1
        if kind == Command.VERIFY and reply[0] == Result.OK:
            checksums.append(U32.unpack(reply[1:])[0])
        if rng.random() < 0.02:
            core.elapse(1.0)
        status = Status.unpack(alike(Command.STATUS)[1:])
        flags.add(status.flags)
        if status.playing != playing or (kind, reply[0]) == (Command.SWAP, Result.OK):
            playing = status.playing
            fill_the_idle_bank()
    assert set(results) == set(Result) - {Result.NOT_STREAMING}
    assert flags == {0, 1, 3, 4}


def test_it_answers_random_requests_about_streams_as_the_simulated_controller_does(core):
    shapes = [(120, 4), (120, 2), (12, 4), (12, 6), (8, 8), (3, 1)]
    timings = [Timing(slots, period_slots, 2, 500) for slots, period_slots in shapes]
    require_streams_like(SimController(BOARD), core, timings, random.Random(1), rounds=200)


@pytest.mark.parametrize(
    ("entries", "slots", "repeats", "turns"),
    [(30, 4, 1, True), (3, 8, 3, True), (60, 2, 2, False), (5, 3, 1, False)],
)
def test_a_stream_plays_slot_for_slot_through_losses_and_a_stall(
    core, monkeypatch, entries, slots, repeats, turns
):
    Wire(monkeypatch, core)
    core.recording = True
    pacer = UsbPacer(core, damage=losing_bytes(entries, 1e-3))
    codebook = random_codebook(BOARD, entries, slots, 8e3, repeats, turns)
    driver, stall = TrisController(PORT, BOARD), stalls(pacer, 2.0)
    status, jitter = stream_to(core, driver, codebook, 2000, pacer, stall)
    assert status.underruns and jitter == 0


def test_a_request_may_arrive_a_byte_at_a_time(core):
    frame = encode(Packet(7, Command.STATUS))
    replies = b"".join(core.receive(bytes([byte]), 10_000) for byte in frame)
    assert Decoder().feed(replies) == [Packet(7, 0x82, bytes(20))]
