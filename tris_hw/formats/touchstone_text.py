"""Tidy and check a Touchstone file's text before scikit-rf parses it.

That library takes no title, decimal comma or options out of order. It also counts numbers rather
than rows, so that one missing number shifts all that follow, and it names no line.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from tris_hw.errors import InputError
from tris_hw.formats.cells import numbers_in
from tris_hw.formats.text import plain_signs

_MAX_FAULTS = 10
_NOISE_NUMBERS = 5
_OPTIONS = {
    **dict.fromkeys(("hz", "khz", "mhz", "ghz"), "unit"),
    **dict.fromkeys("syzgh", "parameter"),
    **dict.fromkeys(("db", "ma", "ri"), "format"),
}
_REFERENCE = re.compile(r"\br((?:\s*[0-9][0-9.,e+]*)+)")
# scikit-rf takes a value that it does not know for its default.
_KEYWORD = re.compile(
    r"\[version\] 2\.[01]|\[number of ports\] [1-9][0-9]?|\[two-port data order\] (12_21|21_12)"
    r"|\[number of (noise )?frequencies\] [0-9]{1,9}|\[matrix format\] (full|lower|upper)"
    r"|\[reference\] .*|\[(network data|noise data|(begin|end) information|end)\] "
)


@dataclass
class Row:
    line: int
    numbers: list[str]


@dataclass
class TidyText:
    """The options, keywords and rows of a Touchstone file, without its comments."""

    path: Path
    ports: int
    options: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)
    reference: list[str] = field(default_factory=list)
    """Impedances that the option line or [Reference] states."""
    rows: list[Row] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @property
    def full_matrix(self) -> bool:
        return self.keywords.get("matrix format", "full") == "full"

    @property
    def width(self) -> int:
        return 1 + self.ports * (2 * self.ports if self.full_matrix else self.ports + 1)

    def __str__(self) -> str:
        keywords = {"version": "2.0", **self.keywords, "number of ports": str(self.ports)}
        if not self.full_matrix:  # scikit-rf leaves S21 unset for half a matrix in order 21_12
            keywords["two-port data order"] = "12_21"
        header = (f"[{keyword}] {value}" for keyword, value in keywords.items())
        rows = (" ".join(row.numbers) for row in self.rows)
        return "\n".join(["# {unit} s {format}".format(**self.options), *header, *rows, ""])

    def fault(self, line: int, message: str) -> None:
        self.faults.append(f"{self.path}:{line}: {message}")
        if len(self.faults) == _MAX_FAULTS:
            self.faults.append(f"{self.path}: not read beyond line {line}.")
            self.finish()

    def finish(self) -> None:
        if self.faults:
            raise InputError("\n".join(self.faults))


def tidy(path: Path, text: str, ports: int) -> TidyText:
    """Check the header, then the rows. `ports` is 0 if the file's name does not give it."""
    file = TidyText(path, ports)
    data = _take_header(file, text)
    file.finish()
    file.ports = int(file.keywords.get("number of ports", ports))
    if not file.options:
        file.fault(1, "has no option line and no data. Check that it is the right file.")
    elif not file.ports:
        file.fault(1, "has no [Number of Ports]. Add it, or name the file like .s2p.")
    elif file.width == 9 and file.keywords.keys() & {"version", "two-port data order"} == {
        "version"
    }:
        file.fault(1, "has no [Two-Port Data Order], so S21 could be S12. Add it.")
    file.finish()
    _take_rows(file, data)
    file.finish()
    stated = int(file.keywords.get("number of frequencies", len(file.rows)))
    if stated != len(file.rows) or not stated:
        of = f" of the {stated} that it announces" if stated else ""
        raise InputError(f"{path}: has {len(file.rows)} rows of data{of}. Export it again.")
    return file


