"""Putting files together from packets that come in any order, and that anyone may have sent.

Chunks wait on the disk, so memory does not grow with a file. A file gets its name only once its
SHA-256 is right. Nothing is written outside the folder, and nothing in it is overwritten.
"""

import hashlib
import itertools
import os
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from tris_hw.air.carousel import Chunk, Manifest
from tris_hw.errors import TrisError

MOST_BYTES = 100_000_000
"""The default limit on all that one reception writes."""

_MOST_OPEN_FILES = 8
_MOST_FILES = 1000
_SHOWN_RANGES = 5
_MOST_NAME_BYTES = 200  # leaves room for a number, within the 255 of most file systems
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.I)


@dataclass(frozen=True)
class ReceivedFile:
    """One file that was heard, whole or not.

    Attributes:
        user: whom it was sent to, counted from 1.
        name: as sent, made safe. It is None, like `size_bytes`, if no manifest was heard.
        path: where it was written, or None if it is incomplete or was refused.
        missing: the ranges of bytes that did not arrive, each from its first to past its last.
            Without a manifest, more may be missing after the last byte that did.
        problem: why it was not written.
    """

    user: int
    name: str | None
    size_bytes: int | None
    received_bytes: int
    path: Path | None = None
    missing: list[tuple[int, int]] = field(default_factory=list)
    problem: str | None = None

    def describe(self) -> str:
        """Say in a sentence or two what became of the file."""
        if self.path:
            return f"Received {self.path}: {self.size_bytes:,} bytes, for user {self.user}."
        ranges = [f"{first:,} to {end - 1:,}" for first, end in self.missing[:_SHOWN_RANGES]]
        ranges += ["and more"] if len(self.missing) > _SHOWN_RANGES or not self.name else []
        size = "an unknown number of" if self.size_bytes is None else f"{self.size_bytes:,}"
        return (
            f"{self.name or 'A file'} was not written: {self.problem}. "
            f"{self.received_bytes:,} of {size} bytes arrived."
        ) + (f" Missing bytes: {', '.join(ranges)}." if self.missing else "")


def safe_name(name: bytes) -> str:
    """Make a plain, visible file name that is valid on Linux, macOS and Windows."""
    text = re.split(r"[/\\]", name.decode(errors="replace"))[-1]
    text = "".join(c if c.isprintable() and c not in '<>:"|?*' else "_" for c in text)
    text = text.encode()[:_MOST_NAME_BYTES].decode(errors="ignore").lstrip(". -~").rstrip(". ")
    return f"_{text}" if _WINDOWS_DEVICE.match(text) else text or "unnamed"


