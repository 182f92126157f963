"""The controller on an iCEBreaker (iCE40UP5K): its clock, its reset and its pins."""

from dataclasses import dataclass

from amaranth import ClockDomain, ClockSignal, Elaboratable, Instance, Module, ResetSignal, Signal
from amaranth.build import Attrs, Pins, Resource
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer
from amaranth_boards.icebreaker import ICEBreakerPlatform

from tris_hw.gateware.core import Core
from tris_hw.gateware.spec import Spec

_PMOD_NAMES = ("PMOD1A", "PMOD1B", "PMOD2")
_PMOD_PINS = (1, 2, 3, 4, 7, 8, 9, 10)
# On PMOD2 these go to the snap-off section's LEDs; the others go to buttons, which would short.
# Each LED lies between its pin and ground, so it holds a pulled-up /OE below a valid high level.
_CONTROL_PINS = {
    "shift_clock": (1, "SRCLK of every register"),
    "latch": (2, "RCLK of every register"),
    "output_enable_n": (3, "/OE of every register, pulled up; snap the LED section off"),
    "frame_sync": (7, "a scope or an analyser's trigger (optional)"),
}
_RESET_CYCLES = 1024  # block RAM reads as zeros for some microseconds after configuration


@dataclass(frozen=True)
class Pin:
    signal: str
    pmod: int
    number: int
    goes_to: str


def pins(spec: Spec) -> list[Pin]:
    return [
        Pin(f"lane{lane}", lane // 8, _PMOD_PINS[lane % 8], f"SER of lane {lane}'s first register")
        for lane in range(spec.board.lanes)
    ] + [Pin(signal, 2, number, goes_to) for signal, (number, goes_to) in _CONTROL_PINS.items()]


def pinout_table(spec: Spec) -> str:
    """Markdown."""
    rows = ["| Signal | Connector | Pin | FPGA pin | Goes to |", "|---|---|---|---|---|"]
    for pin in pins(spec):
        ball = ICEBreakerPlatform.connectors[pin.pmod].mapping[str(pin.number)]
        cells = (pin.signal, _PMOD_NAMES[pin.pmod], str(pin.number), ball, pin.goes_to)
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows) + "\n"


def make_platform(spec: Spec) -> ICEBreakerPlatform:
    platform = ICEBreakerPlatform()
    platform.add_resources(
        Resource(
            pin.signal,
            0,
            Pins(str(pin.number), dir="o", conn=("pmod", pin.pmod)),
            Attrs(IO_STANDARD="SB_LVCMOS"),
        )
        for pin in pins(spec)
    )
    return platform


class Top(Elaboratable):
    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    def elaborate(self, platform: ICEBreakerPlatform) -> Module:
        m = Module()
        _clock_and_reset(m, platform)
        m.submodules.core = core = Core(self._spec)

        uart = platform.request("uart", dir={"rx": "-", "tx": "-"})
        m.submodules.rx = rx = io.Buffer("i", uart.rx)
        m.submodules.tx = tx = io.Buffer("o", uart.tx)
        m.d.comb += [core.rx.eq(rx.i), tx.o.eq(core.tx)]

        # Registers in the pads give the pins of one slot the same delay. Such a register wakes
        # low, which would enable the outputs, so /OE has none and is a cycle early.
        outputs = {f"lane{lane}": (io.FFBuffer, level) for lane, level in enumerate(core.lanes)} | {
            "shift_clock": (io.DDRBuffer, core.shift_clock),
            "latch": (io.FFBuffer, core.latch),
            "frame_sync": (io.FFBuffer, core.frame_sync),
            "output_enable_n": (io.Buffer, core.output_enable_n),
            "led_g": (io.Buffer, core.playing),
            "led_r": (io.Buffer, core.busy),
        }
        for name, (buffer_type, value) in outputs.items():
            m.submodules[name] = buffer = buffer_type("o", platform.request(name, dir="-"))
            m.d.comb += buffer.o.eq(value)
        return m


def _clock_and_reset(m: Module, platform: ICEBreakerPlatform) -> None:
    m.domains.sync = ClockDomain()
    m.domains.power_on = ClockDomain(reset_less=True, local=True)
    lock, locked = Signal(), Signal()
    # 12 MHz * (DIVF + 1) / 2^DIVQ = 36 MHz
    m.submodules.pll = Instance(
        "SB_PLL40_PAD",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=0,
        p_DIVF=47,
        p_DIVQ=4,
        p_FILTER_RANGE=1,
        i_PACKAGEPIN=platform.request("clk12", dir="-").io,
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=ClockSignal(),
        o_LOCK=lock,
    )
    m.submodules.lock = FFSynchronizer(lock, locked, o_domain="power_on")
    waited = Signal(range(_RESET_CYCLES + 1))
    ready = waited[-1]
    with m.If(locked & ~ready):
        m.d.power_on += waited.eq(waited + 1)
    m.d.comb += [ClockSignal("power_on").eq(ClockSignal()), ResetSignal().eq(~ready)]
