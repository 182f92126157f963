"""A file as packet bodies that repeat for ever, since no user can ask for one again."""

import hashlib
import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from tris_hw.air.packets import COUNTER_PERIOD, Header, Mode, packet_symbols
from tris_hw.model.arrays import Complex

MOST_NAME_BYTES = 255

_ADDRESS = struct.Struct(">4sI")  # the file's id, and the sequence number
_MANIFEST = struct.Struct(">I32sB")  # the file's size, its SHA-256, and its name's length
_MANIFEST_NUMBER = 0xFFFFFFFF
_CHUNKS_A_MANIFEST = 64


@dataclass(frozen=True)
class Manifest:
    """What a file says of itself. From the air, nothing in it is to be trusted."""

    name: bytes
    size: int
    sha256: bytes

    def __bytes__(self) -> bytes:
        return _MANIFEST.pack(self.size, self.sha256, len(self.name)) + self.name

    @cached_property
    def file_id(self) -> bytes:
        return hashlib.sha256(bytes(self)).digest()[:4]


@dataclass(frozen=True)
class Chunk:
    """A part of a file. All of a file's chunks are equally long, so the last one is padded."""

    file_id: bytes
    number: int
    data: bytes


def chunk_bytes(mode: Mode) -> int:
    """Give how many bytes of a file each packet carries."""
    return mode.body_bytes - _ADDRESS.size


def parse_body(body: bytes) -> Manifest | Chunk | None:
    """Read a packet's body. A manifest that does not match its file id gives None."""
    file_id, number = _ADDRESS.unpack_from(body)
    data = body[_ADDRESS.size :]
    if number != _MANIFEST_NUMBER:
        return Chunk(file_id, number, data)
    size, sha256, name_bytes = _MANIFEST.unpack_from(data)
    manifest = Manifest(data[_MANIFEST.size :][:name_bytes], size, sha256)
    return manifest if manifest.file_id == file_id else None


class Carousel:
    """The endless packets that carry one file to one user, who is counted from 1."""

    def __init__(self, name: bytes, content: bytes, mode: Mode, user: int) -> None:
        self.manifest = Manifest(name, len(content), hashlib.sha256(content).digest())
        self.mode, self.user, self._content = mode, user, content
        self._chunks = -(-len(content) // chunk_bytes(mode))

    @property
    def packets_a_pass(self) -> int:
        return self._chunks + max(-(-self._chunks // _CHUNKS_A_MANIFEST), 1)

    def holds(self, content: bytes) -> bool:
        return content == self._content

    def packets(self) -> Iterator[Complex]:
        """Give each packet's symbols."""
        for count in itertools.count():
            header = Header(self.mode, self.user, count % COUNTER_PERIOD)
            yield packet_symbols(header, self.body(count % self.packets_a_pass))

    def body(self, position: int) -> bytes:
        """Give the body at that position in a pass. A manifest leads every 64 chunks."""
        group, within = divmod(position, _CHUNKS_A_MANIFEST + 1)
        if not within:
            return _ADDRESS.pack(self.manifest.file_id, _MANIFEST_NUMBER) + bytes(self.manifest)
        number, size = group * _CHUNKS_A_MANIFEST + within - 1, chunk_bytes(self.mode)
        data = self._content[number * size : (number + 1) * size]
        return _ADDRESS.pack(self.manifest.file_id, number) + data
