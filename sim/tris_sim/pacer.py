"""The serial line while a stream plays, in the bench's own time.

A host in this process attaches its feeder, which is then called as the bench's time passes. Nothing
depends on the wall clock. A host that only talks over the socket, as to a served bench, runs in
real time instead, so the bench waits for it.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from tris_hw.errors import InputError
from tris_hw.model.arrays import Ints
from tris_hw.protocol.framing import Decoder, Packet, encode
from tris_sim.clock import BenchClock
from tris_sim.controller import SimController
from tris_sim.controller.stream import REMEMBERED_SYMBOLS, SimStream
from tris_sim.serial_server import SerialDevice

Exchange = Callable[[list[Packet], float], list[Packet]]
Direction = Literal["controller", "host"]

_DATA = 9
_BITS_A_BYTE = 10
_USB_FRAME_S = 1e-3
_PATIENCE_S = 5.0
"""A host on the socket that is silent for so much wall time has died."""
_UNWATCHED_S = 2.0
"""With no samples taken for so much wall time, such a host's stream plays by the wall clock."""
_POLLS_OF_A_HOST_WITHOUT_DATA = 3


@dataclass(frozen=True, eq=False)
class TrueStream:
    """The index of every symbol on the air, idle ones too. Of a very long stream, the latest."""

    indices: Ints
    start_s: float
    """The time on the bench's clock at which the first of them began."""
    symbol_rate_hz: float
    underruns: int
    """The controller's own count, which includes the end of the data."""


@dataclass
class _Loss:
    at_s: float
    count: int
    begun: bool = False


