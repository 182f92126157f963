"""Each unit's transfer to one place, from the code frames that were read there."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from tris_hw.dsp.sounding import Fit, RunningFit, aligning_phase, merge_pins
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.tma.codes import Codes

_GOOD_ERROR = 0.02  # of the transfers' norm: a leak of -34 dB, less the array's gain
_LOST_ERROR = 0.4  # noise alone gives 0.7 or more


@dataclass(frozen=True, eq=False)
class CodeReading(Fit):
    """The fit of one code frame, in which the (G,) `units` switched one pin."""

    code_set: int
    pin: int
    units: Ints


@dataclass(frozen=True, eq=False)
class Sounding:
    """What was measured at one place, of N units."""

    transfers: Complex
    """(pins, N) conj(h_n) g_n through each of the codes' pins, up to one common phase."""
    variances: Real
    """(pins, N) of each: the noise, and by how much more the code sets missed each other."""

    def merged(self) -> tuple[Complex, Real]:
        """Give the (N,) transfer from all pins together, and its variance."""
        return merge_pins(self.transfers, self.variances)


class SoundingFit:
    """Combines the readings of one place as they come, and says when there are enough.

    Attributes:
        readings: those that were added, turned onto one common phase.
    """

    def __init__(self, codes: Codes, readings: Iterable[CodeReading] = ()) -> None:
        self._codes, self._mean = codes, RunningFit(len(codes.pins), codes.board.units)
        self._lost = False
        self.readings: list[CodeReading] = []
        for reading in readings:
            self.add(reading)

    def add(self, reading: CodeReading) -> None:
        self._lost |= not reading.relative_error < _LOST_ERROR
        if not self._lost:
            turned = self._mean.add(reading, self._codes.pins.index(reading.pin), reading.units)
            slope = reading.slope * aligning_phase(reading.transfer, turned)
            reading = replace(reading, transfer=turned, slope=slope)
        self.readings.append(reading)

    @property
    def is_finished(self) -> bool:
        """Whether the codes are lost in the noise, or have been checked against further codes."""
        mean = self._mean
        checked = len(self.readings) >= self._codes.frames_a_set and mean.checks > 0
        return self._lost or (
            checked and (not mean.beyond_noise or mean.relative_error < _GOOD_ERROR)
        )

    def sounding(self, offset_hz: float = 0.0) -> Sounding | None:
        """Give the transfers so far above the carrier, or None if they are lost in the noise."""
        if self._lost or self._mean.relative_error > _LOST_ERROR:
            return None
        codes = self._codes
        lanes = codes.board.pin_lane[:, codes.pins].T
        return Sounding(*self._mean.at_harmonic(lanes, offset_hz / codes.frequency_hz))
