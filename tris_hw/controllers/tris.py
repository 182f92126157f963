"""The driver of controllers that speak the protocol of docs/protocol.md."""

import contextlib
import math
import threading
from collections.abc import Iterable

from tris_hw.controllers.base import Capabilities, Pacer, Playing, Stream
from tris_hw.controllers.feeder import Feeder
from tris_hw.controllers.link import default_baud, open_link
from tris_hw.controllers.session import Refused, Session
from tris_hw.controllers.stream import TrisStream
from tris_hw.errors import DeviceError, InputError
from tris_hw.model.arrays import Ints
from tris_hw.model.board import FirmwareMap
from tris_hw.model.table import Codebook, Table
from tris_hw.protocol.messages import (
    MAX_DIVIDER,
    MAX_REPEATS,
    STATIC,
    Timing,
    pack_image,
    table_checksum,
)
from tris_hw.protocol.streaming import StreamFormat

_UPLOADS = 3
_WATCHDOG_RANGE_S = (0.01, 86_400.0)
_FEEDS_A_TIMEOUT = 4
_STREAM_BITS_A_BAUD = 0.69
"""Full frames would carry 0.746. The rest is for catching up after a loss."""
_ONE_REQUEST_AT_A_TIME_BIT_S = 40e3
"""A microcontroller waits for each reply's round trip, and checks each byte in software."""
_LEAST_LEAD_S = 0.05


