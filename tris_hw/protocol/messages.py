"""The commands, and the bodies of requests and replies. All integers are little-endian."""

import struct
import zlib
from dataclasses import astuple, dataclass
from enum import IntEnum
from typing import ClassVar, Self

import numpy as np

from tris_hw.model.arrays import Bools

VERSION = 1
"""Hello gives the oldest version that a controller speaks, so that older hosts accept it."""
SPEAKS_VERSION_2 = 2
"""This bit of hello's flags says that the controller can stream."""
DEFAULT_BAUD = 1_000_000
REPLY = 0x80
"""Set in the kind of a reply."""
MAX_WRITE_BYTES = 240
MAX_REPEATS = 2**16 - 1
MAX_DIVIDER = 2**32 - 1
U32 = struct.Struct("<I")


class Command(IntEnum):
    HELLO = 1
    STATUS = 2
    WRITE = 3
    VERIFY = 4
    SWAP = 5
    STOP = 6
    WATCHDOG = 7
    STREAM = 8
    DATA = 9


class Result(IntEnum):
    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_LENGTH = 2
    OUT_OF_RANGE = 3
    BUSY = 4
    NOT_VERIFIED = 5
    NOT_STREAMING = 6


@dataclass(frozen=True)
class Request:
    command: int
    body: bytes = b""


@dataclass(frozen=True)
class Reply:
    result: int
    body: bytes = b""


@dataclass(frozen=True)
class Record:
    """A body of fixed layout."""

    LAYOUT: ClassVar[struct.Struct]

    def pack(self) -> bytes:
        return self.LAYOUT.pack(*astuple(self))

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        return cls(*cls.LAYOUT.unpack(body))


@dataclass(frozen=True)
class Hello(Record):
    LAYOUT = struct.Struct("<BBBHHIIII16s")

    version: int
    flags: int
    window: int
    """WRITE requests that may be unanswered at one time."""
    lanes: int
    bits_per_lane: int
    memory_slots: int
    clock_hz: int
    min_divider: int
    safe_checksum: int
    name: bytes

    @property
    def simulated(self) -> bool:
        return bool(self.flags & 1)

    @property
    def streams(self) -> bool:
        return bool(self.flags & SPEAKS_VERSION_2)


@dataclass(frozen=True)
class Timing(Record):
    """How an image is played: the body of VERIFY. A divider of 0 holds one slot for good."""

    LAYOUT = struct.Struct("<IIHI")

    slots: int
    period_slots: int
    repeats: int
    divider: int


STATIC = Timing(slots=1, period_slots=1, repeats=1, divider=0)


@dataclass(frozen=True)
class Status(Record):
    """All but `flags` describe the table that plays, and are 0 in the safe state."""

    LAYOUT = struct.Struct("<BIIIHI")

    flags: int
    checksum: int
    slots: int
    period_slots: int
    repeats: int
    divider: int

    @property
    def playing(self) -> int | None:
        """The checksum of the table that plays; None in the safe state."""
        return self.checksum if self.flags & 1 else None

    @property
    def swap_pending(self) -> bool:
        return bool(self.flags & 2)

    @property
    def watchdog_expired(self) -> bool:
        return bool(self.flags & 4)

    @property
    def streaming(self) -> bool:
        return bool(self.flags & 8)

    @property
    def frame_cycles(self) -> int:
        return self.slots * self.repeats * self.divider


def pack_image(levels: Bools) -> bytes:
    """Pack pin levels (slots, lanes, bits) in shifting order: last bit first, lane 0 lowest."""
    return np.packbits(levels.transpose(0, 2, 1)[:, ::-1], axis=2, bitorder="little").tobytes()


def safe_checksum(safe_levels: Bools) -> int:
    """Give the checksum that HELLO reports for a safe state of these (lanes, bits) levels."""
    return zlib.crc32(pack_image(safe_levels[None]))


def table_checksum(timing: Timing, image: bytes) -> int:
    return zlib.crc32(timing.pack() + image)


def write_requests(image: bytes) -> list[Request]:
    return [
        Request(Command.WRITE, U32.pack(offset) + image[offset : offset + MAX_WRITE_BYTES])
        for offset in range(0, len(image), MAX_WRITE_BYTES)
    ]