def _take_header(file: TidyText, text: str) -> list[tuple[int, str]]:
    """Store the options and keywords in `file`, and return the numbered lines of data."""
    data, keyword = [], ""
    for at, whole in enumerate(plain_signs(text).lower().split("\n"), 1):
        line = whole.partition("!")[0].strip().rstrip(",;\t ")
        if not line or (keyword == "begin information" and "[end information]" not in line):
            continue
        if line.startswith("["):
            keyword, _, line = (" ".join(part.split()) for part in line[1:].partition("]"))
            if not _KEYWORD.fullmatch(f"[{keyword}] {line}"):
                advice = "Export single-ended ports, as Touchstone 1, 2.0 or 2.1."
                file.fault(at, f"{whole.strip()[:40]!r} cannot be read. {advice}")
            elif keyword == "reference":
                file.reference = numbers_in(line)
            elif line:
                file.keywords[keyword] = line
        elif line.startswith("#"):
            _take_options(file, at, line)
        elif keyword == "reference":
            file.reference += numbers_in(line)
        elif file.options and keyword not in ("noise data", "end"):
            data.append((at, line))
        elif not file.options and numbers_in(line)[1:]:  # else, a title
            file.fault(at, "no option line gives this row's units. Add '# GHz S DB R 50'.")
            file.finish()
    return data


def _take_options(file: TidyText, at: int, line: str) -> None:
    spaced = line[1:].replace(";", " ")
    words = _REFERENCE.sub(" ", spaced).split()
    named = {_OPTIONS.get(word): word for word in words}
    options = {"unit": "ghz", "parameter": "s", "format": "ma"}
    options |= {kind: word for kind, word in named.items() if kind}
    if None in named or len(named) < len(words):
        file.fault(
            at,
            f"{line[:40]!r} is not an option line. "
            "Write it like '# GHz S DB R 50', or begin a comment with '!'.",
        )
    elif options["parameter"] != "s":
        file.fault(at, f"these are {options['parameter'].upper()}-parameters. Export S.")
    elif file.options not in ({}, options):
        file.fault(at, "a second option line differs from the first. Keep one.")
    file.options = options
    if (stated := _REFERENCE.search(spaced)) and not file.reference:
        file.reference = numbers_in(stated[1].replace(",", "."))


def _take_rows(file: TidyText, data: list[tuple[int, str]]) -> None:
    rows: list[Row] = []
    for at, line in data:
        if not (numbers := numbers_in(line)):
            words = re.split(r"[\s;,]+", line)
            odd = [word for word in words if word and not numbers_in(word)] or [line]
            if rows or any(map(numbers_in, words)):  # else, column titles
                file.fault(
                    at, f"{odd[0][:40]!r} is not a number. Correct it, or put '!' before it."
                )
        # What goes on in the next line is whole pairs, which tells it from a row that is short.
        elif rows and len(numbers) % 2 == 0 and len(rows[-1].numbers) + len(numbers) <= file.width:
            rows[-1].numbers += numbers
        else:
            rows.append(Row(at, numbers))
    for index, row in enumerate(rows):
        step = float(row.numbers[0]) - float(file.rows[-1].numbers[0]) if file.rows else 1.0
        # Version 1 marks its noise data only by a frequency that falls back.
        noise = (len(rows[rest].numbers) == _NOISE_NUMBERS for rest in range(index, len(rows)))
        if file.ports == 2 and step <= 0 and all(noise):
            return
        if len(row.numbers) != file.width:
            file.fault(
                row.line,
                f"has {len(row.numbers)} numbers, where a row of {file.ports} port(s) has "
                f"{file.width}. Complete the row, or correct the file's suffix.",
            )
        elif not 0 <= float(row.numbers[0]) < 1e100:
            file.fault(row.line, "holds a frequency that cannot be. Export it again.")
        elif step < 0:  # sweep segments may share an end point
            file.fault(row.line, "the frequency does not rise. Keep one sweep, in rising order.")
        elif file.options["format"] == "ma" and any(float(size) < 0 for size in row.numbers[1::2]):
            file.fault(row.line, "a magnitude is negative. Should the '#' line say DB or RI?")
        else:
            file.rows.append(row)
