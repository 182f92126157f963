"""Continuous reception: block after block of samples, at a gain that follows the signal."""

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np

from tris_hw.bench.clock import Clock
from tris_hw.bench.sampler import LEAST_RATE_HZ, MOST_SAMPLES, Sampler, is_clipped, is_faint
from tris_hw.dsp.demodulation import SignalBand
from tris_hw.instruments.base import GaplessReceiver, IqReceiver
from tris_hw.model.arrays import Complex

_BLOCK_S = 0.025
_SAMPLES_A_PERIOD = 16  # keeps a Pluto within what USB 2 carries, up to 250 kHz
_FAINT_S = 1.0  # for so long, before the gain is raised again


class SampleStream:
    """Tunes a receiver to a signal, and gives its samples scaled to the power at the probe.

    A receiver that has only `read` gives long captures instead, with a gap after each.

    Attributes:
        band: where the signal lies in the samples.
        began_s: when the first sample was asked for, by the bench's clock.
    """

    def __init__(
        self,
        receiver: IqReceiver,
        signal_hz: float,
        symbol_rate_hz: float,
        search_hz: float,
        clock: Clock,
        *,
        modulation_hz: float | None = None,
        power_offset: float = 1.0,
        least_rate_hz: float = LEAST_RATE_HZ,
    ) -> None:
        modulation_hz = modulation_hz or symbol_rate_hz
        self._receiver, self._clock, self._clipped_blocks = receiver, clock, 0
        self._sampler = sampler = Sampler(
            receiver,
            modulation_hz,
            search_hz,
            power_offset,
            clock,
            _SAMPLES_A_PERIOD,
            least_rate_hz,
        )
        self.signal_hz, self.began_s = signal_hz, clock.now_s()
        self.center_hz, rate_hz = sampler.tune(signal_hz - modulation_hz)
        self.band = SignalBand(
            rate_hz, symbol_rate_hz, signal_hz - self.center_hz, sampler.search_hz
        )

    @property
    def is_gapless(self) -> bool:
        return isinstance(self._receiver, GaplessReceiver)

    @property
    def warnings(self) -> list[str]:
        found = []
        if not self.is_gapless:
            found.append(
                "This receiver's driver has no `blocks`, so it misses what is sent between two "
                "captures. That lowers the goodput."
            )
        if self._clipped_blocks:
            found.append("The receiver clipped for a moment, and its gain was lowered.")
        return found

    def blocks(self, duration_s: float = math.inf) -> Generator[Complex, None, None]:
        """Give at least so many seconds of samples. Close this to free the receiver."""
        rate_hz, left_s, began = self.band.sample_rate_hz, duration_s, False
        while left_s > 0:
            gain_db, faint_s = self._sampler.settle_gain(), 0.0
            scale, (_, most_db) = self._sampler.scale(gain_db), self._receiver.gain_range_db()
            if not began:
                self.began_s, began = self._clock.now_s(), True
            with closing(self._at_gain(gain_db, left_s)) as blocks:
                for iq in blocks:
                    yield (iq * scale).astype(np.complex64, copy=False)
                    left_s -= len(iq) / rate_hz
                    faint = gain_db < most_db and is_faint(iq)
                    faint_s = faint_s + len(iq) / rate_hz if faint else 0.0
                    self._clipped_blocks += (clipped := is_clipped(iq))
                    if left_s <= 0 or clipped or faint_s > _FAINT_S:
                        break

    def _at_gain(self, gain_db: float, duration_s: float) -> Generator[Complex, None, None]:
        rate_hz = self.band.sample_rate_hz
        if isinstance(self._receiver, GaplessReceiver):
            yield from self._receiver.blocks(1 << round(math.log2(_BLOCK_S * rate_hz)), gain_db)
        else:
            yield self._receiver.read(math.ceil(min(duration_s * rate_hz, MOST_SAMPLES)), gain_db)
