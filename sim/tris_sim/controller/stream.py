"""A stream inside the controller: its buffer of indices, and the record of what it played."""

import math
import struct

import numpy as np

from tris_hw.model.arrays import Ints
from tris_hw.model.table import Table

REMEMBERED_SYMBOLS = 1 << 22
_WRAP = 2**32


class SimStream:
    """Symbol 0 begins at `start_s`. The idle index plays whenever the buffer has no other."""

    def __init__(
        self, table: Table, bits: int, turns: int, idle: int, capacity: int, start_s: float
    ) -> None:
        self.table, self.start_s = table, start_s
        self.symbol_rate_hz = table.slot_rate_hz / (table.period_slots * table.repeats)
        self.received = self.played = self.idle_symbols = self.underruns = 0
        self._bits, self._turns, self._idle, self._capacity = bits, 4**turns, idle, capacity
        self._size = len(table.levels) // table.period_slots * self._turns
        self._buffer = np.zeros(0, dtype=np.uint16)
        self._record = np.zeros(REMEMBERED_SYMBOLS, dtype=np.uint16)
        self._going, self._idling = False, True

    @property
    def symbols(self) -> int:
        """The number of symbols that have begun."""
        return self.played + self.idle_symbols

    @property
    def supplied_until_s(self) -> float:
        """Until this time the stream needs no more indices."""
        ready = len(self._buffer) if self._going else 0
        return self.start_s + (self.symbols + ready - 0.5) / self.symbol_rate_hz

    def take(self, request: bytes) -> bytes:
        """Obey the body of a DATA request, and return that of its reply."""
        position, count, flags = struct.unpack_from("<IHB", request)
        self._going |= bool(flags & 1)
        if position == self.received % _WRAP:
            bits = np.unpackbits(np.frombuffer(request[7:], np.uint8), bitorder="little")
            count = min(count, len(bits) // self._bits, self._capacity - len(self._buffer))
            indices = bits[: count * self._bits].reshape(-1, self._bits) @ 2 ** np.arange(
                self._bits
            )
            if (unknown := np.flatnonzero(indices >= self._size)).size:
                indices = indices[: unknown[0]]
            self._buffer = np.concatenate([self._buffer, indices.astype(np.uint16)])
            self.received += len(indices)
        counts = self._capacity, self.received, self.played, self.idle_symbols, self.underruns
        return struct.pack("<B5I", self._idling, *(count % _WRAP for count in counts))

    def play_until(self, time_s: float) -> None:
        due = math.floor((time_s - self.start_s) * self.symbol_rate_hz) + 1 - self.symbols
        if due > 0 and self._going and len(self._buffer):
            data, self._buffer = self._buffer[:due], self._buffer[due:]
            self._remember(data)
            self.played += len(data)
            due, self._idling = due - len(data), False
        if due > 0:
            self._remember(np.full(min(due, REMEMBERED_SYMBOLS), self._idle))
            self.idle_symbols += due
            self.underruns += not self._idling
            self._idling = True

    def indices(self, first: int, count: int) -> Ints:
        """Return the indices of so many symbols that have begun, from number `first` on."""
        numbers = np.arange(first, first + count)
        return np.where(numbers < 0, self._idle, self._record[numbers % REMEMBERED_SYMBOLS])

    def slots(self, first: int, count: int) -> Ints:
        """Return (count, slots of a symbol): which of the table's slots those symbols showed."""
        period = self.table.period_slots
        entry, turn = np.divmod(self.indices(first, count).astype(np.intp), self._turns)
        steps = np.arange(period * self.table.repeats)
        within = (np.arange(4)[:, None] * (period // 4) + steps) % period
        return np.asarray(entry[:, None] * period + within[turn])

    def _remember(self, indices: Ints) -> None:
        self._record[(self.symbols + np.arange(len(indices))) % REMEMBERED_SYMBOLS] = indices
