"""The state that all the simulated devices share: what feeds the horn, and where the probe is."""

import math
import threading
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.table import Table
from tris_sim.clock import BenchClock
from tris_sim.echoes import Scatterer
from tris_sim.optics import Optics, place
from tris_sim.pacer import SimPacer
from tris_sim.propagation import MovingEcho, Propagation
from tris_sim.radio_errors import RadioErrors
from tris_sim.surface import Surface
from tris_sim.truth import Truth
from tris_sim.waveform import Staircase


class Pins(Protocol):
    """An emulated controller."""

    @property
    def output(self) -> Table:
        """The table on the pins, which is the same object until it changes."""

    def receive(self, data: bytes, /) -> bytes:
        """Take bytes from the host and return the answer."""


@dataclass(frozen=True)
class Tone:
    """A carrier at the horn, at its true frequency."""

    frequency_hz: float
    power_w: float


@dataclass(eq=False)
class Room:
    """The state that the devices share. Each holds `lock` for the whole of a command."""

    truth: Truth
    optics: Optics
    surface: Surface
    propagation: Propagation
    controller: Pins
    noise_density_w_hz: float
    rng: np.random.Generator
    radio_errors: RadioErrors
    slip_rng: np.random.Generator

    def __post_init__(self) -> None:
        self.lock = threading.RLock()
        self.probe = (0.0, 0.0, 1.0)
        self.peak_feed_power_w = 0.0
        self.captures = 0
        self.sources: dict[object, list[Tone]] = {}
        self.slip_m = np.zeros(3)
        self.clock = BenchClock(self.radio_errors)
        self.pacer = SimPacer(self.controller, self.clock, self._controller_clock)
        self.scatterers: tuple[Scatterer, ...] = ()
        self.scatterers_since_s = 0.0

    def _controller_clock(self) -> float:
        return self.truth.controller_clock * self.radio_errors.controller_clock

    @property
    def tones(self) -> list[Tone]:
        with self.lock:
            return [tone for tones in self.sources.values() for tone in tones]

    @property
    def feed_power_w(self) -> float:
        return math.fsum(tone.power_w for tone in self.tones)

    def radiate(self, source: object, tones: list[Tone]) -> None:
        """Replace all that one source sends into the horn."""
        level = self.truth.feed_level
        with self.lock:
            self.sources[source] = [Tone(t.frequency_hz, t.power_w * level) for t in tones]
            self.peak_feed_power_w = max(self.peak_feed_power_w, self.feed_power_w)

    def place_probe(self, azimuth_rad: float, elevation_rad: float, distance_m: float) -> None:
        if not (math.isfinite(azimuth_rad + elevation_rad + distance_m) and distance_m > 0):
            raise InputError(
                f"the probe cannot stand at ({azimuth_rad} rad, {elevation_rad} rad, "
                f"{distance_m} m). Give finite angles and a distance above zero."
            )
        spot = azimuth_rad, elevation_rad, distance_m
        if self.truth.probe_slip_m and spot != self.probe:
            self.slip_m = self.slip_rng.normal(0, self.truth.probe_slip_m / math.sqrt(3), 3)
        self.probe = spot

    @property
    def true_probe(self) -> tuple[float, float, float]:
        """The probe's true position, which may miss `probe`, where it was sent."""
        if not self.slip_m.any():
            return self.probe
        x, y, z = place(*self.probe) + self.slip_m
        return math.atan2(x, z), math.atan2(y, math.hypot(x, z)), math.hypot(x, y, z)

    def field(self) -> Staircase:
        """Give the present field at the probe, slot by slot, with the echoes of all that stands."""
        time_s = self.radio_errors.now_s - self.scatterers_since_s
        standing = (s for s in self.scatterers if not (s.moves or s.is_hidden(time_s)))
        echoes = tuple((s.at(time_s), s.rcs_m2) for s in standing)
        return self.propagation.field(self.controller.output, self.true_probe, echoes)

    def moving_echoes(self, time_s: Real) -> list[MovingEcho]:
        """Give the echoes that `field` leaves out, at these times of the bench's clock."""
        table, time_s = self.controller.output, time_s - self.scatterers_since_s
        return [
            self.propagation.moving_echo(table, self.true_probe, scatterer, time_s)
            for scatterer in self.scatterers
            if scatterer.moves
        ]

    def s21(self, frequencies_hz: Real) -> Complex:
        """Give the (F,) S21 from horn to probe. For a table that switches, it is the carrier's."""
        return self.propagation.across(self.controller.output, self.true_probe, frequencies_hz)

    def supply_power_w(self) -> float:
        """Give what the transmitter draws: circuits, amplifier, and the charge of each edge."""
        truth, table = self.truth, self.controller.output
        levels = table.levels
        periods = levels.reshape(len(levels) // table.period_slots, table.period_slots, -1)
        # A frame is the table once through, and each period's own loop for every further repeat.
        toggles = np.count_nonzero(levels != np.roll(levels, 1, axis=0))
        toggles += (table.repeats - 1) * np.count_nonzero(periods != np.roll(periods, 1, axis=1))
        frames_a_second = table.slot_rate_hz / (len(levels) * table.repeats)
        switching_w = truth.toggle_energy_j * toggles * frames_a_second
        amplifier_w = self.feed_power_w / truth.amplifier_efficiency
        return float(truth.idle_power_w + amplifier_w + switching_w)
