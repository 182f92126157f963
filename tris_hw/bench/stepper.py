"""Checked complex readings of static patterns, from a network analyser.

Patterns are read in blocks, between two readings of one reference pattern. That takes out the
drift of cables and instrument, and a block in which the reference jumps is read again.
"""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_hw.bench.readers import Controls, SuspectReading
from tris_hw.dsp.gate import Gate, strongest_delay_s
from tris_hw.errors import DeviceError
from tris_hw.instruments.base import NetworkReceiver
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.steps import Block, BlockLog
from tris_hw.tma.frame import Frame

_BLOCK = 16
_SURVEYED = 4  # of the patterns to read, and as many random ones
_ATTEMPTS = 4
_MOST_JUMP = 0.03  # of the reference within a block: 0.26 dB, or 1.7 degrees
_MOST_LEVEL_DRIFT = 0.06  # of the reference at one place: 0.5 dB
_SIGMAS = 4.0
_CLEAR = 100.0  # the power of a wave over its noise, from which its phase is worth using


@dataclass(frozen=True, eq=False)
class _Survey:
    """The reference pattern and the noise at one place, found from a few patterns."""

    reference: Ints
    level: float
    """The size of the reference's wave."""
    variance: float
    spread: float
    """Mean power by which the patterns' waves differ."""


def sweeps_for(patterns: int) -> int:
    """How many patterns are shown to read so many at a new place."""
    return 2 * _SURVEYED + patterns + math.ceil(patterns / _BLOCK) + 1


