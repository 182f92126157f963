"""The unchanged driver, the exported Verilog, and modelled shift registers."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.controllers.boards import make_board, random_table
from tests.controllers.wire import PORT, Wire
from tests.gateware.machine import Machine, compile_bench
from tests.gateware.playback import frames_played, run_frames
from tris_hw.config.maps import load_map
from tris_hw.controllers.tris import TrisController
from tris_hw.gateware.spec import Spec
from tris_hw.model.table import Table
from tris_hw.tma import synthesize
from tris_sim.serial_server import SerialServer

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("yosys_cache")]

# A socket has no baud rate; a low one gives the simulation time to answer on a busy machine.
PATIENT_BAUD = 1200


def play_in_turn(machine, controller, tables):
    """Each table must play in whole frames, one straight after the other, then the safe state."""
    for table in tables.values():
        assert controller.play(table).slot_rate_hz == table.slot_rate_hz
        if table.slot_rate_hz:
            run_frames(machine, table, 2.5)
    controller.stop()
    machine.run(1000)
    latches = machine.latches()
    names = frames_played(machine, latches, tables)
    assert [name for name, _ in itertools.groupby(names)] == ["safe", *tables, "safe"]
    for name, table in tables.items():
        assert names.count(name) >= 3 if table.slot_rate_hz else names.count(name) == 1
    assert np.diff(latches.cycles).min() >= machine.spec.min_divider


def through_pyserial(machine, tables):
    with (
        SerialServer(machine) as server,
        contextlib.closing(TrisController(server.url, machine.board, baud=PATIENT_BAUD)) as driver,
    ):
        assert not driver.simulated
        play_in_turn(machine, driver, tables)


def test_power_up_latches_the_safe_state_once(machine):
    machine.run(10_000)
    assert frames_played(machine, machine.latches(), {}) == ["safe"]


def test_tables_follow_each_other_slot_for_slot_without_jitter(machine):
    shapes = [
        # slots, period_slots, repeats, divider
        (120, 8, 3, 9),
        (120, 120, 1, 45),
        (1, 1, 1, 0),
        (1, 1, 1, 0),
        (2, 1, 1, 9),
        (6, 1, 5, 9),
        (64, 64, 2, 10),
        (4, 2, 64, 9),
        (2, 2, 1, 9),
        (3, 3, 1, 1000),
    ]
    tables = {
        f"table {seed}": random_table(
            machine.board, slots, seed, machine.spec.clock_hz / max(divider, 1), period, repeats
        )
        for seed, (slots, period, repeats, divider) in enumerate(shapes)
    }
    through_pyserial(machine, tables)


def test_the_top_bits_of_the_counters_work(machine, monkeypatch):
    Wire(monkeypatch, machine)
    clock_hz = machine.spec.clock_hz
    tables = {
        "many repeats": random_table(machine.board, 2, 0, clock_hz / 9, 1, 2**12 + 1),
        "long slots": random_table(machine.board, 2, 1, clock_hz / (2**16 + 9)),
    }
    play_in_turn(machine, TrisController(PORT, machine.board), tables)


def test_a_swap_or_a_stop_may_come_in_any_cycle_of_a_frame(machine, monkeypatch):
    wire = Wire(monkeypatch, machine)
    controller = TrisController(PORT, machine.board)
    tables = {str(seed): random_table(machine.board, 2, seed, 50e3) for seed in range(2)}
    for offset in range(18):

        def carry(data, offset=offset):
            latest = machine.latches(keep=True)
            frame_at = latest.cycles[latest.frame_sync][-1] if latest.frame_sync.any() else 0
            machine.run(int(frame_at + offset - machine.cycle) % 18)
            return machine.receive(data), 0

        wire.carry = carry
        for table in tables.values():
            controller.play(table)
        controller.stop()
        latches = machine.latches()
        names = [name for name, _ in itertools.groupby(frames_played(machine, latches, tables))]
        assert names[-3:] == ["0", "1", "safe"]
        assert np.diff(latches.cycles).min() >= 9


@pytest.mark.parametrize("name", ["4x4-1bit", "8x8-1bit", "16x16-1bit", "16x16-2bit"])
def test_each_shipped_map_plays_a_compiled_table_and_a_full_bank(name, tmp_path):
    board = load_map(f"tris-{name}")
    spec = Spec(board, baud=4_500_000)  # the real clock; the real baud rate is run for conformance
    wanted = 0.4 * np.exp(2j * np.pi * np.random.default_rng(0).random((8, board.units)))
    indices = synthesize(wanted, board.transmissions(3.5e9), slots=16)
    compiled = Table(board.pack(indices.reshape(-1, board.units)), 800e3, 16, 4)
    full = random_table(board, board.memory_slots, 1, board.max_slot_rate_hz, 64)
    # At the pins, a slot that happens to be the safe state would look like a stop.
    full.levels[(full.levels == board.safe_levels()).all(axis=(1, 2))] ^= True
    with contextlib.closing(Machine(spec, compile_bench(spec, tmp_path))) as machine:
        through_pyserial(machine, {"compiled": compiled, "full": full})


@pytest.mark.parametrize(("lanes", "bits", "rate_hz"), [(1, 1, 7.2e6), (9, 50, 10e3)])
def test_the_smallest_board_and_long_slow_lanes(lanes, bits, rate_hz, tmp_path):
    board = make_board(lanes, bits, memory_slots=5, max_slot_rate_hz=rate_hz)
    spec = Spec(board, baud=4_500_000)
    timed = random_table(board, 4, 0, rate_hz, 2, 2)
    static = random_table(board, 1)
    if lanes * bits == 1:  # any other pattern would be the safe state
        timed, static = (replace(t, levels=np.zeros_like(t.levels)) for t in (timed, static))
    with contextlib.closing(Machine(spec, compile_bench(spec, tmp_path))) as machine:
        through_pyserial(machine, {"static": static, "timed": timed})
