"""Readings from a vector network analyser (VNA), which is shown each frame as static patterns.

A line of a frame is a weighted sum of its slots' fields, coupling included, and a VNA reads each
of those with its phase. What the switching edges add is not seen.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from tris_hw.bench.readers import Controls, PhaseReader, Reading
from tris_hw.bench.stepper import Stepper, sweeps_for
from tris_hw.dsp.lines import Powers
from tris_hw.dsp.sounding import Fit
from tris_hw.instruments.base import NetworkReceiver
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.progress import Progress, duration_text
from tris_hw.model.steps import BlockLog
from tris_hw.tma.codes import CodeFrame
from tris_hw.tma.frame import Frame
from tris_hw.tma.stepping import distinct_patterns, line_weights

_WORTH_TELLING = 50  # patterns


class VnaReader(PhaseReader):
    """Steps through a frame for each reading. In between, the surface holds its first slot."""

    real_time = False

    def __init__(self, bench: Controls, receiver: NetworkReceiver, power_offset: float) -> None:
        self._bench, self._stepper = bench, Stepper(bench, receiver, power_offset)
        self._stepper.on_patterns = self._count
        self._progress: Progress = lambda *_: None
        self._expected = self._done = 0
        self._unannounced: tuple[int, int, str] | None = None

    def forget(self, *, moved: bool) -> None:
        self._stepper.forget()

    def begin_run(self, log: BlockLog, progress: Progress) -> None:
        self._stepper.log, self._progress = log, progress
        self._expected = self._done = 0

    def expect(self, frames: Sequence[Frame], readings: int, bound: str = "") -> None:
        each = sum(len(distinct_patterns(frame)[0]) for frame in frames)
        self._expected = each * readings
        self._unannounced = (each, readings, bound) if self._expected >= _WORTH_TELLING else None

    def powers(self, bands: Sequence[Ints]) -> Reading:
        if frame := self._bench.frame:
            patterns, which = distinct_patterns(frame)
            weights = line_weights(frame, which, np.concatenate(bands))
            lines, variances = self.read_sums(patterns, weights)
        else:
            lines, variances = (np.array([part]) for part in self._stepper.read_at_rest())
        powers = Powers.less_noise(np.abs(lines) ** 2, variances)
        ends = np.cumsum([0, *map(len, bands)])
        return Reading([powers.part(slice(*ends[at : at + 2])) for at in range(len(bands))])

    def transfers(self, code: CodeFrame, *, brief: bool = False) -> tuple[Fit, None]:
        # A symbol is a Hadamard pattern and its complement. Their difference has no direct path.
        patterns, which = distinct_patterns(code.frame)
        despread = code.amplitudes.conj() / np.sum(np.abs(code.amplitudes) ** 2, axis=0)
        despread /= 2 * math.sqrt(self._bench.feed_power_w)
        weights = np.zeros((len(patterns), len(code.units)), dtype=complex)
        np.add.at(weights, which[:, 0], despread)
        np.add.at(weights, which[:, 1], -despread)
        transfer, variance = self.read_sums(patterns, weights.T)
        return Fit(transfer, np.zeros_like(transfer), variance, variance), None  # it has no edges

    def read_sums(self, patterns: Ints, weights: Complex) -> tuple[Complex, Real]:
        """Read weighted sums of the patterns' waves, as `Stepper.read_sums` does."""
        if self._unannounced:  # only now is the feed on, so that a sweep can be timed
            (each, readings, bound), self._unannounced = self._unannounced, None
            duration_s = self._stepper.seconds_a_pattern() * sweeps_for(each) * readings
            count = f"{bound} {self._expected:,}".strip()
            logging.getLogger("tris_hw").warning(
                f"Stepping through {count} patterns ({readings:,} x {each:,}). That takes about "
                f"{duration_text(duration_s)}, plus the probe's moves. "
                "If it stops, --resume goes on."
            )
        return self._stepper.read_sums(patterns, weights)

    def _count(self, patterns: int) -> None:
        self._done += patterns
        if self._expected:
            total = self._expected if self._done <= self._expected else None
            self._progress("Stepping through patterns", self._done, total)
