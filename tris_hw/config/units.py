"""A strict parser of quantities such as `3.5 GHz` and `-10 dBm`, to linear SI values."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from tris_hw.errors import InputError
from tris_hw.formats.text import plain_signs as plain_signs
from tris_hw.model.decibels import from_db, from_dbm

Scale = float | Callable[[float], float]


@dataclass(frozen=True, eq=False)
class Dimension:
    name: str
    example: str
    units: Mapping[str, Scale]
    bare: bool = False
    """Whether a number without a unit can only mean the SI unit."""
    bare_zero: bool = True
    slips: Mapping[str, str] = field(default_factory=dict)
    """Spellings whose case changes the meaning, and what was probably meant."""
    offered: tuple[str, ...] = ()
    """Units to offer for a bare number, where the example's is only one of several in use."""


def _spelt(scale: Scale, *names: str) -> dict[str, Scale]:
    return dict.fromkeys(names, scale)


def _prefixed(unit: str) -> dict[str, Scale]:
    scales = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
    return {prefix + unit: scale for prefix, scale in scales.items()}


FREQUENCY = Dimension(
    "frequency",
    "3.5 GHz",
    {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    bare=True,
    slips={"mHz": "MHz"},
)
LENGTH = Dimension(
    "length",
    "30 cm",
    {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "in": 0.0254, "ft": 0.3048},
    slips={"Mm": "mm"},
    offered=("m", "cm", "mm"),
)
ANGLE = Dimension(
    "angle",
    "-25 deg",
    # The ordinal and the ring above are what many keyboards give for a degree sign.
    {**_spelt(math.radians, "deg", "degree", "degrees", "°", "º", "˚"), "rad": 1.0},
)
POWER = Dimension(
    "power",
    "-10 dBm",
    {"dBm": from_dbm, "dBW": from_db, **_prefixed("W")},
    bare_zero=False,  # 0 dBm or 0 W
    slips={"MW": "mW", "Mw": "mW", "PW": "pW"},
    offered=("dBm", "mW", "W"),
)
GAIN = Dimension(
    "gain",
    "6 dB",
    {**_spelt(from_db, "dB", "dBi"), "dBd": lambda db: from_db(db + 2.15)},
    bare_zero=False,
)
TIME = Dimension(
    "time",
    "500 ns",
    {**_prefixed("s"), "min": 60.0},
    slips={"Ms": "ms"},
    offered=("ns", "us", "ms", "s"),
)
ENERGY = Dimension(
    "energy", "100 pJ", _prefixed("J"), slips={"MJ": "mJ", "PJ": "pJ"}, offered=("pJ", "nJ", "J")
)
RATE = Dimension(
    "rate", "2 bit/s/Hz", _spelt(1.0, "bit/s/Hz", "bits/s/Hz", "b/s/Hz", "bps/Hz"), bare=True
)
FRACTION = Dimension("fraction", "5 %", {"%": 1e-2}, bare=True)
IMPEDANCE = Dimension("impedance", "377 ohm", _spelt(1.0, "ohm", "ohms", "Ω"), bare=True)
AREA = Dimension("radar cross-section", "0 dBsm", {"dBsm": from_db, "m²": 1.0}, bare_zero=False)
TURN_RATE = Dimension(
    "turning rate", "5 deg/s", {**_spelt(math.radians, "deg/s", "°/s"), "rad/s": 1.0}
)
SPEED = Dimension("speed", "1.2 m/s", {"m/s": 1.0, "cm/s": 1e-2, "km/h": 1 / 3.6})

_DIMENSIONS = (FREQUENCY, LENGTH, ANGLE, POWER, GAIN, TIME, ENERGY, RATE, FRACTION, IMPEDANCE)
_QUANTITY = re.compile(r"([+-]?) ?(\d[\d.,]*|\.\d+)([eE][+-]?\d{1,3})?\s*(\D*)", re.ASCII)


def parse_quantity(value: object, dimension: Dimension) -> float:
    """Parse a quantity into SI units, or raise `InputError` with the cause and a suggestion."""
    text = plain_signs(str(value)).strip()
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if match is None:
        cause = "is empty" if value is None else f"{text[:40]!r} is not a number with a unit"
        raise InputError(f"{cause}. Write it like {dimension.example!r}.")
    sign, digits, exponent, unit = match.groups("")
    number = Decimal(sign + _with_point(digits, text) + exponent)
    scale = _scale(unit, number, text, dimension)
    try:
        # In decimal, so that 3500 MHz and 3.5 GHz are the very same float.
        result = scale(float(number)) if callable(scale) else float(number * Decimal(repr(scale)))
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{text} is too large. Check the number and its unit.")
    return result


def split_quantity(value: object) -> tuple[float, str] | None:
    """Split a quantity into its number and its unit, or give None if it does not look like one."""
    text = plain_signs(str(value)).strip()
    if len(text) >= 100 or not (match := _QUANTITY.fullmatch(text)):
        return None
    sign, digits, exponent, unit = match.groups("")
    number = float(sign + _with_point(digits, text) + exponent)
    return (number, unit.replace(" ", "")) if math.isfinite(number) else None


def convert_quantity(number: float, unit: str, wanted: str) -> float:
    """Express a number of one unit in another unit of the same dimension."""
    if unit == wanted:
        return number
    for dimension in _DIMENSIONS:
        if wanted.lower() in map(str.lower, dimension.units):
            value = parse_quantity(f"{number!r} {unit}", dimension)
            zero, one = (parse_quantity(f"{step} {wanted}", dimension) for step in (0, 1))
            if not zero:
                return value / one
            if value > 0:
                return 10 * math.log10(value / zero)
    raise InputError(f"{number:g} {unit} cannot be written in {wanted}. Use one unit throughout.")


def _with_point(digits: str, text: str) -> str:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"the comma in {text!r} could mark decimals or thousands. "
            f"Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
        )
    if digits.count(",") + digits.count(".") > 1:
        raise InputError(f"{text!r} has several separators. Use one decimal point and no others.")
    return digits.replace(",", ".")


def _scale(unit: str, number: Decimal, text: str, dimension: Dimension) -> Scale:
    unit = unit.replace(" ", "")
    if not unit:
        if dimension.bare or (number == 0 and dimension.bare_zero):
            return 1.0
        if dimension.offered:  # people take a single guess, though it be 100 times off
            *others, last = dimension.offered
            choices = f"{', '.join(others)} or {last}"
            raise InputError(f"{text} has no unit. Add the one that you mean, such as {choices}.")
        usual = dimension.example.split()[1]
        raise InputError(f"{text} has no unit. Add one, as in '{text} {usual}'.")
    if unit in dimension.slips:
        meant = text.replace(unit, dimension.slips[unit])
        raise InputError(f"in {text!r} the prefix's case changes the size. Did you mean {meant!r}?")
    for candidate in (dimension, *_DIMENSIONS):
        for name, scale in candidate.units.items():
            if name.lower() != unit.lower():
                continue
            if candidate is dimension:
                return scale
            raise InputError(
                f"{text!r} has a unit of {candidate.name}, not of {dimension.name}. "
                f"Write it like {dimension.example!r}."
            )
    known = ", ".join(name for name in dimension.units if name.isascii())
    raise InputError(f"{unit!r} is not a unit of {dimension.name}. Use one of {known}.")
