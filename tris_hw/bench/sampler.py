"""Taking captures from a receiver that gives samples: tuning and gain ranging."""

import math

import numpy as np

from tris_hw.bench.clock import Clock
from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.base import IqReceiver
from tris_hw.model.arrays import Complex

LEAST_RATE_HZ = 2.5e6  # a Pluto needs no FIR filter above 2.083 MS/s
MOST_SAMPLES = 2**23  # what a Pluto holds in one buffer, with room to spare
_SAMPLES_A_PERIOD = 50
_GLANCE_SAMPLES = 2**14
_CLIPPED, _AIM, _TOO_SMALL = 0.995, 0.3, 0.04  # of full scale
_RANGING_STEPS = 8
_RETUNE_HZ = 2e3  # a carrier that drifts less is no reason to retune
_BEACON_ROOM_HZ = 55e3


class Sampler:
    """Takes captures in which the carrier can be sought over `search_hz`, if the rate allows."""

    def __init__(
        self,
        receiver: IqReceiver,
        modulation_hz: float,
        search_hz: float,
        power_offset: float,
        clock: Clock,
        samples_a_period: int = _SAMPLES_A_PERIOD,
        least_rate_hz: float = LEAST_RATE_HZ,
    ) -> None:
        self._receiver, self._power_offset, self._clock = receiver, power_offset, clock
        self.rate_hz = max(least_rate_hz, samples_a_period * modulation_hz)
        self.search_hz = min(search_hz, 0.19 * self.rate_hz)
        # The LO stands off, between harmonics, so that neither its DC spur nor any line's image
        # falls on a line, and the radio's tracking does not take the -1 harmonic for an image.
        clear_hz = self.search_hz + max(1.1 * modulation_hz, _BEACON_ROOM_HZ)
        harmonics = math.ceil(max(0.12 * self.rate_hz, clear_hz) / modulation_hz)
        self._lo_offset_hz = (harmonics + 0.37) * modulation_hz
        self._asked_hz, self._tuned = math.inf, (0.0, 0.0)
        self._gain_db: float | None = None

    def capture(self, carrier_hz: float, duration_s: float, least_samples: int) -> Capture:
        """Take an unclipped capture of at least that length, scaled to the power at the probe."""
        wanted = max(least_samples, round(duration_s * self.rate_hz))
        if wanted > MOST_SAMPLES:
            raise InputError(
                f"this needs a capture of {duration_s:.1f} s, more than one buffer holds. "
                "Raise modulation.frequency, or lower modulation.periods_per_symbol."
            )
        center_hz, rate_hz = self.tune(carrier_hz)
        iq, gain_db, began_s = self._unclipped(1 << (wanted - 1).bit_length())
        return Capture(iq * self.scale(gain_db), rate_hz, center_hz, carrier_hz, began_s=began_s)

    def tune(self, carrier_hz: float) -> tuple[float, float]:
        """Tune beside that carrier, and give the centre frequency and the sample rate."""
        center_hz = carrier_hz - self._lo_offset_hz
        if abs(center_hz - self._asked_hz) > _RETUNE_HZ:
            center_hz = round(center_hz, -3)
            self._tuned, self._asked_hz = self._receiver.tune(center_hz, self.rate_hz), center_hz
        return self._tuned

    def forget_tuning(self) -> None:
        """Tune again before the next capture, since something else has used the receiver."""
        self._asked_hz = math.inf

    def settle_gain(self) -> float:
        """Find the gain that suits the signal now, from short captures."""
        self._gain_db = self._middle_gain_db() if self._gain_db is None else self._gain_db
        self._unclipped(_GLANCE_SAMPLES)
        return self._gain_db

    def scale(self, gain_db: float) -> np.float32:
        """Give the factor from samples taken at that gain to the square root of watts."""
        return np.float32(math.sqrt(1e-3 * self._power_offset) * 10 ** (-gain_db / 20))

    def _middle_gain_db(self) -> float:
        return round(sum(self._receiver.gain_range_db()) / 2)

    def _unclipped(self, samples: int) -> tuple[Complex, float, float]:
        if self._gain_db is None:
            self._gain_db = self._middle_gain_db()
            self._ranged(_GLANCE_SAMPLES, steps=1)
        iq, gain_db, began_s = self._ranged(samples, _RANGING_STEPS)
        if not np.isfinite(_peak(iq)) or np.all(iq == iq[0]):
            raise DeviceError(
                f"the receiver gives no signal, not even noise: its samples are all {abs(iq[0]):g} "
                f"at {gain_db:g} dB of gain. Its converter or its stream has stopped. Restart it, "
                "and close any other program that uses it."
            )
        if is_clipped(iq):
            raise DeviceError(
                f"the receiver clips even at {gain_db:g} dB of gain. "
                "Put an attenuator before it, or lower feed.max_power."
            )
        return iq, gain_db, began_s

    def _ranged(self, samples: int, steps: int) -> tuple[Complex, float, float]:
        """Capture until the gain suits the signal. Gives the last samples, their gain and start."""
        low_db, high_db = self._receiver.gain_range_db()
        assert self._gain_db is not None
        for _ in range(steps):
            gain_db = min(max(self._gain_db, low_db), high_db)
            began_s = self._clock.now_s()
            iq = self._receiver.read(samples, gain_db)
            peak = _peak(iq)
            if peak >= _CLIPPED:
                high_db = max(gain_db - 1, low_db)  # or a burst could keep it hunting
            change_db = -18 if peak >= _CLIPPED else 20 * math.log10(_AIM / max(1e-4, peak))
            self._gain_db = min(max(round(gain_db + change_db), low_db), high_db)
            if _TOO_SMALL < peak < _CLIPPED or self._gain_db == gain_db:
                break
        return iq, gain_db, began_s


def longest_capture_s(modulation_hz: float) -> float:
    """Give the length of one buffer, at the sample rate that suits this modulation frequency."""
    return MOST_SAMPLES / max(LEAST_RATE_HZ, _SAMPLES_A_PERIOD * modulation_hz)


def is_clipped(iq: Complex) -> bool:
    return _peak(iq) >= _CLIPPED


def is_faint(iq: Complex) -> bool:
    """Whether the samples use so little of the converter's range that more gain would help."""
    return _peak(iq) <= _TOO_SMALL


def _peak(iq: Complex) -> float:
    """I and Q clip apart."""
    return float(np.maximum(np.abs(iq.real).max(), np.abs(iq.imag).max()))
