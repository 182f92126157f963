"""Carrying out requests."""

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import data

from tris_hw.gateware.banks import READ_CYCLES, Banks, delayed
from tris_hw.gateware.crc import Crc32
from tris_hw.gateware.frames import Deframer, Framer
from tris_hw.gateware.player import Player
from tris_hw.gateware.spec import Spec
from tris_hw.gateware.streamer import FORMAT, Streamer, entry_of
from tris_hw.gateware.watchdog import Watchdog
from tris_hw.protocol.framing import MIN_PACKET_BYTES
from tris_hw.protocol.messages import REPLY, U32, Command, Hello, Result, Status, Timing
from tris_hw.protocol.streaming import DATA_HEAD, StreamCounters, StreamFormat

_TIMING = data.StructLayout({"slots": 32, "period_slots": 32, "repeats": 16, "divider": 32})
_REQUEST = data.StructLayout({"sequence": 16, "kind": 8, "body": _TIMING})
REQUEST_HEAD_BYTES = _REQUEST.size // 8
_BODY_AT = 3
_REPLY_HEAD_BYTES = _BODY_AT + 1
MAX_REPLY_BYTES = _REPLY_HEAD_BYTES + Hello.LAYOUT.size
_BODY_BYTES = {
    Command.HELLO: 0,
    Command.STATUS: 0,
    Command.VERIFY: Timing.LAYOUT.size,
    Command.SWAP: U32.size,
    Command.STOP: 0,
    Command.WATCHDOG: U32.size,
    Command.STREAM: StreamFormat.LAYOUT.size,
}
_EMPTY_WRITE_BYTES = MIN_PACKET_BYTES + U32.size
_EMPTY_DATA_BYTES = MIN_PACKET_BYTES + DATA_HEAD.size
_DATA_HEAD = data.StructLayout({"position": 32, "count": 16, "go": 1})


