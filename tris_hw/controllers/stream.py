"""An open stream, and the thread that feeds it in real time."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Self

from tris_hw.controllers.base import Exchange, Pacer, Playing, StreamStatus
from tris_hw.controllers.feeder import Feeder
from tris_hw.controllers.link import Link
from tris_hw.errors import DeviceError
from tris_hw.protocol.framing import Packet
from tris_hw.protocol.messages import Command, Request
from tris_hw.protocol.streaming import DATA_HEAD

POLL = Request(Command.DATA, bytes(DATA_HEAD.size))
"""A DATA request with no indices only asks for the counters."""

_TICK_S = 0.002
_WAIT_STEP_S = 0.02
_JOIN_S = 5.0


class ThreadPacer:
    """A `Pacer` in real time. Its thread shares the link with the driver's other commands."""

    def __init__(self, link: Link, on_error: Callable[[Exception], None]) -> None:
        self._link, self._on_error = link, on_error
        self._detached = threading.Event()

    def attach(self, exchange: Exchange) -> None:
        self._thread = threading.Thread(target=self._run, args=(exchange,), daemon=True)
        self._thread.start()

    def detach(self) -> None:
        self._detached.set()
        self._thread.join(_JOIN_S)

    def now_s(self) -> float:
        return time.monotonic()

    def wait(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def _run(self, exchange: Exchange) -> None:
        try:
            while not self._detached.wait(_TICK_S):
                requests = exchange(self._link.arrived(), self.now_s())
                if not self._detached.is_set():
                    self._link.post(requests)
        except DeviceError as error:
            self._on_error(error)


class TrisStream:
    """A `Stream` of the protocol's version 2. `stop` puts the surface in its safe state."""

    def __init__(
        self,
        link: Link,
        feeder: Feeder,
        pacer: Pacer | None,
        playing: Playing,
        symbol_rate_hz: float,
        stop: Callable[[], None],
    ) -> None:
        self.playing, self.symbol_rate_hz = playing, symbol_rate_hz
        self._link, self._feeder, self._stop = link, feeder, stop
        self._error: Exception | None = None
        self._feeding = True
        self._pacer = pacer or ThreadPacer(link, self._fail)
        self._pacer.attach(self._exchange)

    def start(self) -> None:
        self._feeder.started = True

    def status(self) -> StreamStatus:
        if self._error:
            raise self._error
        return self._feeder.status

    def wait(self, duration_s: float) -> StreamStatus:
        end_s = self._pacer.now_s() + duration_s
        while self._feeding and not self.status().finished:
            if (left_s := end_s - self._pacer.now_s()) < 1e-9:
                break
            self._pacer.wait(min(left_s, _WAIT_STEP_S))
        return self.status()

    def close(self) -> StreamStatus:
        if self._feeding:
            self.stop_feeding()
            try:
                if not self._error:
                    self._feeder.hear(self._link.ask(POLL), self._pacer.now_s())
            except DeviceError as error:
                self._fail(error)
            finally:
                self._stop()
        return self.status()

    def stop_feeding(self) -> None:
        """Send no more indices. The controller plays what it has, and then idles."""
        if self._feeding:
            self._feeding = False
            self._pacer.detach()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        # A fault in closing must not hide the one that ended the block.
        with contextlib.suppress(Exception) if error else contextlib.nullcontext():
            self.close()

    def _exchange(self, replies: list[Packet], now_s: float) -> list[Packet]:
        if self._error:
            return []
        try:
            return self._feeder.exchange(replies, now_s)
        except Exception as error:  # the source of the indices may raise anything
            self._fail(error)
            return []

    def _fail(self, error: Exception) -> None:
        self._error = self._error or error
