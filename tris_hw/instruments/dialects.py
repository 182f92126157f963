"""The commands of each vendor's instruments, as data that a user can override.

A template is one line with `str.format` placeholders. An empty one is not sent.
"""

import re
from collections.abc import Mapping
from string import Formatter

from tris_hw.errors import InputError

_SCPI = {"identify": "*IDN?", "clear": "*CLS", "error": "SYST:ERR?"}
_GENERATOR = _SCPI | {
    "reset": "*RST",
    "setup": "",
    "frequency": "FREQ {hz:.3f}",
    "read_frequency": "FREQ?",
    "level": "POW {dbm:.2f}dBm",
    "read_level": "POW?",
    "on": "OUTP ON",
    "off": "OUTP OFF",
    "read_output": "OUTP?",
    "read_modulation": "",
}
_ANALYSER = _SCPI | {
    "reset": "*RST",
    "setup": "",
    "single": "INIT:CONT 0",
    "marker_on": "CALC:MARK1:STAT ON",
    "center": "FREQ:CENT {hz:.3f}",
    "span": "FREQ:SPAN {hz:.3f}",
    "bandwidth": "BAND:RES {hz:.0f}",
    "read_bandwidth": "BAND:RES?",
    "video_bandwidth": "BAND:VID {hz:.0f}",
    "peak_detector": "DET POS",
    "sample_detector": "DET SAMP",
    "read_sweep_time": "SWE:TIME?",
    "sweep": "INIT",
    "wait": "*OPC?",
    "marker_to_peak": "CALC:MARK1:MAX",
    "read_marker_frequency": "CALC:MARK1:X?",
    "read_marker_level": "CALC:MARK1:Y?",
}
_ENA = _SCPI | {
    "trace": "DISP:SPL D1;:CALC1:PAR:COUN 1;:CALC1:PAR1:DEF S21;:CALC1:PAR1:SEL;:FORM:DATA ASC",
    "single": "TRIG:SOUR BUS;:INIT1:CONT ON",
    "plain": "SENS1:SWE:TYPE LIN;:SENS1:AVER OFF;:SENS1:CORR:STAT OFF;:SOUR1:POW:SLOP:STAT OFF",
    "setup": "",
    "frequency": "SENS1:FREQ:CENT {hz:.3f}",
    "read_frequency": "SENS1:FREQ:CENT?",
    "span": "SENS1:FREQ:SPAN {hz:.3f}",
    "read_span": "SENS1:FREQ:SPAN?",
    "points": "SENS1:SWE:POIN {points}",
    "read_points": "SENS1:SWE:POIN?",
    "bandwidth": "SENS1:BWID {hz:.0f}",
    "read_sweep_time": "SENS1:SWE:TIME?",
    "level": "SOUR1:POW {dbm:.2f}",
    "read_level": "SOUR1:POW?",
    "read_power_offset": "",
    "read_power_calibration": "SOUR1:POW:PORT1:CORR?",
    "on": "OUTP ON",
    "off": "OUTP OFF",
    "read_output": "OUTP?",
    "sweep": "TRIG:SING",
    "wait": "*OPC?",
    "read_trace": "CALC1:DATA:SDAT?",
}
_COPPER_MOUNTAIN = _ENA | {
    "trace": _ENA["trace"].replace("DISP:SPL D1", "DISP:SPL 1"),
    "read_sweep_time": "",
}
_PNA = _ENA | {
    "read_power_offset": "SOUR1:POW1:CORR:OFFS?",
    "read_power_calibration": "SOUR1:POW1:CORR?",
    "trace": "CALC:PAR:DEL:ALL;:CALC1:PAR:EXT 'tris',S21;:CALC1:PAR:SEL 'tris';:FORM ASC,0",
    "single": "TRIG:SOUR IMM;:SENS1:SWE:MODE HOLD",
    "sweep": "SENS1:SWE:MODE SING",
    "read_trace": "CALC1:DATA? SDATA",
}
_ZNB = _ENA | {
    "read_power_offset": "SOUR1:POW1:OFFS?",
    "read_power_calibration": "SOUR1:POW1:CORR:STAT?",
    "trace": "CALC:PAR:DEL:ALL;:CALC1:PAR:SDEF 'tris','S21';:CALC1:PAR:SEL 'tris';:FORM ASC,0",
    "single": "TRIG1:SEQ:SOUR IMM;:INIT1:CONT OFF;:SENS1:SWE:COUN 1",
    "plain": "SENS1:SWE:TYPE LIN;:SENS1:AVER:STAT OFF;:SENS1:CORR:STAT OFF",
    "sweep": "INIT1:IMM",
    "read_trace": "CALC1:DATA? SDATA",
}
_SUPPLY = _SCPI | {"select": "", "read_voltage": "MEAS:VOLT?", "read_current": "MEAS:CURR?"}
_SELECTING_SUPPLY = _SUPPLY | {"select": "INST:NSEL {channel}"}

