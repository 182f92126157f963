"""Measuring the transfer through every unit to where the probe stands."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.stepped import SteppedBench
from tris_hw.dsp.sounding import Fit, RunningFit, fit_codes, merge_pins
from tris_hw.dsp.spectrum import Capture
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.capabilities import STEPPED
from tris_hw.model.setup import Setup, faults_of
from tris_hw.tma.codes import LEAST_SLOTS, CodeFrame, Codes
from tris_hw.tma.stepping import distinct_patterns

MOST_SETS = 8

_BRISK_HZ = 50e3  # slower codes would need long captures
_SLOW_HZ = 1.0  # slow codes are no longer than the units need
_GOOD_ERROR = 0.02  # of the transfers' norm: a leak of -34 dB, less the array's gain
_LOST_ERROR = 0.4  # noise alone gives 0.7 or more


@dataclass(frozen=True, eq=False)
class Sounding:
    """What was measured at one place, of N units."""

    transfers: Complex
    """(pins, N) conj(h_n) g_n through each of the codes' pins, up to one common phase."""
    variances: Real
    """(pins, N) of each: the noise, and by how much more the code sets missed each other."""
    frames: int
    """How many were played."""

    @property
    def transfer(self) -> Complex:
        """(N,) from all pins together."""
        return merge_pins(self.transfers, self.variances)[0]

    @property
    def variance(self) -> Real:
        """(N,) of `transfer`."""
        return merge_pins(self.transfers, self.variances)[1]


@dataclass(frozen=True, eq=False)
class Heard:
    """One frame of a sounding."""

    code_set: int
    number: int
    """Of the frame within the sounding, from 1."""
    code: CodeFrame
    capture: Capture | None
    """None from a network analyser."""
    transfer: Complex
    """(G,) of the units that sent, by this frame alone."""


def codes_for(setup: Setup, states: Complex, strength: Real) -> Codes:
    """Codes that the setup's controller can play, or an `InputError` if it can play none.

    Args:
        states: (S,) the transmissions of the board's states.
        strength: (N,) how strongly each unit is lit.
    """
    board, capabilities = setup.board, setup.controller
    with faults_of("board"):
        capabilities.require(LEAST_SLOTS, 0.0)
    fastest_slots_hz = min(capabilities.max_slot_rate_hz, 1 / max(board.min_dwell_s, 1e-12))
    frequency_hz = max(setup.modulation.frequency_hz, min(_BRISK_HZ, fastest_slots_hz / 4))
    return Codes(board, states, strength, frequency_hz, capabilities.max_slots)


def static_codes(setup: Setup, states: Complex, strength: Real) -> Codes:
    """As `codes_for`, but for a network analyser, to which any controller can show them."""
    return Codes(setup.board, states, strength, _SLOW_HZ, STEPPED.max_slots)


def sound(
    bench: Bench,
    codes: Codes,
    *,
    offset_hz: float = 0.0,
    most_sets: int = MOST_SETS,
    brief: bool = False,
    on_frame: Callable[[Heard], None] | None = None,
) -> Sounding | None:
    """Play code sets until the result is checked and good, or `None` if they are lost in noise.

    Call it within `bench.transmitting(codes.first_frame, ...)`, with the probe in its place.

    Args:
        offset_hz: the transfers are those this far above the carrier.
        most_sets: at 1, a surface that fits one frame takes one capture. Its variances are then
            those of the noise alone, and miss what coupling adds.
        brief: captures are as short as will keep the lines apart.
        on_frame: is shown each frame, whose capture is not kept.
    """
    if most_sets < 1:
        raise ValueError(f"most_sets is {most_sets}, but a sounding needs at least one set")
    mean, played = RunningFit(len(codes.pins), codes.board.units), 0
    for code_set, code in ((at, code) for at in range(most_sets) for code in codes.frames(at)):
        bench.play(code.frame)
        fit, capture = _fit(bench, code, brief)
        lost = not fit.relative_error < _LOST_ERROR
        transfer = fit.transfer if lost else mean.add(fit, codes.pins.index(code.pin), code.units)
        played += 1
        if on_frame:
            on_frame(Heard(code_set, played, code, capture, transfer))
        if lost:
            return None
        checked = played >= codes.frames_a_set and mean.checks
        if checked and (not mean.beyond_noise or mean.relative_error < _GOOD_ERROR):
            break
    if mean.relative_error > _LOST_ERROR:
        return None
    lanes = codes.board.pin_lane[:, codes.pins].T
    transfers, variances = mean.at_harmonic(lanes, offset_hz / codes.frequency_hz)
    return Sounding(transfers, variances, played)


def _fit(bench: Bench, code: CodeFrame, brief: bool) -> tuple[Fit, Capture | None]:
    """Of the code frame that plays."""
    if isinstance(bench, SteppedBench):
        return _static_fit(bench, code), None
    spacing_hz = bench.as_played(code.frame).line_spacing_hz
    lines, capture = bench.require_iq().read_comb(spacing_hz, code.orders, brief)
    bench.confirm_playing()
    lines = lines / math.sqrt(bench.feed_power_w)
    return fit_codes(lines, code.orders, code.pulses, code.amplitudes, code.beams), capture


def _static_fit(bench: SteppedBench, code: CodeFrame) -> Fit:
    """A symbol is a Hadamard pattern and its complement. Their difference has no direct path."""
    patterns, which = distinct_patterns(code.frame)
    despread = code.amplitudes.conj() / np.sum(np.abs(code.amplitudes) ** 2, axis=0)
    despread /= 2 * math.sqrt(bench.feed_power_w)
    weights = np.zeros((len(patterns), len(code.units)), dtype=complex)
    np.add.at(weights, which[:, 0], despread)
    np.add.at(weights, which[:, 1], -despread)
    transfer, variance = bench.read_sums(patterns, weights.T)
    return Fit(transfer, np.zeros_like(transfer), variance, variance)  # no edges, so no slope
