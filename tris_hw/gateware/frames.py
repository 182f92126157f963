"""COBS and CRC-32: frames to packets and back."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tris_hw.gateware.crc import RESIDUE, Crc32
from tris_hw.protocol.framing import MAX_PACKET_BYTES, MIN_PACKET_BYTES


class Deframer(wiring.Component):
    """Holds each intact packet, with `valid` high, until `done`. Damaged ones vanish.

    Its first `head_bytes` are in `head`; any byte is in `data` a cycle after `index` names it.
    `head` and `length` are steady from two cycles before `valid`.
    """

    def __init__(self, head_bytes: int) -> None:
        self._head_bytes = head_bytes
        super().__init__(
            {
                "bytes": In(stream.Signature(8)),
                "valid": Out(1),
                "done": In(1),
                "length": Out(8),
                "head": Out(8 * head_bytes),
                "index": In(8),
                "data": Out(8),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = Crc32()
        m.submodules.packet = packet = Memory(shape=8, depth=256, init=[])
        write, read = packet.write_port(), packet.read_port()
        byte = Signal(8)
        run_left = Signal(8)  # bytes before the next COBS code
        started, too_long, intact = Signal(), Signal(), Signal()

        m.d.comb += [read.addr.eq(self.index), self.data.eq(read.data)]
        m.d.comb += [write.addr.eq(self.length), write.data.eq(byte), crc.data.eq(byte)]
        m.d.sync += intact.eq(
            (crc.crc == RESIDUE) & (run_left == 0) & ~too_long & (self.length >= MIN_PACKET_BYTES)
        )
        with m.FSM():
            with m.State("clear"):
                m.d.comb += crc.start.eq(1)
                m.d.sync += [signal.eq(0) for signal in (self.length, run_left, started, too_long)]
                m.next = "take"
            with m.State("take"):
                m.d.comb += self.bytes.ready.eq(1)
                m.d.sync += byte.eq(self.bytes.payload)
                with m.If(self.bytes.valid):
                    m.next = "decode"
            with m.State("decode"):
                with m.If(byte == 0):
                    m.next = "judge"
                with m.Elif(run_left != 0):
                    m.d.sync += run_left.eq(run_left - 1)
                    m.next = "store"
                with m.Else():  # each code but the first stands for a zero
                    m.d.sync += [run_left.eq(byte - 1), byte.eq(0), started.eq(1)]
                    with m.If(started):
                        m.next = "store"
                    with m.Else():
                        m.next = "take"
            with m.State("store"):
                m.d.comb += [write.en.eq(1), crc.valid.eq(1)]
                m.d.sync += self.length.eq(self.length + 1)
                with m.If(self.length == MAX_PACKET_BYTES):
                    m.d.sync += too_long.eq(1)
                for place in range(self._head_bytes):
                    with m.If(self.length == place):
                        m.d.sync += self.head.word_select(place, 8).eq(byte)
                m.next = "take"
            with m.State("judge"):
                with m.If(intact):
                    m.d.sync += self.valid.eq(1)
                    m.next = "hold"
                with m.Else():
                    m.next = "clear"
            with m.State("hold"), m.If(self.done):
                m.d.sync += self.valid.eq(0)
                m.next = "clear"
        return m


class Framer(wiring.Component):
    """While `idle`, `send` takes the first `length` bytes of `packet`, and adds their CRC."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        super().__init__(
            {
                "packet": In(8 * max_bytes),
                "length": In(range(max_bytes + 1)),
                "send": In(1),
                "idle": Out(1),
                "bytes": Out(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        depth = self._max_bytes + 8
        m.submodules.crc = crc = Crc32()
        m.submodules.frame = frame = Memory(shape=8, depth=depth, init=[])
        write, read = frame.write_port(), frame.read_port()
        packet, left = Signal.like(self.packet), Signal.like(self.length)
        byte, trailer_at = Signal(8), Signal(range(6))
        # Place 0 is the leading delimiter. A zero is stored by filling in the code before it.
        end, code_at, sent = (Signal(range(depth)) for _ in range(3))

        m.d.comb += [crc.data.eq(packet[:8]), read.addr.eq(sent)]
        with m.FSM():
            with m.State("idle"):
                m.d.comb += [self.idle.eq(1), crc.start.eq(1)]
                m.d.sync += [packet.eq(self.packet), left.eq(self.length), trailer_at.eq(0)]
                m.d.sync += [code_at.eq(1), end.eq(2), sent.eq(0)]
                with m.If(self.send):
                    m.next = "pick"
            with m.State("pick"):
                with m.If(left != 0):
                    m.d.comb += crc.valid.eq(1)
                    m.d.sync += [byte.eq(packet[:8]), left.eq(left - 1)]
                with m.Else():  # the CRC, then a zero that closes the last run
                    m.d.sync += byte.eq(crc.crc.word_select(trailer_at, 8))
                    m.d.sync += trailer_at.eq(trailer_at + 1)
                m.next = "store"
            with m.State("store"):
                m.d.sync += [end.eq(end + 1), packet.eq(packet[8:])]
                m.d.comb += write.en.eq(1)
                with m.If(byte == 0):
                    m.d.comb += [write.addr.eq(code_at), write.data.eq(end - code_at)]
                    m.d.sync += code_at.eq(end)
                with m.Else():
                    m.d.comb += [write.addr.eq(end), write.data.eq(byte)]
                with m.If(trailer_at == 5):
                    m.next = "read"
                with m.Else():
                    m.next = "pick"
            with m.State("read"):
                m.next = "offer"
            with m.State("offer"):
                last = sent == code_at
                m.d.comb += self.bytes.payload.eq(Mux((sent == 0) | last, 0, read.data))
                m.d.comb += self.bytes.valid.eq(1)
                with m.If(self.bytes.ready):
                    m.d.sync += sent.eq(sent + 1)
                    with m.If(last):
                        m.next = "idle"
                    with m.Else():
                        m.next = "read"
        return m
