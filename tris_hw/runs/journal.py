"""The journal of a run: JSON lines that are only ever appended, and the typed entries in them.

Each line has the `kind` of its entry and the `key` of its step. A step of several lines marks all
but its last with `more`, so that one which a kill cut short is never taken for finished.
"""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import takewhile
from pathlib import Path
from typing import IO, Any, ClassVar, Self, get_type_hints

import numpy as np
from pydantic import TypeAdapter

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.runs.files import json_text, reading, write_failure

Line = dict[str, Any]

MARKS = ("kind", "key", "more")
"""These keys of a line are the journal's own, and no part of a reading."""

_READERS: dict[Any, Callable[[Any], Any]] = {
    Real: lambda values: np.array(values, dtype=float),
    Ints: lambda values: np.array(values, dtype=int),
    Complex: lambda pairs: np.array(pairs, dtype=float) @ [1, 1j],
    float: lambda value: math.nan if value is None else float(value),
}


@dataclass(frozen=True, eq=False)
class Entry:
    """One reading. A subclass names its `kind`, and its fields are the keys of its line."""

    kind: ClassVar[str]

    @classmethod
    def among(cls, lines: Iterable[Line]) -> list[Self]:
        """Read the entries of this kind from a journal's lines."""
        readers = _field_readers(cls)
        try:
            return [
                cls(**{name: read(line[name]) for name, read in readers.items() if name in line})
                for line in lines
                if line.get("kind") == cls.kind
            ]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"journal.jsonl: has a damaged entry of the kind {cls.kind!r} "
                f"({' '.join(str(error).split()):.120}). Restore it from a copy."
            ) from None


def _field_readers(kind: type[Entry]) -> dict[str, Callable[[Any], Any]]:
    def reader(hint: Any) -> Callable[[Any], Any]:
        if hint == Complex | None:
            return lambda pairs: None if pairs is None else _READERS[Complex](pairs)
        return _READERS.get(hint) or TypeAdapter(hint).validate_python

    hints = get_type_hints(kind)
    return {each.name: reader(hints[each.name]) for each in fields(kind)}


def whole_lines(file: IO[bytes]) -> Iterator[bytes]:
    """Give the lines from the file's present position, but not a last one that is unfinished."""
    return takewhile(lambda line: line.endswith(b"\n"), file)


def parse_line(text: bytes) -> Line:
    line = dict(json.loads(text))
    if "kind" not in line and "point" in line:  # a sweep's, from before lines had kinds and keys
        line |= {"kind": "point", "key": f"point {line['point']}"}
    return line


class Journal:
    """A file of JSON lines, which need not exist yet."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, *lines: Mapping[str, Any]) -> None:
        """Add lines, which are on the disk when this returns."""
        try:
            with self.path.open("ab") as file:
                file.write("".join(f"{json_text(line)}\n" for line in lines).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise write_failure(self.path, error) from error

    def read(self, most_lines: int | None = None) -> list[Line]:
        """Read all whole lines; or, in a fixed amount of memory, that many spread evenly."""
        if not self.path.exists():
            return []
        with reading(self.path) as file:
            stride = 1
            if most_lines:  # an odd stride, so that steps of two kinds in turn both show
                stride = math.ceil(sum(1 for _ in whole_lines(file)) / most_lines) | 1
                file.seek(0)
            return [parse_line(x) for at, x in enumerate(whole_lines(file)) if at % stride == 0]

    def __iter__(self) -> Iterator[Line]:
        """Give the whole lines one at a time."""
        if self.path.exists():
            with reading(self.path) as file:
                yield from map(parse_line, whole_lines(file))

    def repair(self, is_kept: Callable[[Line], bool] = lambda _: True) -> None:
        """Cut off what follows the last whole step that `is_kept`, before appending to it again."""
        if self.path.exists():
            with reading(self.path, "r+b") as file:
                size = end = 0
                for text in whole_lines(file):
                    size, line = size + len(text), parse_line(text)
                    end = size if is_kept(line) and not line.get("more") else end
                file.truncate(end)
