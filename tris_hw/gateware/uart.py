"""8N1 serial, at one bit every `divider` cycles."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out


class Receiver(wiring.Component):
    def __init__(self, divider: int) -> None:
        self._divider = divider
        super().__init__({"line": In(1, init=1), "data": Out(8), "valid": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.line, line, init=1)
        timer = Signal(range(self._divider))
        bits_left = Signal(range(11))

        m.d.sync += self.valid.eq(0)
        with m.If(bits_left == 0):
            m.d.sync += timer.eq(self._divider // 2 - 1)  # to sample the middle of each bit
            with m.If(~line):
                m.d.sync += bits_left.eq(10)
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(self._divider - 1), bits_left.eq(bits_left - 1)]
            with m.If((bits_left == 10) & line):  # a glitch, not a start bit
                m.d.sync += bits_left.eq(0)
            with m.Elif(bits_left == 1):
                m.d.sync += self.valid.eq(line)
            with m.Else():
                m.d.sync += self.data.eq(Cat(self.data[1:], line))
        return m


class Transmitter(wiring.Component):
    def __init__(self, divider: int) -> None:
        self._divider = divider
        super().__init__({"bytes": In(stream.Signature(8)), "line": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer = Signal(range(self._divider))
        bits_left = Signal(range(11))
        bits = Signal(8)

        m.d.comb += self.bytes.ready.eq(bits_left == 0)
        with m.If(self.bytes.ready):
            m.d.sync += [timer.eq(self._divider - 1), bits.eq(self.bytes.payload)]
            with m.If(self.bytes.valid):
                m.d.sync += [self.line.eq(0), bits_left.eq(10)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [
                timer.eq(self._divider - 1),
                bits_left.eq(bits_left - 1),
                Cat(self.line, bits).eq(Cat(bits, 1)),
            ]
        return m
