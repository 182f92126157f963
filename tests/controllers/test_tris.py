"""The driver against the simulated controller."""

import contextlib
import logging
import math
import threading
from dataclasses import replace

import numpy as np
import pytest

from tests.controllers.boards import make_board, random_table, safe_table, same_table
from tests.controllers.broken import Broken, ask, flips_a_written_bit, hello_with, ignores_stop, on
from tests.controllers.wire import PORT, Wire
from tris_hw.config.maps import load_map
from tris_hw.controllers.base import Capabilities
from tris_hw.controllers.tris import TrisController
from tris_hw.errors import DeviceError, InputError
from tris_hw.model.table import Table
from tris_hw.protocol.messages import U32, Command
from tris_sim.controller import SimController
from tris_sim.serial_server import SerialServer

BOARD = make_board(lanes=11, bits=8)
TABLE = random_table(BOARD, 128, period_slots=16, repeats=4)


@pytest.fixture
def device():
    return SimController(BOARD)


@pytest.fixture
def wire(monkeypatch, device):
    return Wire(monkeypatch, device)


@pytest.mark.parametrize("name", ["4x4-1bit", "8x8-1bit", "16x16-1bit", "16x16-2bit"])
def test_a_full_bank_reaches_the_pins_through_pyserial(name):
    board = load_map(f"tris-{name}")
    device = SimController(board)
    table = random_table(board, board.memory_slots, period_slots=64, repeats=64)
    with SerialServer(device) as server:
        with contextlib.closing(TrisController(server.url, board)) as controller:
            assert controller.simulated
            assert controller.capabilities == TrisController.declared(board)
            assert controller.playing_checksum() is None
            playing = controller.play(table)
            assert (playing.slot_rate_hz, playing.uploaded) == (800e3, True)
        assert same_table(device.output, table)
        with contextlib.closing(TrisController(server.url, board)) as controller:
            assert controller.playing_checksum() == playing.checksum
            server.disconnect()
            controller.stop()
    assert same_table(device.output, safe_table(board))


def test_only_an_identical_table_is_not_sent_again(wire):
    controller = TrisController(PORT, BOARD)
    first = controller.play(TABLE)
    wire.sent.clear()
    assert controller.play(replace(TABLE)) == replace(first, uploaded=False)
    assert len(wire.sent) < 20
    for change in ({"repeats": 3}, {"period_slots": 8}, {"slot_rate_hz": 400e3}):
        assert controller.play(replace(TABLE, **change)).uploaded
        assert same_table(wire.device.output, replace(TABLE, **change))


@pytest.mark.parametrize(("asked", "divider"), [(10e3, 3600), (700e3, 51), (1.1e6, 33)])
def test_the_rate_is_the_dividers_and_never_above_the_maps(wire, asked, divider):
    controller = TrisController(PORT, replace(BOARD, max_slot_rate_hz=1.11e6))
    assert controller.play(replace(TABLE, slot_rate_hz=asked)).slot_rate_hz == 36e6 / divider
    assert controller.play(replace(TABLE, slot_rate_hz=1.11e6)).slot_rate_hz == 36e6 / 33
    assert wire.device.output.slot_rate_hz == 36e6 / 33


def test_one_slot_is_static(wire):
    table = random_table(BOARD, 1)
    assert TrisController(PORT, BOARD).play(table).slot_rate_hz == 0
    assert same_table(wire.device.output, table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (random_table(BOARD, 257), "holds 256"),
        (replace(TABLE, slot_rate_hz=2.1e6), "limit is 2,000,000"),
        (replace(TABLE, slot_rate_hz=0.0), "slowest is 0.0084"),
        (replace(TABLE, slot_rate_hz=math.nan), "slowest"),
        (replace(TABLE, period_slots=5), "periods of 5"),
        (replace(TABLE, period_slots=0), "periods of 0"),
        (replace(TABLE, repeats=0), "1 to 65,535"),
        (replace(TABLE, repeats=65536), "1 to 65,535"),
        (Table(np.zeros((4, 8, 11), bool), 1e5), r"needs \(slots, 11, 8\)"),
        (Table(np.zeros((0, 11, 8), bool), 1e5), "shape"),
    ],
)
def test_what_cannot_be_held_is_refused_before_any_upload(wire, table, message):
    controller = TrisController(PORT, BOARD)
    wire.sent.clear()
    with pytest.raises(InputError, match=message):
        controller.play(table)
    assert not wire.sent


