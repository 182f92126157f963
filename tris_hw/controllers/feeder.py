"""Flow control of a stream: which indices to send next, given the controller's replies.

It has no port and no clock, so the same code runs in real time and in a simulator's.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.controllers.base import Gap, StreamStatus
from tris_hw.errors import DeviceError, InputError
from tris_hw.model.arrays import Ints
from tris_hw.model.table import Codebook
from tris_hw.protocol.framing import Packet
from tris_hw.protocol.messages import REPLY, Command, Reply, Result
from tris_hw.protocol.streaming import COUNTER_RANGE, MAX_DATA_BYTES, StreamCounters, data_body

_POLL_S = 0.01
_RETRY_S = 0.125
"""This is shorter than a reply may take, since a needless repeat does no harm and a wait does."""
_MOST_RETRIES = 40
_PREFILL_S = 0.15
_STALL_S = 0.05
_SEQUENCES = 2**16
_COUNTERS = ("received", "played", "idle_symbols", "underruns")


@dataclass
class _Sent:
    """A request that carries the indices from `start` up to `end`, and is still unanswered."""

    sequence: int
    start: int
    end: int


class Feeder:
    """Keeps the controller's buffer full, and after a loss sends again from the first lost index.

    Attributes:
        started: set it to let the data play, once enough is buffered.
        status: the controller's latest word. Another thread may read it.
    """

    def __init__(
        self,
        port: str,
        codebook: Codebook,
        indices: Iterable[Ints],
        opening: StreamCounters,
        window: int,
        lead_s: float | None,
    ) -> None:
        self._port, self._codebook, self._window = port, codebook, window
        self._source, self._exhausted = iter(indices), False
        rate_hz = codebook.symbol_rate_hz
        self._lead = min(opening.capacity, max(1, round(lead_s * rate_hz)) if lead_s else 2**32)
        self._chunk = max(1, min(8 * MAX_DATA_BYTES // codebook.index_bits, self._lead // 4))
        self._prefill = min(self._lead - self._chunk + 1, _PREFILL_S * rate_hz)
        self._seen = opening
        self._unconfirmed: Ints = np.zeros(0, dtype=np.int64)  # from `_seen.received` on
        self._next = self._presumed_played = 0
        self._in_flight: deque[_Sent] = deque()
        self._sequence = self._retries = self._resent = 0
        self._active_s = self._sent_s = self._heard_s = self._called_s = -np.inf
        self._gaps = [Gap(0, opening.idle_symbols)]
        self._going = self.started = False
        self._publish()

    def exchange(self, replies: list[Packet], now_s: float) -> list[Packet]:
        """Take the packets that have arrived, and return those to send now."""
        self._allow_for_stall(now_s)
        for packet in replies:
            if packet.kind == Command.DATA | REPLY and packet.body:
                self.hear(Reply(packet.body[0], packet.body[1:]), now_s, packet.sequence)
        if self._in_flight and now_s - self._active_s > _RETRY_S:
            self._go_back()
            self._in_flight.clear()
        requests = []
        while len(self._in_flight) < self._window and len(indices := self._next_chunk()):
            requests.append(self._request(indices, now_s))
        if not self._in_flight and now_s - self._sent_s >= _POLL_S:
            requests.append(self._request(self._unconfirmed[:0], now_s))
        return requests

    def hear(self, reply: Reply, now_s: float, sequence: int | None = None) -> None:
        """Take in one reply to DATA."""
        before, counters = self._seen, self._unwrapped(reply)
        answered = self._answered(sequence)
        self._note_gap(before, counters, answered)
        self._unconfirmed = self._unconfirmed[counters.received - before.received :]
        self._seen, self._next = counters, max(self._next, counters.received)
        self._active_s = self._heard_s = now_s
        if counters.received > before.received or (answered and answered.start == answered.end):
            self._retries = 0
        if answered and counters.received < answered.end:
            self._go_back()
        self._publish()

    def _allow_for_stall(self, now_s: float) -> None:
        """Replies that waited out a stall of the host are stale: more has played than they say.

        To ask first would cost a round trip. If the guess is wrong, the controller takes fewer.
        """
        stall_s, self._called_s = now_s - self._called_s, now_s
        if self._going and stall_s > _STALL_S:
            played = self._seen.played + 0.9 * stall_s * self._codebook.symbol_rate_hz
            self._presumed_played = int(min(played, self._next))

    def _unwrapped(self, reply: Reply) -> StreamCounters:
        """Check a reply, and carry its counters on past their range."""
        if reply.result == Result.NOT_STREAMING:
            raise DeviceError(
                f"{self._port}: the controller no longer streams: it was reset, it missed a slot, "
                "or its watchdog ran out. Check its power and cable, then run again."
            )
        if reply.result == Result.OK and len(reply.body) == StreamCounters.LAYOUT.size:
            wire, before = StreamCounters.unpack(reply.body), vars(self._seen)
            counts = {
                name: before[name] + (getattr(wire, name) - before[name]) % COUNTER_RANGE
                for name in _COUNTERS
            }
            if counts["played"] <= counts["received"] <= self._drawn:
                return replace(wire, **counts)
        raise DeviceError(
            f"{self._port}: the controller's reply to DATA is impossible, so it may have played "
            "wrong symbols. Run `tris-hw firmware check` on it."
        )

    @property
    def _drawn(self) -> int:
        return self._seen.received + len(self._unconfirmed)

    def _answered(self, sequence: int | None) -> _Sent | None:
        """Find a reply's request. The line keeps order, so no earlier one will be answered."""
        if all(sent.sequence != sequence for sent in self._in_flight):
            return None
        while (sent := self._in_flight.popleft()).sequence != sequence:
            pass
        return sent

    def _note_gap(self, before: StreamCounters, now: StreamCounters, sent: _Sent | None) -> None:
        """Work out where the idle symbols between two replies were played."""
        symbols, underruns = (
            now.idle_symbols - before.idle_symbols,
            now.underruns - before.underruns,
        )
        if not underruns:
            if symbols:
                self._gaps[-1] = replace(self._gaps[-1], symbols=self._gaps[-1].symbols + symbols)
            return
        first, last = before.played if before.idling else before.received, now.played
        if underruns == 1 and not before.idling:
            if now.idling and now.played == now.received:
                first = last
            elif sent and (sent.start, sent.end) == (before.received, now.received):
                last = first
        self._gaps.append(Gap(first, symbols, last - first))

    def _go_back(self) -> None:
        """The controller takes indices only in order, so all that follow a lost one go again."""
        self._retries += 1
        if self._retries > _MOST_RETRIES:
            raise DeviceError(
                f"{self._port}: the stream has stopped, though its requests were sent "
                f"{_MOST_RETRIES} times. Check the controller's cable and its power."
            )
        self._resent += self._next - self._seen.received
        self._next, self._presumed_played = self._seen.received, 0
        for sent in self._in_flight:
            sent.end = 0  # their refusals are no news

    def _next_chunk(self) -> Ints:
        """Return the indices for one request, or none if it is too early for it."""
        seen = self._seen
        if max(seen.played, self._presumed_played) + self._lead - self._next < self._chunk:
            return self._unconfirmed[:0]
        while not self._exhausted and self._drawn < self._next + self._chunk and self._draw():
            pass
        self._going |= self.started and not len(self._unconfirmed)  # there is no more to wait for
        return self._unconfirmed[self._next - seen.received :][: self._chunk]

    def _draw(self) -> bool:
        """Take one array from the source, and return whether it had any indices."""
        drawn = next(self._source, None)
        self._exhausted = drawn is None
        if drawn is None or not (indices := np.ravel(drawn)).size:
            return False
        size = self._codebook.size
        if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= size:
            raise InputError(
                f"the stream's indices run from {indices.min()} to {indices.max()}, but its "
                f"codebook has {size:,}. Give whole numbers from 0 to {size - 1:,}."
            )
        self._unconfirmed = np.concatenate([self._unconfirmed, indices.astype(np.int64)])
        return True

    def _request(self, indices: Ints, now_s: float) -> Packet:
        if not self._in_flight:
            self._active_s = now_s
        self._sent_s = now_s
        self._going |= self.started and self._seen.received >= self._prefill
        self._sequence = (self._sequence + 1) % _SEQUENCES
        start, self._next = self._next, self._next + len(indices)
        self._in_flight.append(_Sent(self._sequence, start, self._next))
        body = data_body(start, indices, self._codebook.index_bits, go=self._going)
        return Packet(self._sequence, Command.DATA, body)

    def _publish(self) -> None:
        seen = self._seen
        finished = self._going and self._exhausted and seen.idling and seen.played == self._drawn
        self.status = StreamStatus(
            played=seen.played,
            idle_symbols=seen.idle_symbols,
            underruns=seen.underruns - (finished and seen.played > 0),
            gaps=tuple(self._gaps),
            resent=self._resent,
            finished=finished,
            heard_s=self._heard_s,
        )
