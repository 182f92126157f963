"""Requests and replies over a serial port that may lose, damage and delay them."""

import contextlib
import logging
import secrets
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from tris_hw.controllers.ports import PORT_ERRORS, open_port, write
from tris_hw.errors import DeviceError
from tris_hw.model.board import FirmwareMap
from tris_hw.model.stopwatch import Stopwatch
from tris_hw.protocol.framing import MAX_FRAME_BYTES, Decoder, Packet, encode
from tris_hw.protocol.messages import DEFAULT_BAUD, REPLY, Reply, Request

ATTEMPTS = 10
"""Sendings of one request."""
GREETINGS = 20
"""Sendings of the first. Their 5 s outlast the start of a board that resets when its port opens."""
_PLAIN_ARDUINO_BAUD = 115_200
_BOOTLOADER_S = 2.0
"""Opening its port resets a Mega. Its bootloader leaves after 0.9 s, or 5 s after the last byte."""
_TURNAROUND_S = 0.25
_SEQUENCES = 2**16
_MOST_UNCLAIMED = 256

_wire = logging.getLogger("tris_hw.wire")


class Link:
    """One open port. Threads may share it, and an interrupted call leaves it usable.

    Nothing is sent for `boot_s` after each opening.
    """

    def __init__(self, port: str, baud: int, boot_s: float = 0.0) -> None:
        self.port = port
        self.resent = 0
        self.baud = baud
        self._frame_s = 10 * MAX_FRAME_BYTES / max(baud, 1)  # open_port refuses a baud of 0
        self._timeout_s = _TURNAROUND_S + 2 * self._frame_s
        self._read_s = self._timeout_s / 4  # so that a stall takes only one read of several
        self._boot_s = boot_s
        self._open()
        self._decoder = Decoder()
        self._unclaimed: deque[Packet] = deque(maxlen=_MOST_UNCLAIMED)
        self._lock = threading.RLock()
        # A random start, so that a reply to an earlier program is not taken for one to this.
        self._sequence = secrets.randbelow(_SEQUENCES)

    def time_limit_s(self, requests: int) -> float:
        """No exchange of so many requests lasts longer, give or take one timeout."""
        return 4 * ATTEMPTS * self._timeout_s + 10 * requests * self._frame_s

    def ask(self, request: Request, attempts: int = ATTEMPTS) -> Reply:
        return self.exchange([request], attempts=attempts)[0]

    def exchange(
        self, requests: Sequence[Request], window: int = 1, attempts: int = ATTEMPTS
    ) -> list[Reply]:
        """The reply to each request, with up to `window` on their way.

        Those that are lost go again, so with a window above 1 their order must not matter.
        """
        with self._lock:
            packets = [self.packet(request) for request in requests]
            watch, limit_s = Stopwatch(2 * self._timeout_s), self.time_limit_s(len(packets))
            waiting = deque(range(len(packets)))
            sent: list[int] = []
            sendings: Counter[int] = Counter()
            replies: dict[int, Reply] = {}
            while len(replies) < len(packets):
                while waiting and len(sent) < window:
                    index = waiting.popleft()
                    if sendings[index] == attempts or watch.elapsed_s() > limit_s:
                        raise self._no_answer(len(replies), len(packets))
                    self.resent += sendings[index] > 0
                    sendings[index] += 1
                    sent.append(index)
                    self.send(encode(packets[index]))
                answers = self.collect([packets[index] for index in sent])
                replies |= {sent[place]: reply for place, reply in answers.items()}
                # The line keeps order, so all that went before an answered request is lost.
                settled = max(answers) + 1 if answers else len(sent)
                waiting.extendleft(i for i in reversed(sent[:settled]) if i not in replies)
                del sent[:settled]
            return [replies[index] for index in range(len(packets))]

    def packet(self, request: Request) -> Packet:
        """The request under the next sequence number."""
        self._sequence = (self._sequence + 1) % _SEQUENCES
        return Packet(self._sequence, request.command, request.body)

    def send(self, data: bytes) -> None:
        _wire.debug("%s <- %s", self.port, data.hex(" "))
        with self._port_errors():
            write(self._serial, data)

    def collect(self, sent: Sequence[Packet]) -> dict[int, Reply]:
        """The first replies to come, by the place of their request; none after the timeout."""
        places = {(packet.sequence, packet.kind | REPLY): n for n, packet in enumerate(sent)}
        watch = Stopwatch(self._read_s)
        answers: dict[int, Reply] = {}
        while not answers and watch.elapsed_s() < self._timeout_s - self._read_s / 2:
            with self._port_errors():
                data = self._serial.read(1)
                data += self._serial.read(self._serial.in_waiting)
            if data:
                _wire.debug("%s -> %s", self.port, data.hex(" "))
            for packet in self._decoder.feed(data):
                place = places.get((packet.sequence, packet.kind))
                if place is not None and packet.body:
                    answers[place] = Reply(packet.body[0], packet.body[1:])
                else:
                    self._unclaimed.append(packet)
        return answers

    def post(self, packets: Sequence[Packet]) -> None:
        """Send packets without waiting. Their replies come from `arrived`."""
        with self._lock:
            for packet in packets:
                self.send(encode(packet))

    def arrived(self) -> list[Packet]:
        """Return the packets that have come and that no `exchange` was waiting for."""
        with self._lock, self._port_errors():
            if data := self._serial.read(self._serial.in_waiting):
                _wire.debug("%s -> %s", self.port, data.hex(" "))
            packets = [*self._unclaimed, *self._decoder.feed(data)]
            self._unclaimed.clear()
            return packets

    def reopen(self) -> None:
        with self._lock:
            self.close()
            self._open()

    def close(self) -> None:
        with self._lock, contextlib.suppress(*PORT_ERRORS):
            self._serial.close()

    def _open(self) -> None:
        self._serial = open_port(self.port, self.baud, self._timeout_s, self._read_s)
        if self._boot_s:
            time.sleep(self._boot_s)

    @contextlib.contextmanager
    def _port_errors(self) -> Iterator[None]:
        if not self._serial.is_open:
            raise DeviceError(f"{self.port}: the port is closed. Connect to the controller again.")
        try:
            yield
        except PORT_ERRORS as error:
            raise DeviceError(
                f"{self.port}: the link to the controller was lost ({error}). "
                "Check its cable and its power."
            ) from error

    def _no_answer(self, answered: int, requests: int) -> DeviceError:
        if answered:
            return DeviceError(
                f"{self.port}: the controller answered only {answered} of {requests} requests, "
                "though they were repeated. Check its power, and try a shorter, shielded cable, "
                "away from the horn and the surface's wiring. Leave the baud rate as it is: the "
                "firmware's own is fixed when it is built."
            )
        return DeviceError(
            f"{self.port}: the controller does not answer at {self.baud:,} baud. Check its "
            "power and its firmware, the baud rate, and that this is its port."
        )


def default_baud(board: FirmwareMap) -> int:
    """Return the baud rate of the firmware for the map's `controller_board`."""
    return _PLAIN_ARDUINO_BAUD if board.controller_board == "arduino" else DEFAULT_BAUD


def open_link(port: str, board: FirmwareMap, baud: int | None) -> Link:
    """With no `baud`, at that of the firmware for the map's `controller_board`."""
    if baud is None:
        baud = default_baud(board)
    on_arduino = board.controller_board in ("arduino-mega", "arduino")
    resets = on_arduino and not port.lower().startswith("socket://")
    return Link(port, baud, _BOOTLOADER_S if resets else 0.0)
