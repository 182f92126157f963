"""The receive path of a Pluto, from the probe's port to the converter's numbers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_sim.radio_errors import DEAD_TIME_S
from tris_sim.room import Room, Tone
from tris_sim.scpi.instrument import Instrument
from tris_sim.waveform import Staircase, sample, turns

FULL_SCALE = 2047
LO_RANGE_HZ = {"stock": (325_000_000, 3_800_000_000), "ad9364": (70_000_000, 6_000_000_000)}
SAMPLE_RATE_RANGE_HZ = (520_833, 61_440_000)
MOST_SAMPLES = 1 << 24
OWN_NOISE_W_HZ = 1e-20
CONVERTER_NOISE = (0.5 / FULL_SCALE) ** 2
TRACKING_REACH_HZ = 5e3
ECHO_STEP_S = 2e-4
"""A moving echo's phase is worked out this often: 2 degrees at 3.5 GHz and 1 m/s."""


def gain_range_db(lo_hz: float) -> tuple[int, int]:
    if lo_hz <= 1.3e9:
        return -1, 73
    return (-3, 71) if lo_hz <= 4e9 else (-10, 62)


@dataclass(frozen=True, eq=False)
class Exposure:
    """All that decides a capture, fixed at the moment when it began."""

    room: Room
    field: Staircase
    carriers: list[tuple[float, float]]
    """Each carrier's offset from the LO in hertz, and its power at the horn in watts."""
    foreign_hz: float
    """The LO, if the feed does not share the radio's crystal; else 0."""
    rate_hz: float
    gain_db: float

    @classmethod
    def now(cls, room: Room, lo_hz: float, rate_hz: float, gain_db: float) -> "Exposure":
        clock = room.truth.pluto_clock
        carriers = [(tone.frequency_hz - lo_hz * clock, tone.power_w) for tone in room.tones]
        foreign_hz = lo_hz if _generator_feeds(room) else 0.0
        return cls(room, _field(room), carriers, foreign_hz, rate_hz * clock, gain_db)

    def develop(self, count: int) -> Complex:
        """(count,) samples, with I and Q each within -1 and +1."""
        errors = self.room.radio_errors
        time_s = errors.now_s + np.arange(count) / self.rate_hz
        iq = self.noise(count)
        iq += math.sqrt(self.scale_per_w) * self._signal(time_s)
        if not errors.flat:
            iq[:] = np.fft.ifft(
                np.fft.fft(iq) * errors.response(np.fft.fftfreq(count)).astype(np.float32)
            )
        self.convert(iq, time_s)
        self.room.captures += 1
        errors.now_s = time_s[-1] + DEAD_TIME_S
        return iq

    @property
    def scale_per_w(self) -> float:
        """The power of the samples for one watt at the receiver's port."""
        truth = self.room.truth
        level = truth.receiver_level * self.room.radio_errors.gain_error(self.gain_db)
        return float(1e3 * level * 10 ** ((self.gain_db - truth.power_offset_db) / 10))

    def noise(self, count: int) -> Complex:
        """Draw (count,) samples of the room's and the radio's white noise."""
        room, scale_per_w = self.room, self.scale_per_w
        noise = room.noise_density_w_hz * self.rate_hz * scale_per_w
        if room.truth.real_radio:
            noise += OWN_NOISE_W_HZ * self.rate_hz * scale_per_w + CONVERTER_NOISE
        parts = room.rng.standard_normal(2 * count, dtype=np.float32)
        parts *= math.sqrt(noise / 2)
        return parts.view(np.complex64)

    def convert(self, iq: Complex, time_s: Real) -> None:
        """Give complex64 samples the faults of the mixer and the converter, in place."""
        truth, errors, parts = self.room.truth, self.room.radio_errors, iq.view(np.float32)
        if truth.real_radio:
            if any(abs(offset_hz) < TRACKING_REACH_HZ for offset_hz, _ in self.carriers):
                _track(iq)
            iq += truth.iq_image * iq.conj() + truth.dc_spur
            parts[:] = np.rint(parts * FULL_SCALE) / FULL_SCALE
        np.clip(parts, -1, 1, out=parts)
        if (stopped := errors.failing("zeros", time_s)) is not None:
            iq[stopped] = 0

    def _signal(self, time_s: Real) -> Complex:
        """Compute the signal at the receiver's port, in sqrt(W)."""
        rng, errors, count = self.room.rng, self.room.radio_errors, len(time_s)
        signal = np.zeros(count, dtype=np.complex64)
        start = rng.uniform(0, self.field.slots)
        lost = errors.failing("feed lost", time_s)
        step = max(round(ECHO_STEP_S * self.rate_hz), 1)
        paths = [
            (replace(self.field, values=values.astype(complex), late=None), gains)
            for echo in self.room.moving_echoes(time_s[::step] + step / 2 / self.rate_hz)
            for values, gains in zip(echo.fields.T, echo.gains.T, strict=True)
            if gains.any()
        ]
        held = np.arange(count if paths else 0) // step
        for offset_hz, power_w in self.carriers:
            offset = (offset_hz - self.foreign_hz * errors.crystal(time_s[0])) / self.rate_hz
            wave = sample(self.field, start, offset, self.rate_hz, count)
            for path, gains in paths:
                wave += gains[held] * sample(path, start, offset, self.rate_hz, count)
            if lost is not None:
                wave[lost] = 0
            if (fading := errors.fading(time_s)) is not None:
                wave *= fading
            if errors.crosstalk:
                leak = Staircase(np.array([errors.crosstalk]), 0.0, 0.0)
                wave += sample(leak, 0.0, offset, self.rate_hz, count)
            signal += math.sqrt(power_w) * complex(np.exp(2j * np.pi * rng.random())) * wave
        if self.foreign_hz and (slip_s := errors.slip_s(time_s)) is not None:
            signal *= turns(-self.foreign_hz * slip_s)
        if (phase_rad := errors.phase_noise(count, self.rate_hz)) is not None:
            signal *= turns(phase_rad / (2 * np.pi))
        if (deaf := errors.failing("deaf", time_s)) is not None:
            signal[deaf] = 0
        return signal


def swept(room: Room, sweep_s: float) -> tuple[Staircase, list[Tone]]:
    """Give the field and the tones that an analyser meets in a sweep of `sweep_s`."""
    errors, field = room.radio_errors, _field(room)
    now_s = np.array([errors.now_s])
    errors.now_s += sweep_s
    if errors.failing("deaf", now_s) is not None:
        return field, []
    if errors.failing("feed lost", now_s) is not None:
        field = Staircase(np.zeros(1, dtype=complex), 0.0, 0.0)
    clock = 1.0 if _generator_feeds(room) else 1 + errors.crystal(now_s[0])
    return (
        replace(field, values=field.values + errors.crosstalk),
        [Tone(tone.frequency_hz * clock, tone.power_w) for tone in room.tones],
    )


def _field(room: Room) -> Staircase:
    field = room.field()
    return replace(field, slot_rate_hz=field.slot_rate_hz * room.radio_errors.controller_clock)


def _generator_feeds(room: Room) -> bool:
    """Tell whether the feed has a crystal of its own, as a generator or a second radio does."""
    return any(
        tones and (isinstance(source, Instrument) or getattr(source, "own_crystal", False))
        for source, tones in room.sources.items()
    )


def _track(iq: Complex) -> None:
    """Apply the DC and image tracking loops, which mistake a carrier on the LO for DC."""
    iq -= iq.mean()
    iq -= np.mean(iq**2) / (2 * np.mean(np.abs(iq) ** 2)) * iq.conj()