class TrisController:
    """A `StreamingController`. The surface goes safe `watchdog_s` after the host dies."""

    def __init__(
        self,
        port: str,
        board: FirmwareMap,
        *,
        baud: int | None = None,
        watchdog_s: float | None = None,
    ) -> None:
        self._board = board
        self._watchdog_ms = _watchdog_ms(watchdog_s)
        self._closed = threading.Event()
        self._stream: TrisStream | None = None
        self._feeder = threading.Thread(target=self._feed_watchdog, daemon=True)
        self._link = open_link(port, board, baud)
        try:
            self._session = Session(self._link, board)
            if self._watchdog_ms:
                self._session.watchdog(self._watchdog_ms)
                self._feeder.start()
        except BaseException:
            self._closed.set()
            self._link.close()
            raise
        hello = self._session.hello
        self.identity = self._session.identity
        self.simulated = hello.simulated
        self.capabilities = Capabilities(
            min(board.memory_slots, hello.memory_slots),
            min(board.max_slot_rate_hz, hello.clock_hz / hello.min_divider),
            _stream_bit_s(self._link.baud, hello.window > 1) if hello.streams else 0.0,
        )

    @staticmethod
    def declared(board: FirmwareMap) -> Capabilities:
        pipelined = board.controller_board not in ("arduino-mega", "arduino")
        stream_bit_s = _stream_bit_s(default_baud(board), pipelined)
        return Capabilities(board.memory_slots, board.max_slot_rate_hz, stream_bit_s)

    def play(self, table: Table) -> Playing:
        timing = self._timing(table)
        image = pack_image(table.levels)
        checksum = table_checksum(timing, image)
        rate_hz = self._session.hello.clock_hz / timing.divider if timing.divider else 0.0
        self._stop_feeding()
        for upload in range(_UPLOADS):
            # Set each time: a reset disarms the watchdog, and a killed program leaves it armed.
            status = self._session.settle(self._session.watchdog(self._watchdog_ms))
            if status.streaming:  # this program's stream, or one that a killed program left
                status = self._session.stop()
            if status.playing == checksum:
                return Playing(rate_hz, checksum, uploaded=upload > 0)
            self._session.swap_wait_s(status)
            fault = self._upload(timing, image, checksum)
            if fault is None:
                return Playing(rate_hz, checksum, uploaded=True)
        raise DeviceError(
            f"{self._link.port}: {_UPLOADS} uploads failed; in the last, {fault}. Check the "
            "controller's power, then run `tris-hw firmware check` on it."
        )

    def stream(
        self,
        codebook: Codebook,
        indices: Iterable[Ints],
        *,
        pacer: Pacer | None = None,
        lead_s: float | None = None,
    ) -> Stream:
        table, turns, port = codebook.table, codebook.quarter_turns, self._link.port
        if lead_s is not None and not _LEAST_LEAD_S <= lead_s < math.inf:
            raise InputError(
                f"a lead of {lead_s:g} s cannot keep a stream fed over USB. Give "
                f"{_LEAST_LEAD_S:g} s or more, or leave it out."
            )
        self.capabilities.require_stream(
            codebook.entries, table.period_slots, table.slot_rate_hz, table.repeats, turns
        )
        playing = self.play(table)
        status = self._session.open_stream(StreamFormat(codebook.index_bits, turns, codebook.idle))
        opening = self._session.data()
        if status.playing != playing.checksum or opening.received or not opening.capacity:
            raise DeviceError(
                f"{port}: the controller did not open an empty stream on the codebook. Run "
                "`tris-hw firmware check` on it."
            )
        symbol_rate_hz = playing.slot_rate_hz / (table.period_slots * table.repeats)
        if opening.capacity < _LEAST_LEAD_S * symbol_rate_hz:
            self.stop()
            raise InputError(
                f"the controller buffers {opening.capacity:,} indices, which keeps a stream fed "
                f"up to {opening.capacity / _LEAST_LEAD_S:,.0f} symbols a second, not "
                f"{symbol_rate_hz:,.0f}. Lower modulation.frequency, or build its firmware with "
                "more limits.memory_slots."
            )
        self._link.arrived()  # late replies to an earlier stream are not this one's
        feeder = Feeder(port, codebook, indices, opening, self._session.hello.window, lead_s)
        self._stream = TrisStream(self._link, feeder, pacer, playing, symbol_rate_hz, self.stop)
        return self._stream

    def playing_checksum(self) -> int | None:
        return self._session.status().playing

    def stop(self) -> None:
        self._stop_feeding()
        try:
            status = self._session.stop()
        except DeviceError:
            if self._closed.is_set():
                raise
            self._link.reopen()
            status = Session(self._link, self._board).stop()
        if status.playing is not None or status.swap_pending:
            raise DeviceError(
                f"{self._link.port}: the controller still plays after STOP. Switch it off, then "
                "run `tris-hw firmware check` on it."
            )

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        if self._stream:
            # A stream that cannot be stopped idles, which is harmless too.
            with contextlib.suppress(DeviceError):
                self.stop()
        try:
            if self._watchdog_ms:
                self._feeder.join(self._link.time_limit_s(1))
                self._session.watchdog(0)
        except DeviceError as error:
            raise DeviceError(
                f"{error} Its watchdog is still armed, and will put the surface in its safe state."
            ) from error
        finally:
            self._link.close()

    def _stop_feeding(self) -> None:
        if self._stream:
            self._stream.stop_feeding()
            self._stream = None

    def _upload(self, timing: Timing, image: bytes, checksum: int) -> str | None:
        """Write, verify and swap. Returns what went wrong, if a reset could explain it."""
        self._session.write(image)
        if self._session.verify(timing) != checksum:
            return "the controller's checksum was not the table's"
        try:
            status = self._session.settle(self._session.swap(checksum))
        except Refused:
            return "the controller refused to swap to the table that it had verified"
        return None if status.playing == checksum else "the table did not start"

    def _feed_watchdog(self) -> None:
        while not self._closed.wait(self._watchdog_ms / 1000 / _FEEDS_A_TIMEOUT):
            # A dead link is the watchdog's business here; the caller's next command reports it.
            with contextlib.suppress(DeviceError):
                self._session.watchdog(self._watchdog_ms, attempts=1)

    def _timing(self, table: Table) -> Timing:
        """How the controller is to play the table; `InputError` if it cannot."""
        board, shape = self._board, table.levels.shape
        if shape[1:] != (board.lanes, board.bits_per_lane) or not shape[0]:
            raise InputError(
                f"the table's shape is {shape}, but the map {board.name} needs (slots, "
                f"{board.lanes}, {board.bits_per_lane}). Compile it with this map."
            )
        slots = shape[0]
        self.capabilities.require(slots, table.slot_rate_hz)
        if table.period_slots < 1 or slots % table.period_slots:
            raise InputError(
                f"the table's {slots:,} slots are not a whole number of periods of "
                f"{table.period_slots}. Change one of the two."
            )
        if not 1 <= table.repeats <= MAX_REPEATS:
            raise InputError(
                f"the table repeats each period {table.repeats:,} times, but the controller "
                f"counts from 1 to {MAX_REPEATS:,}. Choose a number in that range."
            )
        if slots == 1:
            return STATIC
        return Timing(slots, table.period_slots, table.repeats, self._divider(table.slot_rate_hz))

    def _divider(self, slot_rate_hz: float) -> int:
        """The nearest divider that keeps within the limit."""
        clock_hz = self._session.hello.clock_hz
        if not slot_rate_hz >= clock_hz / MAX_DIVIDER:
            raise InputError(
                f"the table asks for {slot_rate_hz:g} slots a second, but the controller's "
                f"slowest is {clock_hz / MAX_DIVIDER:.2g}. Raise the rate, or give one static slot."
            )
        least = math.ceil(clock_hz / self.capabilities.max_slot_rate_hz * (1 - 1e-12))
        return max(round(clock_hz / slot_rate_hz), least)


def _stream_bit_s(baud: int, pipelined: bool) -> float:
    line_bit_s = _STREAM_BITS_A_BAUD * baud
    return line_bit_s if pipelined else min(line_bit_s / 3, _ONE_REQUEST_AT_A_TIME_BIT_S)


def _watchdog_ms(watchdog_s: float | None) -> int:
    if watchdog_s is None:
        return 0
    low, high = _WATCHDOG_RANGE_S
    if not low <= watchdog_s <= high:
        raise InputError(
            f"a watchdog of {watchdog_s:g} s is outside {low:g} to {high:g} s. "
            "Choose a time in that range, or leave it out."
        )
    return round(watchdog_s * 1000)
