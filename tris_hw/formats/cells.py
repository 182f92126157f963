"""Lines of text as cells, and a cell as a complex number."""

import csv
import re
from collections.abc import Sequence

_SIZE = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_IMAGINARY = rf"(?:{_SIZE}\s*\*?\s*)?[ijIJ]"
# NumPy before 1.14 wrote a negative imaginary part as "+-".
_NUMBER = re.compile(
    rf"[+-]?\s*(?:{_SIZE}(?:\s*(?:\+\s*-|[+-])\s*{_IMAGINARY})?|{_IMAGINARY})", re.ASCII
)
_MAX_NUMBER_LENGTH = 120
_BLANK = " "
_SEPARATORS = (",", ";", "\t", "|", _BLANK)
_SAMPLE_LINES, _SAMPLE_LENGTH = 40, 2000


def number_text(cell: str) -> str | None:
    """The number in a cell as Python spells it, but for a decimal comma; or None."""
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
    cell = cell.removeprefix("'")  # a spreadsheet's mark for text
    if len(cell) > _MAX_NUMBER_LENGTH or not _NUMBER.fullmatch(cell):
        return None
    return re.sub(r"[\s*]", "", cell).lower().replace("i", "j").replace("+-", "-")


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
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
    """The one that leaves the most digits in cells that are numbers; at a tie, the commonest."""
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
