"""Plays the users' data with sensing beams, and takes dwells of it at the probe.

A controller that can stream the whole bank is steered by its indices. Any other plays short tables
of the bank's entries in a loop, and swaps them with no pause.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from tris_hw.air.carousel import Carousel
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.dsp.doppler import DataDwell
from tris_hw.dsp.leakage import align
from tris_hw.dsp.matched_filter import Sync
from tris_hw.errors import InputError
from tris_hw.measurements.streaming import start_data
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.planning.beam_bank import BeamBank
from tris_hw.planning.data_codebook import quadrants_of

DWELL_S = 0.2
NOT_SYNCHRONISED = (
    "the probe could not follow the data that leaks into it from the surface. Move the probe "
    "nearer to the surface, raise feed.max_power, or close other programs if samples are dropped."
)

_LEAST_DWELL_SYMBOLS = 512
_LEAD_S = 0.2
_CHUNK_SYMBOLS = 256
_LATEST_S = 0.3  # by which the samples may lag the air
_LOOP_SYMBOLS, _LEAST_LOOPS = 128, 8
_MOST_DRIFT = 0.15  # beamwidths that a target moves before the loop is swapped
_MOST_DWELLS_A_LOOP = 5  # a loop may have too few symbols to search everywhere


class DataPlayer(ABC):
    """Use it within the bench's `transmitting`, which must begin with `first_frame`.

    Attributes:
        delay_s: from an `aim` to the middle of the time for which it holds.
    """

    delay_s: float

    def __init__(self, bench: Bench[IqReader], bank: BeamBank, narrow: bool) -> None:
        self._bench, self._bank, self._narrow = bench, bank, narrow
        self._rng = np.random.default_rng([bench.config.settings.bench.seed, 22])
        self._shares = bank.shares([])
        self._dwell_s = max(DWELL_S, _LEAST_DWELL_SYMBOLS / bank.setup.modulation.symbol_rate_hz)
        self.first_frame = bank.looped(self._draw_loop())

    def aim(self, targets: Sequence[Real]) -> None:
        """Light targets at these (2,) u and v from now on."""
        self._shares = self._bank.shares(targets)

    def begin(self) -> None:
        """Find the carrier and the controller's clock, and put the data on the air."""
        self._tuning = self._bench.reader.find_tuning()
        self.resume()

    @abstractmethod
    def resume(self) -> None:
        """Put the data on the air, after something else has played."""

    @abstractmethod
    def dwell(self) -> DataDwell | None:
        """Listen for one dwell. None means that its symbols could not be followed throughout."""

    @abstractmethod
    def recent_entries(self) -> Ints:
        """Give the entries that were last sent."""

    def pause(self) -> None:  # noqa: B027
        """Free the receiver, before something else is played."""

    def idle_s(self) -> float:
        """Give the time since the last call in which the controller ran out of data."""
        return 0.0

    def _listen(self, symbol_rate_hz: float) -> None:
        reader = self._bench.reader
        self._samples = reader.listen_at(self._tuning, symbol_rate_hz, narrow=self._narrow)
        band = self._samples.band
        rate_hz = band.sample_rate_hz
        self._sync = Sync(0.0, rate_hz / band.symbol_rate_hz, band.offset_hz / rate_hz)

    def _capture(self) -> tuple[Complex, float]:
        """Take one dwell's samples afresh, and give the time of their middle."""
        with closing(self._samples.blocks(self._dwell_s)) as blocks:
            iq = np.concatenate(list(blocks))
        return iq, self._samples.began_s + len(iq) / self._samples.band.sample_rate_hz / 2

    def _aligned(self, iq: Complex, time_s: float, sent: Ints, loop: int) -> DataDwell | None:
        entries, turns = np.divmod(sent, self._bank.turns)
        if (found := align(iq, self._sync, entries, turns)) is None:
            return None
        period = (self._sync.period + found.sync.period) / 2
        self._sync = replace(found.sync, period=period)
        entries = entries[found.first :][: len(found.values)]
        rate_hz = self._samples.band.sample_rate_hz / period
        return DataDwell(found.values, entries, rate_hz, loop, time_s)

    def _draw_loop(self) -> Ints:
        """Draw a table's indices. Entries come in pairs, by which the probe finds its start."""
        bank, modulation = self._bank, self._bank.setup.modulation
        room = self._bench.controller.capabilities.max_slots // modulation.slots
        heard = int(self._dwell_s * modulation.symbol_rate_hz) // _LEAST_LOOPS
        symbols = max(min(_LOOP_SYMBOLS, room, heard), 1)
        joints = np.repeat(self._rng.integers(bank.joints, size=symbols), 2)[:symbols]
        entries = bank.draw_beams(self._shares, symbols, self._rng) * bank.joints + joints
        return np.asarray(entries * bank.turns + self._rng.integers(bank.turns, size=symbols))


