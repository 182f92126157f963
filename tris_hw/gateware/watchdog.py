"""The timer that stops the surface when the host falls silent."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Watchdog(wiring.Component):
    """`arm` takes `timeout_ms` (0 is off). That long after the last `feed`, `bite` pulses once."""

    def __init__(self, clock_hz: int) -> None:
        self._cycles_per_ms = clock_hz // 1000
        super().__init__({"timeout_ms": In(32), "arm": In(1), "feed": In(1), "bite": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cycles, tick = Signal(range(self._cycles_per_ms)), Signal()
        limit_ms, silent_ms, armed, overdue = Signal(32), Signal(32), Signal(), Signal()

        m.d.sync += [cycles.eq(cycles + 1), tick.eq(cycles == self._cycles_per_ms - 2)]
        with m.If(tick):
            m.d.sync += [cycles.eq(0), silent_ms.eq(silent_ms + 1)]
        m.d.sync += [overdue.eq(silent_ms == limit_ms), self.bite.eq(armed & overdue)]
        with m.If(overdue):
            m.d.sync += armed.eq(0)
        with m.If(self.arm):
            m.d.sync += [limit_ms.eq(self.timeout_ms), armed.eq(self.timeout_ms != 0)]
        with m.If(self.feed | self.arm):
            m.d.sync += [cycles.eq(0), tick.eq(0), silent_ms.eq(0), overdue.eq(0)]
        return m
