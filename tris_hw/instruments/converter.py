"""Instruments behind a mixer, as if they worked at the surface's own frequency."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from tris_hw.instruments.base import (
    ConfirmsFeed,
    Feed,
    GaplessReceiver,
    IqReceiver,
    NetworkReceiver,
    PowerReceiver,
    Receiver,
)
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.device import Device

Hertz = TypeVar("Hertz", float, Real)
Behind = TypeVar("Behind", bound=Device)


@dataclass(frozen=True)
class Converter:
    """On the upper side the surface's frequency (RF) is LO + IF, and on the lower LO - IF."""

    lo_hz: float
    side: Literal["upper", "lower"]
    gain: float = 1.0

    @property
    def sign(self) -> int:
        return 1 if self.side == "upper" else -1

    def if_hz(self, rf_hz: Hertz) -> Hertz:
        return self.sign * (rf_hz - self.lo_hz)

    def rf_hz(self, if_hz: float) -> float:
        return self.lo_hz + self.sign * if_hz

    def unmirrored(self, waves: Complex) -> Complex:
        """The lower side turns the spectrum over, and with it the sign of every phase."""
        return waves if self.side == "upper" else waves.conj()


class _Converted(Generic[Behind]):
    def __init__(self, instrument: Behind, converter: Converter) -> None:
        self._instrument, self._converter = instrument, converter
        self.identity, self.simulated = instrument.identity, instrument.simulated

    def close(self) -> None:
        self._instrument.close()


class ConvertedFeed(_Converted[Feed]):
    """A `Feed`. The converter's gain counts towards the power at the horn."""

    def on(self, carrier_hz: float, power_w: float) -> float:
        gain = self._converter.gain
        sent_w = self._instrument.on(self._converter.if_hz(carrier_hz), power_w / gain)
        return min(power_w, sent_w * gain)

    def confirm_on(self) -> None:
        if isinstance(self._instrument, ConfirmsFeed):
            self._instrument.confirm_on()

    def off(self) -> None:
        self._instrument.off()


def converted_receiver(receiver: Receiver, converter: Converter) -> Receiver:
    """Its levels still hold the converter's gain, so that clipping is judged where it happens."""
    if isinstance(receiver, IqReceiver):
        gapless = isinstance(receiver, GaplessReceiver)
        return (_ConvertedBlocks if gapless else _ConvertedSamples)(receiver, converter)
    if isinstance(receiver, NetworkReceiver):
        return _ConvertedSweeps(receiver, converter)
    return _ConvertedPowers(receiver, converter)


class _ConvertedSamples(_Converted[IqReceiver]):
    def tune(self, center_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        if_hz, rate_hz = self._instrument.tune(self._converter.if_hz(center_hz), sample_rate_hz)
        return self._converter.rf_hz(if_hz), rate_hz

    def gain_range_db(self) -> tuple[float, float]:
        return self._instrument.gain_range_db()

    def read(self, samples: int, gain_db: float) -> Complex:
        return self._converter.unmirrored(self._instrument.read(samples, gain_db))


class _ConvertedBlocks(_ConvertedSamples):
    def blocks(self, samples: int, gain_db: float) -> Generator[Complex, None, None]:
        assert isinstance(self._instrument, GaplessReceiver)
        with closing(self._instrument.blocks(samples, gain_db)) as blocks:
            yield from map(self._converter.unmirrored, blocks)


class _ConvertedPowers(_Converted[PowerReceiver]):
    def find_peak(self, center_hz: float, span_hz: float) -> tuple[float, float]:
        if_hz, power_w = self._instrument.find_peak(self._converter.if_hz(center_hz), span_hz)
        return self._converter.rf_hz(if_hz), power_w

    def powers_w(self, frequencies_hz: Real, bandwidth_hz: float, sweeps: int) -> Real:
        if_hz = self._converter.if_hz(frequencies_hz)
        return self._instrument.powers_w(if_hz, bandwidth_hz, sweeps)


class _ConvertedSweeps(_Converted[NetworkReceiver]):
    @property
    def offsets_hz(self) -> Real:
        return self._instrument.offsets_hz

    @property
    def sweep_s(self) -> float:
        return self._instrument.sweep_s

    def sweep(self) -> Complex:
        return self._converter.unmirrored(self._instrument.sweep())[:: self._converter.sign]
