"""Version 1 of the air format's packets, from bytes to symbols and back.

docs/air-format.md is the specification.
"""

import hashlib
import zlib
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from tris_hw.dsp.qam import QPSK, Constellation
from tris_hw.dsp.synchroniser import PacketShape
from tris_hw.model.arrays import Complex, Ints

VERSION = 1
PAYLOAD_SYMBOLS = 2040
COUNTER_PERIOD = 256
PREAMBLE_WORDS = QPSK.words_of(bytes.fromhex("697e60a5f7cdc8a9a641d84013914c6c"))

_HEADER_MASK = bytes.fromhex("b4e1278d5c93c66a")
_HEADER_SYMBOLS = 4 * len(_HEADER_MASK)
_CORRECTED, _TEST_PATTERN, _BITS = 0x10, 0x20, 0x0F
_CODEWORD, _PARITY, _CRC = 255, 16, 4


@dataclass(frozen=True)
class Mode:
    """How a payload is coded. A test pattern is a payload of zeros, with no CRC and no parity."""

    constellation: Constellation
    error_correction: bool = False
    test_pattern: bool = False

    @property
    def coded_bytes(self) -> int:
        return PAYLOAD_SYMBOLS * self.constellation.bits // 8

    @property
    def codewords(self) -> int:
        return self.coded_bytes // _CODEWORD

    @property
    def body_bytes(self) -> int:
        """What a payload carries, after its parity and its CRC."""
        return self.coded_bytes - self.error_correction * self.codewords * _PARITY - _CRC


@dataclass(frozen=True)
class Header:
    """`user` counts from 1, and `counter` rises by 1 with each packet, modulo 256."""

    mode: Mode
    user: int
    counter: int

    def __bytes__(self) -> bytes:
        mode = self.mode
        flags = mode.error_correction * _CORRECTED | mode.test_pattern * _TEST_PATTERN
        return bytes([VERSION, flags | mode.constellation.bits, self.user, self.counter])


@dataclass(frozen=True, eq=False)
class Decoded:
    """A payload that passed its CRC. `words` are those that were sent, with errors corrected."""

    body: bytes
    words: Ints
    corrected_bytes: int


def packet_symbols(header: Header, body: bytes = b"") -> Complex:
    """Give a whole packet. Its preamble and header are QPSK on the constellation's own points."""
    constellation = header.mode.constellation
    lead = np.concatenate([PREAMBLE_WORDS, QPSK.words_of(_xor(2 * bytes(header), _HEADER_MASK))])
    payload = constellation.points[payload_words(header, body)]
    return np.concatenate([lead_level(constellation) * QPSK.points[lead], payload])


def lead_level(constellation: Constellation) -> float:
    """Give the amplitude of the preamble and the header, against the payload's rms amplitude.

    They use the diagonal points that are nearest to that, so a codebook needs no further entries.
    """
    return {2: 1.0, 4: 3 / 5**0.5, 6: 5 / 21**0.5}[constellation.bits]


def payload_words(header: Header, body: bytes = b"") -> Ints:
    """Pad the body, add the CRC and any parity, and whiten the result."""
    mode = header.mode
    if len(body) > mode.body_bytes:
        raise ValueError(f"a body of {len(body)} bytes does not fit in {mode.body_bytes}")
    coded = bytearray(mode.coded_bytes)
    if not mode.test_pattern:
        body = body.ljust(mode.body_bytes, b"\0")
        checked = body + _crc(header, body)
        coded[: len(checked)] = checked
        for lane in range(mode.codewords if mode.error_correction else 0):
            coded[lane :: mode.codewords] = _codec().encode(checked[lane :: mode.codewords])
    return mode.constellation.words_of(_whitened(header, bytes(coded)))


def header_bytes(symbols: Complex) -> bytes:
    """Combine the header's two copies, and decide its four bytes."""
    signs = 1 - 2.0 * np.unpackbits(np.frombuffer(_HEADER_MASK, np.uint8))
    levels = np.column_stack([symbols.real, symbols.imag]).ravel() * signs
    return np.packbits(levels.reshape(2, -1).sum(axis=0) > 0).tobytes()


def parse_header(data: bytes) -> Header | None:
    """Read a header's four bytes. Another version, or a mode that is not defined, gives None."""
    version, flags, user, counter = data
    bits, kind = flags & _BITS, flags & ~_BITS
    if version != VERSION or bits not in (2, 4, 6) or kind not in (0, _CORRECTED, _TEST_PATTERN):
        return None
    mode = Mode(_constellation(bits), kind == _CORRECTED, kind == _TEST_PATTERN)
    return Header(mode, user, counter)


def decode_payload(header: Header, words: Ints) -> Decoded | None:
    """Give the body if the CRC holds, after error correction where the mode has it."""
    from reedsolo import ReedSolomonError

    mode, corrected = header.mode, 0
    if mode.test_pattern:
        return None
    coded = bytearray(_whitened(header, mode.constellation.bytes_of(words)))
    if mode.error_correction and not _passes(header, coded):
        for lane in range(mode.codewords):
            try:
                _, codeword, errors = _codec().decode(coded[lane :: mode.codewords])
            except (ReedSolomonError, ZeroDivisionError):
                return None
            coded[lane :: mode.codewords] = codeword
            corrected += len(errors)
        words = mode.constellation.words_of(_whitened(header, bytes(coded)))
    if not _passes(header, coded):
        return None
    return Decoded(bytes(coded[: mode.body_bytes]), words, corrected)


def packet_shape(constellation: Constellation | None = None) -> PacketShape:
    """Describe the packets to the demodulator. Without a constellation, each header names it."""

    def payload_points(symbols: Complex) -> tuple[Constellation, float]:
        header = parse_header(header_bytes(symbols))
        chosen = constellation or (header.mode.constellation if header else QPSK)
        return chosen, lead_level(chosen)

    return PacketShape(
        QPSK.points[PREAMBLE_WORDS], _HEADER_SYMBOLS, PAYLOAD_SYMBOLS, payload_points
    )


PACKET_SYMBOLS = packet_shape().symbols


def _passes(header: Header, coded: bytearray) -> bool:
    size = header.mode.body_bytes
    return coded[size : size + _CRC] == _crc(header, bytes(coded[:size]))


def _crc(header: Header, body: bytes) -> bytes:
    return zlib.crc32(bytes(header) + body).to_bytes(_CRC)


def _whitened(header: Header, data: bytes) -> bytes:
    """The sequence differs by user and by packet, so equal files still make independent streams."""
    return _xor(data, hashlib.shake_128(bytes(header)).digest(len(data)))


def _xor(data: bytes, mask: bytes) -> bytes:
    return (int.from_bytes(data) ^ int.from_bytes(mask)).to_bytes(len(data))


_constellation = cache(Constellation)


@cache
def _codec() -> Any:
    from reedsolo import RSCodec

    return RSCodec(_PARITY, nsize=_CODEWORD, fcr=0, prim=0x11D, generator=2)