class SimPacer:
    """Stands between the host and the controller, whose clock runs `controller_clock()` fast."""

    def __init__(
        self, controller: SerialDevice, clock: BenchClock, controller_clock: Callable[[], float]
    ) -> None:
        self._device, self._clock, self._controller_clock = controller, clock, controller_clock
        self._controller = controller if isinstance(controller, SimController) else None
        if self._controller:
            self._controller.stream_clock = lambda: self._line_s * self._speed
        self._changed = threading.Condition()
        self._line_s, self._speed = 0.0, 1.0
        self._exchange: Exchange | None = None
        self._stalls: list[tuple[float, float]] = []
        self._losses: dict[Direction, list[_Loss]] = {"controller": [], "host": []}
        self._socket_decoder = Decoder()
        self._polls = 0
        self._heard_wall_s = self._watched_wall_s = -math.inf

    def stall(self, for_s: float, after_s: float = 0.0) -> None:
        """The attached host does nothing for so long. With `math.inf` it dies."""
        start_s = self.now_s() + after_s
        self._stalls.append((start_s, start_s + for_s))

    def lose_bytes(
        self, count: int, after_s: float = 0.0, towards: Direction = "controller"
    ) -> None:
        """From an attached host's next byte on, the line is dead for the time of so many bytes."""
        self._losses[towards].append(_Loss(self.now_s() + after_s, count))

    def attach(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._wake_s = self._free_s = self._line_s
        self._requests: deque[tuple[float, bytes]] = deque()
        self._replies: deque[tuple[float, bytes]] = deque()
        self._at_controller, self._at_host = Decoder(), Decoder()

    def detach(self) -> None:
        if self._exchange:
            self.run_until(self.now_s())
        self._exchange, self._heard_wall_s = None, -math.inf

    def now_s(self) -> float:
        return self._clock.now_s()

    def wait(self, duration_s: float) -> None:
        self._clock.wait(duration_s)
        self.run_until(self.now_s())

    @property
    def stream(self) -> SimStream | None:
        return self._controller.stream if self._controller else None

    def slot_at(self, stream: SimStream, time_s: float) -> float:
        """Return how many slots of the stream have passed at a time on the bench's clock."""
        return (time_s * self._speed - stream.start_s) * stream.table.slot_rate_hz

    def slot_rate_hz(self, stream: SimStream) -> float:
        return stream.table.slot_rate_hz * self._speed

    def truth(self) -> TrueStream:
        if not (self._controller and (stream := self._controller.last_stream)):
            raise InputError("this bench has not streamed yet. Open a stream first.")
        first = max(0, stream.symbols - REMEMBERED_SYMBOLS)
        return TrueStream(
            stream.indices(first, stream.symbols - first),
            (stream.start_s + first / stream.symbol_rate_hz) / self._speed,
            stream.symbol_rate_hz * self._speed,
            stream.underruns,
        )

    def run_until(self, time_s: float) -> SimStream | None:
        """Let the host and the controller work up to that time. Returns the open stream."""
        if self._exchange:
            self._run_attached(self._exchange, time_s)
        else:
            self._wait_for_socket(time_s)
        self._line_s = max(self._line_s, time_s)
        return self.stream

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the socket, and return the controller's answer."""
        with self._changed:
            if self._controller and not self.stream:
                self._line_s, self._speed = self.now_s(), self._controller_clock()
                self._heard_wall_s = self._watched_wall_s = -math.inf
            for request in self._socket_decoder.feed(data):
                if request.kind == _DATA and not self._exchange:
                    self._polls = self._polls + 1 if len(request.body) <= 7 else 0
                    self._follow_wall_clock()
            reply = self._device.receive(data)
            self._changed.notify_all()
            return reply

    def _follow_wall_clock(self) -> None:
        now_s = time.monotonic()
        if now_s - self._watched_wall_s > _UNWATCHED_S and math.isfinite(self._heard_wall_s):
            self._clock.wait(now_s - self._heard_wall_s)
            self._line_s = max(self._line_s, self.now_s())
        self._heard_wall_s = now_s

    def _wait_for_socket(self, time_s: float) -> None:
        """Samples take no wall time, so the buffer runs out only if the host has stopped."""
        with self._changed:
            while (stream := self.stream) and stream.supplied_until_s / self._speed < time_s:
                self._watched_wall_s = time.monotonic()
                played = stream.played
                self._line_s = max(self._line_s, stream.supplied_until_s / self._speed)
                if self.stream and stream.played > played:
                    self._polls = 0
                patience_s = self._heard_wall_s + _PATIENCE_S - time.monotonic()
                if patience_s <= 0 or self._polls >= _POLLS_OF_A_HOST_WITHOUT_DATA:
                    break
                self._changed.wait(min(patience_s, _UNWATCHED_S / 2))
            self._polls, self._watched_wall_s = 0, time.monotonic()

    def _run_attached(self, exchange: Exchange, time_s: float) -> None:
        """The host hears from a USB adapter only when that one's latency timer expires."""
        while True:
            arrival_s = self._requests[0][0] if self._requests else math.inf
            if min(arrival_s, self._wake_s) > time_s:
                return
            self._line_s = max(self._line_s, min(arrival_s, self._wake_s))
            if arrival_s <= self._wake_s:
                self._serve_request()
                continue
            if not any(start_s <= self._wake_s < end_s for start_s, end_s in self._stalls):
                self._wake_host(exchange)
            self._wake_s += self._clock.round_trip_s

    def _serve_request(self) -> None:
        assert self._controller
        requests = self._at_controller.feed(self._requests.popleft()[1])
        reply = self._controller.answer(requests)
        self._replies.append(self._carried(reply, self._line_s, "host"))

    def _wake_host(self, exchange: Exchange) -> None:
        assert self._controller
        arrived = b""
        while self._replies and self._replies[0][0] <= self._wake_s:
            arrived += self._replies.popleft()[1]
        for request in exchange(self._at_host.feed(arrived), self._wake_s):
            start_s = max(self._free_s, self._wake_s + _USB_FRAME_S)
            self._free_s, frame = self._carried(encode(request), start_s, "controller")
            self._free_s += len(frame) * self._controller.byte_work_s
            self._requests.append((self._free_s, frame))

    def _carried(self, frame: bytes, start_s: float, towards: Direction) -> tuple[float, bytes]:
        """Return when a frame has crossed the line, and what is left of it."""
        byte_s = _BITS_A_BYTE / self._clock.baud
        end_s = start_s + len(frame) * byte_s
        losses = self._losses[towards]
        losses[:] = [x for x in losses if not x.begun or x.at_s + x.count * byte_s > start_s]
        for loss in losses:
            if frame and loss.at_s < end_s - byte_s:
                if not loss.begun:
                    loss.at_s, loss.begun = max(loss.at_s, start_s), True
                first = round((loss.at_s - start_s) / byte_s)
                frame = frame[: max(first, 0)] + frame[max(first + loss.count, 0) :]
        return end_s, frame
