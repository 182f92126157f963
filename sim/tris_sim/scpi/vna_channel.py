"""The settings of a network analyser's channel that its frequency and level do not show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tris_sim.scpi.instrument import Handler, number, switch

POWER_CALIBRATION_DB = 6.5
"""A stored power calibration makes up for the loss of the last user's cable and pad."""
OPEN_LOOP_DB = 2.0
LEAST_UNATTENUATED_DBM = -25.0
RECEIVER_LEVELLING_DB = 4.0
FREQUENCY_OFFSET_HZ = 140e6
SEGMENT_HZ, SEGMENT_DBM = 2.4e9, 7.0
"""Where a segment table or a power sweep takes the source, whatever the centre and the level."""
PULSE_DUTY = 0.25
FIXTURE_GAIN, EXTENSION_GAIN = 1.6, 1.2


@dataclass
class Channel:
    """Each field starts at its preset value. Words are stored in SCPI's short form."""

    sweep_type: str = "LIN"
    slope_on: bool = False
    slope_db_ghz: float = 0.0
    ports_coupled: bool = True
    port_1_dbm: float = 0.0
    """Port 1's own level, which counts once the ports are uncoupled."""
    offset_db: float = 0.0
    offset_is_level: bool = False
    """Rohde & Schwarz's ONLY mode, in which the offset is taken from 0 dBm."""
    power_calibration: bool = False
    calibration_offset_db: float = 0.0
    automatic_attenuator: bool = True
    """Without it, the source cannot go low enough, and runs unlevelled at its least level."""
    levelling: str = "INT"
    receiver_levelling: bool = False
    frequency_offset: bool = False
    conversion: str = "FUND"
    port_1_conversion: tuple[float, float, float] = (1, 1, 0)
    port_2_conversion: tuple[float, float, float] = (1, 1, 0)
    pulse_mode: str = "OFF"
    pulse_modulator: bool = False
    port_1_mode: str = "AUTO"
    port_1_enabled: bool = True
    port_2_mode: str = "AUTO"
    port_2_permanent: bool = False
    measuring: bool = True
    point_trigger: bool = False
    point_delay_s: float = 0.0
    averaging: bool = False
    corrected: bool = False
    fixture: bool = False
    port_extension: bool = False

    def source_hz(self, center_hz: float) -> float:
        if self.sweep_type != "LIN":
            return SEGMENT_HZ
        numerator, denominator, offset_hz = self.port_1_conversion
        shifted = self.frequency_offset or self.conversion != "FUND"
        return center_hz * numerator / denominator + offset_hz + shifted * FREQUENCY_OFFSET_HZ

    def source_w(self, center_hz: float, level_dbm: float) -> float:
        """What leaves port 1 while the output is on."""
        if self.port_1_mode == "OFF" or not self.port_1_enabled:
            return 0.0
        dbm = level_dbm if self.ports_coupled else self.port_1_dbm
        dbm = SEGMENT_DBM if self.sweep_type != "LIN" else dbm
        dbm = dbm if self.automatic_attenuator else max(dbm, LEAST_UNATTENUATED_DBM)
        dbm = self.offset_db + (0.0 if self.offset_is_level else dbm)
        dbm += self.slope_on * self.slope_db_ghz * center_hz / 1e9
        dbm += self.power_calibration * POWER_CALIBRATION_DB - self.calibration_offset_db
        dbm += (self.levelling == "OPEN") * OPEN_LOOP_DB
        dbm += self.receiver_levelling * RECEIVER_LEVELLING_DB
        return 1e-3 * 10 ** (dbm / 10)

    @property
    def port_2_sends(self) -> bool:
        return self.port_2_mode == "ON" or self.port_2_permanent

    def reading_gain(self, center_hz: float) -> float:
        """The factor that these settings put on S21."""
        if self.source_hz(center_hz) != center_hz or self.port_2_conversion != (1, 1, 0):
            return 0.0  # the receiver listens elsewhere
        pulsed = self.pulse_mode != "OFF" or self.pulse_modulator
        return PULSE_DUTY**pulsed * FIXTURE_GAIN**self.fixture * EXTENSION_GAIN**self.port_extension


def _word(*choices: str) -> Callable[[str], str]:
    return lambda text: {c: c for c in choices if text.startswith(c)}.popitem()[1]


def _conversion(text: str) -> tuple[float, ...]:
    numerator, denominator, offset_hz, _ = (part.strip() for part in text.split(","))
    return number(numerator), number(denominator), number(offset_hz)


