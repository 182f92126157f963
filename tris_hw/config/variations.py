"""The values that a campaign gives a config key: `a,b,c`, `start:stop:step`, or a Python list."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any

from tris_hw.config.overrides import parse_override, steps_of
from tris_hw.config.units import convert_quantity, split_quantity
from tris_hw.config.yaml_writer import plain_values
from tris_hw.errors import InputError

MOST_ROWS = 10_000
"""The most points of a campaign, times its repeats."""


@dataclass(frozen=True)
class Variation:
    """One varied key.

    Attributes:
        values: as the config takes them.
        labels: as a dataset shows them: all numbers in `unit`, or else all text.
    """

    key: str
    values: list[Any]
    labels: list[Any]
    unit: str = ""

    def spelt(self, index: int) -> str:
        """Give one of the values as text, with its unit."""
        label = self.labels[index]
        return label if isinstance(label, str) else f"{label:.12g} {self.unit}".strip()


def parse_variations(options: Iterable[str]) -> dict[str, str]:
    """Split each `KEY=VALUES` of the command line."""
    given: dict[str, str] = {}
    for option in options:
        key, equals, values = (part.strip() for part in option.partition("="))
        if not (key and equals):
            raise InputError(
                f"--vary {option[:60]!r} is not KEY=VALUES. "
                "Write it like feed.max_power=-6dBm,0dBm or requirements.min_rate=1:6:1."
            )
        if key in given:
            raise InputError(f"vary {key}: is given twice. List all of its values once.")
        given[key] = values
    return given


def variations_of(vary: Mapping[str, Any]) -> list[Variation]:
    """Read the values of each key, and refuse keys that would overwrite each other."""
    if not isinstance(vary, Mapping):
        raise InputError('vary must be a dict, such as {"feed.max_power": ["-6 dBm", "0 dBm"]}.')
    found = [_variation(".".join(steps_of(str(key))), values) for key, values in vary.items()]
    for at, later in enumerate(found):
        for earlier in found[:at]:
            outer, inner = sorted([f"{earlier.key}.", f"{later.key}."], key=len)
            if inner.startswith(outer):
                raise InputError(f"vary {later.key}: overlaps {earlier.key}. Keep one of them.")
    return found


def _variation(key: str, given: Any) -> Variation:
    if isinstance(given, str):
        values = [value for item in _items(given) for value in _expanded(key, item)]
    elif isinstance(given, Iterable) and not isinstance(given, Mapping):
        values = plain_values(list(islice(given, MOST_ROWS + 1)), (key,))
    else:
        raise InputError(f"vary {key}: is {given!r:.40}. Give a list of values.")
    if not 1 <= len(values) <= MOST_ROWS:
        raise InputError(f"vary {key}: takes 1 to {MOST_ROWS:,} values. Change its list.")
    variation, seen = Variation(key, values, *_labels(values)), set()
    for at, label in enumerate(variation.labels):
        if label in seen:
            raise InputError(
                f"vary {key}: {variation.spelt(at)} is given twice. Keep one, and use --repeats."
            )
        seen.add(label)
    return variation


def _items(text: str) -> list[str]:
    """Split at the commas that stand outside brackets."""
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and not depth:
            items.append("")
        else:
            items[-1] += letter
    return items


def _expanded(key: str, item: str) -> list[Any]:
    parts = [split_quantity(part) for part in item.split(":")]
    numbers = [part for part in parts if part]
    if len(parts) == 1 or len(numbers) < len(parts):
        return [parse_override(f"{key}={item}")[1]]
    if len(numbers) != 3:
        raise InputError(f"vary {key}: {item!r} is no range. Write start:stop:step, as in 1:6:1.")
    unit = next((unit for _, unit in numbers if unit), "")
    in_decibels = unit.lower().startswith("db")
    if in_decibels and numbers[2][1].lower() not in ("", "db", unit.lower()):
        raise InputError(f"vary {key}: the step of a range in {unit} is in dB. Write it so.")
    if in_decibels:
        numbers[2] = numbers[2][0], ""
    try:
        start, stop, step = (
            Decimal(f"{convert_quantity(number, own or unit, unit):.12g}")
            for number, own in numbers
        )
    except InputError as error:
        raise InputError(f"vary {key}: {error}") from None
    if not step or (stop - start) * step < 0:
        raise InputError(f"vary {key}: the step of {item!r} does not lead to its stop. Correct it.")
    if (count := math.floor((stop - start) / step) + 1) > MOST_ROWS:
        raise InputError(
            f"vary {key}: has {count:,} values, and the limit is {MOST_ROWS:,}. Use a larger step."
        )
    steps = [start + at * step for at in range(count)]
    plain = [int(value) if value == int(value) else float(value) for value in steps]
    return [f"{value} {unit}" for value in plain] if unit else plain


def _labels(values: list[Any]) -> tuple[list[Any], str]:
    """Express the values as numbers in the first unit that is given, or else as text."""
    numbers = [each for each in map(split_quantity, values) if each]
    if len(numbers) == len(values):
        unit = next((unit for _, unit in numbers if unit), "")
        with suppress(InputError):  # such as 0 W among powers in dBm
            found = [float(f"{convert_quantity(n, own, unit):.12g}") for n, own in numbers]
            whole = all(value.is_integer() and abs(value) < 2**31 for value in found)
            return [int(value) for value in found] if whole else found, unit
    return [_text(value) for value in values], ""


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    # pandas would read "null" as a missing value.
    return "removed" if value is None else re.sub("['\"]", "", str(value))
