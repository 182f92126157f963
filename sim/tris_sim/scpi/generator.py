"""A signal generator, cabled without loss to the horn."""

from tris_sim.knob import Knob
from tris_sim.room import Room, Tone
from tris_sim.scpi.instrument import Instrument, number, switch

FREQUENCY_RANGE_HZ = (9e3, 6e9)
LEVEL_RANGE_DBM = (-110.0, 20.0)
LEVEL_STEP_DB = 0.02
PULSE_DUTY = 0.5


class SimGenerator(Instrument):
    """Starts with its output off, but at full level.

    Attributes:
        output_on: the RF key.
        frequency_hz, level_dbm: what is at the connector.
        level_offset_db: added to that level in every command and reply, to stand for a pad or an
            amplifier downstream.
        pulse_modulation: chops the carrier. Of the pulse train, only the central line is sent.
    """

    VENDORS = ("generic", "keysight", "rohde-schwarz", "rigol")

    output_on = Knob[bool]()
    frequency_hz = Knob[float]()
    level_dbm = Knob[float]()
    pulse_modulation = Knob[bool]()

    def __init__(self, room: Room, vendor: str) -> None:
        super().__init__(room, "generator", vendor)
        self._vendor = vendor
        self._reset("")
        self._level_dbm = LEVEL_RANGE_DBM[1]
        level = "[SOURce:]LEVel" if vendor == "rigol" else "[SOURce:]POWer[:LEVel][:AMPLitude]"
        self.handlers |= {
            "*RST": self._reset,
            "[SOURce:]FREQuency[:CW]": self._set_frequency,
            "[SOURce:]FREQuency[:CW]?": self._show_frequency,
            level: self._set_level,
            level + "?": lambda _: self._level_dbm + self.level_offset_db,
            "OUTPut[:STATe]": lambda state: setattr(self, "output_on", switch(state)),
            "OUTPut[:STATe]?": lambda _: int(self._output_on),
        }
        if vendor != "generic":
            master = "OUTPut:MODulation" if vendor == "keysight" else "[SOURce:]MODulation"
            self.handlers |= {
                master + "[:STATe]": self._allow_modulation,
                master + "[:STATe]?": lambda _: int(self._pulse_modulation),
            }

    def _reset(self, _: str) -> None:
        self._frequency_hz, self._level_dbm, self.level_offset_db = 1e9, LEVEL_RANGE_DBM[0], 0.0
        self._output_on = self._pulse_modulation = False
        self._radiate()

    def _set_frequency(self, argument: str) -> None:
        self.frequency_hz = self.clamp(number(argument), *FREQUENCY_RANGE_HZ)

    def _show_frequency(self, _: str) -> float | str:
        if self._vendor != "rigol":
            return self._frequency_hz
        # As on its display: 3.500 000 000 00GHz.
        size, unit = (1e9, "GHz") if self._frequency_hz >= 1e9 else (1e6, "MHz")
        whole, decimals = f"{self._frequency_hz / size:.11f}".split(".")
        return f"{whole}.{' '.join(decimals[at : at + 3] for at in range(0, 11, 3))}{unit}"

    def _set_level(self, argument: str) -> None:
        level_dbm = self.clamp(number(argument) - self.level_offset_db, *LEVEL_RANGE_DBM)
        self.level_dbm = round(round(level_dbm / LEVEL_STEP_DB) * LEVEL_STEP_DB, 2)

    def _allow_modulation(self, argument: str) -> None:
        self.pulse_modulation &= switch(argument)

    def _radiate(self) -> None:
        frequency_hz = self._frequency_hz * self.room.truth.generator_clock
        share = PULSE_DUTY**2 if self._pulse_modulation else 1.0
        tone = Tone(frequency_hz, share * 1e-3 * 10 ** (self._level_dbm / 10))
        self.room.radiate(self, [tone] if self._output_on else [])
