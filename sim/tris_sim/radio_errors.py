"""The errors of a bench's radios that change while it runs.

Captures and sweeps take no wall time, so they move a clock of the bench's own.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Real

DEAD_TIME_S = 0.3
"""The time between two captures: the transfer over USB, and the host's own work."""
LOOP_HZ = 100e3
"""Phase noise is flat within the synthesisers' loops, and falls beyond them."""
WANDER_HZ = 30.0
_FADE_EDGE = 0.2
"""A fade takes this share of its time to set in, and as much to lift."""
# The gain steps, the slow swing of the gain, and the tilt and bow at 0.17 sample rates from the LO.
_LEVEL_SIGMA_DB = math.hypot(0.08 / 3**0.5, 0.03 / 2**0.5, 0.17 * 0.3 / 3**0.5, 0.17**2 * 0.75)

Fault = Literal["feed lost", "deaf", "zeros"]
"""Nothing reaches the horn, though the feed says that it is on; the receiver gives only noise;
or it gives only zeros."""


@dataclass(frozen=True)
class _Change:
    at_s: float
    step: float
    slope_per_s: float


class RadioErrors:
    """The radio errors of a preset, drawn from the seed, and any that a test adds.

    Attributes:
        now_s: the bench's clock.
        controller_clock: a factor on the controller's rate, beyond the preset's.
        crosstalk: amplitude of the feed that reaches the receiver without passing the horn.
        cable_off: only that crosstalk arrives.
        phase_noise_rad: rms, of the receiver against the feed, within `LOOP_HZ`.
        wander_rad: the same, within `WANDER_HZ`.
        level_sigma_db: rms error of a level that is read, over all seeds.
    """

    def __init__(self, impairments: str, seed: int) -> None:
        self.now_s = 0.0
        self.controller_clock = 1.0
        self.crosstalk, self.cable_off = 0j, False
        self._changes: list[_Change] = []
        self._faults: list[tuple[Fault, float, float]] = []
        self._fades: list[tuple[complex, float, float]] = []
        self._drops: list[tuple[float, int]] = []
        # A stream of its own, so that the presets without these errors draw what they always did.
        self._rng = rng = np.random.default_rng([seed, 10])
        size = float(impairments == "indoor")
        self.phase_noise_rad = size * math.radians(0.6)
        self.wander_rad = size * math.radians(1.0)
        self._gain_errors_db = size * rng.uniform(-0.08, 0.08, 128)
        self._tilt_db, self._bow_db = size * rng.uniform(-0.3, 0.3), size * rng.uniform(-1, -0.5)
        self._breath_db, self._breath_rad = size * 0.03, rng.uniform(0, 2 * np.pi)
        self.level_sigma_db = size * _LEVEL_SIGMA_DB
        if size:
            self.drift(rng.choice([-1, 1]) * rng.uniform(0.5e-3, 1.5e-3))

    def redraw_phase_noise(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def step(self, ppm: float, after_s: float = 0.0) -> None:
        """Make the Pluto's crystal jump in frequency, `after_s` from now."""
        self._changes.append(_Change(self.now_s + after_s, 1e-6 * ppm, 0.0))

    def drift(self, ppm_per_s: float, after_s: float = 0.0) -> None:
        """Make the Pluto's crystal begin to drift, on top of any drift that it has."""
        self._changes.append(_Change(self.now_s + after_s, 0.0, 1e-6 * ppm_per_s))

    def fail(self, fault: Fault, after_s: float = 0.0, for_s: float = math.inf) -> None:
        self._faults.append((fault, self.now_s + after_s, self.now_s + after_s + for_s))

    def fade(self, depth_db: float, for_s: float, after_s: float = 0.0) -> None:
        """Someone walks through the path. The signal falls by so much, and its phase swings."""
        gain = 10 ** (-abs(depth_db) / 20) * np.exp(1j * self._rng.uniform(-np.pi / 2, np.pi / 2))
        self._fades.append((complex(gain), self.now_s + after_s, for_s))

    def drop_samples(self, count: int, after_s: float = 0.0) -> None:
        """A gapless reception loses so many samples in a row, and nothing says so."""
        self._drops.append((self.now_s + after_s, count))

    def repair(self) -> None:
        """End every fault."""
        self._faults.clear()
        self._fades.clear()
        self._drops.clear()

    def fading(self, time_s: Real) -> Complex | None:
        """Return the path's gain at these rising times, or None if it is 1 throughout."""
        gain = None
        for deepest, start_s, for_s in self._fades:
            if start_s < time_s[-1] and time_s[0] < start_s + for_s:
                inside_s = np.minimum(time_s - start_s, start_s + for_s - time_s)
                depth = np.sin(np.pi / 2 * np.clip(inside_s / (_FADE_EDGE * for_s), 0, 1)) ** 2
                gain = deepest**depth * (1 if gain is None else gain)
        return gain

    def dropped(self, start_s: float, rate_hz: float, count: int) -> Bools | None:
        """Return which of so many samples from `start_s` on are lost, or None if none are."""
        lost = None
        for at_s, samples in self._drops:
            first = math.ceil((at_s - start_s) * rate_hz - 1e-3)
            if first < count and first + samples > 0:
                lost = np.zeros(count, dtype=bool) if lost is None else lost
                lost[max(first, 0) : first + samples] = True
        return lost

    def crystal(self, time_s: float) -> float:
        """Give the crystal's relative frequency error, beyond the preset's."""
        begun = [change for change in self._changes if change.at_s <= time_s]
        return sum(change.step + change.slope_per_s * (time_s - change.at_s) for change in begun)

    def slip_s(self, time_s: Real) -> Real | None:
        """Give the time that the crystal gains on its rate at `time_s[0]`, or None if none."""
        slip_s = None
        for change in self._changes:
            since_s = np.maximum(time_s - max(change.at_s, time_s[0]), 0)
            step = change.step if change.at_s > time_s[0] else 0.0
            if since_s[-1] and (step or change.slope_per_s):
                gained_s = since_s * (step + change.slope_per_s / 2 * since_s)
                slip_s = gained_s if slip_s is None else slip_s + gained_s
        return slip_s

    def failing(self, fault: Fault, time_s: Real) -> Bools | None:
        """Tell at which of these rising times the fault is present, or give None if at none."""
        if self.cable_off and fault == "feed lost":
            return np.ones(len(time_s), dtype=bool)
        spans = [
            (start_s <= time_s) & (time_s < end_s)
            for kind, start_s, end_s in self._faults
            if kind == fault and start_s <= time_s[-1] and end_s > time_s[0]
        ]
        return np.any(spans, axis=0) if spans else None

    def gain_error(self, gain_db: float) -> float:
        """Give the true over the nominal power gain. Each step is a little off, and all drift."""
        breath_db = self._breath_db * math.sin(self.now_s / 20 + self._breath_rad)
        return float(10 ** ((self._gain_errors_db[round(gain_db) % 128] + breath_db) / 10))

    @property
    def flat(self) -> bool:
        return not (self._tilt_db or self._bow_db)

    def response(self, frequencies: Real) -> Real:
        """Give the receiver's amplitude gain at offsets from its LO, in sample rates."""
        return 10 ** ((self._tilt_db * frequencies + self._bow_db * frequencies**2) / 20)

    def phase_noise(self, count: int, rate_hz: float) -> Real | None:
        """Draw (count,) samples of phase noise in radians, or give None if there is none."""
        phase_rad = None
        for rms_rad, width_hz in ((self.phase_noise_rad, LOOP_HZ), (self.wander_rad, WANDER_HZ)):
            if rms_rad:
                # Straight lines between independent values hold two thirds of their variance.
                knots = np.arange(count) * (2 * width_hz / rate_hz) + self._rng.random()
                values = self._rng.normal(0, rms_rad * math.sqrt(1.5), int(knots[-1]) + 2)
                part = np.interp(knots, np.arange(len(values)), values)
                phase_rad = part if phase_rad is None else phase_rad + part
        return phase_rad
