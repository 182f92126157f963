"""The seams between the workflows and a lab's instruments."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from tris_hw.model.arrays import Complex, Real
from tris_hw.model.device import Device


class Feed(Device, Protocol):
    """The source of the carrier at the horn."""

    def on(self, carrier_hz: float, power_w: float) -> float:
        """Send a carrier and return its power at the horn: never above `power_w`, even briefly."""

    def off(self) -> None:
        """Stop the carrier and confirm it, reconnecting once if the link was lost."""


@runtime_checkable
class ConfirmsFeed(Protocol):
    """A feed that can read its own state back."""

    def confirm_on(self) -> None:
        """Raise `DeviceError` if the carrier is no longer as `on` set it."""


@runtime_checkable
class ReportsGaps(Protocol):
    """A feed whose carrier pauses when the host is late with its samples."""

    def had_gap(self) -> bool:
        """Tell whether the carrier has paused since this was last asked."""


@runtime_checkable
class StreamsCarrier(Protocol):
    """A radio's `open_radio`, if that is a class whose carrier ends when the radio is closed."""

    carrier_needs_host: bool


@runtime_checkable
class TriesFeed(Protocol):
    """A feed that `doctor` can try."""

    def try_feed(self) -> None:
        """Ask the device all that sending will ask it, and change no output."""


@dataclass(frozen=True)
class LiveOutput:
    """A feed's output as its readouts give it. A level offset that was left on it is not counted.

    Attributes:
        frequency_hz: the carrier, or the centre of a sweep.
        power_w: the power at the horn, or None if the settings do not tell it.
    """

    frequency_hz: float
    power_w: float | None


@runtime_checkable
class ReportsOutput(Protocol):
    """A feed that can say what it is sending, so that `doctor` can warn of it."""

    def live_output(self) -> LiveOutput | None:
        """Read the output without changing it. None means that it is off."""


@runtime_checkable
class TriesReceiver(Protocol):
    """A receiver that `doctor` cannot simply tune and read, since that could change an output."""

    def try_receiver(self) -> None:
        """Ask the device all that receiving will ask it, and change no output."""


@runtime_checkable
class TuningRange(Protocol):
    """A radio that knows which frequencies it reaches."""

    def carrier_range_hz(self) -> tuple[float, float]:
        """Give the lowest and the highest carrier."""

    def check_carrier(self, carrier_hz: float) -> None:
        """Raise `InputError` unless the radio reaches this frequency."""


@runtime_checkable
class IqReceiver(Device, Protocol):
    """A probe that gives samples. dBm is `10 log10 |iq|^2 - gain_db` plus the power offset."""

    def tune(self, center_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        """Return the centre and the sample rate that were really set."""

    def gain_range_db(self) -> tuple[float, float]:
        """Least and greatest gain at the present tuning, in whole dB."""

    def read(self, samples: int, gain_db: float) -> Complex:
        """One gapless capture, begun after this call. I and Q each clip at -1 and +1."""


@runtime_checkable
class GaplessReceiver(Protocol):
    """An `IqReceiver` that can also receive for as long as it is asked to."""

    def blocks(self, samples: int, gain_db: float) -> Generator[Complex, None, None]:
        """Give consecutive blocks, scaled as by `read`, until the generator is closed.

        Samples that a slow host loses are left out, and need not be announced.
        """


class PowerReceiver(Device, Protocol):
    """A probe that gives only powers: a spectrum analyser."""

    def find_peak(self, center_hz: float, span_hz: float) -> tuple[float, float]:
        """Frequency (to 1/500 of the span or better) and watts of the strongest line."""

    def powers_w(self, frequencies_hz: Real, bandwidth_hz: float, sweeps: int) -> Real:
        """(sweeps, F) fresh readings, each of all the power within at most `bandwidth_hz`."""


@runtime_checkable
class NetworkReceiver(Device, Protocol):
    """A probe that is coherent with the feed: port 2 of a network analyser."""

    @property
    def offsets_hz(self) -> Real:
        """(F,) of a sweep's points from the carrier, rising evenly."""

    @property
    def sweep_s(self) -> float:
        """How long a sweep takes, once the feed is on."""

    def sweep(self) -> Complex:
        """(F,) the wave at its port in sqrt(W), from a sweep that begins after this call."""


Receiver = IqReceiver | PowerReceiver | NetworkReceiver


class Turntable(Device, Protocol):
    """Turns the surface and its horn, so that the probe stands at an azimuth from boresight."""

    limits_rad: tuple[float, float]
    """The azimuths that its travel allows."""

    def move_to(self, azimuth_rad: float) -> float:
        """Wait until it stands still there, and return the azimuth that it reads back."""

    def try_turntable(self) -> None:
        """Ask the device all that a move will ask it, and do not move."""

    def stop(self) -> None:
        """Halt any motion, reconnecting once if the link was lost."""


class Supply(Device, Protocol):
    """The supply of the whole transmitter."""

    def power_w(self) -> float:
        """Volts times amperes, read now."""
