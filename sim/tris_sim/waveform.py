"""Turns the field in each slot into what a band-limited receiver samples.

The field is a staircase in time. Its derivative is one impulse at each slot edge, which gives the
Fourier series exactly; the receiver's filter keeps a finite part of it, and a chirp transform adds
that part up at the instants of a sample clock that bears no relation to the slot clock.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real

PASSBAND = 0.4
"""The filter is flat to this share of the sample rate, and falls to nothing at one half."""
RINGING_SAMPLES = 256
SLOW_SLOT_SAMPLES = 10_000


@dataclass(frozen=True, eq=False)
class LateEdges:
    """The parts of a staircase's steps that come late, by each of G delays."""

    delays_s: Real
    """(G,) the distinct delays."""
    steps: Complex
    """(G, slots) the step into each slot, from the one before it in its own period's loop."""
    entries: Complex
    """(G, periods) into each period's first slot, from the last of the period before."""
    between: Callable[[Ints, Ints], Complex] | None = None
    """It gives the (G, n) steps between any n pairs of slots, as a stream may join them."""


@dataclass(frozen=True, eq=False)
class Staircase:
    """The field for a carrier of 1 sqrt(W): each run of `period_slots`, `repeats` times."""

    values: Complex
    slot_rate_hz: float
    rise_time_s: float
    period_slots: int = 1
    repeats: int = 1
    late: LateEdges | None = None

    @property
    def slots(self) -> int:
        return len(self.values) * self.repeats

    @property
    def line_spacing_hz(self) -> float:
        return self.slot_rate_hz / self.slots

    def at(self, slot: Ints) -> Complex:
        """The field in slots that are counted from the start of any frame."""
        return np.asarray(self.values[self.stored(slot)])

    def excerpt(self, slots: Ints) -> "Staircase":
        """Cut those slots out of the frame, as a frame of their own."""
        late = None
        if self.late:
            steps = self._late_steps(self.late, slots)
            late = LateEdges(self.late.delays_s, steps, steps[:, :1])
        return Staircase(self.at(slots), self.slot_rate_hz, self.rise_time_s, len(slots), 1, late)

    def symbols(self, harmonic: int = 1) -> Complex:
        """Give one harmonic of each period, as (periods,), as if each were repeated for ever."""
        slots = self.period_slots
        kernel = np.exp(-2j * np.pi * harmonic * np.arange(slots) / slots)
        frequency_hz = harmonic * self.slot_rate_hz / slots
        held = np.sinc(harmonic / slots) * np.exp(-1j * np.pi * harmonic / slots) / slots
        symbols = self.values.reshape(-1, slots) @ kernel * held
        if self.late:
            missed = missed_s(self.late.delays_s, frequency_hz) @ self.late.steps
            symbols -= missed.reshape(-1, slots) @ kernel * self.slot_rate_hz / slots
        return np.asarray(symbols * settling(frequency_hz, self.rise_time_s))

    def lines(self, orders: Ints) -> Complex:
        """Give the Fourier coefficients at `orders` times the line spacing from the carrier."""
        order = np.where(orders == 0, 1, orders)
        lines = self._jumps[orders % self.slots] / (2j * np.pi * order)
        lines = np.where(orders == 0, self.values.mean(), lines)
        frequencies_hz = orders * self.line_spacing_hz
        if self.late:
            wrapped = orders % self.slots
            missed = sum(
                steps[wrapped] * missed_s(delay_s, frequencies_hz)
                for delay_s, steps in zip(self.late.delays_s, self._late_jumps, strict=True)
            )
            lines -= missed * self.line_spacing_hz
        return np.asarray(lines * settling(frequencies_hz, self.rise_time_s))

    def stored(self, slot: Ints) -> Ints:
        """Return where in `values` the slots of a frame are."""
        run, within = np.divmod(slot % self.slots, self.period_slots)
        return np.asarray(run // self.repeats * self.period_slots + within)

    def _late_steps(self, late: LateEdges, slots: Ints) -> Complex:
        stored = self.stored(slots)
        steps = late.steps[:, stored]
        entering = slots % (self.period_slots * self.repeats) == 0
        steps[:, entering] = late.entries[:, stored[entering] // self.period_slots]
        return steps

    @cached_property
    def _late_jumps(self) -> Complex:
        assert self.late
        return np.fft.fft(self._late_steps(self.late, np.arange(self.slots)))

    @cached_property
    def _jumps(self) -> Complex:
        frame = self.at(np.arange(self.slots))
        return np.fft.fft(frame - np.roll(frame, 1))


def settling(frequency_hz: Real | float, rise_time_s: float) -> Complex:
    """Give the response of a switch that settles exponentially, 10 % to 90 % in `rise_time_s`."""
    return np.asarray(1 / (1 + 2j * np.pi * frequency_hz * rise_time_s / math.log(9)))


def missed_s(delay_s: Real | float, frequency_hz: Real | float) -> Complex:
    """Spectrum of what a late unit step leaves out: a pulse as long as the delay."""
    cycles = np.atleast_1d(delay_s * frequency_hz)
    return np.asarray(delay_s * np.sinc(cycles.astype(np.float32)) * turns(-cycles / 2))


def sample(field: Staircase, start: float, offset: float, rate_hz: float, count: int) -> Complex:
    """Sample the field from slot `start` on, with its carrier `offset` sample rates off the LO."""
    slots_a_sample = field.slot_rate_hz / rate_hz
    if slots_a_sample < 1 / SLOW_SLOT_SAMPLES:
        # Edges are so rare that their ringing does not count.
        held = field.at((start + slots_a_sample * np.arange(count)).astype(np.int64))
        passed = (held * passband(np.array([offset]))).astype(np.complex64)
        return passed * turns(offset * np.arange(count))

    margin = math.ceil(RINGING_SAMPLES * slots_a_sample) + 1
    seen = math.ceil(count * slots_a_sample) + 2 * margin
    if seen < field.slots:
        # The rest of a long frame cannot reach this capture.
        first = math.floor(start) - margin
        field = field.excerpt(first + np.arange(seen))
        start -= first

    step = field.line_spacing_hz / rate_hz
    orders = math.ceil((-0.5 - offset) / step) + np.arange(math.ceil(1 / step))
    frequencies = offset + step * orders
    lines = field.lines(orders) * passband(frequencies) * turns(orders * (start / field.slots))
    return add_lines(lines, step, count) * turns(frequencies[0] * np.arange(count))


def turns(cycles: Real) -> Complex:
    """Compute exp(2 pi j cycles) in single precision, however many whole cycles there are."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(len(angle), dtype=np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def passband(frequencies: Real) -> Real:
    into_skirt = np.clip((np.abs(frequencies) - PASSBAND) / (0.5 - PASSBAND), 0, 1)
    return np.asarray((1 + np.cos(np.pi * into_skirt.astype(np.float32))) / 2)


def add_lines(lines: Complex, step: float, count: int) -> Complex:
    """sum_k lines[k] exp(2 pi j step k n) for n < count, by kn = (k^2 + n^2 - (n - k)^2) / 2."""
    chirp, kernel = _chirp(step, len(lines), count)
    spectrum = np.fft.fft(lines.astype(np.complex64) * chirp[: len(lines)], len(kernel))
    spectrum *= kernel
    return np.fft.ifft(spectrum, out=spectrum)[:count] * chirp[:count]


@lru_cache(maxsize=2)
def _chirp(step: float, lines: int, count: int) -> tuple[Complex, Complex]:
    chirp = turns(step / 2 * np.arange(max(lines, count), dtype=float) ** 2)
    kernel = np.zeros(fast_length(lines + count), dtype=np.complex64)
    kernel[:count] = chirp[:count].conj()
    kernel[len(kernel) - lines + 1 :] = chirp[1:lines][::-1].conj()
    return chirp, np.fft.fft(kernel)


def fast_length(least: int) -> int:
    odd_parts = (1, 3, 5, 9, 15, 25, 27, 45, 75)
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in odd_parts)
