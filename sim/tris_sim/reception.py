"""Gapless reception: block after block of samples, while a table loops or a stream plays.

The samples are made in pieces of a fixed length, each from the slots that can reach it. So the
filter's response is worked out only once, and the samples do not depend on the size of the blocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from tris_hw.model.arrays import Complex, Ints, Real
from tris_sim.controller.stream import SimStream
from tris_sim.radio import ECHO_STEP_S, Exposure
from tris_sim.radio_errors import LOOP_HZ, WANDER_HZ, RadioErrors
from tris_sim.waveform import (
    RINGING_SAMPLES,
    SLOW_SLOT_SAMPLES,
    LateEdges,
    Staircase,
    add_lines,
    fast_length,
    missed_s,
    passband,
    settling,
    turns,
)

PIECE_SAMPLES = 14_400
KERNEL_BUFFERS = 4
"""A host that falls further behind than so many blocks loses samples, as with libiio."""
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class _Filter:
    """The way from the spectra of a piece's slots to the lines that the receiver passes."""

    bins: Ints
    """(F,) of each line in the slots' spectrum."""
    orders: Ints
    step: float
    """The lines' spacing, in sample rates."""
    responses: Complex
    """(1 + K, F) to the slots' values, and to K mixtures of their late steps."""
    mixtures: Complex
    """(K, G) Edges with nearby delays have nearly the same spectrum, so a few mixtures will do."""


