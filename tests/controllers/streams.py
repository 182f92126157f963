"""Random codebooks, and the judgement of what a controller really played of a stream."""

import numpy as np

from tests.controllers.broken import ask
from tris_hw.model.table import Codebook, Table
from tris_hw.protocol.framing import Decoder, encode
from tris_hw.protocol.messages import pack_image, write_requests


def random_codebook(board, entries, slots, rate_hz, repeats=1, turns=True, idle=1, seed=0):
    states = np.random.default_rng(seed).integers(
        len(board.states), size=(entries * slots, board.units)
    )
    return Codebook(Table(board.pack(states), rate_hz, slots, repeats), turns, idle)


def random_indices(codebook, count, seed=0):
    return np.random.default_rng(seed).integers(codebook.size, size=count)


def symbol_levels(codebook):
    """(indices, slots of a symbol, lanes, bits): what each index must put on the pins."""
    table = codebook.table
    entries = table.levels.reshape(-1, table.period_slots, *table.levels.shape[1:])
    starts = np.arange(4) * table.period_slots // 4 if codebook.quarter_turns else [0]
    periods = [np.roll(entry, -start, axis=0) for entry in entries for start in starts]
    return np.tile(periods, (1, table.repeats, 1, 1))


def as_reported(codebook, indices, status):
    """The symbols on the air by the status's gaps, with -1 wherever those are unsure."""
    indices, places, fill = indices[: status.played].copy(), [], []
    for gap in status.gaps:
        indices[gap.position : gap.position + gap.unsure] = -1
        places += [gap.position] * gap.symbols
        fill += [-1 if gap.unsure else codebook.idle] * gap.symbols
    return np.insert(indices, places, fill)


def require_as_reported(codebook, indices, status, on_air):
    reported = as_reported(codebook, indices, status)
    assert len(reported) == status.played + status.idle_symbols <= len(on_air)
    sure = reported >= 0
    assert np.array_equal(on_air[: len(reported)][sure], reported[sure])


class UsbPacer:
    """Feeds an emulated chip in its own time, through an adapter that holds its replies back.

    The host sees replies only when the latency timer expires, and its requests leave 1 ms later.
    """

    def __init__(self, device, latency_s=0.016, damage=bytes):
        self._device, self._latency_s, self._damage = device, latency_s, damage
        self._now_s, self._decoder, self._arrived = 0.0, Decoder(), b""
        self.stalled = False

    def attach(self, exchange):
        self._exchange = exchange
        self._device.trade(b"")

    def detach(self):
        self._device.elapse(2 * self._latency_s)
        self._device.trade(b"")

    def now_s(self):
        return self._now_s

    def wait(self, duration_s):
        end_s = self._now_s + duration_s
        while self._now_s < end_s - self._latency_s / 2 or end_s == self._now_s + duration_s:
            self._arrived += self._damage(self._device.trade(b""))
            requests = []
            if not self.stalled:
                requests = self._exchange(self._decoder.feed(self._arrived), self._now_s)
                self._arrived = b""
            self._device.elapse(1e-3)
            self._arrived += self._device.trade(self._damage(b"".join(map(encode, requests))))
            self._device.elapse(self._latency_s - 1e-3)
            self._now_s += self._latency_s


def losing_bytes(seed, chance):
    """Gives a `damage` that loses each byte with that chance."""
    rng = np.random.default_rng(seed)
    return lambda data: np.frombuffer(data, np.uint8)[rng.random(len(data)) >= chance].tobytes()


def require_on_the_pins(latches, codebook, indices, status, divider):
    """The latches must show the indices and the gaps that `status` reports, slot for slot.

    Returns the jitter of the slots' edges, in cycles from peak to peak.
    """
    shapes = symbol_levels(codebook)
    length = shapes.shape[1]
    index_of = {shape.tobytes(): index for index, shape in enumerate(shapes)}
    assert len(index_of) == codebook.size
    starts = np.flatnonzero(latches.frame_sync)
    # Frame sync marks each pass of a table, and each symbol of a stream.
    last_pass = np.flatnonzero(np.diff(starts[:-1]) != length)
    starts = starts[last_pass[-1] + 1 if len(last_pass) else 0 : -1]
    on_air = np.array([index_of[latches.levels[at : at + length].tobytes()] for at in starts])
    if on_air[0] != codebook.idle:  # the stream took over just after a pass began
        on_air = on_air[1:]
    reported = as_reported(codebook, indices, status)[: len(on_air)]
    assert len(on_air) >= status.played + status.idle_symbols - 2
    assert np.array_equal(on_air[: len(reported)][reported >= 0], reported[reported >= 0])
    cycles = latches.cycles[starts[0] : starts[-1]]
    return np.ptp(cycles - divider * np.arange(len(cycles)))


def stream_to(device, driver, codebook, count, pacer, meanwhile=lambda stream: None, **options):
    """Streams random indices to their end, and returns the status and the jitter on the pins."""
    indices = random_indices(codebook, count)
    device.latches()
    with driver.stream(codebook, [indices], pacer=pacer, **options) as stream:
        stream.start()
        meanwhile(stream)
        assert stream.wait(20 * count / stream.symbol_rate_hz + 5).finished
    status = stream.status()
    assert status.played == count
    divider = round(device.spec.clock_hz / codebook.table.slot_rate_hz)
    return status, require_on_the_pins(device.latches(), codebook, indices, status, divider)


def stalls(pacer, for_s):
    def meanwhile(stream):
        for _ in range(1000):
            if stream.wait(0.01).played:
                break
        pacer.stalled = True
        stream.wait(for_s)
        pacer.stalled = False

    return meanwhile


def random_stream_request(rng, received):
    """Gives STREAM or DATA, often just out of range. `received` is the position that is due."""
    if rng.random() < 0.5:
        bits, turns = rng.choice([0, 1, 2, 3, 3, 5, 8, 11, 16, 17]), rng.choice([0, 0, 0, 1, 1, 2])
        return 8, bytes([bits, turns, rng.choice([0, 0, 0, 1, 3, 4, 12]), rng.random() < 0.05])
    position = (received + rng.choice([0, 0, 0, 0, 1, -1, 2**16, 2**31])) % 2**32
    head = position.to_bytes(4, "little") + rng.choice([0, 1, 3, 256, 65535]).to_bytes(2, "little")
    data = bytes(rng.choices([0] * 20 + [1, 2, 255], k=rng.choice([0, 1, 2, 30, 237])))
    return 9, head + b"\0" + data


def require_streams_like(simulator, device, timings, rng, rounds):
    """Both must answer random requests about streams alike, but for the count of idle symbols."""
    results, filled = set(), False
    slot_bytes = len(pack_image(device.board.safe_levels()[None]))

    def alike(kind, body=b""):
        found, due = ask(device, kind, body), ask(simulator, kind, body)
        assert (found[:14], found[18:]) == (due[:14], due[18:]), (kind, body)
        return due

    for _ in range(rounds):
        alike(6)
        timing, received = rng.choice(timings), 0
        for request in write_requests(bytes(timing.slots * slot_bytes)):
            alike(request.command, request.body)
        checksum = alike(4, timing.pack())[1:]
        ask(device, 5, checksum), ask(simulator, 5, checksum)
        for _ in range(25):
            kind, body = random_stream_request(rng, received)
            reply = alike(kind, body)
            results.add(reply[0])
            if (kind, reply[0]) == (9, 0):
                received = int.from_bytes(reply[6:10], "little")
                filled |= reply[2:6] == reply[6:10]
    assert results == {0, 3, 6} and filled
