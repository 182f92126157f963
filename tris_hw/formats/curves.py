"""Read the curves in a table that HFSS, CST, an instrument or a spreadsheet exported.

HFSS puts what it swept in the first columns, or after a heading, as in `- Phi='90deg'`. CST writes
one block of rows for each curve, perhaps under a line `#Parameters = {C=1.2; L=3}`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.cells import find_separator, number_text, split, unclear_decimals
from tris_hw.formats.response import MAX_BYTES
from tris_hw.formats.text import plain_signs, read_text
from tris_hw.model.arrays import Bools, Ints, Real

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TAG = re.compile(rf"\$?(\w+) ?= ?'?({_NUMBER}) ?([^\W\d]*)'?")
_AMOUNT = re.compile(rf"\(?{_NUMBER}[-)]?")  # also negative, as a spreadsheet may show it
_NAME_AND_UNIT = re.compile(r"(.*?)\s*(?:[\[(/]|\bin\b|_(?=(?:.?hz|deg|rad)$))\s*(.*?)[\s\]).]*")
_NO_VALUE = {"": "nan", "nan": "nan", "-nan": "nan", "#n/a": "nan", "inf": "inf", "-inf": "-inf"}
_COMMENT = re.compile(r"\s*(?:[!%]|#(?!#*[,;\t]|[A-Z/0]+[!?]))")  # but not a spreadsheet's #REF!
_STATED_FREQUENCY = re.compile(
    rf"(?i)\W*freq(?:uency|\.)?[\s:=,;]*({_NUMBER})[\s,;]*([kmgt]?hz)\W*"
)
_LONGEST_HEADING = 2**17


@dataclass(frozen=True, eq=False)
class Setting:
    """What a curve's points were taken at, such as the frequency or a capacitance."""

    values: Real
    unit: str


@dataclass(frozen=True, eq=False)
class Curve:
    heading: str
    values: Real
    lines: Ints
    settings: dict[str, Setting]
    """By name in lower case; the frequency's is always "frequency"."""

    def where(self, kept: Bools) -> "Curve":
        settings = {name: Setting(at.values[kept], at.unit) for name, at in self.settings.items()}
        return Curve(self.heading, self.values[kept], self.lines[kept], settings)


def frequencies_hz(path: Path, curve: Curve) -> Real:
    frequency = curve.settings.get("frequency")
    if frequency is None or frequency.unit not in _HERTZ:
        raise InputError(
            f"{path}: gives no frequency with a unit for {curve.heading!r}. "
            "Put it in the first column, under a heading like 'Freq [GHz]'."
        )
    return frequency.values * _HERTZ[frequency.unit]


def read_curves(path: Path, is_curve: Callable[[str], object], example: str) -> list[Curve]:
    """Read the columns whose heading `is_curve`. `example` is a row of headings, for messages."""
    return parse_curves(path, read_text(path, MAX_BYTES), is_curve, example)


@dataclass
class _Block:
    above: list[str]
    """The lines of text since the block before."""
    rows: dict[int, list[str]] = field(default_factory=dict)


@lru_cache(maxsize=2)  # one sweep may hold all of a map's states
def parse_curves(
    path: Path, text: str, is_curve: Callable[[str], object], example: str
) -> list[Curve]:
    """Find the curves of `read_curves` in text that has been read already."""
    lines = {at: line for at, line in enumerate(plain_signs(text).split("\n"), 1) if line.strip()}
    numeric = [line for line in lines.values() if re.match(r"[\s\"',;]*[+-]?[.,]?\d", line)]
    separator = find_separator(numeric)
    curves: list[Curve] = []
    headings: list[str] = []
    tags: dict[str, tuple[float, str]] = {}
    for block in _blocks(path, lines, separator):
        width = max(map(len, block.rows.values()))
        headings = _headings(block.above, separator, width, is_curve) or headings
        if len(headings) < width:
            raise InputError(
                f"{path}:{min(block.rows)}: no row of headings says what these {width} columns "
                f"hold. Add one like: {example}"
            )
        for line in block.above:
            if re.match(r"(?i)\W*parameters *=", line):
                tags = _tags(line)
            elif stated := _STATED_FREQUENCY.fullmatch(line[:300]):
                tags = tags | _tags(f"frequency={stated[1]}{stated[2]}")
        for at, row in block.rows.items():
            # Empty cells at a row's end are values that HFSS lacks; absent ones shift the others.
            if len(row) < len(headings) and (
                separator == " " or lines[at].count(separator) < len(headings) - 1
            ):
                raise InputError(
                    f"{path}:{at}: has {len(row)} cell(s) under {len(headings)} headings. "
                    "Complete the row, or remove it."
                )
        curves += _columns(block, headings, tags, is_curve)
    if not curves:
        raise InputError(f"{path}: holds no rows of numbers. Check that it is the right file.")
    return curves


