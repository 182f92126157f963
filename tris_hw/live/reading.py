"""Reading a run folder that is still being written. No lock is taken, and no link is followed."""

import io
import json
import os
import stat
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from tris_hw.errors import InputError
from tris_hw.runs.folder import RunFolder

# Without O_NONBLOCK, opening a named pipe would wait for ever. Windows has neither.
_CAREFULLY = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


class WatchedRun(RunFolder):
    """Reads as a `RunFolder` does, but takes in each line of the journal only once."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.entries_logged = 0
        self._entries: deque[dict[str, Any]] = deque()
        self._bytes_read = 0

    def go_on_from(self, earlier: "WatchedRun") -> None:
        """Take over what was read, unless the folder has since been emptied and used again."""
        same = all(self.manifest.get(k) == earlier.manifest.get(k) for k in ("command", "started"))
        _, size = file_marks(self.path).get("journal.jsonl", (0, 0))
        if same and self.path == earlier.path and size >= earlier._bytes_read:
            self._entries, self._bytes_read = earlier._entries, earlier._bytes_read
            self.entries_logged = earlier.entries_logged

    def catch_up(self, most_entries: int | None) -> None:
        """Read what has come since. Only the latest `most_entries` are kept; None keeps all."""
        if not os.path.lexists(self._journal_path):
            return
        lines: deque[bytes] = deque(maxlen=most_entries)
        count = size = 0
        with self._opened("journal.jsonl") as file:
            file.seek(self._bytes_read)
            for line in file:
                if not line.endswith(b"\n"):
                    break
                lines.append(line)
                count, size = count + 1, size + len(line)
            entries = [dict(json.loads(line)) for line in lines]
        self._entries = deque([*self._entries, *entries], most_entries)
        self.entries_logged += count
        self._bytes_read += size

    def journal(self) -> list[dict[str, Any]]:
        return list(self._entries)

    def arrays(self, name: str) -> dict[str, Any] | None:
        if not os.path.lexists(self.path / f"{name}.npz"):
            return None
        with self._opened(f"{name}.npz") as file:
            return dict(np.load(io.BytesIO(file.read()), allow_pickle=False))

    def report(self) -> bytes | None:
        with suppress(InputError), self._opened("report.html") as file:
            return file.read()
        return None

    def _json(self, name: str) -> dict[str, Any]:
        with self._opened(name) as file:
            return dict(json.load(file))

    @contextmanager
    def _opened(self, name: str) -> Iterator[BinaryIO]:
        refusal = InputError(
            f"{self.path / name}: is a link or a special file, and the live page shows only what "
            "is in the run's folder. Put the file itself there."
        )
        if (self.path / name).is_symlink():
            raise refusal
        with (
            self._reading(name) as path,
            open(path, "rb", opener=lambda at, flags: os.open(at, flags | _CAREFULLY)) as file,
        ):
            if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                yield file
                return
        raise refusal


def file_marks(folder: Path) -> dict[str, tuple[float, int]]:
    """When each plain file of the folder was last written (seconds of Unix time), and its size."""
    marks = {}
    with suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with suppress(OSError):  # it has just been renamed
                if file.is_file(follow_symlinks=False):
                    found = file.stat(follow_symlinks=False)
                    marks[file.name] = found.st_mtime, found.st_size
    return marks


class _Beginning(NamedTuple):
    """Sorts runs by their start. The manifest counts whole seconds, so there may be a tie."""

    at: str
    manifest_written_s: float


class RunFinder:
    """Finds the run in `folder`, or else the one directly under it that began or resumed last."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._beginnings: dict[Path, _Beginning] = {}

    def newest(self) -> Path | None:
        if os.path.lexists(self.folder / "manifest.json"):
            return self.folder
        known, self._beginnings = self._beginnings, {}
        with suppress(OSError):
            for path in self.folder.iterdir():
                with suppress(OSError, InputError, LookupError, TypeError):  # it is not a run
                    if not path.is_symlink():
                        self._beginnings[path] = _beginning(path, known.get(path))
        return max(self._beginnings, key=self._beginnings.__getitem__, default=None)


def _beginning(path: Path, known: _Beginning | None) -> _Beginning:
    written_s = (path / "manifest.json").lstat().st_mtime
    if known and known.manifest_written_s == written_s:
        return known
    manifest = WatchedRun(path).manifest
    at = manifest["resumed"][-1]["at"] if "resumed" in manifest else manifest["started"]
    return _Beginning(str(at), written_s)
