"""A host that stands still for a while is not taken for a lost cable or a faulty device."""

import itertools
import time
from collections import deque
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial

from tests.controllers.boards import make_board, random_table, same_table
from tests.controllers.wire import PORT, Wire
from tests.sim import benches as b
from tris_hw.config.maps import load_map
from tris_hw.config.plugins import load_plugin
from tris_hw.controllers.conformance import run_checks
from tris_hw.controllers.tris import TrisController
from tris_hw.errors import DeviceError
from tris_hw.instruments import turntable
from tris_hw.model import stopwatch
from tris_sim.controller import SimController

BOARD = make_board(lanes=11, bits=8)


class StallingWire(Wire):
    """The host, and the simulated controller with it, stalls in each read that `stalls` picks."""

    def __init__(self, monkeypatch, stalls, stall_s):
        super().__init__(monkeypatch)
        self.device = SimController(BOARD, clock=self.monotonic)
        self.reads, self._stalls, self._stall_s = 0, stalls, stall_s

    def read(self, size):
        self.reads += size == 1
        if size != 1 or not self._stalls(self.reads):
            return super().read(size)
        self.now += self._stall_s
        self._arriving = deque((at + self._stall_s, reply) for at, reply in self._arriving)
        return b""


@pytest.mark.parametrize("name", ["tris-4x4-1bit", "opensourceris"])
def test_a_stall_in_every_write_of_pyserial_loses_nothing(monkeypatch, name):
    class StalledInWrites(serial.serialutil.Timeout):
        def expired(self):
            return writing or super().expired()

    def write(port, data, original=serial.urlhandler.protocol_socket.Serial.write):
        nonlocal writing
        writing = True
        try:
            return original(port, data)
        finally:
            writing = False

    writing, board = False, load_map(name)
    monkeypatch.setattr(serial.urlhandler.protocol_socket, "Timeout", StalledInWrites)
    monkeypatch.setattr(serial.urlhandler.protocol_socket.Serial, "write", write)
    table = random_table(board, slots=1)
    with b.make_bench(board, carrier_hz=5.53e9 if name == "opensourceris" else 3.5e9) as bench:
        driver = load_plugin("controller", board.controller)
        with closing(driver(bench.controller_url, board)) as controller:
            controller.play(table)
        assert same_table(bench.controller.output, table)


def test_a_port_that_takes_no_bytes_is_still_given_up(monkeypatch):
    def blocked(_):
        wire.now += 0.25
        raise serial.SerialTimeoutException("Write timeout")

    wire = Wire(monkeypatch, SimController(BOARD))
    with closing(TrisController(PORT, BOARD)) as controller:
        wire.write = blocked
        with pytest.raises(DeviceError, match="does not answer"):
            controller.playing_checksum()
    assert wire.now < 6


def test_a_minute_s_stall_before_every_reply_sends_nothing_twice(monkeypatch):
    table, sent = random_table(BOARD, 256), []
    for stalls in (lambda read: False, lambda read: read % 2):
        wire = StallingWire(monkeypatch, stalls, 60.0)
        with closing(TrisController(PORT, BOARD)) as controller:
            controller.play(table)
        assert same_table(wire.device.output, table)
        sent.append(wire.sent)
    assert sent[0] == sent[1]


def test_a_sound_controller_passes_its_checks_wherever_the_host_stalls(monkeypatch):
    calm = StallingWire(monkeypatch, lambda read: False, 0.4)
    run_checks(PORT, BOARD)
    for at in range(1, calm.reads, 5):
        StallingWire(monkeypatch, at.__eq__, 0.4)
        assert [check for check in run_checks(PORT, BOARD).checks if not check.passed] == [], at


def test_a_host_that_cannot_feed_the_watchdog_is_named_as_the_cause(monkeypatch):
    StallingWire(monkeypatch, lambda read: read % 2, 0.4)
    (watchdog,) = (check for check in run_checks(PORT, BOARD).checks if check.name == "watchdog")
    assert not watchdog.passed and "this computer" in watchdog.detail


def test_a_turntable_arrives_though_the_host_stalls_as_it_starts(monkeypatch):
    stalls_s = itertools.chain([0], itertools.repeat(2 * turntable.LONGEST_MOVE_S))
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + next(stalls_s))
    monkeypatch.setattr(stopwatch, "time", clock)
    with b.make_bench() as bench:
        resource = bench.serve(turntable="maturo").turntable
        table = turntable.VisaTurntable(resource, vendor="maturo", limits_rad=(-2, 2))
        with closing(table):
            assert table.move_to(1.0) == pytest.approx(1.0, abs=1e-3)
