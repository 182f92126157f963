"""The whole controller, for any FPGA."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out

from tris_hw.gateware.banks import Banks
from tris_hw.gateware.commands import MAX_REPLY_BYTES, REQUEST_HEAD_BYTES, Commands
from tris_hw.gateware.frames import Deframer, Framer
from tris_hw.gateware.player import Player
from tris_hw.gateware.shifter import Shifter, surface_pins
from tris_hw.gateware.spec import Spec
from tris_hw.gateware.streamer import Streamer
from tris_hw.gateware.uart import Receiver, Transmitter
from tris_hw.gateware.watchdog import Watchdog

_BACKLOG_BYTES = 512


class Core(wiring.Component):
    """`busy` is high while a request waits or a reply goes out, `playing` unless it is safe."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        host = {"rx": In(1, init=1), "tx": Out(1, init=1), "busy": Out(1), "playing": Out(1)}
        super().__init__(host | surface_pins(spec))

    def elaborate(self, platform: object) -> Module:
        m, spec = Module(), self._spec
        m.submodules.receiver = receiver = Receiver(spec.uart_divider)
        m.submodules.backlog = backlog = SyncFIFOBuffered(width=8, depth=_BACKLOG_BYTES + 1)
        m.submodules.request = request = Deframer(REQUEST_HEAD_BYTES)
        m.submodules.reply = reply = Framer(MAX_REPLY_BYTES)
        m.submodules.transmitter = transmitter = Transmitter(spec.uart_divider)
        m.submodules.banks = banks = Banks(spec)
        m.submodules.player = player = Player(spec)
        m.submodules.shifter = shifter = Shifter(spec)
        m.submodules.watchdog = watchdog = Watchdog(spec.clock_hz)
        m.submodules.streamer = streamer = Streamer(spec)
        m.submodules.commands = Commands(spec, request, reply, banks, player, streamer, watchdog)

        wiring.connect(m, backlog.r_stream, request.bytes)
        wiring.connect(m, reply.bytes, transmitter.bytes)
        m.d.comb += [
            receiver.line.eq(self.rx),
            backlog.w_data.eq(receiver.data),
            backlog.w_en.eq(receiver.valid),
            self.tx.eq(transmitter.line),
            banks.live.eq(player.live),
            banks.play_address.eq(player.address),
            shifter.table_data.eq(banks.play_data),
            shifter.start.eq(player.start),
            shifter.from_table.eq(player.from_table),
            shifter.first.eq(player.first),
            player.advance.eq(shifter.advance),
            self.playing.eq(player.playing),
            streamer.table.eq(player.table),
            player.stream.eq(streamer.opened),
            player.symbol.eq(streamer.symbol),
            streamer.taken.eq(player.taken),
            banks.streaming.eq(player.streaming),
            banks.cell.eq(streamer.cell),
            banks.cell_write.eq(streamer.cell_write),
            banks.cell_write_data.eq(streamer.cell_write_data),
            streamer.cell_data.eq(banks.cell_data),
        ]
        m.d.comb += [getattr(self, pin).eq(getattr(shifter, pin)) for pin in surface_pins(spec)]
        m.d.sync += self.busy.eq(
            backlog.r_rdy | ~request.bytes.ready | ~reply.idle | ~transmitter.bytes.ready
        )
        return m
