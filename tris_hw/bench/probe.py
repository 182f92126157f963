"""What the workflows ask of a probe, whichever receiver is behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from tris_hw.dsp.lines import Powers
from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import DeviceError
from tris_hw.model.arrays import Ints

CARRIER_TOLERANCE = 60e-6
"""Two clocks of 25 ppm each, and some room."""
CONTROLLER_TOLERANCE = 200e-6


@dataclass(frozen=True, eq=False)
class Reading:
    bands: list[Powers]
    capture: Capture | None = None


class Probe(Protocol):
    def find_carrier(self) -> None:
        """Follow a feed that has a clock of its own. The surface must be still."""

    def read(self, spacing_hz: float, bands: Sequence[Ints]) -> Reading:
        """Powers of a frame's lines, given as one array of orders for each harmonic's band."""


def no_carrier(carrier_hz: float) -> DeviceError:
    return DeviceError(
        f"no carrier stands out within {CARRIER_TOLERANCE * 1e6:g} ppm of {carrier_hz / 1e9:g} "
        "GHz. Check the cables to the horn and the probe, and the feed's frequency reference."
    )
