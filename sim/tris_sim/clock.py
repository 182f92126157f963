"""The bench's time, for a host whose speed matters: what each part of its loop would take."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tris_hw.protocol.framing import Decoder
from tris_sim.radio_errors import RadioErrors
from tris_sim.serial_server import SerialDevice

_WRITE = 3
_BITS_A_BYTE = 10


class BenchClock:
    """Outside `timing`, only captures move the time, each by its length and a fixed dead time.

    The attributes are assumptions about a bench, and a test may change them.

    Attributes:
        baud: of the controller's line.
        round_trip_s: of that line. This is the latency timer that an FTDI chip starts with.
        samples_a_second: that a capture's transfer over USB moves.
    """

    baud = 1e6
    round_trip_s = 16e-3
    samples_a_second = 4e6

    def __init__(self, errors: RadioErrors) -> None:
        self._errors = errors
        self._lock = threading.RLock()
        self._counted_cpu_s: float | None = None

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Count the host's computing, by its CPU time, and every transfer."""
        self._counted_cpu_s = time.process_time()
        try:
            yield
        finally:
            with self._lock:
                self._counted_cpu_s = None

    def now_s(self) -> float:
        with self._lock:
            if self._counted_cpu_s is not None:
                before_s, self._counted_cpu_s = self._counted_cpu_s, time.process_time()
                self._errors.now_s += self._counted_cpu_s - before_s
            return float(self._errors.now_s)

    def wait(self, duration_s: float) -> None:
        """Advance the bench's time, without taking any wall time."""
        with self._lock:
            self._errors.now_s += duration_s

    @contextmanager
    def device_takes(self, duration_s: float) -> Iterator[None]:
        """Count the block as `duration_s` while timing, since emulation is not the host's work."""
        if self._counted_cpu_s is None:
            yield
            return
        with self._lock:
            start_s = self.now_s()
            yield
            self._errors.now_s = start_s + duration_s
            if self._counted_cpu_s is not None:
                self._counted_cpu_s = time.process_time()


class TimedLine:
    """The serial line to a controller. Writes are sent in a stream, and share one round trip."""

    def __init__(self, device: SerialDevice, clock: BenchClock) -> None:
        self._device, self._clock = device, clock
        self._decoder, self._last_kind = Decoder(), 0

    def receive(self, data: bytes) -> bytes:
        clock, round_trips = self._clock, 0
        for request in self._decoder.feed(data):
            round_trips += not request.kind == self._last_kind == _WRITE
            self._last_kind = request.kind
        sending_s = len(data) * _BITS_A_BYTE / clock.baud
        with clock.device_takes(sending_s + round_trips * clock.round_trip_s):
            return self._device.receive(data)