DIALECTS: dict[str, dict[str, dict[str, str]]] = {
    "generator": {
        "generic": _GENERATOR,
        # A reset leaves a Keysight's master switch on, with each kind of modulation off.
        "keysight": _GENERATOR | {"reset": "*RST;:OUTP:MOD OFF", "read_modulation": "OUTP:MOD?"},
        "rohde-schwarz": _GENERATOR | {"read_modulation": "MOD:STAT?"},
        "rigol": _GENERATOR
        | {"level": "LEV {dbm:.2f}dBm", "read_level": "LEV?", "read_modulation": "MOD:STAT?"},
    },
    "analyser": {
        "generic": _ANALYSER,
        "keysight": _ANALYSER | {"marker_on": "CALC:MARK1:MODE POS"},
        "rohde-schwarz": _ANALYSER,
        "siglent": _ANALYSER
        | {
            "bandwidth": "BWID {hz:.0f}",
            "read_bandwidth": "BWID?",
            "video_bandwidth": "BWID:VID {hz:.0f}",
            "peak_detector": "DET:TRAC1 POS",
            "sample_detector": "DET:TRAC1 SAMP",
            "wait": "",
        },
    },
    "network analyser": {
        "generic": _ENA,
        "keysight": _PNA,
        "rohde-schwarz": _ZNB,
        "copper-mountain": _COPPER_MOUNTAIN,
    },
    "supply": {
        "generic": _SUPPLY,
        "keysight": _SUPPLY
        | {"read_voltage": "MEAS:VOLT? (@{channel})", "read_current": "MEAS:CURR? (@{channel})"},
        "rohde-schwarz": _SELECTING_SUPPLY,
        "rigol": _SELECTING_SUPPLY,
        "siglent": _SUPPLY
        | {"read_voltage": "MEAS:VOLT? CH{channel}", "read_current": "MEAS:CURR? CH{channel}"},
    },
    "turntable": {
        "ets": {
            "identify": "*IDN?",
            "setup": "",
            "select": "",
            "move": "SK {deg:.1f}",
            "read_position": "CP?",
            "read_busy": "DIR?",
            "stop": "ST",
        },
        "maturo": {
            "identify": "*IDN?",
            "setup": "",
            "select": "LD 1 DV",
            "move": "LD {deg:.2f} DG NP GO",
            "read_position": "CP",
            "read_busy": "BU",
            "stop": "ST",
        },
    },
}

_MODELS: dict[tuple[str, str], dict[str, dict[str, str]]] = {
    ("supply", "keysight"): {
        r"E3631A|E364[6-9]A": _SELECTING_SUPPLY,
        r"E363[2-4]A|E364[0-5]A": _SUPPLY,
    },
    # Both count whole degrees otherwise.
    ("turntable", "ets"): {r",\s*2090": {"setup": "N2"}},
    ("turntable", "maturo"): {r"\bNCD": {"read_position": "RP"}},
}
"""Where a model differs from its vendor's dialect, by a pattern in its identity."""

_OTHER_DIALECTS = {
    ("network analyser", "keysight"): (r"E50[67]\d", "generic"),
    ("network analyser", "generic"): (r"(?i)\bCMT\b|copper.mountain|planar", "copper-mountain"),
}
"""The models, by a pattern in their identity, that speak the whole dialect of another vendor."""

_OPTIONAL = {"identify", "clear", "error", "reset", "setup", "select", "wait"}
_OPTIONAL |= {"video_bandwidth", "read_modulation", "plain"}
_OPTIONAL_FOR_A_VNA = {"read_sweep_time", "read_power_offset", "read_power_calibration"}
_EXAMPLES = {"hz": 3.5e9, "dbm": -10.0, "deg": 12.5, "channel": 1, "points": 11}


def spoken_dialect(kind: str, vendor: str, identity: str) -> str:
    """Name the dialect of the instrument with this identity, which as a rule is `vendor`."""
    pattern, other = _OTHER_DIALECTS.get((kind, vendor), ("", vendor))
    return other if re.search(pattern, identity) else vendor


def resolve(
    kind: str, vendor: str, commands: Mapping[str, str] | None = None, identity: str = ""
) -> dict[str, str]:
    """Give the templates of a vendor, or of the model that `identity` names, under `commands`.

    Raises `InputError` for any that is unfit.
    """
    if kind not in DIALECTS:
        raise InputError(f"{kind!r} is no kind of instrument. Choose from {', '.join(DIALECTS)}.")
    if vendor not in DIALECTS[kind]:
        raise InputError(
            f"there is no {kind} vendor {vendor!r}. Choose the nearest of "
            f"{', '.join(DIALECTS[kind])}, and override the commands that differ."
        )
    templates = dict(DIALECTS[kind][spoken_dialect(kind, vendor, identity)])
    optional = _OPTIONAL | (_OPTIONAL_FOR_A_VNA if kind == "network analyser" else set())
    for model, differences in _MODELS.get((kind, vendor), {}).items():
        if re.search(model, identity):
            templates |= differences
    for name, template in (commands or {}).items():
        if name not in templates:
            raise InputError(
                f"a {kind} has no command {name!r}. Choose from {', '.join(templates)}."
            )
        needed = _placeholders(templates[name]) - {"channel"}
        allowed = needed | ({"channel"} if kind == "supply" else set())
        fault = _fault(template, needed, allowed, name in optional)
        if fault:
            raise InputError(
                f"the {kind} command {name!r}, {template!r}, {fault}. "
                f"The built-in one is {templates[name]!r}."
            )
        templates[name] = template.strip()
    return templates


def _placeholders(template: str) -> set[str]:
    return {name for _, name, _, _ in Formatter().parse(template) if name is not None}


def _fault(template: str, needed: set[str], allowed: set[str], optional: bool) -> str | None:
    if not (template.isascii() and template.isprintable()):
        return "has a line break or another character that is not plain ASCII. Join commands with ;"
    if not template.strip():
        return None if optional else "is empty, but the driver cannot do without it"
    try:
        used = _placeholders(template)
        if used - allowed:
            return f"has the unknown placeholder {{{min(used - allowed)}}}"
        if needed - used:
            return f"lacks the placeholder {{{min(needed - used)}}}"
        if not template.format(**_EXAMPLES).isprintable():
            return "gives a character that cannot be sent"
    except (ValueError, KeyError, IndexError) as error:
        return f"is not a valid template ({error})"
    return None
