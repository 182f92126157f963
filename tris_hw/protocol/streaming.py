"""The bodies of the commands that stream a codebook's indices, which version 2 has."""

import struct
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Ints
from tris_hw.protocol.framing import MAX_BODY_BYTES
from tris_hw.protocol.messages import Record

DATA_HEAD = struct.Struct("<IHB")
"""A DATA request begins with its position, its count of indices and its flags."""
MAX_DATA_BYTES = MAX_BODY_BYTES - DATA_HEAD.size
COUNTER_RANGE = 2**32


@dataclass(frozen=True)
class StreamFormat(Record):
    """The body of STREAM says how indices are packed, and what they mean."""

    LAYOUT = struct.Struct("<BBH")

    index_bits: int
    quarter_turns: int
    idle_index: int


@dataclass(frozen=True)
class StreamCounters(Record):
    """The reply to DATA counts from the start of the stream, modulo `COUNTER_RANGE`."""

    LAYOUT = struct.Struct("<BIIIII")

    flags: int
    capacity: int
    received: int
    played: int
    idle_symbols: int
    underruns: int

    @property
    def idling(self) -> bool:
        """Whether the idle index plays now, for want of data."""
        return bool(self.flags & 1)


def data_body(position: int, indices: Ints, index_bits: int, *, go: bool) -> bytes:
    """Build the body of a DATA request, with the indices packed from the lowest bit up."""
    bits = (indices[:, None] >> np.arange(index_bits) & 1).astype(np.uint8)
    head = DATA_HEAD.pack(position % COUNTER_RANGE, len(indices), go)
    return head + np.packbits(bits, bitorder="little").tobytes()