_Table = dict[str, tuple[str, Callable[[str], Any]]]
_SENSE, _POWER = "[SENSe[1]:]", "SOURce[1]:POWer"
_ALL: _Table = {
    _SENSE + "SWEep:TYPE": ("sweep_type", _word("LIN", "SEGM", "POW")),
    _SENSE + "AVERage[:STATe]": ("averaging", switch),
    _SENSE + "CORRection[:STATe]": ("corrected", switch),
}
_KEYSIGHT: _Table = _ALL | {
    _POWER + "[:LEVel]:SLOPe:STATe": ("slope_on", switch),
    _POWER + "[:LEVel]:SLOPe[:DATA]": ("slope_db_ghz", number),
    _SENSE + "CORRection:EXTension[:STATe]": ("port_extension", switch),
    "CALCulate[1]:FSIMulator:STATe": ("fixture", switch),
}
_ENA: _Table = _KEYSIGHT | {
    _POWER + ":PORT:COUPle": ("ports_coupled", switch),
    _POWER + ":PORT[1]": ("port_1_dbm", number),
    _POWER + ":PORT[1]:CORRection[:STATe]": ("power_calibration", switch),
    _SENSE + "OFFSet[:STATe]": ("frequency_offset", switch),
    "TRIGger[:SEQuence]:POINt": ("point_trigger", switch),
}
_SETTINGS: dict[str, _Table] = {
    "generic": _ENA,
    "copper-mountain": _ENA | {_SENSE + "SWEep:POINt:TIME": ("point_delay_s", number)},
    "keysight": _KEYSIGHT
    | {
        _POWER + "[1]:CORRection[:STATe]": ("power_calibration", switch),
        _POWER + "[1]:CORRection:OFFSet[:MAGNitude]": ("calibration_offset_db", number),
        _POWER + "[1]:ATTenuation:AUTO": ("automatic_attenuator", switch),
        _POWER + "[1]:ALC[:MODE]": ("levelling", _word("INT", "OPEN")),
        _POWER + "[1]:ALC[:MODE]:RECeiver[:STATe]": ("receiver_levelling", switch),
        _POWER + "[1]:MODE": ("port_1_mode", _word("AUTO", "ON", "OFF")),
        _POWER + "2:MODE": ("port_2_mode", _word("AUTO", "ON", "OFF")),
        "SOURce[1]:PULSe[1]:MODulator[:STATe]": ("pulse_modulator", switch),
        _SENSE + "SWEep:PULSe:MODE": ("pulse_mode", _word("OFF", "STD", "PROF")),
        _SENSE + "FOM[:STATe]": ("frequency_offset", switch),
    },
    "rohde-schwarz": _ALL
    | {
        _POWER + "[1]:CORRection:STATe": ("power_calibration", switch),
        _POWER + "[1][:LEVel][:IMMediate]:SLOPe": ("slope_db_ghz", number),
        _POWER + "[1]:STATe": ("port_1_enabled", switch),
        _POWER + "2:PERManent[:STATe]": ("port_2_permanent", switch),
        "SOURce[1]:FREQuency[1]:CONVersion:ARBitrary:IFRequency": (
            "port_1_conversion",
            _conversion,
        ),
        "SOURce[1]:FREQuency2:CONVersion:ARBitrary:IFRequency": ("port_2_conversion", _conversion),
        _SENSE + "FREQuency:CONVersion": ("conversion", _word("FUND", "MIX")),
        "CONFigure:CHANnel[1]:MEASure[:STATe]": ("measuring", switch),
    },
}


def channel_handlers(
    vendor: str, channel: Callable[[], Channel], changed: Callable[[], None]
) -> dict[str, Handler]:
    """Give the command and the query of each setting that this vendor's analysers have."""

    def pair(notation: str, field: str, parse: Callable[[str], Any]) -> dict[str, Handler]:
        def write(argument: str) -> None:
            setattr(channel(), field, parse(argument))
            changed()

        return {notation: write, notation + "?": lambda _: _shown(getattr(channel(), field))}

    def set_offset(argument: str) -> None:
        size, mode = (part.strip() for part in argument.split(","))
        channel().offset_is_level = {"ONLY": True, "CPAD": False}[mode[:4]]
        channel().offset_db = number(size)
        changed()

    handlers: dict[str, Handler] = {}
    for notation, (field, parse) in _SETTINGS[vendor].items():
        handlers |= pair(notation, field, parse)
    if vendor == "rohde-schwarz":
        offset = _POWER + "[1][:LEVel][:IMMediate]:OFFSet"
        handlers[offset] = set_offset
        handlers[offset + "?"] = lambda _: (
            f"{channel().offset_db:g},{'ONLY' if channel().offset_is_level else 'CPAD'}"
        )
    return handlers


def _shown(value: object) -> object:
    if isinstance(value, tuple):
        return ",".join(f"{part:.12g}" for part in value) + ",SWE"
    return int(value) if isinstance(value, bool) else value