def _blocks(path: Path, lines: dict[int, str], separator: str) -> list[_Block]:
    blocks = [_Block([])]
    broken = ""
    for at, line in lines.items():
        cells = split(line.replace("\t", " ") if separator == " " else line, separator)
        numbers = [_NO_VALUE.get(cell.lower()) or number_text(cell) or "j" for cell in cells]
        odd = [cell for cell, text in zip(cells, numbers, strict=True) if text.endswith("j")]
        filled, block = sum(map(bool, cells)), blocks[-1]
        if filled and not odd:
            if broken:
                raise InputError(broken)
            block.rows[at] = numbers
        elif odd:
            is_spoilt_row = 2 * len(odd) <= filled or (filled > 1 and _AMOUNT.fullmatch(cells[0]))
            if not is_spoilt_row or _COMMENT.match(line):
                broken = ""
            elif not broken:  # a title only if headings follow it
                broken = (
                    f"{path}:{at}: {odd[0][:40]!r} is not a plain number. Correct it, or begin a "
                    "comment with '#'."
                )
                if block.rows:
                    raise InputError(broken)
            if block.rows:
                blocks.append(_Block([]))
            blocks[-1].above.append(line)
    if broken:
        raise InputError(broken)
    written = {at: " ".join(row) for block in blocks for at, row in block.rows.items()}
    for at, fault in unclear_decimals(written):
        raise InputError(f"{path}:{at}: {fault}")
    return [block for block in blocks if block.rows]


def _headings(
    above: Sequence[str], separator: str, width: int, is_curve: Callable[[str], object]
) -> list[str] | None:
    for line in reversed(above):
        for cells in _ways_to_split(line[:_LONGEST_HEADING].lstrip("#!%"), separator):
            fits = len(cells) == width or (len(cells) > width and separator != " ")
            if fits and any(is_curve(_untagged(cell)) for cell in cells):
                return cells
    return None


def _ways_to_split(line: str, separator: str) -> Iterator[list[str]]:
    """Yield each way to cut a row into headings, never within quotes or brackets, as in S(2,1)."""
    masked = re.sub(r'"[^"]*"|\[[^\]]*\]|\([^()]*(?:\([^()]*\)[^()]*)*\)', _masked, line)
    masked = re.sub(r"(?i)(?<=\bs\d),(?=\d)", "_", masked)
    if separator != " ":
        marks = [re.escape(separator)]
    else:
        marks = [
            r"\s*\t\s*",
            r"\s{2,}(?![\s\[])|(?<=[\]\"])\s+(?![\s-])",
            r"(?<![\s/])\s+(?![\s\[(/])",
        ]
    for mark in marks:
        cuts = [0, *(end for found in re.finditer(mark, masked) for end in found.span()), len(line)]
        pieces = zip(cuts[::2], cuts[1::2], strict=True)
        cells = [line[start:end].strip('"# \t') for start, end in pieces]
        while cells and not cells[-1]:
            cells.pop()
        yield [cell for cell in cells if cell or separator != " "]


def _masked(found: re.Match[str]) -> str:
    return found[0][0] + "_" * (len(found[0]) - 2) + found[0][-1]


def _untagged(heading: str) -> str:
    return _TAG.sub("", heading[:300]).rstrip(" -")


def _tags(text: str) -> dict[str, tuple[float, str]]:
    found = _TAG.findall(text[:_LONGEST_HEADING].lower())
    return {_name(name): (float(value.replace(",", ".")), unit) for name, value, unit in found}


def _name(name: str) -> str:
    return "frequency" if name in ("f", "freq", "freq.") else name.lstrip("$")


def _columns(
    block: _Block,
    headings: list[str],
    tags: dict[str, tuple[float, str]],
    is_curve: Callable[[str], object],
) -> Iterator[Curve]:
    table = np.full((len(block.rows), len(headings)), np.nan)
    for row, numbers in zip(table, block.rows.values(), strict=True):
        row[: len(numbers)] = [float(number.replace(",", ".")) for number in numbers]
    swept: dict[str, Setting] = {}
    for heading, column in zip(headings, table.T, strict=True):
        if not is_curve(_untagged(heading)):
            parts = _NAME_AND_UNIT.fullmatch(heading[:300].lower())
            name, unit = parts.groups() if parts else (heading.lower(), "")
            swept.setdefault(_name(name), Setting(column, unit))
    swept.pop("", None)  # pandas's index
    for heading, column in zip(headings, table.T, strict=True):
        if is_curve(_untagged(heading)):
            fixed = {
                name: Setting(np.full(len(table), value), unit)
                for name, (value, unit) in (tags | _tags(heading)).items()
            }
            yield Curve(_untagged(heading), column, np.array(list(block.rows)), fixed | swept)
