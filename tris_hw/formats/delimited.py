"""A complex matrix in a CSV file, as MATLAB, NumPy, pandas or a spreadsheet saves one."""

import cmath
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.cells import (
    Fault,
    find_separator,
    may_be_negative,
    number_text,
    split,
    unclear_decimals,
)
from tris_hw.formats.limits import MAX_VALUES, require_small
from tris_hw.formats.text import plain_signs
from tris_hw.model.arrays import Complex

_MAX_LINES = 2**17
_FAULTS_SHOWN = 30
_COMMENT = re.compile(r"\s*(?:[#%](?:\s|$)|sep=.$)")
_MISSING = re.compile(
    r"#+$|#[\w/]+[!?]$|#?n/[av]$|(?:na|null|none)$|.*(?:\bnan|\binf)[ij]?\b", re.I
)
_WORDS = re.compile(r"[^\W\d][^+]*$|.*[^\W\d]{3}")
_LABEL_HEADING = re.compile(
    r"(?:users?|ue|rx|receiver|k|row)?[ _-]?(?:index|idx|name|label|id|number|n[or]\.?|#)?"
    r"|unnamed: 0",
    re.I,
)
_USER_LABEL = re.compile(r"(?:user|ue|rx)[ _-]?\d+", re.I)
_REAL = re.compile(r".*[^j]")
_IMAGINARY = re.compile(r"[+-]?[\d.,]*(?:e[+-]?\d+)?j")
_NUMBERED = re.compile(r"(\D{0,40})(\d{1,9}(?:\D\d{1,9})?)[)\]]?")
_WHOLE = re.compile(r"\d+(?:[.,]0*)?|\d[.,]\d*[eE]\+\d+")  # also as numpy.savetxt writes one


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    first_column: int = 1

    @property
    def has_imaginary(self) -> bool:
        return any((number_text(cell) or "").endswith("j") for cell in self.cells)

    @property
    def alternates(self) -> bool:
        """Whether it reads like 1, 2i, 3, -4i."""
        kinds = (_REAL, _IMAGINARY)
        return len(self.cells) % 2 == 0 and all(
            kinds[at % 2].fullmatch(number_text(cell) or "") for at, cell in enumerate(self.cells)
        )

    def without(self, columns: int) -> "_Row":
        return _Row(self.line, self.cells[columns:], self.first_column + columns)


def parse_csv(path: Path, text: str) -> Complex:
    rows = _rows(path, text)
    width = _usual_width(rows)
    start = next((at for at, row in enumerate(rows) if not _is_heading(row, width)), len(rows))
    heading, rows = rows[start - 1] if start else None, rows[start:]
    if len(rows) > 1 and _numbers_the_columns(rows[0], rows[1]):
        heading, rows = rows[0], rows[1:]
    if not rows:
        raise InputError(f"{path}: holds no numbers. Write one user a row, in cells like 1+2i.")
    rows = _without_labels(heading, rows)

    numbers = [[number_text(cell) for cell in row.cells] for row in rows]
    lines = {
        row.line: " ".join(filter(None, texts)) for row, texts in zip(rows, numbers, strict=True)
    }
    faults = [
        *(_against_header(heading, _usual_width(rows)) if heading else []),
        *_ragged(rows),
        *_bad_cells(rows, numbers),
        *unclear_decimals(lines),
        *_unclear_layout(rows),
    ]
    faults = faults or list(_unclear_columns(heading, rows, numbers))
    if faults:
        faults.sort(key=lambda fault: fault[0])
        shown = [f"{path}:{line}: {text}" for line, text in faults[:_FAULTS_SHOWN]]
        rest = len(faults) - len(shown)
        raise InputError("\n".join(shown) + (f"\nand {rest} more faults." if rest else ""))
    return np.array([[_value(text) for text in row if text] for row in numbers])


def _value(text: str) -> complex:
    return complex(text.replace(",", "."))


