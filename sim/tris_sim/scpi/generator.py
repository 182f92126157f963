"""A signal generator, cabled without loss to the horn."""

from tris_sim.room import Room, Tone
from tris_sim.scpi.instrument import Instrument, number, switch

FREQUENCY_RANGE_HZ = (9e3, 6e9)
LEVEL_RANGE_DBM = (-110.0, 20.0)
LEVEL_STEP_DB = 0.02


class SimGenerator(Instrument):
    """Starts with its output off, but at full level."""

    VENDORS = ("generic", "keysight", "rohde-schwarz", "rigol")

    def __init__(self, room: Room, vendor: str) -> None:
        super().__init__(room, "generator", vendor)
        self._frequency_hz, self._level_dbm, self._on = 1e9, LEVEL_RANGE_DBM[1], False
        level = "[SOURce:]LEVel" if vendor == "rigol" else "[SOURce:]POWer[:LEVel][:AMPLitude]"
        self.handlers |= {
            "[SOURce:]FREQuency[:CW]": self._set_frequency,
            "[SOURce:]FREQuency[:CW]?": lambda _: self._frequency_hz,
            level: self._set_level,
            level + "?": lambda _: self._level_dbm,
            "OUTPut[:STATe]": self._set_output,
            "OUTPut[:STATe]?": lambda _: int(self._on),
        }

    def _set_frequency(self, argument: str) -> None:
        self._frequency_hz = self.clamp(number(argument), *FREQUENCY_RANGE_HZ)
        self._radiate()

    def _set_level(self, argument: str) -> None:
        steps = round(self.clamp(number(argument), *LEVEL_RANGE_DBM) / LEVEL_STEP_DB)
        self._level_dbm = round(steps * LEVEL_STEP_DB, 2)
        self._radiate()

    def _set_output(self, argument: str) -> None:
        self._on = switch(argument)
        self._radiate()

    def _radiate(self) -> None:
        frequency_hz = self._frequency_hz * self.room.truth.generator_clock
        tone = Tone(frequency_hz, 1e-3 * 10 ** (self._level_dbm / 10))
        self.room.radiate(self, [tone] if self._on else [])
