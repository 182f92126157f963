"""The gateware's side of the protocol."""

import contextlib
import itertools
import random
import struct
import zlib
from collections import Counter
from dataclasses import replace

import pytest
from cobs import cobs

from tests.controllers.boards import random_table
from tests.controllers.broken import ask
from tests.controllers.wire import FAULTS, PORT, FaultyWire, Wire
from tests.gateware.machine import Machine, compile_bench
from tests.gateware.playback import frames_played
from tris_hw.config.maps import load_map
from tris_hw.controllers.conformance import checks, run_checks
from tris_hw.controllers.tris import TrisController
from tris_hw.errors import DeviceError
from tris_hw.gateware.spec import Spec
from tris_hw.protocol.framing import Decoder, Packet, encode
from tris_hw.protocol.messages import U32, Command, Result, Timing, write_requests
from tris_sim.controller import SimController, device

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("yosys_cache")]


def require_conformance(machine, monkeypatch):
    Wire(monkeypatch, machine)
    outcome = run_checks(PORT, machine.board)
    assert [check for check in outcome.checks if not check.passed] == []
    assert outcome.simulated is False


def test_it_passes_the_conformance_suite(machine, monkeypatch):
    require_conformance(machine, monkeypatch)


def test_the_8x8_design_passes_it_at_its_real_clock_and_baud_rate(monkeypatch, tmp_path):
    # A second takes a minute to simulate. These banks still take more WRITEs than the window.
    spec = Spec(replace(load_map("tris-8x8-1bit"), memory_slots=1024))
    monkeypatch.setattr(checks, "_WATCHDOG_S", 0.03)
    with contextlib.closing(Machine(spec, compile_bench(spec, tmp_path))) as machine:
        require_conformance(machine, monkeypatch)


@pytest.mark.parametrize("error", [-0.02, 0.0, 0.02])
def test_writes_may_come_back_to_back_from_a_host_whose_clock_is_off(machine, error):
    machine.host_cycles_per_bit *= 1 + error
    requests = write_requests(random.Random(0).randbytes(machine.spec.bank_bytes)) * 2
    stream = b"".join(encode(Packet(n, r.command, r.body)) for n, r in enumerate(requests))
    replies = Decoder().feed(machine.receive(stream))
    assert replies == [Packet(n, 0x83, b"\0") for n in range(len(requests))]


@pytest.mark.parametrize("size", [0, 2, 3, 247, 248, 250, 259, 515])
def test_only_packets_of_a_legal_size_are_answered(machine, size):
    data = b"\x20" * size
    frame = cobs.encode(data + struct.pack("<I", zlib.crc32(data))) + b"\0"
    assert bool(machine.receive(frame)) == (3 <= size <= 247)


def test_the_watchdog_latches_the_safe_state_on_time(machine, monkeypatch):
    Wire(monkeypatch, machine)
    table = random_table(machine.board, 1)
    TrisController(PORT, machine.board).play(table)
    frame = encode(Packet(0, Command.WATCHDOG, U32.pack(100)))
    heard_at = machine.cycle + len(frame) * 10 * machine.spec.uart_divider
    machine.receive(frame)
    machine.elapse(0.3)
    latches = machine.latches()
    assert frames_played(machine, latches, {"table": table}) == ["safe", "table", "safe"]
    assert (latches.cycles[-1] - heard_at) / machine.spec.clock_hz == pytest.approx(0.1, abs=2e-4)


def test_it_answers_random_requests_as_the_python_simulator_does(machine, monkeypatch):
    monkeypatch.setattr(device, "CLOCK_HZ", machine.spec.clock_hz)
    simulator, rng = SimController(machine.board), random.Random(0)
    size, checksums, results = machine.spec.bank_bytes, [0], Counter()

    def near(*values):
        return rng.choice(values) + (rng.random() < 0.04) * 2 ** rng.randrange(7, 32)

    for _ in range(600):
        kind = rng.choice([0, 2, 3, 3, 4, 4, 4, 4, 5, 5, 5, 6, 7, 10])
        body = b""
        if kind == Command.WRITE:
            body = U32.pack(near(0, 1, 7, size - 9, size)) + rng.randbytes(rng.randrange(12))
        elif kind == Command.VERIFY:
            slots, period = near(0, 1, 2, 6, 12, 120, 121), near(0, 1, 1, 2, 3, 120)
            body = Timing(
                slots, period, rng.choice([0, 1, 1, 2]), rng.choice([0, 8, 9, 9, 10])
            ).pack()
        elif kind == Command.SWAP:
            body = U32.pack(rng.choice(checksums[-2:]))
        elif kind == Command.WATCHDOG:
            body = U32.pack(rng.choice([0, 2**20, 2**31]))
        body += b"x" * (rng.random() < 0.03)
        found, due = ask(machine, kind, body), ask(simulator, kind, body)
        if kind == Command.SWAP and due[0] == Result.OK:  # only the gateware waits for a frame
            machine.run(120 * 2 * 10)
            found = found[:1] + ask(machine, Command.STATUS)[1:]
        assert found == due, (kind, body)
        if kind == Command.VERIFY and due[0] == Result.OK:
            checksums.append(U32.unpack(due[1:])[0])
        results[due[0]] += 1
    assert set(results) == set(Result) - {Result.BUSY, Result.NOT_STREAMING}


@pytest.mark.parametrize("seeds", [range(100), range(100, 200)])
def test_faulty_uploads_never_play_a_wrong_or_mixed_table(machine, monkeypatch, seeds):
    board, struck, played = machine.board, Counter(), 0
    for seed in seeds:
        old = random_table(board, 12, 2 * seed, 50e3, period_slots=4, repeats=2)
        new = replace(random_table(board, 60, 2 * seed + 1, 45e3), period_slots=6)
        wire = FaultyWire(monkeypatch, machine)
        controller = TrisController(PORT, board)
        controller.play(old)
        wire.roll_chances(seed)
        start, succeeded = wire.now, False
        with contextlib.suppress(DeviceError):
            succeeded = controller.play(new).uploaded
        assert wire.now - start < 30
        wire.chances = {}
        wire.now += 2
        controller.stop()
        names = frames_played(machine, machine.latches(), {"old": old, "new": new})
        shown = [name for name, _ in itertools.groupby(names)]
        shown = shown[shown.index("old") :]
        assert "new" in shown or not succeeded
        assert wire.struck["reset"] or shown in (["old", "new", "safe"], ["old", "safe"])
        struck += wire.struck
        played += succeeded
    assert all(struck[fault] for fault in FAULTS)
    assert played >= 0.7 * len(seeds)
