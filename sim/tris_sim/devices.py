"""A feed, a receiver and a supply that are called directly, with no wire between."""

import math
from collections.abc import Iterator

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_sim import radio
from tris_sim.radio_errors import DEAD_TIME_S
from tris_sim.reception import Reception
from tris_sim.room import Room, Tone


class _Device:
    simulated = True

    def __init__(self, room: Room, name: str) -> None:
        self._room = room
        self.identity = f"tris-sim {name}"

    def close(self) -> None:
        """Do nothing, since there is no connection to close."""


def _require(name: str, value: float, limits: tuple[float, float], unit: str) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f"a {name} of {value:,.10g} {unit} is outside the simulated radio's range "
            f"({limits[0]:,.10g} to {limits[1]:,.10g} {unit}). Choose one within it."
        )


class SimFeed(_Device):
    """A feed that shares its clock with the receiver, as the two halves of a Pluto do."""

    def on(self, carrier_hz: float, power_w: float) -> float:
        if not 0 < power_w < math.inf:
            raise InputError(f"the feed cannot send {power_w} W. Ask for a power above zero.")
        self._room.radiate(self, [Tone(carrier_hz * self._room.truth.pluto_clock, power_w)])
        return power_w

    def off(self) -> None:
        self._room.radiate(self, [])


class SimReceiver(_Device):
    """A Pluto that tunes to any frequency, as one behind a converter does."""

    _center_hz = 2.4e9
    _rate_hz = 30.72e6

    def tune(self, center_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        _require("sample rate", sample_rate_hz, radio.SAMPLE_RATE_RANGE_HZ, "S/s")
        self._center_hz, self._rate_hz = float(round(center_hz)), float(round(sample_rate_hz))
        return self._center_hz, self._rate_hz

    def gain_range_db(self) -> tuple[float, float]:
        return radio.gain_range_db(self._center_hz)

    def read(self, samples: int, gain_db: float) -> Complex:
        self._require_capture(samples, gain_db)
        clock = self._room.clock
        taken_s = samples / self._rate_hz + samples / clock.samples_a_second
        with self._room.lock, clock.device_takes(taken_s):
            if self._room.pacer.stream:
                iq = next(self.blocks(samples, gain_db))
                clock.wait(DEAD_TIME_S)
                return iq.astype(complex)
            return self._expose(gain_db).develop(samples).astype(complex)

    def blocks(self, samples: int, gain_db: float) -> Iterator[Complex]:
        """Yield consecutive blocks of complex64 samples for ever. Lost samples leave no sign."""
        self._require_capture(samples, gain_db)
        reception = Reception(lambda: self._expose(gain_db))
        while True:
            yield reception.take(samples)

    def _require_capture(self, samples: int, gain_db: float) -> None:
        _require("capture", samples, (1, radio.MOST_SAMPLES), "samples")
        _require("gain", gain_db, self.gain_range_db(), "dB")

    def _expose(self, gain_db: float) -> radio.Exposure:
        return radio.Exposure.now(self._room, self._center_hz, self._rate_hz, gain_db)


class SimSupply(_Device):
    """A supply that reads what the whole transmitter draws."""

    def power_w(self) -> float:
        return self._room.supply_power_w()