class Reception:
    """Begins now. `expose` gives the radio's settings and the room, afresh for each piece."""

    def __init__(self, expose: Callable[[], Exposure]) -> None:
        self._expose, self._room = expose, expose().room
        self._time_s = self._room.clock.now_s()
        self._ready = np.zeros(0, dtype=np.complex64)
        self._loop_slot = self._room.rng.uniform(0, 2**20)
        self._carrier_turns: dict[float, float] = {}
        self._slip_s = 0.0
        self._wanders = [_Wander(width_hz, self._room.rng) for width_hz in (LOOP_HZ, WANDER_HZ)]

    def take(self, count: int) -> Complex:
        """Return the next (count,) samples, and move the bench's clock to their end."""
        room = self._room
        with room.lock:
            now_s, rate_hz = room.clock.now_s(), self._expose().rate_hz
            if now_s - self._time_s > KERNEL_BUFFERS * count / rate_hz:
                self._time_s, self._ready = now_s, self._ready[:0]
            with room.clock.device_takes(0.0):
                pieces, samples = [self._ready], len(self._ready)
                while samples < count:
                    pieces.append(self._piece(self._expose()))
                    samples += len(pieces[-1])
            room.clock.wait(max(0.0, self._time_s - room.radio_errors.now_s))
            room.captures += 1
        iq = np.concatenate(pieces)
        self._ready = iq[count:].copy()
        return iq[:count]

    def _piece(self, exposure: Exposure) -> Complex:
        errors, rate_hz = self._room.radio_errors, exposure.rate_hz
        time_s = self._time_s + np.arange(PIECE_SAMPLES + 1) / rate_hz
        drift_rad = self._phase_drift_rad(exposure, time_s)
        time_s, end_s = time_s[:-1], float(time_s[-1])
        signal = self._signal(exposure, time_s)
        if drift_rad is not None:
            signal *= turns(drift_rad / (2 * np.pi))
        if (deaf := errors.failing("deaf", time_s)) is not None:
            signal[deaf] = 0
        iq = exposure.noise(PIECE_SAMPLES)
        if not errors.flat:  # white noise is its own spectrum
            shape = errors.response(np.fft.fftfreq(PIECE_SAMPLES).astype(np.float32))
            iq = scipy.fft.ifft(iq * shape.astype(np.float32), norm="ortho")
        iq += math.sqrt(exposure.scale_per_w) * signal
        exposure.convert(iq, time_s)
        lost = errors.dropped(self._time_s, rate_hz, PIECE_SAMPLES)
        self._time_s = end_s
        return iq if lost is None else iq[~lost]

    def _phase_drift_rad(self, exposure: Exposure, time_s: Real) -> Real | None:
        """Return the phase of the feed against the receiver. `time_s` ends with the next piece."""
        errors, parts = self._room.radio_errors, []
        for wander, rms_rad in zip(
            self._wanders, (errors.phase_noise_rad, errors.wander_rad), strict=True
        ):
            if rms_rad:
                parts.append(rms_rad * wander.next(PIECE_SAMPLES, exposure.rate_hz))
        if exposure.foreign_hz:
            slip_s = self._slip_s + errors.crystal(time_s[0]) * (time_s - time_s[0])
            if (further_s := errors.slip_s(time_s)) is not None:
                slip_s += further_s
            self._slip_s = float(slip_s[-1])
            parts.append(-2 * np.pi * exposure.foreign_hz * slip_s[:-1])
        return np.asarray(sum(parts)) if parts else None

    def _signal(self, exposure: Exposure, time_s: Real) -> Complex:
        """Return the wave at the receiver's port in sqrt(W), after its filter."""
        errors, rate_hz = self._room.radio_errors, exposure.rate_hz
        values, late, start, slot_rate_hz = self._slots(exposure)
        delays_s = tuple(exposure.field.late.delays_s) if exposure.field.late else ()
        gain = errors.fading(time_s)
        if (lost := errors.failing("feed lost", time_s)) is not None:
            gain = ~lost * (1 if gain is None else gain)
        signal = np.zeros(PIECE_SAMPLES, dtype=np.complex64)
        for offset_hz, power_w in exposure.carriers:
            offset = offset_hz / rate_hz
            way = _filter(
                errors,
                offset,
                rate_hz,
                slot_rate_hz,
                len(values),
                exposure.field.rise_time_s,
                () if late is None else delays_s,
            )
            tracks = values[None] if late is None else np.vstack([values, late(way.mixtures)])
            lines = np.sum(scipy.fft.fft(tracks)[:, way.bins] * way.responses, axis=0)
            lines *= turns(way.orders * (start / len(values)))
            wave = add_lines(lines, way.step, PIECE_SAMPLES) * _ramp(way.step * way.orders[0])
            if gain is not None:
                wave *= gain
            if errors.crosstalk:
                wave += errors.crosstalk * passband(np.array([offset]))
            if offset_hz not in self._carrier_turns:
                self._carrier_turns[offset_hz] = self._room.rng.random()
            phase = self._carrier_turns[offset_hz]
            self._carrier_turns[offset_hz] = (phase + offset * PIECE_SAMPLES) % 1
            amplitude = math.sqrt(power_w) * complex(np.exp(2j * np.pi * phase))
            signal += amplitude * wave * _ramp(offset)
        return signal

    def _slots(
        self, exposure: Exposure
    ) -> tuple[Complex, Callable[[Complex], Complex] | None, float, float]:
        """Find the slots that reach this piece.

        Returns:
            Their values; a function that mixes their late steps, if they have any; the time of the
            piece's first sample, in slots from the first; and their rate.
        """
        pacer, field, rate_hz = self._room.pacer, exposure.field, exposure.rate_hz
        stream = pacer.stream
        slot_rate_hz = pacer.slot_rate_hz(stream) if stream else field.slot_rate_hz
        pace = slot_rate_hz / rate_hz
        start = pacer.slot_at(stream, self._time_s) if stream else self._loop_slot
        self._loop_slot = (start + pace * PIECE_SAMPLES) % field.slots
        margin = math.ceil(RINGING_SAMPLES * pace) + 1
        first = math.floor(start) - margin
        needed = math.ceil(PIECE_SAMPLES * pace) + 2 * margin + 1
        count = fast_length(needed)
        if stream:
            pacer.run_until(self._time_s + (first + needed - start) / slot_rate_hz)
            shown, joins = _streamed(stream, first - 1, count + 1)
        else:
            shown, joins = _looped(field, first - 1, count + 1)
        values = field.values.astype(np.complex64)[shown[1:]]
        if slot_rate_hz:
            first_s = self._time_s + (first - start) / slot_rate_hz
            self._add_moving_echoes(values, shown[1:], first_s, slot_rate_hz)
        else:
            for echo in self._room.moving_echoes(np.array([self._time_s])):
                values += echo.fields[shown[1:]] @ echo.gains[0]
        if pace < 1 / SLOW_SLOT_SAMPLES:  # so rare an edge may as well fall on a sample
            samples = np.arange(fast_length(PIECE_SAMPLES + 2 * RINGING_SAMPLES)) - RINGING_SAMPLES
            held = (start - first + pace * samples).astype(np.intp)
            return values.take(held, mode="clip"), None, RINGING_SAMPLES, rate_hz
        if not (edges := field.late):
            return values, None, start - first, slot_rate_hz
        return (
            values,
            lambda mix: _late_steps(edges, mix, shown, joins),
            start - first,
            slot_rate_hz,
        )

    def _add_moving_echoes(
        self, values: Complex, shown: Ints, first_s: float, slot_rate_hz: float
    ) -> None:
        """Add the echoes of all that moves to the values of slots that begin at `first_s`."""
        step = max(round(ECHO_STEP_S * slot_rate_hz), 1)
        by_step = np.resize(shown, (math.ceil(len(shown) / step), step))
        time_s = first_s + (np.arange(len(by_step)) + 0.5) * step / slot_rate_hz
        for echo in self._room.moving_echoes(time_s):
            fields = echo.fields.take(by_step, axis=0) @ echo.gains[..., None]
            values += fields.ravel()[: len(values)]


