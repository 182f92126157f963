"""What the workflows ask of a probe, whichever receiver is behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from tris_hw.dsp.lines import Powers
from tris_hw.dsp.spectrum import Capture
from tris_hw.model.arrays import Ints

CARRIER_TOLERANCE = 60e-6
"""Two clocks of 25 ppm each, and some room."""


@dataclass(frozen=True, eq=False)
class Reading:
    bands: list[Powers]
    capture: Capture | None = None


class Probe(Protocol):
    def read(self, spacing_hz: float, bands: Sequence[Ints]) -> Reading:
        """Checked powers of the lines of the frame that plays, whose nominal spacing is given.

        `bands` has one array of orders for each harmonic's band.
        """
