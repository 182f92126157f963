"""Read a run folder that is still being written. No link is followed."""

import os
import stat
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from tris_hw.errors import InputError
from tris_hw.runs.files import reading
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.journal import parse_line, whole_lines

# Without O_NONBLOCK, opening a named pipe would wait for ever. Windows has neither.
_CAREFULLY = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


class _Tail(NamedTuple):
    """How far a journal has been read."""

    entries: tuple[dict[str, Any], ...] = ()
    size: int = 0
    last_line: bytes = b""


class WatchedRun(RunFolder):
    """A run folder that is read again and again, but each line of whose journal only once."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._tail = _Tail()

    def catch_up(self, earlier: "WatchedRun | None", most_entries: int | None) -> None:
        """Read the journal, going on from an `earlier` reading if that was of the same run.

        Only the latest `most_entries` are kept; None keeps all.
        """
        if not os.path.lexists(self._journal.path):
            return
        tail = earlier._tail if earlier and earlier._identity == self._identity else _Tail()
        with self._opened("journal.jsonl") as file:
            file.seek(tail.size - len(tail.last_line))
            if file.read(len(tail.last_line)) != tail.last_line:  # it has been edited or replaced
                tail = _Tail()
                file.seek(0)
            new: deque[bytes] = deque(maxlen=most_entries)
            size = tail.size
            for line in whole_lines(file):
                new.append(line)
                size += len(line)
            entries = deque([*tail.entries, *map(parse_line, new)], most_entries)
        self._tail = _Tail(tuple(entries), size, new[-1] if new else tail.last_line)

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.path, self.manifest["command"], self.manifest.get("started")

    def journal(self, most_entries: int | None = None) -> list[dict[str, Any]]:
        return list(self._tail.entries)

    def report(self) -> bytes | None:
        with suppress(InputError), self._opened("report.html") as file:
            return file.read()
        return None

    @contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        refusal = InputError(
            f"{self.path / name}: is a link or a special file, and the live page shows only what "
            "is in the run's folder. Put the file itself there."
        )
        if (self.path / name).is_symlink():
            raise refusal
        with reading(
            self.path / name, opener=lambda at, how: os.open(at, how | _CAREFULLY)
        ) as file:
            if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                yield file
                return
        raise refusal


def file_marks(folder: Path) -> dict[str, tuple[float, int]]:
    """Give the Unix time at which each plain file of a folder was last written, and its size."""
    marks = {}
    with suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with suppress(OSError):  # it has just been renamed
                if file.is_file(follow_symlinks=False):
                    found = file.stat(follow_symlinks=False)
                    marks[file.name] = found.st_mtime, found.st_size
    return marks