def test_the_devices_own_limits_count_too(wire):
    generous = replace(BOARD, memory_slots=4096, max_slot_rate_hz=9e6)
    assert TrisController(PORT, generous).capabilities == Capabilities(256, 2e6)


@pytest.mark.parametrize(
    ("quirk", "message"),
    [
        (hello_with(0, b"\3"), "protocol version 3"),
        (hello_with(2, b"\0"), "gives 0"),
        (hello_with(3, b"\4"), "4 lanes of 8 bits, but the map test-board has 11 of 8"),
        (hello_with(19, b"1234"), "safe state is not that of the map"),
        (lambda *_: b"\0\1", "1 bytes where the protocol has 39"),
        (lambda *_: b"\x63", "refused HELLO with result 99"),
        (lambda *_: None, "does not answer at 1,000,000 baud"),
    ],
)
def test_a_controller_that_does_not_fit_is_refused(wire, quirk, message):
    wire.device = Broken(wire.device, quirk)
    with pytest.raises(DeviceError, match=message):
        TrisController(PORT, BOARD)
    assert not wire.is_open
    assert wire.now < 6


def test_a_board_that_boots_for_four_seconds_is_waited_for(wire, device):
    wire.carry = lambda data: (device.receive(data) if wire.now > 4 else b"booting\r\n", 0)
    assert TrisController(PORT, BOARD).identity.startswith("tris-sim, protocol 2, 11 lanes")


def test_a_port_that_echoes_is_not_a_controller(wire):
    wire.carry = lambda data: (data, 0)
    with pytest.raises(DeviceError, match="does not answer"):
        TrisController(PORT, BOARD)


def test_bad_memory_never_plays(wire, device):
    controller = TrisController(PORT, BOARD)
    controller.play(TABLE)
    wire.device = Broken(device, on(Command.WRITE, flips_a_written_bit))
    with pytest.raises(DeviceError, match="checksum was not the table's"):
        controller.play(random_table(BOARD, 8))
    assert same_table(device.output, TABLE)


def test_a_stop_that_is_not_obeyed_is_an_error(wire, device):
    wire.device = Broken(device, on(Command.STOP, ignores_stop))
    controller = TrisController(PORT, BOARD)
    controller.play(TABLE)
    with pytest.raises(DeviceError, match="still plays after STOP"):
        controller.stop()


def test_a_swap_that_never_comes_is_given_up(wire, device):
    def always_pending(kind, body, ask):
        reply = ask(kind, body)
        return b"\0\3" + reply[2:] if kind in (Command.SWAP, Command.STATUS) else reply

    wire.device = Broken(device, always_pending)
    with pytest.raises(DeviceError, match="did not swap"):
        TrisController(PORT, BOARD).play(TABLE)
    assert wire.now < 2


def test_a_frame_too_long_to_wait_for_must_be_stopped_first(wire):
    controller = TrisController(PORT, BOARD)
    controller.play(replace(TABLE, slot_rate_hz=1.0))
    with pytest.raises(DeviceError, match=r"lasts 512 s.*tris-hw safe"):
        controller.play(TABLE)
    controller.stop()
    assert controller.play(TABLE).uploaded


def test_a_new_table_waits_for_the_end_of_a_long_frame(wire):
    wire.device = SimController(BOARD, clock=wire.monotonic)
    controller = TrisController(PORT, BOARD)
    controller.play(random_table(BOARD, 8, rate_hz=1.0))
    wire.sleep(9)
    controller.play(TABLE)
    assert 16 < wire.now < 16.5
    assert same_table(wire.device.output, TABLE)


