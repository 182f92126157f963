"""A stream's indices, on their way from DATA requests to the player.

They wait in the idle bank, which serves as a ring of 16-bit cells.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tris_hw.gateware.player import symbol_layout, table_layout
from tris_hw.gateware.spec import Spec

FORMAT = data.StructLayout({"index_bits": 8, "quarter_turns": 8, "idle_index": 16})
COUNTERS = data.StructLayout(
    {
        "flags": 8,
        "capacity": 32,
        "received": 32,
        "played": 32,
        "idle_symbols": 32,
        "underruns": 32,
    }
)
_INDEX_BITS = 16


def entry_of(index: Value, quarter_turns: Value) -> Value:
    return Mux(quarter_turns, index[2:], index)


class Streamer(wiring.Component):
    """Stores indices, and has the next symbol's addresses ready in `symbol` before it is `taken`.

    A pulse of `open` begins a stream of that `format`, and `opened` answers it. A pulse of `store`
    unpacks up to `count` indices from `byte`, while there is `more`; `next_byte` asks for the next.
    `busy` is high from the cycle after either pulse until its work is done.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec, self._cells = spec, max(1, spec.bank_bytes // 2)
        super().__init__(
            {
                "table": In(table_layout(spec)),
                "format": In(FORMAT),
                "open": In(1),
                "opened": Out(1),
                "go": In(1),
                "store": In(1),
                "count": In(16),
                "byte": In(8),
                "more": In(1),
                "next_byte": Out(1),
                "busy": Out(1),
                "counters": Out(COUNTERS),
                "symbol": Out(symbol_layout(spec)),
                "taken": In(1),
                "cell": Out(range(self._cells)),
                "cell_write": Out(1),
                "cell_write_data": Out(16),
                "cell_data": In(16),
            }
        )
        self._index, self._turns = Signal(_INDEX_BITS, name="index"), Signal(name="turns")
        self._opening, self._storing = Signal(name="opening"), Signal(name="storing")
        self._held = Signal(range(self._cells + 1), name="held")
        self._coming = Signal(symbol_layout(spec), name="coming")
        self._idle = Signal(symbol_layout(spec), name="idle")
        self._ready = Signal(name="ready")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        going, waiting = Signal(), Signal()
        index_bits = Signal(range(_INDEX_BITS + 1))
        read_at, write_at = (Signal.like(self.cell, name=name) for name in ("read_at", "write_at"))
        received, wanted, bits_in_byte = Signal(32), Signal(16), Signal(range(9))
        self._count_symbols(m, received)

        m.d.comb += self.busy.eq(self._opening | self._storing)
        m.d.comb += self.symbol.eq(Mux(self._ready, self._coming, self._idle))
        m.d.comb += self.cell_write_data.eq(self._index)
        m.d.sync += [pulse.eq(0) for pulse in (self.opened, self.next_byte, self.cell_write)]
        m.d.sync += waiting.eq(going & (self._held != 0))
        with m.If(self.go):
            m.d.sync += going.eq(1)
        with m.If(self.open):
            m.d.sync += self._opening.eq(1)
        with m.If(self.store):
            m.d.sync += [self._storing.eq(1), wanted.eq(self.count), bits_in_byte.eq(0)]

        with m.FSM():
            with m.State("choose"):
                with m.If(self._opening):
                    m.next = "open"
                with m.Elif(waiting & ~self._ready):  # the player comes first
                    m.d.sync += self.cell.eq(read_at)
                    m.next = "read"
                with m.Elif(self._storing):
                    m.next = "admit"
            with m.State("open"):
                cleared = (going, self._ready, self._held, read_at, write_at, received)
                m.d.sync += [signal.eq(0) for signal in cleared]
                m.d.sync += [
                    index_bits.eq(self.format.index_bits),
                    self._turns.eq(self.format.quarter_turns),
                    self._index.eq(self.format.idle_index),
                ]
                m.next = "locate"
            with m.State("read"):
                m.d.sync += [read_at.eq(self._following(read_at)), self._held.eq(self._held - 1)]
                m.next = "await cell"
            with m.State("await cell"):
                m.next = "take cell"
            with m.State("take cell"):
                m.d.sync += self._index.eq(self.cell_data)
                m.next = "locate"
            self._locate_states(m)
            self._unpack_states(m, index_bits, wanted, bits_in_byte)
            with m.State("keep"):
                m.d.sync += [self.cell.eq(write_at), write_at.eq(self._following(write_at))]
                m.d.sync += [self.cell_write.eq(1), self._held.eq(self._held + 1)]
                m.d.sync += [received.eq(received + 1), wanted.eq(wanted - 1)]
                m.next = "choose"
        return m

    def _following(self, cell: Signal) -> Value:
        return Mux(cell == self._cells - 1, 0, cell + 1)

    def _count_symbols(self, m: Module, received: Signal) -> None:
        counters, idling = self.counters, Signal()
        played, idle_symbols, underruns = Signal(32), Signal(32), Signal(32)
        was_data, was_idle, ran_out = Signal(), Signal(), Signal()
        m.d.sync += [was_data.eq(self.taken & self._ready), was_idle.eq(self.taken & ~self._ready)]
        m.d.sync += ran_out.eq(self.taken & ~self._ready & ~idling)
        with m.If(self.taken):
            m.d.sync += self._ready.eq(0)
        with m.If(was_data):
            m.d.sync += [played.eq(played + 1), idling.eq(0)]
        with m.If(was_idle):
            m.d.sync += [idle_symbols.eq(idle_symbols + 1), idling.eq(1)]
        with m.If(ran_out):
            m.d.sync += underruns.eq(underruns + 1)
        with m.If(self._opening):
            m.d.sync += [played.eq(0), idle_symbols.eq(0), underruns.eq(0), idling.eq(1)]
        capacity = Const(self._cells - 1, 32)
        m.d.comb += counters.eq(
            Cat(idling, Const(0, 7), capacity, received, played, idle_symbols, underruns)
        )

    def _locate_states(self, m: Module) -> None:
        """Turn the index into addresses, by a multiplication that takes a cycle for each bit."""
        coming, table = self._coming, self.table
        period_bytes = Signal.like(coming.entry)
        entry, turn, steps = Signal(_INDEX_BITS), Signal(2), Signal(range(_INDEX_BITS))
        m.d.sync += period_bytes.eq(table.period_slots * self._spec.slot_bytes)
        with m.State("locate"):
            m.d.sync += [
                entry.eq(entry_of(self._index, self._turns)),
                turn.eq(Mux(self._turns, self._index[:2], 0)),
                steps.eq(0),
                coming.entry.eq(0),
                coming.wrap_after.eq(table.period_slots),
            ]
            m.next = "multiply"
        with m.State("multiply"):
            m.d.sync += coming.entry.eq((coming.entry << 1) + Mux(entry[-1], period_bytes, 0))
            m.d.sync += [entry.eq(entry << 1), steps.eq(steps + 1)]
            with m.If(steps == _INDEX_BITS - 1):
                m.next = "first slot"
        with m.State("first slot"):
            m.d.sync += coming.first.eq(coming.entry)
            m.next = "turn"
        with m.State("turn"):
            with m.If(turn != 0):
                m.d.sync += [turn.eq(turn - 1), coming.first.eq(coming.first + (period_bytes >> 2))]
                m.d.sync += coming.wrap_after.eq(coming.wrap_after - (table.period_slots >> 2))
            with m.Else():
                m.next = "offer"
        with m.State("offer"):
            m.next = "choose"
            with m.If(self._opening):
                m.d.sync += [self._idle.eq(coming), self._opening.eq(0), self.opened.eq(1)]
            with m.Else():
                m.d.sync += self._ready.eq(1)

    def _unpack_states(
        self, m: Module, index_bits: Signal, wanted: Signal, bits_in_byte: Signal
    ) -> None:
        """Gather one index, a bit a cycle. It is kept if it is whole and in the codebook."""
        byte, weight, bits_left = Signal(8), Signal(_INDEX_BITS), Signal.like(index_bits)
        known = Signal()
        m.d.sync += known.eq(entry_of(self._index, self._turns) < self.table.entries)
        with m.State("admit"):
            m.d.sync += [self._index.eq(0), weight.eq(1), bits_left.eq(index_bits)]
            with m.If((wanted == 0) | (self._held == self._cells - 1)):
                m.next = "stored"
            with m.Else():
                m.next = "gather"
        with m.State("gather"):
            with m.If(bits_left == 0):
                m.next = "check"
            with m.Elif(bits_in_byte == 0):
                m.next = "load"
            with m.Else():
                m.d.sync += self._index.eq(self._index | Mux(byte[0], weight, 0))
                m.d.sync += [weight.eq(weight << 1), byte.eq(byte >> 1)]
                m.d.sync += [bits_left.eq(bits_left - 1), bits_in_byte.eq(bits_in_byte - 1)]
        with m.State("load"):
            m.d.sync += [byte.eq(self.byte), bits_in_byte.eq(8), self.next_byte.eq(self.more)]
            with m.If(self.more):
                m.next = "gather"
            with m.Else():
                m.next = "stored"
        with m.State("check"):
            with m.If(known):
                m.next = "keep"
            with m.Else():
                m.next = "stored"
        with m.State("stored"):
            m.d.sync += self._storing.eq(0)
            m.next = "choose"
