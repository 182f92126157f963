"""The checks of version 2. Each says what it saw, or raises `DeviceError`."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tris_hw.controllers.conformance.probe import Probe, require
from tris_hw.protocol.messages import MAX_REPEATS, STATIC, U32, Command, Result, Timing
from tris_hw.protocol.streaming import MAX_DATA_BYTES, StreamCounters, StreamFormat, data_body

_FORMAT = StreamFormat(index_bits=5, quarter_turns=1, idle_index=7)
_PERIOD_SLOTS = 4
_CODEBOOK_SLOTS = 2 * _PERIOD_SLOTS
_INDICES = 8
_SYMBOL_S = 1e-3


def _codebook(probe: Probe) -> Timing:
    repeats = round(_SYMBOL_S * probe.hello.clock_hz / (_PERIOD_SLOTS * probe.divider))
    return Timing(_CODEBOOK_SLOTS, _PERIOD_SLOTS, min(max(repeats, 1), MAX_REPEATS), probe.divider)


def _send(probe: Probe, position: int, count: int, *, go: bool = False) -> StreamCounters:
    indices = np.arange(count) % _INDICES
    return probe.data(data_body(position, indices, _FORMAT.index_bits, go=go))


def _if_it_streams(check: Callable[[Probe], str]) -> Callable[[Probe], str]:
    """A controller that cannot stream passes by refusing to."""

    def checked(probe: Probe) -> str:
        if not probe.hello.streams:
            for command in (Command.STREAM, Command.DATA):
                probe.expect(Result.UNKNOWN_COMMAND, f"{command.name} in version 1", command)
            return "refused, as by version 1: flash newer firmware to send data"
        if probe.hello.memory_slots < _CODEBOOK_SLOTS:
            probe.expect(Result.NOT_STREAMING, "DATA with no stream", Command.DATA, bytes(7))
            return f"not tried: a bank has fewer than {_CODEBOOK_SLOTS} slots"
        return check(probe)

    return checked


def _stream_requests(probe: Probe) -> str:
    def refuses(form: StreamFormat, when: str = "") -> None:
        probe.expect(Result.OUT_OF_RANGE, f"{form}{when}", Command.STREAM, form.pack())

    for command, length in ((Command.STREAM, 3), (Command.STREAM, 5), (Command.DATA, 6)):
        what = f"{command.name} with {length} bytes"
        probe.expect(Result.BAD_LENGTH, what, command, bytes(length))
    refuses(StreamFormat(1, 0, 0), " in the safe state")
    probe.play(replace(_codebook(probe), period_slots=2))
    refuses(_FORMAT, " with periods of 2 slots")
    playing = probe.play(_codebook(probe))
    probe.expect(Result.NOT_STREAMING, "DATA before STREAM", Command.DATA, bytes(7))
    for fields in ((0, 1, 0), (17, 1, 0), (5, 2, 0), (5, 1, _INDICES), (5, 0, 2)):
        refuses(StreamFormat(*fields))
    staged = probe.stage(STATIC)
    status = probe.open_stream(_FORMAT)
    require(status == replace(playing, flags=9), f"STREAM gave {status}")
    probe.expect(Result.BUSY, "WRITE during a stream", Command.WRITE, bytes(5))
    probe.expect(Result.BUSY, "VERIFY during a stream", Command.VERIFY, STATIC.pack())
    probe.expect(Result.NOT_VERIFIED, "SWAP during a stream", Command.SWAP, U32.pack(staged))
    require(not any(probe.stop().pack()), "STOP did not end the stream")
    probe.expect(Result.NOT_STREAMING, "DATA after STOP", Command.DATA, bytes(7))
    return "impossible formats are refused, and so are uploads until STOP"


def _stream_buffer(probe: Probe) -> str:
    def holds(counters: StreamCounters, due: int, after: str) -> None:
        found = counters.received
        require(found == due, f"after {after} it had received {found:,} indices, not {due:,}")

    probe.play(_codebook(probe))
    probe.open_stream(_FORMAT)
    holds(_send(probe, 0, 1), 1, "a first DATA, whose spare bits are no index")
    holds(_send(probe, 0, 2), 1, "a repeated position")
    holds(_send(probe, 2, 1), 1, "a skipped position")
    holds(_send(probe, 1 + 2**24, 1), 1, "a position far ahead")
    unknown = data_body(1, np.array([3, _INDICES, 3]), _FORMAT.index_bits, go=False)
    holds(probe.data(unknown), 2, "an index beyond the codebook")
    probe.open_stream(_FORMAT)
    holds(counters := probe.data(), 2, "a repeated STREAM")
    chunk = 8 * MAX_DATA_BYTES // _FORMAT.index_bits
    for position in range(2, counters.capacity + 1, chunk):
        counters = _send(probe, position, chunk)
        require(not counters.played, "it played indices before it was told to go")
        holds(counters, min(position + chunk, counters.capacity), "filling its buffer")
    return f"takes {counters.capacity:,} indices, only in order, and holds them until told to go"


def _underruns(probe: Probe) -> str:
    timing = _codebook(probe)
    symbol_s = _PERIOD_SLOTS * timing.repeats * timing.divider / probe.hello.clock_hz
    probe.play(timing)
    probe.open_stream(_FORMAT)
    count = min(probe.data().capacity, _INDICES)
    for burst in (1, 2):
        _send(probe, (burst - 1) * count, count, go=True)
        time.sleep(1.05 * (count + 4) * symbol_s)
        dry = probe.data()
        found = (dry.played, dry.underruns, dry.idling)
        due = (burst * count, burst, True)
        require(found == due, f"played, underruns and idling were {found}, not {due}")
        time.sleep(3 * symbol_s)
        require(probe.data().idle_symbols > dry.idle_symbols, "idle symbols are not counted")
    return "are counted, and the data goes on after one"


STREAM_CHECKS = {
    "stream requests": _if_it_streams(_stream_requests),
    "stream buffer": _if_it_streams(_stream_buffer),
    "underruns": _if_it_streams(_underruns),
}
