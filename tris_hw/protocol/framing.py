"""Packets on a byte stream: a sequence number, a kind and a body, under CRC-32 and COBS."""

import struct
import zlib
from dataclasses import dataclass

from cobs import cobs

MAX_BODY_BYTES = 244
"""This keeps a packet under 254 bytes, so COBS adds one byte and needs no long-run case."""

_HEAD = struct.Struct("<HB")
_CRC = struct.Struct("<I")
MAX_PACKET_BYTES = _HEAD.size + MAX_BODY_BYTES + _CRC.size
MIN_PACKET_BYTES = _HEAD.size + _CRC.size
MAX_FRAME_BYTES = MAX_PACKET_BYTES + 3
"""The longest frame on the wire, with the COBS byte and both delimiters."""


@dataclass(frozen=True)
class Packet:
    sequence: int
    kind: int
    body: bytes = b""


def encode(packet: Packet) -> bytes:
    """Encode a packet as a frame. Its leading zero ends whatever noise came before it."""
    if len(packet.body) > MAX_BODY_BYTES:
        raise ValueError(f"a body of {len(packet.body)} bytes exceeds {MAX_BODY_BYTES}")
    data = _HEAD.pack(packet.sequence, packet.kind) + packet.body
    return b"\0" + bytes(cobs.encode(data + _CRC.pack(zlib.crc32(data)))) + b"\0"


class Decoder:
    """Finds the intact packets in a stream that is split anywhere, in bounded memory."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Packet]:
        *frames, partial = (self._partial + data).split(b"\0")
        self._partial = partial[:MAX_FRAME_BYTES]  # when cut it is still too long to pass
        return [packet for frame in frames if (packet := _decode(frame))]


def _decode(frame: bytes) -> Packet | None:
    if not MIN_PACKET_BYTES <= len(frame) - 1 <= MAX_PACKET_BYTES:
        return None
    try:
        packet = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    data, crc = packet[: -_CRC.size], packet[-_CRC.size :]
    if crc != _CRC.pack(zlib.crc32(data)):
        return None
    sequence, kind = _HEAD.unpack_from(data)
    return Packet(sequence, kind, data[_HEAD.size :])
