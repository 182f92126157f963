"""The two sequence banks."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tris_hw.gateware.spec import Spec

READ_CYCLES = 2


def delayed(m: Module, value: Value, cycles: int) -> Value:
    for _ in range(cycles):
        later = Signal(len(value))
        m.d.sync += later.eq(value)
        value = later
    return value


class Banks(wiring.Component):
    """The player reads the `live` bank and the host has the other, so neither ever waits.

    While `streaming`, the other bank is a ring of 16-bit cells instead. Addresses count bytes, and
    data follows its address or its `cell` by `READ_CYCLES`.
    """

    def __init__(self, spec: Spec) -> None:
        self._words = max(2, (spec.bank_bytes + 1) // 2)
        address = range(2 * self._words)
        super().__init__(
            {
                "live": In(1),
                "play_address": In(address),
                "play_data": Out(16),
                "host_address": In(address),
                "host_write": In(1),
                "host_write_data": In(8),
                "host_data": Out(8),
                "streaming": In(1),
                "cell": In(range(self._words)),
                "cell_write": In(1),
                "cell_write_data": In(16),
                "cell_data": Out(16),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        words = []
        idle_word = Mux(self.streaming, self.cell, self.host_address[1:])
        idle_data = Mux(self.streaming, self.cell_write_data, self.host_write_data.replicate(2))
        idle_bytes = Mux(
            self.streaming, self.cell_write.replicate(2), self.host_write << self.host_address[0]
        )
        for number in range(2):
            m.submodules[f"bank{number}"] = bank = Memory(shape=16, depth=self._words, init=[])
            write, read = bank.write_port(granularity=8), bank.read_port()
            is_live = self.live == number
            address = Mux(is_live, self.play_address[1:], idle_word)
            # One address, and no read during a write: this fits single-port RAM.
            m.d.comb += [
                write.addr.eq(address),
                write.data.eq(idle_data),
                write.en.eq(Mux(is_live, 0, idle_bytes)),
                read.addr.eq(address),
                read.en.eq(~write.en.any()),
            ]
            words.append(read.data)
        for data, address, bank_number in (
            (self.play_data, self.play_address, self.live),
            (self.host_data, self.host_address, ~self.live),
        ):
            word = Mux(bank_number, words[1], words[0])
            m.d.sync += data.eq(Mux(delayed(m, address[0], 1), word[8:], word))
        m.d.sync += self.cell_data.eq(Mux(self.live, words[0], words[1]))
        return m
