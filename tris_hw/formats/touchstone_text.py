"""Checking and tidying a Touchstone file line by line.

scikit-rf counts numbers rather than rows and names no line, so it gets only what passed here.
"""

import math
import re
from pathlib import Path

from tris_hw.errors import InputError
from tris_hw.formats.text import plain_signs

_MAX_FAULTS = 10
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?"
_ROW = re.compile(rf"{_NUMBER}(?: (?:{_NUMBER}|-inf))*")
_NOISE_NUMBERS = 5
_OPTIONS = {
    **dict.fromkeys(("hz", "khz", "mhz", "ghz"), "unit"),
    **dict.fromkeys("syzgh", "parameter"),
    **dict.fromkeys(("db", "ma", "ri"), "format"),
}
_KEYWORDS = {
    "version": r"2\.[01]",
    "number of ports": "[12]",
    "two-port data order": "12_21|21_12",
    "number of frequencies": "[0-9]{1,9}",
    "matrix format": "full|lower|upper",
    "number of noise frequencies": ".*",
    "reference": ".*",
    "network data": "",
    "noise data": "",
    "begin information": "",
    "end information": "",
    "end": "",
}


class TouchstoneText:
    """Raises `InputError` with the faults of the header, or else with those of the rows."""

    def __init__(self, path: Path, text: str, ports: int | None) -> None:
        self._path, self.ports = path, ports or 0
        self._faults: list[str] = []
        self._options: dict[str, str] = {}
        self._keywords: dict[str, str] = {}
        self._rows: list[list[str]] = []
        self.row_lines: list[int] = []
        data = self._read_header(text)
        self._check_header()
        self._finish()
        self._read_rows(data)
        self._finish()
        stated = int(self._keywords.get("number of frequencies", len(self._rows)))
        if stated != len(self._rows) or not stated:
            of = f" of the {stated} that it announces" if stated else ""
            raise InputError(f"{path}: has {len(self._rows)} rows of data{of}. Export it again.")

    def tidied(self) -> str:
        """As version 2, with every default spelt out."""
        matrix = self._keywords.get("matrix format", "full")
        # scikit-rf leaves S21 unset for half a matrix in the order 21_12.
        order = self._keywords.get("two-port data order", "21_12") if matrix == "full" else "12_21"
        header = [
            "[Version] 2.0",
            "# {unit} s {format} r 50".format(**self._options),
            f"[Number of Ports] {self.ports}",
            f"[Two-Port Data Order] {order}",
            f"[Matrix Format] {matrix}",
            "[Network Data]",
        ]
        return "\n".join([*header, *map(" ".join, self._rows), ""])

    def _read_header(self, text: str) -> list[tuple[int, str]]:
        """Gives the other lines, with their numbers."""
        data, keyword = [], ""
        for at, whole in enumerate(plain_signs(text).lower().split("\n"), 1):
            line = whole.partition("!")[0].strip()
            if not line or (keyword == "begin information" and "[end information]" not in line):
                continue
            if line.startswith("["):
                keyword = self._read_keyword(at, line)
            elif line.startswith("#"):
                self._read_options(at, line)
            elif keyword not in ("reference", "noise data", "end"):
                if not self._options and _numbers(line)[1:]:
                    self._fault(at, "no option line gives this row's units. Add '# GHz S DB R 50'.")
                    self._finish()
                if self._options:  # above that, a line is a title
                    data.append((at, line))
        return data

    def _read_keyword(self, at: int, line: str) -> str:
        keyword, _, value = (" ".join(part.split()) for part in line[1:].partition("]"))
        if keyword in _KEYWORDS and re.fullmatch(_KEYWORDS[keyword], value):
            self._keywords[keyword] = value
        else:
            self._fault(
                at,
                f"{line[:40]!r} cannot be read. Export one or two single-ended ports, "
                "as Touchstone 1, 2.0 or 2.1.",
            )
        return keyword

    def _read_options(self, at: int, line: str) -> None:
        # The reference impedance changes no S-parameter that is taken as it stands.
        words = re.sub(r"\br(\s*[0-9][0-9.,e+]*)+", " ", line[1:].replace(";", " ")).split()
        named = {_OPTIONS.get(word): word for word in words}
        options = {"unit": "ghz", "parameter": "s", "format": "ma"}
        options |= {kind: word for kind, word in named.items() if kind}
        if None in named or len(named) < len(words):
            self._fault(
                at,
                f"{line[:40]!r} is not an option line. "
                "Write it like '# GHz S DB R 50', or begin a comment with '!'.",
            )
        elif options["parameter"] != "s":
            self._fault(at, f"these are {options['parameter'].upper()}-parameters. Export S.")
        elif self._options not in ({}, options):
            self._fault(at, "a second option line differs from the first. Keep one.")
        self._options = options

    def _check_header(self) -> None:
        stated = self._keywords
        self.ports = int(stated.get("number of ports", self.ports))
        if self._faults:
            return
        if not self._options:
            self._fault(1, "has no option line and no data. Check that it is the right file.")
        elif not self.ports:
            self._fault(1, "has no [Number of Ports]. Add it, or name the file .s1p or .s2p.")
        elif self._width == 9 and "version" in stated and "two-port data order" not in stated:
            self._fault(1, "has no [Two-Port Data Order], so S21 could be S12. Add it.")

    @property
    def _width(self) -> int:
        if self.ports == 1:
            return 3
        return 9 if self._keywords.get("matrix format", "full") == "full" else 7

    def _read_rows(self, data: list[tuple[int, str]]) -> None:
        begun: list[str] = []  # a row may go on in the next line
        begun_at = 0
        for index, (at, line) in enumerate(data):
            numbers = _numbers(line)
            if not numbers:
                words = re.split(r"[\s;,]+", line)
                odd = [word for word in words if word and not _numbers(word)] or [line]
                if self._rows or begun or any(map(_numbers, words)):  # else, column titles
                    self._fault(
                        at,
                        f"{odd[0][:40]!r} is not a number. Correct it, or put '!' before it.",
                    )
                continue
            # What goes on is whole pairs, which tells it from a row that is merely short.
            if begun and (len(numbers) % 2 or len(begun) + len(numbers) > self._width):
                self._add_row(begun_at, begun)
                begun = []
            if not begun and self._begins_noise(numbers, data, index):
                break
            begun, begun_at = [*begun, *numbers], begun_at if begun else at
            if len(begun) >= self._width:
                self._add_row(begun_at, begun)
                begun = []
        if begun:
            self._add_row(begun_at, begun)

    def _begins_noise(self, numbers: list[str], data: list[tuple[int, str]], index: int) -> bool:
        """Version 1 marks its noise data only by a frequency that falls back."""
        if self.ports != 2 or not self._rows or float(numbers[0]) > float(self._rows[-1][0]):
            return False
        return all(len(_numbers(line)) == _NOISE_NUMBERS for _, line in data[index:])

    def _add_row(self, at: int, row: list[str]) -> None:
        form = self._options["format"]
        sizes, phases = row[1::2], row[2::2]
        if len(row) != self._width:
            self._fault(
                at,
                f"has {len(row)} numbers, where a row of {self.ports} port(s) has {self._width}. "
                "Complete the row, or correct the file's suffix.",
            )
        elif not 0 <= float(row[0]) < math.inf or "-inf" in (phases if form == "db" else row):
            self._fault(at, "holds a frequency or a value that cannot be. Export it again.")
        elif self._rows and float(row[0]) <= float(self._rows[-1][0]):
            self._fault(at, "the frequency does not rise. Sort the rows, and drop repeated ones.")
        elif form == "ma" and any(size[0] == "-" and float(size) for size in sizes):
            self._fault(at, "a magnitude is negative. Should the '#' line say DB or RI, not MA?")
        else:
            self._rows.append(row)
            self.row_lines.append(at)

    def _fault(self, at: int, message: str) -> None:
        self._faults.append(f"{self._path}:{at}: {message}")
        if len(self._faults) == _MAX_FAULTS:
            self._faults.append(f"{self._path}: not read beyond line {at}.")
            self._finish()

    def _finish(self) -> None:
        if self._faults:
            raise InputError("\n".join(self._faults))


def _numbers(line: str) -> list[str]:
    """With decimal points; none if the line holds anything else."""
    if "," in line or ";" in line:
        commas_divide = "." in line or not re.search(r"[^,][\s;]", line)
        line = line.replace(";", " ").replace(",", " " if commas_divide else ".")
    words = line.split()
    return words if _ROW.fullmatch(" ".join(words)) else []
