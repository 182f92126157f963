"""Counting bit errors against known symbols, and the test pattern that `measure link` streams."""

import itertools
from collections.abc import Iterator

import numpy as np

from tris_hw.air.packets import COUNTER_PERIOD, Header, Mode, packet_symbols, payload_words
from tris_hw.dsp.demodulation import DemodulatedPacket
from tris_hw.dsp.qam import Constellation
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.decibels import to_db

CONFIDENCE = 0.95

_KEPT_SYMBOLS = 2000
_SIGNATURE_SYMBOLS = 128
_LEAST_LIKENESS = 0.4  # of a payload to a pattern; by chance it is about 0.2 for the best of 256


def pattern_packets(constellation: Constellation, user: int) -> Iterator[Complex]:
    """Give the endless packets of the test pattern for a user, who is counted from 1."""
    mode = Mode(constellation, test_pattern=True)
    for count in itertools.count():
        yield packet_symbols(Header(mode, user, count % COUNTER_PERIOD))


def ber_interval(errors: int, bits: int) -> tuple[float, float]:
    """Give the exact (Clopper-Pearson) two-sided confidence interval of a bit error rate."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(errors, bits - errors + 1, tail) if errors else 0.0
    high = betaincinv(errors + 1, bits - errors, 1 - tail) if errors < bits else 1.0
    return float(low), float(high)


class ErrorCounter:
    """Adds up the bit errors and the EVM of up to `wanted` symbols.

    Attributes:
        words, received: the first few thousand symbols, as sent and as received.
    """

    def __init__(self, constellation: Constellation, wanted: int) -> None:
        self._constellation, self._wanted = constellation, wanted
        self.symbols = self.bit_errors = 0
        self.words: Ints = np.zeros(0, dtype=np.int64)
        self.received: Complex = np.zeros(0, dtype=complex)
        self._products = np.zeros((2, 2), dtype=complex)

    @property
    def is_done(self) -> bool:
        return self.symbols >= self._wanted

    def count(self, words: Ints, received: Complex) -> None:
        room = self._wanted - self.symbols
        words, received = words[:room], received[:room]
        self.symbols += len(words)
        self.bit_errors += int(np.bitwise_count(self._constellation.decide(received) ^ words).sum())
        pair = np.array([self._constellation.points[words], received])
        self._products += pair.conj() @ pair.T
        if len(self.words) < _KEPT_SYMBOLS:
            self.words = np.concatenate([self.words, words])
            self.received = np.concatenate([self.received, received])

    @property
    def evm_db(self) -> float:
        """The EVM after the best common gain, which is one over the SINR."""
        (sent, cross), (_, received) = np.abs(self._products)
        error = received - cross**2 / sent
        return to_db(error / self.symbols / max(cross / sent, 1e-15) ** 2)


class PatternCounter(ErrorCounter):
    """Counts the errors in one user's test pattern.

    Attributes:
        lost_packets: those that were left out, since they lost synchronisation or were missed.
    """

    def __init__(self, constellation: Constellation, user: int, wanted: int) -> None:
        super().__init__(constellation, wanted)
        mode = Mode(constellation, test_pattern=True)
        self._headers = [Header(mode, user, counter) for counter in range(COUNTER_PERIOD)]
        starts = [payload_words(header)[:_SIGNATURE_SYMBOLS] for header in self._headers]
        self._signatures = constellation.points[np.array(starts)].conj()
        self.lost_packets = 0
        self._end_s: float | None = None

    def add(self, packet: DemodulatedPacket) -> None:
        """The payload itself says which packet it is, since a header may have bit errors too."""
        self.lost_packets += packet.missed_since(self._end_s)
        self._end_s = packet.end_s
        start = packet.payload[:_SIGNATURE_SYMBOLS]
        likeness = np.abs(self._signatures @ start) / np.sqrt(_SIGNATURE_SYMBOLS)
        if packet.in_sync and likeness.max() > _LEAST_LIKENESS * np.linalg.norm(start):
            self.count(payload_words(self._headers[likeness.argmax()]), packet.payload)
        else:
            self.lost_packets += 1
