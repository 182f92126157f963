"""zlib's CRC-32, a byte a cycle.

amaranth.lib.crc gives the same logic as 200 one-bit gates, which simulate several times slower.
"""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

_POLYNOMIAL = 0xEDB88320
RESIDUE = 0x2144DF1C
"""The CRC of any bytes that end in their own CRC."""


class Crc32(wiring.Component):
    """`crc` covers each `data` that was `valid` since `start`."""

    def __init__(self) -> None:
        super().__init__({"start": In(1), "data": In(8), "valid": In(1), "crc": Out(32)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        state, leaving = Signal(32), Signal(8)
        m.d.comb += [leaving.eq(state[:8] ^ self.data), self.crc.eq(~state)]
        # The CRC is linear: each bit that leaves the register adds a constant to what stays.
        following = state >> 8
        for place, bit in enumerate(leaving):
            following ^= Mux(bit, _remainder(1 << place), 0)
        with m.If(self.start):
            m.d.sync += state.eq(-1)
        with m.Elif(self.valid):
            m.d.sync += state.eq(following)
        return m


def _remainder(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (_POLYNOMIAL if byte & 1 else 0)
    return byte