class Commands(Elaboratable):
    """Takes each packet from `request`, acts on the other parts, and answers through `reply`."""

    def __init__(
        self,
        spec: Spec,
        request: Deframer,
        reply: Framer,
        banks: Banks,
        player: Player,
        streamer: Streamer,
        watchdog: Watchdog,
    ) -> None:
        self._spec, self._request, self._reply = spec, request, reply
        self._banks, self._player, self._watchdog = banks, player, watchdog
        self._streamer = streamer
        self._head = _REQUEST(request.head)
        self._argument = self._head.body.as_value()[:32]
        self._result = Signal(range(len(Result)), name="result")
        self._expired = Signal(name="expired")
        self._left = Signal(range(spec.bank_bytes + 256), name="left")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request, player, watchdog = self._request, self._player, self._watchdog
        kind, result = self._head.kind, self._result
        verdict, is_new_table = self._judge(m)
        self._compose_reply(m)
        m.submodules.crc = crc = Crc32()
        reading = Signal()
        hashing = delayed(m, reading, READ_CYCLES)

        m.d.comb += [watchdog.timeout_ms.eq(self._argument), crc.data.eq(self._banks.host_data)]
        m.d.comb += crc.valid.eq(hashing)
        pulses = [player.stage, player.unstage, player.swap, watchdog.arm, watchdog.feed]
        pulses += [self._streamer.open, self._streamer.go, self._streamer.store]
        m.d.sync += [pulse.eq(0) for pulse in (*pulses, self._banks.host_write)]
        m.d.sync += player.stop.eq(watchdog.bite)
        with m.If(watchdog.bite):
            m.d.sync += self._expired.eq(1)

        with m.FSM():
            with m.State("idle"), m.If(request.valid):
                m.next = "judge"
            with m.State("judge"):
                m.d.sync += result.eq(verdict)
                with m.If(kind & REPLY):  # an echo of our own
                    m.next = "done"
                with m.Else():
                    m.d.sync += watchdog.feed.eq(1)
                    m.next = "obey"
            with m.State("obey"):
                m.next = "settle"
                with m.If((kind == Command.VERIFY) & (result == Result.OUT_OF_RANGE)):
                    m.d.sync += player.unstage.eq(1)
                with m.If(result == Result.OK), m.Switch(kind):
                    with m.Case(Command.WRITE):
                        m.d.sync += player.unstage.eq(1)
                        m.next = "write"
                    with m.Case(Command.VERIFY):
                        m.d.sync += player.unstage.eq(1)
                        m.next = "verify"
                    with m.Case(Command.SWAP), m.If(is_new_table):
                        m.d.sync += [player.swap.eq(1), self._expired.eq(0)]
                    with m.Case(Command.STOP):
                        m.d.sync += player.stop.eq(1)
                        m.next = "stop"
                    with m.Case(Command.WATCHDOG):
                        m.d.sync += watchdog.arm.eq(1)
                    with m.Case(Command.STREAM), m.If(~player.streaming):
                        m.d.sync += [player.unstage.eq(1), self._streamer.open.eq(1)]
                        m.next = "hand over"
                    with m.Case(Command.DATA):
                        m.next = "data"
            self._stream_states(m)
            self._write_states(m)
            self._verify_states(m, crc, reading, hashing)
            with m.State("stop"), m.If(player.safe & ~player.stop):
                m.next = "settle"
            with m.State("settle"), m.If(self._reply.idle):
                m.next = "reply"
            with m.State("reply"):
                m.d.comb += self._reply.send.eq(1)
                m.next = "done"
            with m.State("done"):
                m.d.comb += request.done.eq(1)
                m.next = "idle"
        return m

    def _judge(self, m: Module) -> tuple[Signal, Value]:
        """The result that the request deserves, and whether SWAP names another table than plays.

        Three registers deep at most, so that both are ready a cycle after `request.valid`.
        """
        spec, player, length = self._spec, self._player, self._request.length
        kind, timing, argument = self._head.kind, self._head.body, self._argument

        def held(value: Value) -> Value:
            return delayed(m, value, 1)

        def at_most(value: Value, limit: int) -> Value:
            low = limit.bit_length()  # a short carry chain
            return held((value[low:] == 0) & (value[:low] <= limit))

        is_kind = {command: held(kind == command) for command in Command}
        right_length = held(
            (is_kind[Command.WRITE] & (length > _EMPTY_WRITE_BYTES))
            | (is_kind[Command.DATA] & (length >= _EMPTY_DATA_BYTES))
            | Cat(
                is_kind[command] & (length == MIN_PACKET_BYTES + size)
                for command, size in _BODY_BYTES.items()
            ).any()
        )
        write_end = held(argument[: spec.bank_bytes.bit_length()] + length)
        write_fits = at_most(argument, spec.bank_bytes) & at_most(
            write_end, spec.bank_bytes + _EMPTY_WRITE_BYTES
        )
        static = held(timing.divider == 0) & held(timing.slots == 1)
        timing_fits = held(
            at_most(timing.slots, spec.board.memory_slots)
            & at_most(timing.period_slots, spec.board.memory_slots)
            & held((timing.slots != 0) & (timing.period_slots != 0) & (timing.repeats != 0))
            & (static | ~at_most(timing.divider, spec.min_divider - 1))
        )
        form, table = FORMAT(argument), player.table
        turns = form.quarter_turns[0]
        format_fits = held(
            at_most(form.index_bits, 16)
            & held((form.index_bits != 0) & (form.quarter_turns[1:] == 0))
            & held(player.playing & (table.period_slots[1:] != 0))
            & held(~turns | (table.period_slots[:2] == 0))
            & held(entry_of(form.idle_index, turns) < table.entries)
        )
        # STREAM is judged by the table that played two cycles ago.
        swapping = player.pending | delayed(m, player.pending, 2)
        uploads = is_kind[Command.WRITE] | is_kind[Command.VERIFY]
        is_playing = held(player.playing & (argument == player.table.checksum))
        is_staged = held(player.verified & (argument == player.staged.checksum))

        verdict = Signal.like(self._result)
        with m.If(~Cat(is_kind.values()).any()):
            m.d.sync += verdict.eq(Result.UNKNOWN_COMMAND)
        with m.Elif(~right_length):
            m.d.sync += verdict.eq(Result.BAD_LENGTH)
        with m.Elif(
            (uploads & (player.pending | player.streaming)) | (is_kind[Command.STREAM] & swapping)
        ):
            m.d.sync += verdict.eq(Result.BUSY)
        with m.Elif(
            (is_kind[Command.WRITE] & ~write_fits)
            | (is_kind[Command.VERIFY] & ~timing_fits)
            | (is_kind[Command.STREAM] & ~format_fits)
        ):
            m.d.sync += verdict.eq(Result.OUT_OF_RANGE)
        with m.Elif(is_kind[Command.SWAP] & ~is_playing & ~is_staged):
            m.d.sync += verdict.eq(Result.NOT_VERIFIED)
        with m.Elif(is_kind[Command.DATA] & ~player.streaming):
            m.d.sync += verdict.eq(Result.NOT_STREAMING)
        with m.Else():
            m.d.sync += verdict.eq(Result.OK)
        return verdict, ~is_playing

    def _write_states(self, m: Module) -> None:
        """Copy the data of a WRITE to the idle bank, a byte a cycle."""
        request, banks, left = self._request, self._banks, self._left
        with m.State("write"):
            m.d.sync += [
                request.index.eq(_BODY_AT + U32.size),
                banks.host_address.eq(self._argument),
            ]
            m.d.sync += left.eq(request.length - _EMPTY_WRITE_BYTES)
            m.next = "copy"
        with m.State("copy"):
            m.d.comb += banks.host_write_data.eq(request.data)
            m.d.sync += [request.index.eq(request.index + 1), left.eq(left - 1)]
            m.d.sync += banks.host_address.eq(banks.host_address + banks.host_write)
            with m.If(left == 0):
                m.next = "settle"
            with m.Else():
                m.d.sync += banks.host_write.eq(1)

    def _stream_states(self, m: Module) -> None:
        """Hand STREAM's format or DATA's bytes to the streamer, and wait until it is done."""
        request, streamer, left = self._request, self._streamer, self._left
        head = _DATA_HEAD(self._head.body.as_value()[: _DATA_HEAD.size])
        in_order = delayed(m, head.position == streamer.counters.received, 1)
        m.d.comb += [streamer.format.eq(self._argument), streamer.count.eq(head.count)]
        m.d.comb += streamer.byte.eq(request.data)
        m.d.sync += streamer.more.eq(left[:8] != 0)
        with m.State("data"):
            m.d.sync += [streamer.go.eq(head.go), streamer.store.eq(in_order)]
            m.d.sync += request.index.eq(_BODY_AT + DATA_HEAD.size)
            m.d.sync += left.eq(request.length - _EMPTY_DATA_BYTES)
            m.next = "hand over"
        with m.State("hand over"):
            m.next = "streamer works"
        with m.State("streamer works"):
            with m.If(streamer.next_byte):
                m.d.sync += [request.index.eq(request.index + 1), left.eq(left - 1)]
            with m.If(~streamer.busy):
                m.next = "settle"

    def _verify_states(self, m: Module, crc: Crc32, reading: Signal, hashing: Value) -> None:
        """Check that whole periods fill the table, then take the checksum of timing and image."""
        request, banks, player, left = self._request, self._banks, self._player, self._left
        timing, staged = self._head.body, player.staged
        remainder = Signal(len(staged.slots) + 1)
        with m.State("verify"):
            m.d.comb += crc.start.eq(1)
            m.d.sync += [staged[field].eq(timing[field]) for field in _TIMING.members]
            m.d.sync += [remainder.eq(timing.slots), request.index.eq(_BODY_AT)]
            m.d.sync += staged.entries.eq(-1)  # the division takes one step too many
            m.next = "divide"
        with m.State("divide"):
            m.d.sync += remainder.eq(remainder - staged.period_slots)
            m.d.sync += staged.entries.eq(staged.entries + 1)
            m.d.sync += [left.eq(staged.slots * self._spec.slot_bytes), banks.host_address.eq(0)]
            with m.If(remainder[-1]):
                m.d.sync += self._result.eq(Result.OUT_OF_RANGE)
                m.next = "settle"
            with m.Elif(remainder == 0):
                m.d.sync += request.index.eq(_BODY_AT + 1)
                m.next = "hash timing"
        with m.State("hash timing"):
            m.d.comb += [crc.data.eq(request.data), crc.valid.eq(1)]
            m.d.sync += request.index.eq(request.index + 1)
            with m.If(request.index == REQUEST_HEAD_BYTES):
                m.next = "hash image"
        with m.State("hash image"):
            m.d.comb += reading.eq(1)
            m.d.sync += [banks.host_address.eq(banks.host_address + 1), left.eq(left - 1)]
            with m.If(left == 1):
                m.next = "drain"
        with m.State("drain"):  # `hashing` may not have risen yet, if the image is one byte
            m.next = "stage"
        with m.State("stage"), m.If(~hashing):
            m.d.sync += [staged.checksum.eq(crc.crc), player.stage.eq(1)]
            m.next = "settle"

    def _compose_reply(self, m: Module) -> None:
        player, reply, head = self._player, self._reply, self._head
        timing = Signal(_TIMING)
        m.d.comb += [timing[field].eq(player.table[field]) for field in _TIMING.members]
        flags = Cat(player.playing, player.pending, self._expired, player.streaming, Const(0, 4))
        status = Cat(flags, Mux(player.playing, Cat(player.table.checksum, timing), 0))
        hello = self._spec.hello.pack()

        body, size = Signal(8 * len(hello)), Signal.like(reply.length)
        is_hello, is_verify, is_write, is_data = (
            delayed(m, head.kind == command, 1)
            for command in (Command.HELLO, Command.VERIFY, Command.WRITE, Command.DATA)
        )
        with m.If(is_hello):
            m.d.comb += [body.eq(int.from_bytes(hello, "little")), size.eq(len(hello))]
        with m.Elif(is_verify):
            m.d.comb += [body.eq(player.staged.checksum), size.eq(U32.size)]
        with m.Elif(is_data):
            m.d.comb += [body.eq(self._streamer.counters), size.eq(StreamCounters.LAYOUT.size)]
        with m.Elif(~is_write):
            m.d.comb += [body.eq(status), size.eq(Status.LAYOUT.size)]
        result = Cat(self._result, Const(0, 8 - len(self._result)))
        m.d.comb += reply.packet.eq(Cat(head.sequence, head.kind | REPLY, result, body))
        m.d.comb += reply.length.eq(_REPLY_HEAD_BYTES + Mux(self._result == Result.OK, size, 0))
