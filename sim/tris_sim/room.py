"""The state that all the simulated devices share: what feeds the horn, and where the probe is."""

import math
import threading
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.table import Table
from tris_sim.optics import Optics, place
from tris_sim.radio_errors import RadioErrors
from tris_sim.surface import Surface
from tris_sim.truth import Truth
from tris_sim.waveform import Staircase


class Pins(Protocol):
    """An emulated controller."""

    @property
    def output(self) -> Table:
        """What is on the pins: the same object until it changes."""

    def receive(self, data: bytes, /) -> bytes:
        """Take bytes from the host and return the answer."""


@dataclass(frozen=True)
class Tone:
    """A carrier at the horn, at its true frequency."""

    frequency_hz: float
    power_w: float


@dataclass(eq=False)
class Room:
    """Devices hold `lock` for the whole of a command, so that each is one step to the others."""

    truth: Truth
    optics: Optics
    surface: Surface
    controller: Pins
    illumination: Complex
    antenna_gain: float
    noise_density_w_hz: float
    rng: np.random.Generator
    radio_errors: RadioErrors

    def __post_init__(self) -> None:
        self.lock = threading.RLock()
        self.probe = (0.0, 0.0, 1.0)
        self.peak_feed_power_w = 0.0
        self.captures = 0
        self._sources: dict[object, list[Tone]] = {}
        self._decoded: tuple[Table, Complex] | None = None

    @property
    def tones(self) -> list[Tone]:
        with self.lock:
            return [tone for tones in self._sources.values() for tone in tones]

    @property
    def feed_power_w(self) -> float:
        return math.fsum(tone.power_w for tone in self.tones)

    def radiate(self, source: object, tones: list[Tone]) -> None:
        """Replace all that one source sends into the horn."""
        level = self.truth.feed_level
        with self.lock:
            self._sources[source] = [Tone(t.frequency_hz, t.power_w * level) for t in tones]
            self.peak_feed_power_w = max(self.peak_feed_power_w, self.feed_power_w)

    def place_probe(self, azimuth_rad: float, elevation_rad: float, distance_m: float) -> None:
        if not (math.isfinite(azimuth_rad + elevation_rad + distance_m) and distance_m > 0):
            raise InputError(
                f"the probe cannot stand at ({azimuth_rad} rad, {elevation_rad} rad, "
                f"{distance_m} m). Give finite angles and a distance above zero."
            )
        self.probe = (azimuth_rad, elevation_rad, distance_m)

    def transfer(self, azimuth_rad: float, elevation_rad: float, distance_m: float) -> Complex:
        """(N,) from the horn's port to the probe's, through each unit at a transmission of 1."""
        truth = self.truth
        probe_m = place(azimuth_rad, elevation_rad, distance_m)
        onward = self.optics.to_probe(
            probe_m, self.antenna_gain, truth.scatterers_m, truth.reflections
        )
        return self.illumination * truth.unit_errors * onward

    def field(self) -> Staircase:
        """The field at the probe now, slot by slot."""
        table = self.controller.output
        if self._decoded is None or self._decoded[0] is not table:
            self._decoded = table, self.surface.transmissions(table.levels)
        return Staircase(
            np.einsum("sn,n->s", self._decoded[1], self.transfer(*self.probe)),
            table.slot_rate_hz * self.truth.controller_clock,
            self.truth.rise_time_s,
            table.period_slots,
            table.repeats,
        )

    def supply_power_w(self) -> float:
        """What the transmitter draws: circuits, amplifier, and the charge moved by each edge."""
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
