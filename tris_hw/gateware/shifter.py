"""One slot onto the shift registers."""

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tris_hw.gateware.banks import READ_CYCLES, delayed
from tris_hw.gateware.spec import Spec
from tris_hw.protocol.messages import pack_image


def surface_pins(spec: Spec) -> dict[str, wiring.Member]:
    """`shift_clock` is a level for each half of a cycle, for a double-data-rate output."""
    return {
        "lanes": Out(spec.board.lanes),
        "shift_clock": Out(2),
        "latch": Out(1),
        "frame_sync": Out(1),
        "output_enable_n": Out(1, init=1),
    }


class Shifter(wiring.Component):
    """After `start`, shifts a slot out and latches it, always in the same number of cycles."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        inputs = {"start": In(1), "from_table": In(1), "first": In(1), "table_data": In(16)}
        super().__init__({**inputs, "advance": Out(1), **surface_pins(spec)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits, cycles = self._spec.board.bits_per_lane, self._spec.cycles_per_bit
        shifting, step, phase = Signal(), Signal(range(bits + 1)), Signal(range(cycles + 1))

        m.d.comb += self.advance.eq(shifting & (phase == cycles - 1))
        finishing = self.advance & (step == bits - 1)
        with m.If(self.start):
            m.d.sync += [shifting.eq(1), step.eq(0), phase.eq(0)]
        with m.Elif(self.advance):
            m.d.sync += [shifting.eq(~finishing), step.eq(step + 1), phase.eq(0)]
        with m.Elif(shifting):
            m.d.sync += phase.eq(phase + 1)

        # All else waits for the bank's data. The clock rises in the middle of each bit.
        clock = Cat(shifting & (2 * phase + half >= cycles) for half in range(2))
        safe = delayed(m, self._safe_steps()[step], READ_CYCLES)
        m.d.sync += self.shift_clock.eq(delayed(m, clock, READ_CYCLES))
        from_table = delayed(m, self.from_table, READ_CYCLES)
        with m.If(delayed(m, shifting, READ_CYCLES)):
            m.d.sync += self.lanes.eq(Mux(from_table, self.table_data, safe))

        rise = delayed(m, finishing, READ_CYCLES + 2)
        hold = self._pulse_after(m, rise, self._spec.latch_pulse_cycles - 1)
        first = delayed(m, self.first & self.from_table, READ_CYCLES + 2)
        m.d.sync += self.latch.eq(rise | hold)
        with m.If(rise):
            m.d.sync += self.frame_sync.eq(first)
        with m.If(hold):  # until the first latch the registers hold whatever they woke with
            m.d.sync += self.output_enable_n.eq(0)
        return m

    @staticmethod
    def _pulse_after(m: Module, trigger: Signal, cycles: int) -> Value:
        if cycles == 1:
            return delayed(m, trigger, 1)
        left = Signal(range(cycles + 1))
        m.d.sync += left.eq(Mux(trigger, cycles, left - left.any()))
        return left.any()

    def _safe_steps(self) -> Array:
        image, size = pack_image(self._spec.board.safe_levels()[None]), self._spec.step_bytes
        return Array(
            Const(int.from_bytes(image[at : at + size], "little"), self._spec.board.lanes)
            for at in range(0, len(image), size)
        )
