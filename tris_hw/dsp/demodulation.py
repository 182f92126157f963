"""A user's demodulator, which takes a stream of samples block by block and gives packets.

It shares no clock with the sender. It knows the packets' shape and the nominal rates, finds a
preamble, follows the signal from there, and searches again whenever the next preamble is missing.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.dsp.matched_filter import Samples, Sync
from tris_hw.dsp.preamble_search import PreambleSearch
from tris_hw.dsp.qam import Constellation
from tris_hw.dsp.synchroniser import MOST_CLOCK_ERROR, PacketShape, Synchroniser
from tris_hw.model.arrays import Complex

_EAGER_SEARCHES = 3  # in vain; after those, a wide search skips some windows to keep up
_WIDE_SEARCH = 0.01  # of the sample rate
_MOST_SLIP = 0.25  # symbols in a packet, once the clock is known; more is dropped samples
_LARGEST_SAMPLE = 1e12


@dataclass(frozen=True)
class SignalBand:
    """Where a signal is expected in a stream of samples.

    Attributes:
        offset_hz: of the signal (the +1 harmonic) from the receiver's centre frequency.
        search_hz: how far to each side of that it may really be.
        drift_hz_s: how fast it is known to rise, from the first sample on.
        clock_sigma: the relative standard uncertainty of `symbol_rate_hz`.
    """

    sample_rate_hz: float
    symbol_rate_hz: float
    offset_hz: float
    search_hz: float
    drift_hz_s: float = 0.0
    clock_sigma: float = 4e-3


@dataclass(frozen=True, eq=False)
class DemodulatedPacket:
    """The symbols of one packet, equalised to the constellation's scale.

    Attributes:
        start_s: when it began, from the stream's first sample.
        offset_hz: where the signal was at its end, from the receiver's centre frequency.
        in_sync: whether the next preamble came when it should. If not, samples were dropped, the
            sender paused, the signal faded or the stream ended, perhaps within this packet.
    """

    header: Complex
    payload: Complex
    constellation: Constellation
    start_s: float
    end_s: float
    offset_hz: float
    in_sync: bool

    def missed_since(self, end_s: float | None) -> int:
        """Count the packets that would fit between the end of an earlier one and this one."""
        gap_s = 0.0 if end_s is None else self.start_s - end_s
        return max(round(gap_s / (self.end_s - self.start_s)), 0)


def demodulate(
    blocks: Iterable[Complex], band: SignalBand, shape: PacketShape
) -> Iterator[DemodulatedPacket]:
    """Give each packet as soon as the preamble after it has come. About two are held in memory."""
    rate_hz, window = band.sample_rate_hz, _Window(iter(blocks))
    nominal = rate_hz / band.symbol_rate_hz
    starts = math.ceil(shape.symbols * (1 + MOST_CLOCK_ERROR))
    search = PreambleSearch(shape.preamble, nominal, starts, band.search_hz / band.symbol_rate_hz)
    around = Sync(0.0, nominal, band.offset_hz / rate_hz, band.drift_hz_s / rate_hz**2)
    misses = 0
    while True:
        samples = window.holding(around.start - 3 * nominal, around.start + search.window)
        if samples.end < around.start + len(shape.preamble) * nominal:
            return
        found = search.find(samples, around)
        if found is None:
            misses += 1
            skipping = misses > _EAGER_SEARCHES and band.search_hz > _WIDE_SEARCH * rate_hz
            around = around.after(shape.symbols * (3 if skipping else 1))
            continue

        synchroniser = Synchroniser(shape, found, band.symbol_rate_hz, band.clock_sigma)
        misses, in_sync, locked = 0, True, False
        while in_sync:
            sync = synchroniser.sync
            reach = sync.after(starts + len(shape.preamble) + 3).start
            samples = window.holding(sync.start - 3 * nominal, reach)
            if samples.end < sync.after(shape.symbols * (1 - MOST_CLOCK_ERROR)).start:
                return
            symbols, constellation = synchroniser.demodulate(samples)
            following = synchroniser.sync
            slip = abs(following.start - sync.after(shape.symbols).start) / nominal
            locked = in_sync = (
                abs(following.period / nominal - 1) <= MOST_CLOCK_ERROR
                and not (locked and slip > _MOST_SLIP)
                and search.confirms(samples, following)
            )
            yield DemodulatedPacket(
                header=symbols[len(shape.preamble) : shape.payload_start],
                payload=symbols[shape.payload_start :],
                constellation=constellation,
                start_s=sync.start / rate_hz,
                end_s=following.start / rate_hz,
                offset_hz=following.frequency * rate_hz,
                in_sync=in_sync,
            )
            if in_sync:
                around = replace(following, drift=around.drift)
            else:
                # Dropped samples bring the next preamble early, so this packet is searched too.
                resume = sync.after(len(shape.preamble)).start
                around = around.after((resume - around.start) / around.period)


class _Window:
    """Holds the part of a stream that is still needed, and draws more of it on demand."""

    def __init__(self, blocks: Iterator[Complex]) -> None:
        self._blocks = blocks
        self._held = Samples(np.zeros(0, dtype=np.complex64))

    def holding(self, first: float, end: float) -> Samples:
        """Drop what is before `first`, and draw up to `end` or to the end of the stream."""
        parts, reached = [self._held.iq], self._held.end
        while reached < end and (block := next(self._blocks, None)) is not None:
            parts.append(_finite(block))
            reached += len(block)
        iq = np.concatenate(parts) if len(parts) > 1 else parts[0]
        dropped = min(max(math.floor(first) - self._held.first, 0), len(iq))
        self._held = Samples(iq[dropped:], self._held.first + dropped)
        return self._held


def _finite(block: Complex) -> Complex:
    """Zero the samples that are not numbers, or are so large that their sums would overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        iq = np.ascontiguousarray(block, dtype=np.complex64)
        if np.abs(iq.view(np.float32)).max(initial=0) < _LARGEST_SAMPLE:
            return iq
        return np.where(np.abs(iq) < _LARGEST_SAMPLE, iq, np.complex64(0))
