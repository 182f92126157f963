"""Split lines of text into cells, and read the numbers in them."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence

_SIZE = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_IMAGINARY = rf"(?:{_SIZE}\s*\*?\s*)?[ijIJ]"
# NumPy before 1.14 wrote a negative imaginary part as "+-".
_NUMBER = re.compile(
    rf"[+-]?\s*(?:{_SIZE}(?:\s*(?:\+\s*-|[+-])\s*{_IMAGINARY})?|{_IMAGINARY})", re.ASCII
)
_ACCOUNTING = re.compile(rf"\(\s*(?=[0.,]*[1-9]){_SIZE}\s*\)", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?![\de])")
_REAL = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?"
_REAL_ROW = re.compile(rf"(?:(?:{_REAL}|[+-]?(?:inf|nan))(?: |$))+")
_MAX_NUMBER_LENGTH = 120
_BLANK = " "
_SEPARATORS = (",", ";", "\t", "|", _BLANK)
_SAMPLE_LINES, _SAMPLE_LENGTH = 40, 2000

Fault = tuple[int, str]
"""A line's number, and what is wrong with it."""


def number_text(cell: str) -> str | None:
    """Return a cell's number as Python spells it, keeping any decimal comma, or else None."""
    if cell.startswith("(") and cell.endswith(")"):
        if may_be_negative(cell):
            return None
        cell = cell[1:-1].strip()
    cell = cell.removeprefix("'")  # a spreadsheet's mark for text
    if len(cell) > _MAX_NUMBER_LENGTH or not _NUMBER.fullmatch(cell):
        return None
    return re.sub(r"[\s*]", "", cell).lower().replace("i", "j").replace("+-", "-")


def numbers_in(line: str) -> list[str]:
    """Split a line in lower case into real numbers. One that holds anything else gives none."""
    if "," in line or ";" in line:
        commas_divide = "." in line or not re.search(r"[^,][\s;]", line)
        line = line.replace(";", " ").replace(",", " " if commas_divide else ".")
    words = line.split()
    return words if _REAL_ROW.fullmatch(" ".join(words)) else []


def may_be_negative(cell: str) -> bool:
    """Tell whether a cell reads like (0.5): -0.5 to a spreadsheet, and +0.5 to Python."""
    return bool(_ACCOUNTING.fullmatch(cell[:_MAX_NUMBER_LENGTH]))


def unclear_decimals(lines: Mapping[int, str]) -> Iterator[Fault]:
    """Find doubtful decimal marks among lines of `number_text`'s numbers, joined by blanks."""
    comma, point = (next((at for at in lines if mark in lines[at]), 0) for mark in ",.")
    if comma and point:
        yield (
            max(comma, point),
            f"numbers have a comma on line {comma} and a point on line {point}, so one may mark "
            "thousands. Use one decimal mark, and no other.",
        )
    elif comma and not any("," in _MAYBE_THOUSANDS.sub("", text) for text in lines.values()):
        yield comma, "the commas could mark decimals or thousands. Write decimals with a point."


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without the empty ones at its end."""
    if separator == _BLANK:
        # A sign with a blank on each side joins two parts, as in MATLAB.
        line = re.sub(r"(?<=\S)\s+([+-])\s+", r"\1", line).strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell of more than 128 kB
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(lines: Sequence[str]) -> str:
    """Choose the separator that leaves the most digits in cells that are numbers."""
    # Whole cells only, so that no separator gains by where a long line is cut.
    sample = [
        line if len(line) <= _SAMPLE_LENGTH else re.sub(r"[^ijIJ)]*$", "", line[:_SAMPLE_LENGTH])
        for line in lines[-_SAMPLE_LINES:]
    ]

    def digits_read(separator: str) -> int:
        rows = (split(line, separator) for line in sample)
        numbers = "".join(number_text(cell) or "" for row in rows for cell in row)
        return sum(map(str.isdigit, numbers))

    present = [mark for mark in _SEPARATORS if mark == ";" or any(mark in line for line in lines)]
    return max(present, key=digits_read)