def _streamed(stream: SimStream, first: int, count: int) -> tuple[Ints, Ints]:
    """Return which of the table's slots these are, and the places at which a symbol begins."""
    length = stream.table.period_slots * stream.table.repeats
    symbol, skipped = divmod(first, length)
    shown = stream.slots(symbol, (skipped + count) // length + 1).ravel()
    return shown[skipped : skipped + count], np.arange(length - skipped, count, length)


def _looped(field: Staircase, first: int, count: int) -> tuple[Ints, Ints]:
    """Return the same as `_streamed`, for a table that plays in a loop."""
    length = field.period_slots * field.repeats
    return field.stored(first + np.arange(count)), np.arange(length - first % length, count, length)


def _late_steps(edges: LateEdges, mixtures: Complex, shown: Ints, joins: Ints) -> Complex:
    """Return the (K, slots - 1) mixtures of the late steps into each slot shown but the first."""
    assert edges.between
    steps = (mixtures @ edges.steps).astype(np.complex64).take(shown[1:], axis=1)
    slots = edges.steps.shape[1]
    pairs, which = np.unique(shown[joins - 1] * slots + shown[joins], return_inverse=True)
    steps[:, joins - 1] = (mixtures @ edges.between(*np.divmod(pairs, slots)))[:, which]
    return np.asarray(steps)


@lru_cache(maxsize=8)
def _filter(
    errors: RadioErrors,
    offset: float,
    rate_hz: float,
    slot_rate_hz: float,
    slots: int,
    rise_time_s: float,
    delays_s: tuple[float, ...],
) -> _Filter:
    spacing_hz = slot_rate_hz / slots
    step = spacing_hz / rate_hz
    orders = math.ceil((-0.5 - offset) / step) + np.arange(math.ceil(1 / step))
    frequencies_hz, in_band = orders * spacing_hz, offset + step * orders
    passed = passband(in_band) * errors.response(in_band) * settling(frequencies_hz, rise_time_s)
    # A slot is a pulse as long as itself, and a late edge takes a shorter pulse away.
    pulses = np.array([missed_s(s, frequencies_hz) for s in (1 / slot_rate_hz, *delays_s)])
    responses, mixtures = pulses * passed * spacing_hz, np.zeros((0, 0), dtype=complex)
    if delays_s:
        groups, sizes, shapes = np.linalg.svd(-responses[1:], full_matrices=False)
        kept = sizes > _NEGLIGIBLE * np.linalg.norm(responses[0])
        responses, mixtures = np.vstack([responses[0], shapes[kept]]), (groups * sizes).T[kept]
    return _Filter(orders % slots, orders, step, responses.astype(np.complex64), mixtures)


@lru_cache(maxsize=16)
def _ramp(cycles_a_sample: float) -> Complex:
    return turns(cycles_a_sample * np.arange(PIECE_SAMPLES))


class _Wander:
    """Noise of unit rms within a bandwidth, which goes on smoothly from one call to the next."""

    def __init__(self, width_hz: float, rng: np.random.Generator) -> None:
        self._width_hz, self._rng = width_hz, rng
        self._knots, self._place = self._draw(2), 0.0

    def next(self, count: int, rate_hz: float) -> Real:
        places = self._place + np.arange(count + 1) * (2 * self._width_hz / rate_hz)
        passed, self._place = int(places[-1]), places[-1] % 1
        knots = np.concatenate([self._knots, self._draw(passed)])
        self._knots = knots[passed:]
        return np.asarray(np.interp(places[:-1], np.arange(len(knots)), knots))

    def _draw(self, count: int) -> Real:
        # Straight lines between independent values hold two thirds of their variance.
        return self._rng.normal(0, math.sqrt(1.5), count)
