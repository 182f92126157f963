"""What a bench can read, by the type of its reader: power, phase as well, or IQ samples too.

Each reader checks its own readings. It repeats one that is suspect, and raises `DeviceError` if
that does not help.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar, Protocol

from tris_hw.config.lab import Config
from tris_hw.dsp.lines import Powers
from tris_hw.dsp.sounding import Fit
from tris_hw.dsp.spectrum import Capture
from tris_hw.model.arrays import Ints
from tris_hw.model.progress import Progress
from tris_hw.model.scene import Place
from tris_hw.model.steps import BlockLog
from tris_hw.tma.codes import CodeFrame
from tris_hw.tma.frame import Frame

CARRIER_TOLERANCE = 60e-6
"""The carrier is sought this far from its nominal frequency: two clocks of 25 ppm, and a margin."""


class SuspectReading(Exception):
    """A reading failed a check. The message says what was seen, its likely cause and the cure."""


@dataclass(frozen=True, eq=False)
class Reading:
    """The powers of a frame's spectral lines, band by band, and the capture if there was one."""

    bands: list[Powers]
    capture: Capture | None = None


class Controls(Protocol):
    """The part of a `Bench` that its reader works with."""

    config: Config
    frame: Frame | None
    place: Place | None
    feed_power_w: float

    def play(self, frame: Frame | None) -> None: ...
    def upload(self, frame: Frame | None) -> None: ...
    def as_played(self, frame: Frame) -> Frame: ...
    def at_boresight(self) -> AbstractContextManager[bool]: ...
    def confirm(self) -> None: ...
    def confirm_playing(self) -> None: ...
    def feed_had_gap(self) -> bool: ...


class PowerReader(ABC):
    """Any receiver can read the power of each spectral line."""

    reads: ClassVar[str] = "powers"
    real_time: ClassVar[bool] = True
    """Whether a frame plays at its own rate while it is read, and is not stepped through."""

    @abstractmethod
    def powers(self, bands: Sequence[Ints]) -> Reading:
        """Read the frame that plays. `bands` has one array of line numbers for each band."""

    @abstractmethod
    def forget(self, *, moved: bool) -> None:
        """Drop what no longer holds after the probe has moved, or else the feed was switched."""

    def begin_run(self, log: BlockLog, progress: Progress) -> None:  # noqa: B027
        """Give a slow reader somewhere to keep parts of a reading, and to report on them."""

    def expect(self, frames: Sequence[Frame], readings: int, bound: str = "") -> None:  # noqa: B027
        """Let a slow reader say how long the run will take.

        Args:
            frames: those that one reading plays.
            bound: "at least" or "up to", if the number of readings depends on what they find.
        """


class PhaseReader(PowerReader):
    """An SDR or a vector network analyser (VNA) can also read phases."""

    reads = "phases"

    @abstractmethod
    def transfers(self, code: CodeFrame, *, brief: bool = False) -> tuple[Fit, Capture | None]:
        """Read each unit's transfer from the code frame that plays. A `brief` one is noisier."""
