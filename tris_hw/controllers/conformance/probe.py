"""What the checks do to a controller."""

import math

import numpy as np

from tris_hw.controllers.link import Link
from tris_hw.controllers.session import Session, result_name
from tris_hw.errors import DeviceError
from tris_hw.model.board import FirmwareMap
from tris_hw.protocol.messages import (
    U32,
    Request,
    Result,
    Status,
    Timing,
    pack_image,
    table_checksum,
)


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise DeviceError(fault)


class Probe(Session):
    """A session that can misbehave, and that raises `DeviceError` at any wrong answer.

    A surface may be attached, so what it plays keeps to the map's states, rate and dwell time.
    """

    def __init__(self, link: Link, board: FirmwareMap) -> None:
        super().__init__(link, board)
        self.board = board
        self.slot_bytes = len(pack_image(board.safe_levels()[None]))
        slot_s = max(board.min_dwell_s, 1 / board.max_slot_rate_hz)
        self.divider = max(self.hello.min_divider, math.ceil(slot_s * self.hello.clock_hz))
        self._rng = np.random.default_rng(0)

    def expect(self, result: Result, what: str, command: int, body: bytes = b"") -> None:
        answer = self.link.ask(Request(command, body)).result
        require(answer == result, f"{what} gave {result_name(answer)}, not {result.name}")

    def stage(self, timing: Timing, image: bytes | None = None) -> int:
        """Write and verify an image: by default, one of random states."""
        if image is None:
            shape = (timing.slots, self.board.units)
            indices = self._rng.integers(len(self.board.states), size=shape)
            image = pack_image(self.board.pack(indices))
        self.write(image)
        found, due = self.verify(timing), table_checksum(timing, image)
        require(found == due, f"VERIFY of {len(image):,} bytes gave {found:08x}, not {due:08x}")
        return due

    def play(self, timing: Timing) -> Status:
        checksum = self.stage(timing)
        status = self.settle(self.swap(checksum))
        due = Status.unpack(b"\1" + U32.pack(checksum) + timing.pack())
        require(status == due, f"after SWAP came {status}, not {due}")
        return status

    def short_timing(self) -> Timing:
        period_slots = min(3, self.hello.memory_slots)
        slots = period_slots * min(2, self.hello.memory_slots // period_slots)
        return Timing(slots, period_slots, repeats=2, divider=self.divider)

    def clear(self) -> None:
        self.stop()
        self.watchdog(0)
