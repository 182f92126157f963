"""The slot timer: which slot goes out next, and when."""

from amaranth import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tris_hw.gateware.spec import Spec


def table_layout(spec: Spec) -> data.StructLayout:
    slots = range(spec.board.memory_slots + 1)
    return data.StructLayout(
        {"checksum": 32, "slots": slots, "period_slots": slots, "repeats": 16, "divider": 32}
        | {"entries": slots}
    )


def symbol_layout(spec: Spec) -> data.StructLayout:
    """A symbol plays from the address `first`, and from `entry` after `wrap_after` slots."""
    address, slots = range(spec.bank_bytes + 1), range(spec.board.memory_slots + 1)
    return data.StructLayout({"entry": address, "first": address, "wrap_after": slots})


class Player(wiring.Component):
    """Plays the live bank, and takes the `staged` table at a frame's end after `swap`.

    `stage`, `unstage`, `swap` and `stop` are pulses. Each slot begins with a pulse of `start`,
    after which `address`, `from_table` and `first` describe it; `advance` steps the address.
    From a pulse of `stream` until `stop`, the next `symbol` is `taken` as each one ends.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        super().__init__(
            {
                "staged": In(table_layout(spec)),
                "stage": In(1),
                "unstage": In(1),
                "swap": In(1),
                "stop": In(1),
                "verified": Out(1),
                "pending": Out(1),
                "playing": Out(1),
                "table": Out(table_layout(spec)),
                "safe": Out(1),
                "live": Out(1),
                "start": Out(1),
                "advance": In(1),
                "address": Out(range(spec.bank_bytes + 1)),
                "from_table": Out(1),
                "first": Out(1),
                "stream": In(1),
                "streaming": Out(1),
                "symbol": In(symbol_layout(spec)),
                "taken": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timed = Signal()  # a table plays, and is not static
        owes_safe = Signal(init=1)
        m.d.sync += timed.eq(self.playing & (self.table.divider != 0))
        self._time_slots(m, timed, owes_safe)
        frame_ends = self._walk_table(m, timed)

        with m.If(self.stage):
            m.d.sync += self.verified.eq(1)
        with m.If(self.swap & self.verified):
            m.d.sync += self.pending.eq(1)
        with m.If(self.start):
            m.d.sync += [self.from_table.eq(self.playing), owes_safe.eq(0)]
            with m.If(self.pending & frame_ends):
                m.d.sync += [self.table.eq(self.staged), self.live.eq(~self.live)]
                m.d.sync += [self.playing.eq(1), self.from_table.eq(1)]
                m.d.sync += [self.pending.eq(0), self.verified.eq(0)]
        with m.If(self.stream & self.playing):
            m.d.sync += self.streaming.eq(1)
        with m.If(self.unstage | self.stop):
            m.d.sync += [self.verified.eq(0), self.pending.eq(0)]
        with m.If(self.stop):
            m.d.sync += [self.playing.eq(0), self.streaming.eq(0), owes_safe.eq(1)]
        return m

    def _time_slots(self, m: Module, timed: Signal, owes_safe: Signal) -> None:
        """`start` comes every `divider` cycles, and never sooner than the least divider allows."""
        elapsed, due = Signal(32), Signal()
        rest = Signal(range(self._spec.min_divider))
        rested = rest == 0
        m.d.sync += [elapsed.eq(elapsed + 1), due.eq(timed & (elapsed == self.table.divider))]
        with m.If(~rested):
            m.d.sync += rest.eq(rest - 1)
        with m.If(self.start):
            # Both counts allow for the registers between them and the next `start`.
            m.d.sync += [elapsed.eq(3), rest.eq(self._spec.min_divider - 2), self.start.eq(0)]
        with m.Else():
            m.d.sync += self.start.eq(due | (rested & (owes_safe | (self.pending & ~timed))))
        m.d.comb += self.safe.eq(~self.playing & ~owes_safe & rested)

    def _walk_table(self, m: Module, timed: Signal) -> Signal:
        """Steps through slots, repeats and periods. Returns whether a frame may begin next."""
        table = self.table
        # Of the slot that began last, counting from 1; and the slots in the periods before it.
        slot, repeat = Signal.like(table.period_slots), Signal.like(table.repeats)
        slots_before, slots_through = Signal.like(table.slots), Signal.like(table.slots)
        period_address = Signal.like(self.address)
        last_slot, last_repeat, last_period, frame_ends = (Signal() for _ in range(4))
        entry_address, wrap_after = Signal.like(self.address), Signal.like(slot)
        wraps, symbol_ends = Signal(), Signal()
        # These settle within the shortest slot.
        m.d.sync += [
            last_slot.eq(slot == table.period_slots),
            last_repeat.eq(repeat == table.repeats),
            slots_through.eq(slots_before + table.period_slots),
            last_period.eq(slots_through == table.slots),
            frame_ends.eq(~timed | (last_slot & last_repeat & last_period)),
            wraps.eq(slot == wrap_after),
            symbol_ends.eq(self.streaming & last_slot & last_repeat),
        ]
        m.d.comb += self.taken.eq(self.start & symbol_ends)
        with m.If(self.advance):
            m.d.sync += self.address.eq(self.address + self._spec.step_bytes)
        with m.If(self.start):
            m.d.sync += [self.first.eq(frame_ends | symbol_ends), slot.eq(1)]
            with m.If(symbol_ends):
                symbol = self.symbol
                m.d.sync += [self.address.eq(symbol.first), period_address.eq(symbol.first)]
                m.d.sync += [entry_address.eq(symbol.entry), wrap_after.eq(symbol.wrap_after)]
                m.d.sync += repeat.eq(1)
            with m.Elif(frame_ends):
                m.d.sync += [self.address.eq(0), period_address.eq(0), wrap_after.eq(0)]
                m.d.sync += [repeat.eq(1), slots_before.eq(0)]
            with m.Elif(~last_slot):
                m.d.sync += slot.eq(slot + 1)
                with m.If(wraps):
                    m.d.sync += self.address.eq(entry_address)
            with m.Elif(~last_repeat):
                m.d.sync += [self.address.eq(period_address), repeat.eq(repeat + 1)]
            with m.Else():
                m.d.sync += [period_address.eq(self.address), repeat.eq(1)]
                m.d.sync += slots_before.eq(slots_through)
        return frame_ends