class _Spool:
    """The chunks of one file so far, each at its place in a hidden temporary file."""

    def __init__(self, folder: Path, user: int, chunk_bytes: int) -> None:
        self.user, self.chunk_bytes = user, chunk_bytes
        self.manifest: Manifest | None = None
        self.have = bytearray()
        self.failed_checks = 0
        self.path = folder / f".{os.urandom(8).hex()}.partial"
        self.file = self.path.open("x+b")

    @property
    def extent(self) -> int:
        return self.manifest.size if self.manifest else len(self.have) * self.chunk_bytes

    @property
    def is_full(self) -> bool:
        return self.manifest is not None and 0 not in self.have

    def expect(self, manifest: Manifest) -> None:
        chunks = -(-manifest.size // self.chunk_bytes)
        self.manifest, self.have = manifest, self.have[:chunks].ljust(chunks, b"\0")

    def write(self, chunk: Chunk) -> None:
        if self.manifest is None:
            self.have = self.have.ljust(chunk.number + 1, b"\0")
        if chunk.number < len(self.have) and not self.have[chunk.number]:
            self.file.seek(chunk.number * self.chunk_bytes)
            self.file.write(chunk.data)
            self.have[chunk.number] = 1

    def passes_check(self) -> bool:
        """If the SHA-256 is wrong, any chunk may be at fault, so all are collected again."""
        assert self.manifest is not None
        self.file.truncate(self.manifest.size)
        self.file.seek(0)
        if hashlib.file_digest(self.file, "sha256").digest() == self.manifest.sha256:
            return True
        self.have, self.failed_checks = bytearray(len(self.have)), self.failed_checks + 1
        return False

    def report(self) -> ReceivedFile:
        edges = np.flatnonzero(np.diff(np.frombuffer(b"\1" + self.have + b"\1", np.int8)))
        ranges = np.minimum(edges * self.chunk_bytes, self.extent).reshape(-1, 2)
        problem = "some packets did not arrive" if self.manifest else "its manifest did not arrive"
        return ReceivedFile(
            self.user,
            safe_name(self.manifest.name) if self.manifest else None,
            self.manifest.size if self.manifest else None,
            self.extent - int(np.diff(ranges).sum()),
            missing=[(first, end) for first, end in ranges.tolist()],
            problem="it failed its SHA-256 check" if self.failed_checks else problem,
        )

    def discard(self) -> None:
        with suppress(OSError):
            self.file.close()
        self.path.unlink(missing_ok=True)


_Key = tuple[int, bytes, int]


class Assembler:
    """Writes whole files into a folder: at most `most_bytes` in all, counting unfinished ones."""

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES) -> None:
        self._folder, self._most_bytes, self._written_bytes = folder, most_bytes, 0
        self._open: dict[_Key, _Spool] = {}
        self._dropped: dict[_Key, ReceivedFile] = {}
        self._settled: dict[_Key, ReceivedFile] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise self._unwritable(error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for spool in self._open.values():
            spool.discard()

    @property
    def files(self) -> list[ReceivedFile]:
        """Every file that was written or refused, and then those that are incomplete."""
        unfinished = self._dropped | {key: spool.report() for key, spool in self._open.items()}
        return [
            *self._settled.values(),
            *(f for k, f in unfinished.items() if k not in self._settled),
        ]

    def add(self, user: int, chunk_bytes: int, part: Manifest | Chunk) -> ReceivedFile | None:
        """Take one packet's content, and give the file if that completed it."""
        key = user, part.file_id, chunk_bytes
        if key in self._settled or len(self._settled) >= _MOST_FILES:
            return None
        try:
            return self._add(key, part)
        except OSError as error:
            raise self._unwritable(error) from error

    def _add(self, key: _Key, part: Manifest | Chunk) -> ReceivedFile | None:
        user, _, chunk_bytes = key
        room = self._most_bytes - self._written_bytes
        if isinstance(part, Chunk) and part.number * chunk_bytes >= room:
            return None
        if isinstance(part, Manifest) and part.size > room:
            problem = f"it would pass the limit of {self._most_bytes:,} bytes (--max-size)"
            refused = ReceivedFile(user, safe_name(part.name), part.size, 0, problem=problem)
            self._settled[key] = refused
            if key in self._open:
                self._open.pop(key).discard()
            return None

        # The file that was heard last goes to the end, and the stalest make room for it.
        spool = self._open.pop(key, None) or _Spool(self._folder, user, chunk_bytes)
        self._open[key] = spool
        if isinstance(part, Chunk):
            spool.write(part)
        elif spool.manifest is None:
            spool.expect(part)
        while len(self._open) > 1 and (
            len(self._open) > _MOST_OPEN_FILES
            or sum(each.extent for each in self._open.values()) > room
        ):
            stalest = next(iter(self._open))
            if len(self._dropped) < _MOST_FILES:
                problem = "too many other files came before it was whole"
                report = self._open[stalest].report()
                self._dropped[stalest] = replace(
                    report, missing=report.missing[:_MOST_FILES], problem=problem
                )
            self._open.pop(stalest).discard()
        if not (spool.is_full and spool.passes_check()):
            return None

        assert spool.manifest is not None
        name, size = safe_name(spool.manifest.name), spool.manifest.size
        self._settled[key] = ReceivedFile(user, name, size, size, self._keep(spool, name))
        self._written_bytes += size
        del self._open[key]
        return self._settled[key]

    def _keep(self, spool: _Spool, name: str) -> Path:
        """Move the file to its name, or to NAME-2, NAME-3 and so on if that is taken."""
        spool.file.flush()
        os.fsync(spool.file.fileno())
        spool.file.close()
        path = wanted = self._folder / name
        for number in itertools.count(2):
            try:
                path.touch(exist_ok=False)  # claims the name, and follows no link
                break
            except OSError:
                if not os.path.lexists(path):
                    raise
            path = wanted.with_name(f"{wanted.stem}-{number}{wanted.suffix}")
        return spool.path.replace(path)

    def _unwritable(self, error: OSError) -> TrisError:
        return TrisError(
            f"{self._folder}: cannot be written ({error.strerror or error}). "
            "Free some space, or choose another folder."
        )
