"""Take a capture again if the feed says that its carrier had a gap meanwhile."""

from collections.abc import Callable

from tris_hw.errors import DeviceError
from tris_hw.instruments.base import IqReceiver
from tris_hw.model.arrays import Complex

_TRIES = 4


class UnderSteadyFeed:
    """An `IqReceiver`. A short gap would pass the self-checks, yet spoil a calibration."""

    def __init__(self, receiver: IqReceiver, feed_had_gap: Callable[[], bool]) -> None:
        self._receiver, self._feed_had_gap = receiver, feed_had_gap
        self.identity, self.simulated = receiver.identity, receiver.simulated

    def close(self) -> None:
        self._receiver.close()

    def tune(self, center_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        return self._receiver.tune(center_hz, sample_rate_hz)

    def gain_range_db(self) -> tuple[float, float]:
        return self._receiver.gain_range_db()

    def read(self, samples: int, gain_db: float) -> Complex:
        self._feed_had_gap()  # one between two captures does no harm
        for _ in range(_TRIES):
            iq = self._receiver.read(samples, gain_db)
            if not self._feed_had_gap():
                return iq
        raise DeviceError(
            f"the feed's carrier had gaps in {_TRIES} captures running: this computer does not "
            "keep its stream fed. Give that radio a USB port of its own, close other programs, or "
            "lower modulation.frequency."
        )
