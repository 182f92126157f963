"""The protocol's commands as calls, for the driver and the conformance suite."""

import time
from typing import TypeVar

from tris_hw.controllers.link import ATTEMPTS, GREETINGS, Link
from tris_hw.errors import DeviceError
from tris_hw.model.board import FirmwareMap
from tris_hw.protocol.messages import (
    U32,
    VERSION,
    Command,
    Hello,
    Record,
    Reply,
    Request,
    Result,
    Status,
    Timing,
    safe_checksum,
    write_requests,
)
from tris_hw.protocol.streaming import DATA_HEAD, StreamCounters, StreamFormat

_LONGEST_FRAME_S = 60.0
_SWAP_MARGIN_S = 1.0
_POLL_S = 0.002
_CHECK_FIRMWARE = "Run `tris-hw firmware check` on it."

_R = TypeVar("_R", bound=Record)


class Refused(DeviceError):
    """The controller understood a request, and answered with another result than OK."""


class Session:
    """Greets the controller on `link`, and refuses one that does not fit the map."""

    def __init__(self, link: Link, board: FirmwareMap) -> None:
        self.link = link
        body = self._ask(Command.HELLO, attempts=GREETINGS)
        if body and body[0] != VERSION:
            raise DeviceError(
                f"{link.port}: the controller speaks protocol version {body[0]}, and this tris-hw "
                f"versions {VERSION} and 2. Update the older of the two."
            )
        self.hello = self._parse(Hello, body)
        self._require_fit(board)

    @property
    def identity(self) -> str:
        hello = self.hello
        name = "".join(chr(byte) for byte in hello.name if 32 <= byte < 127)
        return (
            f"{name}, protocol {2 if hello.streams else hello.version}, "
            f"{hello.lanes} lanes of {hello.bits_per_lane} bits, {hello.clock_hz / 1e6:g} MHz"
        )

    def status(self) -> Status:
        return self._parse(Status, self._ask(Command.STATUS))

    def write(self, image: bytes) -> None:
        for reply in self.link.exchange(write_requests(image), self.hello.window):
            self._accepted(Command.WRITE, reply)

    def verify(self, timing: Timing) -> int:
        """The checksum that the controller finds for its idle bank, played with this timing."""
        body = self._ask(Command.VERIFY, timing.pack())
        self._require_size(body, U32.size)
        return int.from_bytes(body, "little")

    def swap(self, checksum: int) -> Status:
        return self._parse(Status, self._ask(Command.SWAP, U32.pack(checksum)))

    def stop(self) -> Status:
        return self._parse(Status, self._ask(Command.STOP))

    def watchdog(self, milliseconds: int, attempts: int = ATTEMPTS) -> Status:
        return self._parse(Status, self._ask(Command.WATCHDOG, U32.pack(milliseconds), attempts))

    def open_stream(self, form: StreamFormat) -> Status:
        return self._parse(Status, self._ask(Command.STREAM, form.pack()))

    def data(self, body: bytes = bytes(DATA_HEAD.size)) -> StreamCounters:
        """Send one DATA request. By default it has no indices, and only asks for the counters."""
        return self._parse(StreamCounters, self._ask(Command.DATA, body))

    def swap_wait_s(self, status: Status) -> float:
        """The longest that a swap may wait for the end of the frame that plays."""
        frame_s = status.frame_cycles / self.hello.clock_hz
        if frame_s > _LONGEST_FRAME_S:
            raise DeviceError(
                f"{self.link.port}: a new table starts when the present frame ends, and that "
                f"lasts {frame_s:,.0f} s (the longest wait is {_LONGEST_FRAME_S:.0f} s). "
                "Stop it first, with `tris-hw safe`."
            )
        return frame_s + _SWAP_MARGIN_S

    def settle(self, status: Status) -> Status:
        """The status once no swap is pending."""
        start = time.monotonic()
        while status.swap_pending:
            waited_s = time.monotonic() - start
            overdue = waited_s > self.swap_wait_s(status)
            time.sleep(max(_POLL_S, waited_s / 20))
            status = self.status()
            if overdue and status.swap_pending:
                raise DeviceError(
                    f"{self.link.port}: the controller did not swap tables at the end of its "
                    f"frame. {_CHECK_FIRMWARE}"
                )
        return status

    def _ask(self, command: Command, body: bytes = b"", attempts: int = ATTEMPTS) -> bytes:
        return self._accepted(command, self.link.ask(Request(command, body), attempts))

    def _accepted(self, command: Command, reply: Reply) -> bytes:
        if reply.result != Result.OK:
            raise Refused(
                f"{self.link.port}: the controller refused {command.name} with "
                f"{result_name(reply.result)}. If it was not reset just now, run "
                "`tris-hw firmware check` on it."
            )
        return reply.body

    def _parse(self, record: type[_R], body: bytes) -> _R:
        self._require_size(body, record.LAYOUT.size)
        return record.unpack(body)

    def _require_size(self, body: bytes, size: int) -> None:
        if len(body) != size:
            raise DeviceError(
                f"{self.link.port}: the controller's reply has {len(body)} bytes where the "
                f"protocol has {size}. Correct its firmware."
            )

    def _require_fit(self, board: FirmwareMap) -> None:
        hello, port = self.hello, self.link.port
        rebuild = "Choose the map that it was built for, or build its firmware from this map."
        if 0 in (hello.window, hello.memory_slots, hello.clock_hz, hello.min_divider):
            raise DeviceError(
                f"{port}: the controller gives 0 for its window, memory, clock or least divider. "
                "Correct its firmware."
            )
        if (hello.lanes, hello.bits_per_lane) != (board.lanes, board.bits_per_lane):
            raise DeviceError(
                f"{port}: the controller drives {hello.lanes} lanes of {hello.bits_per_lane} bits, "
                f"but the map {board.name} has {board.lanes} of {board.bits_per_lane}. {rebuild}"
            )
        if hello.safe_checksum != safe_checksum(board.safe_levels()):
            raise DeviceError(
                f"{port}: the controller's safe state is not that of the map {board.name}. "
                f"{rebuild}"
            )


def result_name(result: int) -> str:
    return {known.value: known.name for known in Result}.get(result, f"result {result}")
