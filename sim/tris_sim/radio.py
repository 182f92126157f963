"""The receive path of a Pluto, from the probe's port to the converter's numbers."""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex
from tris_sim.room import Room
from tris_sim.waveform import Staircase, sample

FULL_SCALE = 2047
LO_RANGE_HZ = {"stock": (325_000_000, 3_800_000_000), "ad9364": (70_000_000, 6_000_000_000)}
SAMPLE_RATE_RANGE_HZ = (520_833, 61_440_000)
MOST_SAMPLES = 1 << 24
OWN_NOISE_W_HZ = 1e-20
CONVERTER_NOISE = (0.5 / FULL_SCALE) ** 2
TRACKING_REACH_HZ = 5e3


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
    """Offset from the LO in hertz, and watts at the horn."""
    rate_hz: float
    gain_db: float

    @classmethod
    def now(cls, room: Room, lo_hz: float, rate_hz: float, gain_db: float) -> "Exposure":
        clock = room.truth.pluto_clock
        carriers = [(tone.frequency_hz - lo_hz * clock, tone.power_w) for tone in room.tones]
        return cls(room, room.field(), carriers, rate_hz * clock, gain_db)

    def develop(self, count: int) -> Complex:
        """(count,) samples, with I and Q each within -1 and +1."""
        room, truth = self.room, self.room.truth
        scale_per_w = (
            1e3 * truth.receiver_level * 10 ** ((self.gain_db - truth.power_offset_db) / 10)
        )
        noise = room.noise_density_w_hz * self.rate_hz * scale_per_w
        if truth.real_radio:
            noise += OWN_NOISE_W_HZ * self.rate_hz * scale_per_w + CONVERTER_NOISE
        parts = room.rng.standard_normal(2 * count, dtype=np.float32)
        parts *= math.sqrt(noise / 2)
        iq = parts.view(np.complex64)

        start = room.rng.uniform(0, self.field.slots)
        for offset_hz, power_w in self.carriers:
            phase = complex(np.exp(2j * np.pi * room.rng.random()))
            wave = sample(self.field, start, offset_hz / self.rate_hz, self.rate_hz, count)
            iq += math.sqrt(power_w * scale_per_w) * phase * wave

        if truth.real_radio:
            if any(abs(offset_hz) < TRACKING_REACH_HZ for offset_hz, _ in self.carriers):
                _track(iq)
            iq += truth.iq_image * iq.conj() + truth.dc_spur
            parts[:] = np.rint(parts * FULL_SCALE) / FULL_SCALE
        np.clip(parts, -1, 1, out=parts)
        room.captures += 1
        return iq


def _track(iq: Complex) -> None:
    """The tracking loops take a carrier on the LO for DC, and its mirror harmonics for an image."""
    iq -= iq.mean()
    iq -= np.mean(iq**2) / (2 * np.mean(np.abs(iq) ** 2)) * iq.conj()