def _rows(path: Path, text: str) -> list[_Row]:
    if text.count("\n") > _MAX_LINES or sum(map(text.count, ",;\t|")) > 3 * MAX_VALUES:
        raise InputError(
            f"{path}: is over the limit of {_MAX_LINES:,} lines or {MAX_VALUES:,} values. "
            "Save only the channels of one scene."
        )
    lines = {
        number: plain_signs(line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    }
    separator = find_separator(list(lines.values()))
    rows = [_Row(at, cells) for at, line in lines.items() if (cells := split(line, separator))]
    require_small(str(path), (sum(len(row.cells) for row in rows),))
    return rows


def _usual_width(rows: list[_Row]) -> int:
    widths = Counter(len(row.cells) for row in rows if row.has_imaginary)
    widths = widths or Counter(len(row.cells) for row in rows)
    return max(widths, key=widths.__getitem__, default=0)


def _is_heading(row: _Row, width: int) -> bool:
    """A title or a header. A first row of broken numbers must not pass for one."""
    cells = [cell[:200] for cell in row.cells if cell]
    if row.has_imaginary or any(map(_MISSING.match, cells)):
        return False
    if len(row.cells) != width:
        return bool(_WORDS.match(cells[0]))
    if _LABEL_HEADING.fullmatch(cells[0]) and _counts(cells[1:]):
        return True
    return all(_WORDS.match(cell) or _LABEL_HEADING.fullmatch(cell) for cell in cells)


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _numbers_the_columns(row: _Row, below: _Row) -> bool:
    """The header that pandas gives by default. One of only two cells could be a channel."""
    if not row.cells[0] and below.cells[0]:
        return _counts(row.cells[1:])
    all_complex = all((number_text(cell) or "").endswith("j") for cell in below.cells)
    return len(row.cells) > 2 and _counts(row.cells) and all_complex


def _without_labels(heading: _Row | None, rows: list[_Row]) -> list[_Row]:
    """Drops empty columns on the left, and columns that surely name or number the rows."""
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
    rows = [row.without(margin) for row in rows]
    names = heading.cells[margin:] if heading else []
    width = _usual_width(rows)
    if len(names) == width > 1 and _LABEL_HEADING.fullmatch(names[-1]):
        last = [row.cells[-1] for row in rows]
        if all(len(row.cells) == width > 1 for row in rows) and _are_labels(last):
            rows = [_Row(row.line, row.cells[:-1], row.first_column) for row in rows]
    while all(row.cells for row in rows) and _begin_with_labels(names, rows):
        rows, names = [row.without(1) for row in rows], names[1:]
    return rows


def _begin_with_labels(names: list[str], rows: list[_Row]) -> bool:
    first = [row.cells[0] for row in rows]
    if all(map(_USER_LABEL.fullmatch, first)):
        return True
    if len(names) < 2 or not _LABEL_HEADING.fullmatch(names[0]) or not _are_labels(first):
        return False
    if not number_text(first[0]) or _counts(first):
        return True
    # Other numbers could be values, so the heading must be no mere title.
    return len(names) == _usual_width(rows) and bool(names[0] or len(set(first)) == len(first))


def _are_labels(cells: list[str]) -> bool:
    # A row called "target" is no user, so it is left to be refused.
    named = not any(
        number_text(cell) or may_be_negative(cell) or "target" in cell.lower() for cell in cells
    )
    return named or all(map(_WHOLE.fullmatch, cells))


def _unclear_columns(
    heading: _Row | None, rows: list[_Row], numbers: list[list[str | None]]
) -> Iterator[Fault]:
    """A real column among complex ones, which may hold users' numbers, distances or the like."""
    columns = [[text or "" for text in column] for column in zip(*numbers, strict=True)]
    is_real = [not any(text.endswith("j") for text in column) for column in columns]
    names = heading.cells[rows[0].first_column - 1 :] if heading else []
    kinds = [re.sub(r"[\W\d_]", "", name.lower()) for name in names]
    kinds = kinds if len(kinds) >= len(columns) else [""] * len(columns)
    unit_kinds = {kind for kind, real in zip(kinds, is_real, strict=False) if not real}
    largest = max(abs(_value(text)) for column in columns for text in column if text[-1] == "j")
    for at in itertools.compress(range(len(columns)), is_real):
        column, kind = columns[at], kinds[at]
        if kind and kind in unit_kinds:
            continue
        sizes = [abs(_value(text)) for text in column]
        numbered = 1 < len(column) == len(set(sizes)) and all(map(str.isdecimal, column))
        if numbered or max(sizes) > 30 * largest or (kind and len(unit_kinds) == 1):
            yield (
                rows[0].line,
                f"column {rows[0].first_column + at} is real and unlike the others, so it could "
                f"be labels or values. Remove it, or write its first value as {column[0]}+0i.",
            )


def _against_header(header: _Row, width: int) -> Iterator[Fault]:
    """Columns are units by their place, so names such as h1, h2 must agree with it."""
    names = [match for cell in header.cells if (match := _NUMBERED.fullmatch(cell))]
    if len(names) < 2 or len({name[1] for name in names}) > 1:
        return
    if len(names) != width:
        yield header.line, f"names {len(names)} units, but rows have {width}. Fill every column."
    # Either index of a name such as h_2_1 may be the one that runs faster.
    places = [tuple(map(int, re.findall(r"\d+", name[2]))) for name in names]
    falls = [
        [at for at, (a, b) in enumerate(itertools.pairwise(places)) if a[::step] >= b[::step]]
        for step in (1, -1)
    ]
    if all(falls):
        left, right = names[falls[0][0]], names[falls[0][0] + 1]
        yield header.line, f"{left[0]} stands before {right[0]}. Put the units in order."


def _ragged(rows: list[_Row]) -> Iterator[Fault]:
    width = _usual_width(rows)
    example = next(row.line for row in rows if len(row.cells) == width)
    for row in rows:
        if len(row.cells) != width:
            yield (
                row.line,
                f"has {len(row.cells)} cell(s), but line {example} has {width}. "
                "Give every row one value for each unit.",
            )


def _bad_cells(rows: list[_Row], numbers: list[list[str | None]]) -> Iterator[Fault]:
    for row, texts in zip(rows, numbers, strict=True):
        for column, (cell, text) in enumerate(zip(row.cells, texts, strict=True), row.first_column):
            if text and cmath.isfinite(_value(text)):
                continue
            if not cell:
                cause = "is empty. Write 0 if the unit does not reach this place."
            elif may_be_negative(cell):
                cause = (
                    f"{cell} is negative in a spreadsheet's accounting format, and positive "
                    "elsewhere. Write it with its sign, and no brackets."
                )
            elif text or _MISSING.match(cell[:200]):
                cause = f"{cell[:40]!r} is not a finite number. Replace it, or remove the row."
            else:
                cause = f"{cell[:40]!r} is not a complex number. Write it like 1.5-2e-3i."
            yield row.line, f"column {column}: {cause}"


def _unclear_layout(rows: list[_Row]) -> Iterator[Fault]:
    top = rows[0]
    if not any(row.has_imaginary for row in rows):
        yield (
            top.line,
            "no value has an imaginary part. If real and imaginary parts (or size and phase) "
            "have columns of their own, join them in cells like 1+2i. If the values are real, "
            "write one of them like 1+0i.",
        )
        return
    if sum(len(row.cells) for row in rows) > 2 and all(row.alternates for row in rows):
        yield (
            top.line,
            "real and imaginary cells alternate, so each pair could be one value. "
            "Join each pair, as in 1+2i, or write the real cells like 1+0i.",
        )
    counted = {
        "row": top.cells if len(rows) > 1 else [],
        "column": [row.cells[0] for row in rows if row.cells],
    }
    for what, cells in counted.items():
        if len(cells) > 1 and _counts(cells):
            yield (
                top.line,
                f"the first {what} counts {cells[0]}, {cells[1]}, so it could be labels or values. "
                f"Remove it, or write its first value as {cells[0]}+0i.",
            )
