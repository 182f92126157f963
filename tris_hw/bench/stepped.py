"""A bench with a network analyser, which shows each frame as static patterns.

A line of a frame is a weighted sum of its slots' fields, coupling included, and a network analyser
reads each of those with its phase. What the switching edges add is not seen.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_probe import IqProbe
from tris_hw.bench.probe import Probe, Reading
from tris_hw.bench.stepper import StepLog, Stepper, sweeps_for
from tris_hw.config.lab import Config
from tris_hw.dsp.lines import Powers
from tris_hw.errors import InputError
from tris_hw.instruments.base import NetworkReceiver, Receiver
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.progress import Progress
from tris_hw.model.scene import Place
from tris_hw.tma.frame import Frame
from tris_hw.tma.stepping import distinct_patterns, line_weights

_NO_LINK = (
    "a network analyser reads one static pattern at a time, so there are no symbols in time to "
    "receive. A link needs a controller that switches in real time, and a Pluto as the receiver. "
    "'tris-hw deploy' gives each user's SINR on this bench."
)
_NOT_STEPPED = (
    "a network analyser cannot read a table while it switches. Set modulation.stepped: true, to "
    "have it shown slot by slot."
)

_WORTH_TELLING = 50  # patterns


class SteppedBench(Bench):
    """While a frame "plays", the surface holds its first slot, but for the time of a reading."""

    def __init__(
        self, config: Config, ask: Callable[[str], None] | None, progress: Progress
    ) -> None:
        self._progress = progress
        self._expected = self._done = 0
        self._announce: Callable[[], None] | None = None
        super().__init__(config, ask)

    def _probe_for(self, receiver: Receiver, power_offset: float) -> Probe:
        assert isinstance(receiver, NetworkReceiver)
        config = self._config
        self._stepper = Stepper(self, receiver, config.vna, config.board, power_offset)
        self._stepper.on_patterns = self._count
        return _SteppedProbe(self, self._stepper)

    @property
    def facts(self) -> dict[str, Any]:
        gate_s = self._config.vna.gate_s
        return super().facts | ({"time_gate_s": gate_s} if gate_s else {})

    def begin_run(self, log: StepLog) -> None:
        self._stepper.begin(log)
        self._expected = self._done = 0

    def expect(self, frames: Sequence[Frame], readings: int, bound: str = "") -> None:
        each = sum(len(distinct_patterns(frame)[0]) for frame in frames)
        self._expected = each * readings

        def announce() -> None:
            duration_s = self._stepper.seconds_a_pattern() * sweeps_for(each) * readings
            count = f"{bound} {self._expected:,}".strip()
            logging.getLogger("tris_hw").warning(
                f"Stepping through {count} patterns ({readings:,} x {each:,}). That takes about "
                f"{_duration(duration_s)}, plus the probe's moves. If it stops, --resume goes on."
            )

        self._announce = announce if self._expected >= _WORTH_TELLING else None

    @contextmanager
    def transmitting(
        self, frame: Frame | None, power_w: float, hold: bool = False
    ) -> Iterator[None]:
        with super().transmitting(frame, power_w, hold):
            announce, self._announce = self._announce, None
            if announce:
                announce()
                self.play(frame)
            yield

    def play(self, frame: Frame | None) -> None:
        # Two slots are a pattern and its complement, as in a calibration. More are a design's.
        if frame and frame.slots > 2 and not self._config.settings.modulation.stepped:
            raise InputError(f"{self._config.where_stepped()}: {_NOT_STEPPED}")
        self.hold(frame.indices[0, 0] if frame else None)
        self._frame = frame

    def hold(self, pattern: Ints | None) -> None:
        """Put one pattern on the surface, whatever frame is being read. None is the safe state."""
        frame = self._frame
        super().play(None if pattern is None else Frame(pattern[None, None], 0.0))
        self._frame = frame

    def as_played(self, frame: Frame) -> Frame:
        return frame

    def go_to(self, place: Place) -> Place:
        self._stepper.forget()
        return super().go_to(place)

    def read_sums(self, patterns: Ints, weights: Complex) -> tuple[Complex, Real]:
        """(K,) sums of the waves of patterns (P, N), by weights (K, P), and their variances.

        They are in sqrt(W) at the probe, and share one unknown phase.
        """
        setting = f"{self._place!r} {self.feed_power_w:.6e}"
        sums = self._stepper.read_sums(patterns, weights, setting)
        self.play(self._frame)
        return sums

    def require_iq(self) -> IqProbe:
        raise InputError(
            f"{self._config.where_stepped()}: a network analyser reads static patterns, and this "
            "measurement needs IQ samples. Use a Pluto as the receiver."
        )

    def require_phase(self) -> None:
        """A network analyser has it."""

    def supply_power_w(self) -> float | None:
        """Neither the switches nor the feed draw what they would in a live link."""
        return None

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        """One slot of a table is no beam, so only a static pattern is left on the surface."""
        static = not (self._frame and self._frame.slot_rate_hz)
        super().close(keep_playing=keep_playing and static, hold_feed=hold_feed)

    def _feed_on(self) -> None:
        self._stepper.forget()
        super()._feed_on()

    def _count(self, patterns: int) -> None:
        self._done += patterns
        if self._expected:
            total = self._expected if self._done <= self._expected else None
            self._progress("Stepping through patterns", self._done, total)


class _SteppedProbe:
    def __init__(self, bench: SteppedBench, stepper: Stepper) -> None:
        self._bench, self._stepper = bench, stepper

    def read(self, spacing_hz: float, bands: Sequence[Ints]) -> Reading:
        if frame := self._bench.frame:
            patterns, which = distinct_patterns(frame)
            weights = line_weights(frame, which, np.concatenate(bands))
            lines, variances = self._bench.read_sums(patterns, weights)
        else:
            lines, variances = (np.array([part]) for part in self._stepper.read_at_rest())
        powers = Powers.less_noise(np.abs(lines) ** 2, variances)
        ends = np.cumsum([0, *map(len, bands)])
        return Reading([powers.part(slice(*ends[at : at + 2])) for at in range(len(bands))])


def require_live(config: Config) -> None:
    """Refuses a link on a bench that steps."""
    if config.uses_vna:
        raise InputError(f"{config.where_stepped()}: {_NO_LINK}")


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
