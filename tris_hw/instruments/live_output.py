"""What a feed is found sending before tris-hw has switched it on."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable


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