def test_stop_works_wherever_an_interrupt_cuts_an_upload(wire, device):
    controller = TrisController(PORT, BOARD)
    for frames in range(12):
        controller.play(random_table(BOARD, 4, seed=frames))
        budget = iter(range(frames))

        def interrupted(data, budget=budget):
            if next(budget, None) is None:
                device.receive(data[: len(data) // 2])
                raise KeyboardInterrupt
            return device.receive(data), 0

        wire.carry = interrupted
        with pytest.raises(KeyboardInterrupt):
            controller.play(TABLE)
        del wire.carry
        controller.stop()
        assert same_table(device.output, safe_table(BOARD))


def test_stop_says_so_if_the_controller_is_gone_and_works_when_it_is_back(wire):
    controller = TrisController(PORT, BOARD)
    controller.play(TABLE)
    wire.disconnect()
    wire.plugged_in = False
    with pytest.raises(DeviceError, match="link to the controller was lost"):
        controller.playing_checksum()
    with pytest.raises(DeviceError, match="no such port"):
        controller.stop()
    wire.plugged_in = True
    controller.stop()
    assert same_table(wire.device.output, safe_table(BOARD))


def test_a_closed_driver_stays_closed(wire):
    controller = TrisController(PORT, BOARD)
    controller.close()
    controller.close()
    with pytest.raises(DeviceError, match="closed"):
        controller.stop()
    assert not wire.is_open


def test_uploads_keep_the_line_busy_despite_the_round_trip(monkeypatch):
    board = load_map("tris-8x8-1bit")
    wire = Wire(monkeypatch, SimController(board), round_trip_s=0.016)
    controller, start = TrisController(PORT, board), wire.now
    controller.play(random_table(board, 8192))
    assert 8192 * 8 * 10 / 1e6 / (wire.now - start) > 0.8


def test_the_wire_is_traced(wire, caplog):
    with caplog.at_level(logging.DEBUG, logger="tris_hw.wire"):
        TrisController(PORT, BOARD)
    assert caplog.messages[0] == f"{PORT} <- {wire.sent.hex(' ')}"
    assert caplog.messages[1].startswith(f"{PORT} -> 00")


class TestWatchdog:
    @pytest.fixture
    def device(self):
        self.now = 0.0
        return SimController(BOARD, clock=lambda: self.now)

    def test_it_is_fed_until_close_disarms_it(self, wire, device):
        fed = threading.Event()

        def count(body, ask):
            reply = ask(Command.WATCHDOG, body)
            if body == U32.pack(40):
                fed.set()
            return reply

        wire.device = Broken(device, on(Command.WATCHDOG, count))
        controller = TrisController(PORT, BOARD, watchdog_s=0.04)
        controller.play(TABLE)
        for _ in range(5):
            self.now += 0.03
            for _ in range(2):  # the first may have been under way before the clock moved
                fed.clear()
                assert fed.wait(30)
        controller.close()
        self.now += 1000
        assert same_table(device.output, TABLE)

    def test_a_pulled_cable_ends_safe_and_close_says_so(self, wire, device):
        controller = TrisController(PORT, BOARD, watchdog_s=100)
        controller.play(TABLE)
        wire.disconnect()
        with pytest.raises(DeviceError, match="watchdog is still armed"):
            controller.close()
        self.now += 101
        assert same_table(device.output, safe_table(BOARD))

    def test_play_arms_it_again_after_a_reset(self, wire, device):
        with contextlib.closing(TrisController(PORT, BOARD, watchdog_s=100)) as controller:
            device.reset()
            controller.play(TABLE)
            self.now += 101
            assert controller.playing_checksum() is None

    def test_one_left_armed_by_a_killed_program_does_not_stop_the_next(self, wire, device):
        ask(device, Command.WATCHDOG, U32.pack(1000))
        TrisController(PORT, BOARD).play(TABLE)
        self.now += 2
        assert same_table(device.output, TABLE)

    @pytest.mark.parametrize("watchdog_s", [0, -1, 1e9, math.nan])
    def test_an_impossible_time_is_refused(self, wire, watchdog_s):
        with pytest.raises(InputError, match="watchdog"):
            TrisController(PORT, BOARD, watchdog_s=watchdog_s)
        assert not wire.is_open
