"""The controller's side of docs/protocol.md, written apart from the driver's."""

import struct
import threading
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_hw.model.board import FirmwareMap
from tris_hw.model.table import Table
from tris_hw.protocol.framing import Decoder, Packet, encode
from tris_sim.controller.stream import SimStream

CLOCK_HZ = 36_000_000

_OK, _UNKNOWN_COMMAND, _BAD_LENGTH, _OUT_OF_RANGE, _BUSY, _NOT_VERIFIED = range(6)
_NOT_STREAMING = 6
_FIRST_OF_VERSION_2 = 8
_REPLY = 0x80
_WINDOW = 32
# Clock and window of the firmware on other boards than the FPGA, by the map's `controller_board`.
_MICROCONTROLLERS = {"arduino-mega": (16_000_000, 1), "arduino": (1_000_000, 1)}
_MICROCONTROLLER_BYTE_S = 100e-6


class _Refusal(Exception):
    """Its argument is the result to reply with."""


@dataclass(frozen=True)
class _Verified:
    checksum: int
    timing: bytes
    table: Table
    frame_s: float


class SimController:
    """Takes the host's bytes and answers them.

    Attributes:
        protocol_version: set it to 1 for a controller that cannot stream.
        stream_clock: the time by which a stream's symbols play, in the controller's own seconds.
        byte_work_s: the time that it needs for each byte of a request, beyond the line's.
        last_stream: the stream that is open, or else the one before.
    """

    instant_frame_s = 5.0
    """A swap waits only for the end of a longer frame: simulated captures take no time either."""

    def __init__(self, board: FirmwareMap, clock: Callable[[], float] = time.monotonic) -> None:
        self._board = board
        self._clock = self.stream_clock = clock
        self.protocol_version = 2
        self.last_stream: SimStream | None = None
        self._clock_hz, self._window = _MICROCONTROLLERS.get(
            board.controller_board or "", (CLOCK_HZ, _WINDOW)
        )
        self.byte_work_s = _MICROCONTROLLER_BYTE_S if self._window == 1 else 0.0
        self._min_divider = max(1, int(self._clock_hz / board.max_slot_rate_hz))
        self._step_bytes = (board.lanes + 7) // 8
        self._slot_bytes = self._step_bytes * board.bits_per_lane
        self._safe = Table(board.safe_levels()[None], 0.0)
        self._lock = threading.Lock()
        # For each command, the lengths that its body may have and what it does.
        self._commands: dict[int, tuple[range, Callable[[bytes], bytes]]] = {
            1: (range(1), self._hello),
            2: (range(1), self._status),
            3: (range(5, 245), self._write),
            4: (range(14, 15), self._verify),
            5: (range(4, 5), self._swap),
            6: (range(1), self._stop),
            7: (range(4, 5), self._watchdog),
            8: (range(4, 5), self._open_stream),
            9: (range(7, 245), self._data),
        }
        self.reset()

    def reset(self) -> None:
        """Lose all state, as after a power cut."""
        with self._lock:
            size = self._board.memory_slots * self._slot_bytes
            self._idle_bank, self._live_bank = bytearray(size), bytearray(size)
            self._decoder = Decoder()
            self._verified: _Verified | None = None
            self._playing: _Verified | None = None
            self._started_at = 0.0
            self._swap_at: float | None = None
            self._watchdog_s = 0.0
            self._heard_at = 0.0
            self._expired = False
            self._stream: SimStream | None = None

    @property
    def stream(self) -> SimStream | None:
        """The stream that is open, played up to the present. Its codebook is `output`."""
        with self._lock:
            self._catch_up()
            return self._stream

    @property
    def output(self) -> Table:
        """What is on the pins: the same object until that changes."""
        with self._lock:
            self._catch_up()
            return self._playing.table if self._playing else self._safe

    def receive(self, data: bytes) -> bytes:
        with self._lock:
            requests = self._decoder.feed(data)
        return self.answer(requests)

    def answer(self, packets: list[Packet]) -> bytes:
        """Obey requests that have arrived intact, and return the frames of the replies."""
        with self._lock:
            self._catch_up()
            return b"".join(
                encode(Packet(request.sequence, request.kind | _REPLY, self._answer(request)))
                for request in packets
                if request.kind < _REPLY
            )

    def _answer(self, request: Packet) -> bytes:
        self._heard_at = self._clock()
        too_new = self.protocol_version < 2 and request.kind >= _FIRST_OF_VERSION_2
        if too_new or request.kind not in self._commands:
            return bytes([_UNKNOWN_COMMAND])
        lengths, obey = self._commands[request.kind]
        if len(request.body) not in lengths:
            return bytes([_BAD_LENGTH])
        try:
            return bytes([_OK]) + obey(request.body)
        except _Refusal as refusal:
            return bytes(refusal.args)

    def _catch_up(self) -> None:
        """Do what has fallen due since the last look."""
        now = self._clock()
        if self._swap_at is not None and now >= self._swap_at:
            self._playing, self._verified = self._verified, None
            self._started_at, self._swap_at = self._swap_at, None
            self._idle_bank, self._live_bank = self._live_bank, self._idle_bank
        if self._watchdog_s and now - self._heard_at > self._watchdog_s:
            self._stop()
            self._watchdog_s, self._expired = 0.0, True
        if self._stream:
            self._stream.play_until(self.stream_clock())

    def _hello(self, _: bytes) -> bytes:
        board = self._board
        safe_image = b"".join(
            sum(int(level) << lane for lane, level in enumerate(step)).to_bytes(
                self._step_bytes, "little"
            )
            for step in self._safe.levels[0].T[::-1]
        )
        oldest_version, simulated = 1, 1
        flags = simulated | (self.protocol_version >= 2) << 1
        return (
            struct.pack("<BBB", oldest_version, flags, self._window)
            + struct.pack("<HH", board.lanes, board.bits_per_lane)
            + struct.pack("<III", board.memory_slots, self._clock_hz, self._min_divider)
            + struct.pack("<I16s", zlib.crc32(safe_image), b"tris-sim")
        )

    def _status(self, _: bytes = b"") -> bytes:
        flags = bool(self._playing) | (self._swap_at is not None) << 1 | self._expired << 2
        flags |= bool(self._stream) << 3
        if self._playing is None:
            return struct.pack("<B18x", flags)
        return struct.pack("<BI", flags, self._playing.checksum) + self._playing.timing

    def _require_idle_bank(self) -> None:
        if self._swap_at is not None or self._stream:
            raise _Refusal(_BUSY)

    def _write(self, body: bytes) -> bytes:
        self._require_idle_bank()
        offset, data = int.from_bytes(body[:4], "little"), body[4:]
        if offset + len(data) > len(self._idle_bank):
            raise _Refusal(_OUT_OF_RANGE)
        self._verified = None
        self._idle_bank[offset : offset + len(data)] = data
        return b""

    def _verify(self, timing: bytes) -> bytes:
        self._require_idle_bank()
        self._verified = None
        slots, period_slots, repeats, divider = struct.unpack("<IIHI", timing)
        if not (
            1 <= period_slots <= slots <= self._board.memory_slots
            and slots % period_slots == 0
            and repeats >= 1
            and (divider >= self._min_divider or (divider == 0 and slots == 1))
        ):
            raise _Refusal(_OUT_OF_RANGE)
        image = bytes(self._idle_bank[: slots * self._slot_bytes])
        steps = np.frombuffer(image, np.uint8).reshape(slots, -1, self._step_bytes)
        lane, bit = np.indices((self._board.lanes, self._board.bits_per_lane))
        # What is shifted in first travels furthest.
        levels = (steps[:, -1 - bit, lane // 8] >> (lane % 8).astype(np.uint8) & 1).astype(bool)
        table = Table(levels, self._clock_hz / divider if divider else 0.0, period_slots, repeats)
        frame_s = slots * repeats * divider / self._clock_hz
        self._verified = _Verified(zlib.crc32(timing + image), timing, table, frame_s)
        return struct.pack("<I", self._verified.checksum)

    def _swap(self, body: bytes) -> bytes:
        checksum = int.from_bytes(body, "little")
        if self._playing and self._playing.checksum == checksum:
            return self._status()
        if self._verified is None or self._verified.checksum != checksum:
            raise _Refusal(_NOT_VERIFIED)
        self._swap_at, self._expired = self._clock(), False
        if self._playing and self._playing.frame_s > self.instant_frame_s:
            self._swap_at += (self._started_at - self._swap_at) % self._playing.frame_s
        self._catch_up()
        return self._status()

    def _stop(self, _: bytes = b"") -> bytes:
        self._playing = self._verified = self._swap_at = self._stream = None
        return self._status()

    def _watchdog(self, body: bytes) -> bytes:
        self._watchdog_s = int.from_bytes(body, "little") / 1000
        return self._status()

    def _open_stream(self, body: bytes) -> bytes:
        if self._swap_at is not None:
            raise _Refusal(_BUSY)
        bits, turns, idle = struct.unpack("<BBH", body)
        table = self._playing.table if self._playing else self._safe
        period = table.period_slots
        if not (
            1 <= bits <= 16
            and period >= 2
            and (turns == 0 or (turns == 1 and period % 4 == 0))
            and idle < len(table.levels) // period * 4**turns
        ):
            raise _Refusal(_OUT_OF_RANGE)
        if not self._stream:
            capacity, now_s = len(self._idle_bank) // 2 - 1, self.stream_clock()
            self._stream = self.last_stream = SimStream(table, bits, turns, idle, capacity, now_s)
            self._verified = None
        return self._status()

    def _data(self, body: bytes) -> bytes:
        if not self._stream:
            raise _Refusal(_NOT_STREAMING)
        return self._stream.take(body)