class Stepper:
    """Shows patterns one by one, and reads their waves in sqrt(W) at the probe.

    Attributes:
        log: keeps the present run's finished blocks.
        on_patterns: is told how many more patterns are done.
    """

    def __init__(self, bench: Controls, receiver: NetworkReceiver, power_offset: float) -> None:
        self._bench, self._receiver = bench, receiver
        self._link, self._board = bench.config.vna, bench.config.board
        self._scale = math.sqrt(power_offset)
        self._gate = Gate.open(len(receiver.offsets_hz))
        self._survey: _Survey | None = None
        self.log: BlockLog | None = None
        self.on_patterns: Callable[[int], None] = lambda _: None

    def forget(self) -> None:
        """Survey anew before the next reading, as the probe has moved or the feed has changed."""
        self._survey = None

    def seconds_a_pattern(self) -> float:
        """Time a few sweeps on the bench itself."""
        patterns, start_s = self._random_patterns(), time.monotonic()
        for pattern in patterns:
            self._trace(pattern)
        return (time.monotonic() - start_s) / len(patterns)

    def read_at_rest(self) -> tuple[complex, float]:
        """Read the wave in the safe state and its variance, for a cable in the surface's place."""
        traces = np.array([self._trace(None) for _ in range(2)])
        self._place_gate(traces)
        (first, variance), (second, _) = map(self._gate.read, traces)
        self._bench.confirm()
        if not _agree(first, second, variance, abs(first)):
            raise DeviceError(f"two readings of the carrier differ. {_STEADY}")
        return (first + second) / 2, variance / 2

    def read_sums(self, patterns: Ints, weights: Complex) -> tuple[Complex, Real]:
        """Read (K,) sums of the waves of patterns (P, N) by weights (K, P), and their variances.

        The sums are free of drift, and share one unknown phase.
        """
        setting = f"{self._bench.place!r} {self._bench.feed_power_w:.6e}"
        digest = hashlib.sha256(setting.encode() + patterns.astype("<u2").tobytes()).hexdigest()
        sums = _sums(self._blocks(patterns, digest[:24]), weights)
        self._bench.play(self._bench.frame)
        return sums

    def _blocks(self, patterns: Ints, digest: str) -> list[Block]:
        parts = np.split(patterns, range(_BLOCK, len(patterns), _BLOCK))
        blocks = self.log.begin_reading(digest) if self.log else []
        if len(blocks) < len(parts):
            self._survey = self._survey or self._surveyed(patterns)
            if blocks and not self._goes_on_from(blocks[-1], parts[len(blocks) - 1]):
                blocks = []
        self.on_patterns(sum(len(block.waves) for block in blocks))
        before = None
        for part in parts[len(blocks) :]:
            block = self._checked_block(part, before)
            if self.log:
                self.log.add(len(blocks), block)
            blocks.append(block)
            before = block.after
            self.on_patterns(len(part))
        return blocks

    def _checked_block(self, patterns: Ints, before: complex | None) -> Block:
        for _ in range(_ATTEMPTS):
            try:
                block = self._block(patterns, before)
            except SuspectReading as raised:
                suspicion, before = raised, None
                self._bench.confirm()
            else:
                self._bench.confirm()
                return block
        raise DeviceError(
            f"no reading passed its checks in {_ATTEMPTS} tries: {suspicion} {_STEADY}"
        )

    def _block(self, patterns: Ints, before: complex | None) -> Block:
        survey = self._survey
        assert survey is not None
        if before is None:
            before, _ = self._read(survey.reference)
        waves, variances = map(np.array, zip(*map(self._read, patterns), strict=True))
        # A dropout that is over before the next reference leaves a noisy sweep, or an empty one.
        odd = variances > 4 * survey.variance
        if survey.spread > _CLEAR * survey.variance:
            odd |= np.abs(waves) ** 2 < 10 * survey.variance
        for at in np.flatnonzero(odd):
            if not _agree(waves[at], self._read(patterns[at])[0], survey.variance, survey.level):
                raise SuspectReading("a pattern reads differently from one sweep to the next.")
        after, _ = self._read(survey.reference)
        if not _agree(abs(after), survey.level, survey.variance, survey.level, _MOST_LEVEL_DRIFT):
            change_db = 20 * math.log10(max(abs(after) / survey.level, 1e-9))
            raise SuspectReading(
                f"the reference pattern's level has changed by {change_db:+.1f} dB."
            )
        if not _agree(before, after, survey.variance, survey.level):
            raise SuspectReading(
                f"the reference pattern's wave jumps within {len(patterns)} patterns."
            )
        return Block(waves, variances, survey.reference, before, after, survey.variance)

    def _goes_on_from(self, block: Block, patterns: Ints) -> bool:
        """Whether the bench is as an earlier run left it, but for a phase."""
        survey, variance = self._survey, block.reference_variance
        assert survey is not None
        (now, _), level = self._read(block.reference), abs(block.after)
        turn = np.exp(1j * np.angle(now * np.conj(block.after)))
        again = [now, *(self._read(pattern)[0] for pattern in patterns[-_SURVEYED:])]
        then = [block.after, *block.waves[-_SURVEYED:]]
        same = all(_agree(a, turn * b, variance, level) for a, b in zip(again, then, strict=True))
        if same and block.has_clear_reference:
            self._survey = _Survey(block.reference, level, survey.variance, survey.spread)
            return True
        return False

    def _surveyed(self, patterns: Ints) -> _Survey:
        """Silence is believed only if the surface is heard from straight ahead."""
        own = patterns[:: max(1, len(patterns) // _SURVEYED)][:_SURVEYED]
        tried = np.concatenate([own, self._random_patterns()])
        survey = self._sampled(tried)
        if not _is_heard(survey):
            self._bench.confirm()
            with self._bench.at_boresight() as there:
                if there:
                    survey = self._sampled(tried)
            if not _is_heard(survey):
                raise DeviceError(
                    _UNCHANGING if survey.level**2 > 25 * survey.variance else _SILENT
                )
            survey = self._sampled(tried)
        return survey

    def _sampled(self, patterns: Ints) -> _Survey:
        traces = np.array([self._trace(pattern) for pattern in patterns])
        self._place_gate(traces - traces.mean(axis=0))  # only the surface's path changes
        waves, variances = map(np.array, zip(*map(self._gate.read, traces), strict=True))
        best = np.abs(waves).argmax()
        spread = float(np.var(waves, ddof=1))
        return _Survey(patterns[best], abs(waves[best]), float(np.median(variances)), spread)

    def _place_gate(self, traces: Complex) -> None:
        if self._link.gate_s:
            offsets_hz = self._receiver.offsets_hz
            delay_s = strongest_delay_s(traces, offsets_hz)
            self._gate = Gate.around(offsets_hz, delay_s, self._link.gate_s)

    def _random_patterns(self) -> Ints:
        shape = _SURVEYED, self._board.units
        return np.random.default_rng(0).integers(len(self._board.states), size=shape)

    def _read(self, pattern: Ints) -> tuple[complex, float]:
        return self._gate.read(self._trace(pattern))

    def _trace(self, pattern: Ints | None) -> Complex:
        receiver, link = self._receiver, self._link
        self._bench.upload(None if pattern is None else Frame(pattern[None, None], 0.0))
        wait_s = max(link.settling_s, self._board.min_dwell_s - link.averages * receiver.sweep_s)
        if wait_s > 0:
            time.sleep(wait_s)
        trace: Complex = np.mean([receiver.sweep() for _ in range(link.averages)], axis=0)
        if pattern is not None:
            self._bench.confirm_playing()
        return self._scale * trace


_STEADY = (
    "Keep people and cables still, tighten the connectors, and let the instruments warm up. "
    "Converters must share one LO, and a slow surface needs bench.vna.settling."
)
_SILENT = (
    "nothing stands out of the network analyser's noise. Check that port 1 feeds the horn and "
    "that the probe is on port 2. If all is well, raise feed.max_power or bench.vna.averages, or "
    "lower bench.vna.bandwidth."
)
_UNCHANGING = (
    "a wave arrives, but it does not change with the surface's pattern, so it may be only "
    "crosstalk. Check the surface's supply, and the cables to the horn and the probe."
)


def _is_heard(survey: _Survey) -> bool:
    return survey.spread > 5 * survey.variance


def _agree(
    first: complex, second: complex, variance: float, level: float, share: float = _MOST_JUMP
) -> bool:
    return bool(abs(first - second) <= share * level + _SIGMAS * math.sqrt(2 * variance))


def _sums(blocks: list[Block], weights: Complex) -> tuple[Complex, Real]:
    waves = np.concatenate([block.waves for block in blocks])
    variances = np.concatenate([block.variances for block in blocks])
    if not all(block.has_clear_reference for block in blocks):
        return weights @ waves, np.abs(weights) ** 2 @ variances

    # Each pattern's gain lies on a straight line between the references before and after it.
    ends = [(block.before, block.after) for block in blocks]
    references, which = np.unique(np.ravel(ends), return_inverse=True)
    shares = np.zeros((len(waves), len(references)))
    for number, (block, (before, after)) in enumerate(
        zip(blocks, which.reshape(-1, 2), strict=True)
    ):
        along = np.arange(1, len(block.waves) + 1) / (len(block.waves) + 1)
        rows = _BLOCK * number + np.arange(len(along))
        shares[rows, before], shares[rows, after] = 1 - along, along
    level = np.abs(references).mean()
    waves = waves * level * np.exp(1j * np.angle(blocks[0].before)) / (shares @ references)
    # A reference's noise goes into the patterns beside it. What all share cancels in `level`.
    through_references = np.var((weights * waves) @ shares, axis=1) * len(references) / level**2
    noise = np.abs(weights) ** 2 @ variances
    return weights @ waves, noise + through_references * variances.mean()