class LoopPlayer(DataPlayer):
    """Plays random data in a loop. It is blind at multiples of the loop's rate."""

    delay_s = 0.35

    def __init__(self, bench: Bench[IqReader], bank: BeamBank, narrow: bool) -> None:
        super().__init__(bench, bank, narrow)
        self._asked: Sequence[Real] = []

    def aim(self, targets: Sequence[Real]) -> None:
        super().aim(targets)
        self._asked = targets

    def resume(self) -> None:
        self._swap()
        played = self._bench.as_played(self._bank.frame)
        self._listen(played.slot_rate_hz / (played.slots * played.repeats))

    def dwell(self) -> DataDwell | None:
        if self._is_outdated():
            self._swap()
        self._dwells += 1
        iq, time_s = self._capture()
        self._bench.confirm()
        symbols = math.ceil(len(iq) / self._sync.period) + len(self._loop) - 5
        return self._aligned(iq, time_s, np.resize(self._loop, symbols), len(self._loop))

    def recent_entries(self) -> Ints:
        return self._loop // self._bank.turns

    def _is_outdated(self) -> bool:
        if self._dwells >= _MOST_DWELLS_A_LOOP or len(self._asked) != len(self._lit):
            return True
        moves = np.reshape(self._asked, (-1, 2)) - np.reshape(self._lit, (-1, 2))
        return bool(np.any(np.abs(moves) > _MOST_DRIFT * self._bank.beamwidths))

    def _swap(self) -> None:
        self._loop, self._lit, self._dwells = self._draw_loop(), self._asked, 0
        self._bench.play(self._bank.looped(self._loop))


class StreamPlayer(DataPlayer):
    """Streams each user's file, or random data if there are no files."""

    delay_s = _LEAD_S + DWELL_S / 2

    def __init__(
        self, bench: Bench[IqReader], bank: BeamBank, narrow: bool, files: Sequence[Carousel]
    ) -> None:
        super().__init__(bench, bank, narrow)
        self._data = self._quadrants(files)
        self._blocks: Generator[Complex, None, None] | None = None

    def resume(self) -> None:
        self._sent: Ints = np.zeros(0, dtype=np.int64)
        self._stream = self._bench.play_stream(self._bank.codebook, self._indices(), _LEAD_S)
        self._listen(self._stream.symbol_rate_hz)
        start_data(self._stream)
        self._idle_symbols = self._stream.status().idle_symbols

    def pause(self) -> None:
        if self._blocks:
            self._blocks.close()
            self._blocks = None

    def dwell(self) -> DataDwell | None:
        iq, time_s = self._next_samples() if self._samples.is_gapless else self._capture()
        self._stream.status()  # raises if the controller was lost
        dwell = self._aligned(iq, time_s, self._sent, 0)
        if dwell is None:
            self._bench.confirm()
        return dwell

    def recent_entries(self) -> Ints:
        return self._sent // self._bank.turns

    def idle_s(self) -> float:
        before, self._idle_symbols = self._idle_symbols, self._stream.status().idle_symbols
        return (self._idle_symbols - before) / self._stream.symbol_rate_hz

    def _next_samples(self) -> tuple[Complex, float]:
        """Take as many whole blocks as fit in a dwell, with no gap since the last dwell."""
        self._blocks = self._blocks or self._samples.blocks()
        rate_hz, first = self._samples.band.sample_rate_hz, next(self._blocks)
        more = max(int(self._dwell_s * rate_hz / len(first)) - 1, 0)
        iq = np.concatenate([first, *itertools.islice(self._blocks, more)])
        return iq, self._bench.clock.now_s() - len(iq) / rate_hz / 2

    def _quadrants(self, files: Sequence[Carousel]) -> Iterator[Ints]:
        """Give the users' (n, K) symbols in chunks, so that a new aim soon takes effect."""
        users = len(self._bank.setup.scene.users)
        while not files:
            yield self._rng.integers(4, size=(_CHUNK_SYMBOLS, users))
        for packets in zip(*(file.packets() for file in files), strict=False):
            quadrants = quadrants_of(np.column_stack(packets))
            yield from np.array_split(quadrants, len(quadrants) // _CHUNK_SYMBOLS)

    def _indices(self) -> Iterator[Ints]:
        """This may run in the feeder's thread, so it only ever replaces `_sent` whole."""
        bank, kept_s = self._bank, _LEAD_S + self._dwell_s + _LATEST_S
        kept = math.ceil(kept_s * bank.setup.modulation.symbol_rate_hz) + 2 * _CHUNK_SYMBOLS
        while True:
            quadrants = next(self._data)
            beams = bank.draw_beams(self._shares, len(quadrants), self._rng)
            indices = bank.indices(beams, quadrants, self._rng)
            self._sent = np.concatenate([self._sent, indices])[-kept:]
            yield indices


def player_for(
    bench: Bench[IqReader], bank: BeamBank, files: Sequence[Carousel] = (), narrow: bool = True
) -> DataPlayer:
    """Stream if the controller that is connected can, and else loop, which carries no files."""
    if bank.streams:
        try:
            bench.require_stream(bank.codebook)
        except InputError:
            if files:
                raise
        else:
            return StreamPlayer(bench, bank, narrow, files)
    return LoopPlayer(bench, bank, narrow)
