"""A serial line in virtual time, so that timeouts cost nothing and no test depends on load."""

import random
from collections import Counter, deque
from types import SimpleNamespace

import serial

from tris_hw.controllers import link, session
from tris_hw.controllers.conformance import checks, streaming
from tris_hw.errors import DeviceError
from tris_hw.model import stopwatch

PORT = "virtual"
FAULTS = ("flip", "drop", "repeat", "echo", "noise", "late", "reset", "disconnect")


class Wire:
    """Stands in for the port that pyserial opens, and for the `time` module, under the driver."""

    def __init__(self, monkeypatch, device=None, round_trip_s: float = 0.016) -> None:
        self.device = device
        self.round_trip_s = round_trip_s
        self.now = 0.0
        self.sent = bytearray()
        self.plugged_in = True
        self.is_open = self._lost = False
        self._line_free_at = 0.0
        self._arriving: deque[tuple[float, bytes]] = deque()
        self._arrived = bytearray()
        monkeypatch.setattr(link, "open_port", self._open)
        monkeypatch.setattr(link, "secrets", SimpleNamespace(randbelow=lambda size: size - 5))
        for module in (link, session, checks, streaming, stopwatch):
            monkeypatch.setattr(module, "time", self)

    def monotonic(self) -> float:
        return self.now

    def sleep(self, seconds: float) -> None:
        self.now += seconds
        if hasattr(self.device, "elapse"):
            self.device.elapse(seconds)

    def disconnect(self) -> None:
        self._lost = True

    def write(self, data: bytes) -> None:
        self._require_link()
        self.sent += data
        self._line_free_at = max(self.now, self._line_free_at) + len(data) * self._byte_s
        reply, delay_s = self.carry(data)
        if reply:
            at = self._line_free_at + self.round_trip_s + len(reply) * self._byte_s + delay_s
            self._arriving.append((at, reply))

    def carry(self, data: bytes) -> tuple[bytes, float]:
        """What comes back, and how late."""
        return self.device.receive(data), 0.0

    @property
    def in_waiting(self) -> int:
        self._require_link()
        return len(self._arrived)

    def read(self, size: int) -> bytes:
        self._require_link()
        if size and not self._arrived:
            if self._arriving and self._arriving[0][0] <= self.now + self._timeout_s:
                at, self._arrived[:] = self._arriving.popleft()
                self.now = max(self.now, at)
            else:
                self.now += self._timeout_s
        data = bytes(self._arrived[:size])
        del self._arrived[:size]
        return data

    def close(self) -> None:
        self.is_open = False

    def _open(self, port: str, baud: int, timeout_s: float, read_s: float) -> "Wire":
        if not self.plugged_in:
            raise DeviceError(f"{port}: there is no such port.")
        self._byte_s, self._timeout_s = 10 / baud, read_s
        self.is_open, self._lost = True, False
        return self

    def _require_link(self) -> None:
        if self._lost:
            raise serial.SerialException("device disconnected")


class FaultyWire(Wire):
    """Each fault of `chances` strikes each frame with that probability."""

    def __init__(self, monkeypatch, device=None, watch=lambda: None) -> None:
        super().__init__(monkeypatch, device)
        self.random = random.Random(0)
        self.chances: dict[str, float] = {}
        self.struck: Counter[str] = Counter()
        self._watch = watch

    def roll_chances(self, seed: int) -> None:
        """Some of the faults, from rare to crippling."""
        self.random.seed(seed)
        severity = self.random.choice([0.02, 0.1, 0.3, 0.6])
        self.chances = {
            fault: severity * (0.1 if fault in ("reset", "disconnect") else 1)
            for fault in self.random.sample(FAULTS, self.random.randint(1, 4))
        }

    def carry(self, data: bytes) -> tuple[bytes, float]:
        banner = b""
        if self._strikes("reset"):
            self.device.reset()
            banner = b"\xff\x00boot v1\r\n" + self.random.randbytes(40)
            data = data[self.random.randrange(len(data)) :]
        if self._strikes("disconnect"):
            data = data[: self.random.randrange(len(data) + 1)]
            self.disconnect()
        reply = banner + self.device.receive(self._damaged(data))
        self._watch()
        return self._damaged(reply), self.random.uniform(0.1, 1.5) * self._strikes("late")

    def _strikes(self, fault: str) -> bool:
        strikes = self.random.random() < self.chances.get(fault, 0)
        self.struck[fault] += strikes
        return strikes

    def _damaged(self, intact: bytes) -> bytes:
        data = bytearray(intact)
        if data and self._strikes("flip"):
            data[self.random.randrange(len(data))] ^= 1 << self.random.randrange(8)
        if data and self._strikes("repeat"):
            at = self.random.randrange(len(data))
            data.insert(at, data[at])
        if data and self._strikes("drop"):
            at = self.random.randrange(len(data))
            del data[at : at + self.random.choice([1, 1, 300])]
        if self._strikes("echo"):  # the whole frame twice
            data *= 2
        if self._strikes("noise"):
            data[:0] = self.random.randbytes(self.random.randrange(300))
        return bytes(data)
