"""The settings of a vector network analyser (VNA) that its last user may have left.

None of them shows in the frequency or the level that the analyser reports, yet each changes what
leaves a port, or what a sweep reads. docs/instruments.md lists the source of each.
"""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Setting:
    """One setting, and how it is put right.

    Attributes:
        name: what the user knows it as.
        query: reads it.
        wanted: a pattern for the replies that are right, once `normalised`.
        command: puts it right.
        affects_output: whether it changes what leaves a port. Only such a setting is refused if
            the user's `setup` command brings it back.
    """

    name: str
    query: str
    wanted: str = ".*"
    command: str = ""
    affects_output: bool = True

    def is_right(self, reply: str) -> bool:
        return re.fullmatch(self.wanted, normalised(reply)) is not None


@dataclass(frozen=True)
class Family:
    """The settings of the analysers that speak one dialect.

    Attributes:
        settings: channel 1's. A model that lacks a setting's query is taken to lack the setting.
        list_channels: the query that tells which channels there are.
        channel_numbers: finds their numbers in the fields of its reply.
        other_channel: gives the setting that holds the channel of that number.
        abort: ends a single sweep that another channel is still waiting to make.
        clear_offset, clear_calibration: what a user may send to be rid of these.
    """

    settings: tuple[Setting, ...]
    list_channels: str
    channel_numbers: Callable[[list[str]], list[int]]
    other_channel: Callable[[int], Setting]
    clear_calibration: str
    clear_offset: str = ""
    abort: str = ""


def normalised(reply: str) -> str:
    """Spell a reply one way: in capitals, unquoted, with plain numbers and 1 or 0 for a switch."""
    fields = []
    for raw in reply.strip("'\"").split(","):
        field = raw.strip().upper()
        with contextlib.suppress(ValueError):
            field = f"{float(field) + 0.0:.12g}"  # adding zero turns -0 into 0
        fields.append({"ON": "1", "OFF": "0"}.get(field, field))
    return ",".join(fields)


def _held(name: str, header: str, value: str, affects_output: bool = True) -> Setting:
    # A word may be answered in its long form.
    wanted = re.escape(normalised(value)) + "[A-Z]*"
    return Setting(name, f"{header}?", wanted, f"{header} {value}", affects_output)


def _watched(name: str, query: str) -> Setting:
    """Describe a setting that the dialect's own commands make, and that must then not change."""
    return Setting(name, query, affects_output=False)


_ALL = (
    # `generic` may be any make, with a word of its own for a linear sweep.
    Setting(
        "the sweep type", "SENS1:SWE:TYPE?", "(?!LOG|SEG|POW|CW|POIN|PULS|PHAS|BIAS|IAMP|IPH).+"
    ),
    _watched("averaging", "SENS1:AVER?"),
    _watched("error correction", "SENS1:CORR:STAT?"),
)
_KEYSIGHT = (
    *_ALL,
    _held("the power slope", "SOUR1:POW:SLOP:STAT", "OFF"),
    _held("the fixture simulator", "CALC1:FSIM:STAT", "OFF", affects_output=False),
    _held("port extension", "SENS1:CORR:EXT", "OFF", affects_output=False),
)
_ENA = Family(
    (
        *_KEYSIGHT,
        _held("the coupling of the ports' powers", "SOUR1:POW:PORT:COUP", "ON"),
        _held("frequency offset mode", "SENS1:OFFS:STAT", "OFF"),
        _held("the point trigger", "TRIG:POIN", "OFF", affects_output=False),
        _held("the delay at each point", "SENS1:SWE:POIN:TIME", "0", affects_output=False),
        _watched("the measured parameter", "CALC1:PAR1:DEF?"),
    ),
    # A trigger sweeps every channel that is armed, whether it is on the screen or not.
    list_channels="SERV:CHAN:COUN?",
    channel_numbers=lambda fields: list(range(1, int(fields[0]) + 1)),
    other_channel=lambda n: _held(f"the trigger of channel {n}", f"INIT{n}:CONT", "OFF"),
    abort="ABOR",
    clear_calibration="SOUR1:POW:PORT1:CORR OFF",
)
_PNA = Family(
    (
        *_KEYSIGHT,
        _held("the source state of port 1", "SOUR1:POW1:MODE", "AUTO"),
        _held("the source state of port 2", "SOUR1:POW2:MODE", "AUTO"),
        _held("the automatic source attenuator", "SOUR1:POW1:ATT:AUTO", "ON"),
        _held("receiver levelling", "SOUR1:POW1:ALC:MODE:REC", "OFF"),
        _held("the levelling mode", "SOUR1:POW1:ALC:MODE", "INT"),
        _held("frequency offset mode", "SENS1:FOM:STAT", "OFF"),
        _held("pulsed measurement", "SENS1:SWE:PULS:MODE", "OFF"),
        _held("the pulse modulator", "SOUR1:PULS1:MOD:STAT", "OFF"),
        _watched("the measured parameter", "CALC1:PAR:CAT?"),
    ),
    list_channels="SYST:CHAN:CAT?",
    channel_numbers=lambda fields: [int(field) for field in fields],
    other_channel=lambda n: _held(f"the sweep of channel {n}", f"SENS{n}:SWE:MODE", "HOLD"),
    clear_calibration="SOUR1:POW1:CORR OFF",
    clear_offset="SOUR1:POW1:CORR:OFFS 0",
)
_ZNB = Family(
    (
        *_ALL,
        _held("the power slope", "SOUR1:POW1:SLOP", "0"),
        _held("the source of port 1", "SOUR1:POW1:STAT", "ON"),
        _held("the permanent source of port 2", "SOUR1:POW2:PERM", "OFF"),
        _held("the frequency conversion of port 1", "SOUR1:FREQ1:CONV:ARB:IFR", "1,1,0,SWE"),
        _held("the frequency conversion of port 2", "SOUR1:FREQ2:CONV:ARB:IFR", "1,1,0,SWE"),
        _held("mixer mode", "SENS1:FREQ:CONV", "FUND"),
        _held("the sweep of channel 1", "CONF:CHAN1:MEAS", "ON"),
        _watched("the measured parameter", "CALC1:PAR:CAT?"),
    ),
    list_channels="CONF:CHAN:CAT?",
    channel_numbers=lambda fields: [int(field) for field in fields[::2]],
    other_channel=lambda n: _held(f"the sweep of channel {n}", f"CONF:CHAN{n}:MEAS", "OFF"),
    clear_calibration="SOUR1:POW1:CORR:STAT OFF",
    clear_offset="SOUR1:POW1:OFFS 0,CPAD",
)

FAMILIES = {"generic": _ENA, "copper-mountain": _ENA, "keysight": _PNA, "rohde-schwarz": _ZNB}
"""The family of each dialect of network analyser."""
