"""A run folder: a manifest first, then a journal synced point by point, then results."""

import itertools
import json
import os
import platform
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from tris_hw.errors import InputError, TrisError
from tris_hw.locks import exclusive
from tris_hw.runs.files import json_text, npz_bytes, read_npz, write_atomically, write_failure

FORMAT_VERSION = 1

_LIBRARIES = ("tris-hw", "numpy", "scipy", "cvxpy", "pyserial", "pyadi-iio", "pylibiio", "pyvisa")


@dataclass(frozen=True, eq=False, repr=False)
class RunRecord:
    """What a run folder held when it was read, less its result, captures and pictures."""

    path: Path
    manifest: dict[str, Any]
    journal: list[dict[str, Any]]
    arrays: dict[str, dict[str, Any]]
    """The content of each .npz file, by the file's stem."""


class RunFolder:
    """Opens a folder for reading; `start` and `resume` open one for writing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not (path / "manifest.json").is_file():
            raise InputError(f"{path}: has no manifest.json. Name a folder that a run wrote.")
        self.manifest = self._json("manifest.json")
        found = self.manifest.get("format_version")
        if found != FORMAT_VERSION or not {"command", "status"} <= set(self.manifest):
            raise InputError(
                f"{path}: is not a run folder of format {FORMAT_VERSION} (it says {found!r}). "
                "Check the path, or upgrade tris-hw."
            )

    @classmethod
    @contextmanager
    def start(
        cls, command: str, out: Path | None, facts: Mapping[str, Any], parent: Path = Path("runs")
    ) -> Iterator["RunFolder"]:
        """A new folder, `out` or a dated one under `parent`, that records how the block ended."""
        path = make_folder(command, out, parent)
        with exclusive(str(path.resolve())):
            require_unused(path)
            manifest = {
                "format_version": FORMAT_VERSION,
                "command": command,
                "status": "running",
                "started": _now(),
                "versions": _versions(),
                **facts,
            }
            write_atomically(path / "manifest.json", json_text(manifest, 1).encode())
            yield from cls(path)._recording()

    @contextmanager
    def resume(self) -> Iterator["RunFolder"]:
        """Go on with a run that did not finish; its journal is kept."""
        with exclusive(str(self.path.resolve())):
            self.manifest = self._json("manifest.json")
            if self.manifest["status"] == "done":
                raise InputError(f"{self.path}: is finished already. Start a new run instead.")
            with suppress(FileNotFoundError):  # a kill may have left half a line
                os.truncate(self._journal_path, self._journal_path.read_bytes().rfind(b"\n") + 1)
            earlier = {key: self.manifest.pop(key, None) for key in ("status", "ended", "error")}
            resumed = [*self.manifest.get("resumed", []), {"at": _now(), "after": earlier}]
            self.note(status="running", resumed=resumed)
            yield from self._recording()

    def _recording(self) -> Iterator["RunFolder"]:
        # Room set aside now, so that a run can still say that it failed on a full disk.
        reserve = self.path / ".reserve"
        try:
            write_atomically(reserve, os.urandom(2 * len(json_text(self.manifest, 1)) + 2**15))
            yield self
            reserve.unlink()
            self.note(status="done", ended=_now())
        except BaseException as error:
            status = "failed" if isinstance(error, Exception) else "interrupted"
            told = "\n".join([str(error) or status, *getattr(error, "__notes__", [])])
            with suppress(OSError, TrisError):
                reserve.unlink(missing_ok=True)
                self.note(status=status, ended=_now(), error=told)
            error.add_note(f"What was finished is in {self.path}.")
            raise

    def note(self, **facts: Any) -> None:
        """Add to the manifest."""
        self.manifest |= facts
        self.publish("manifest.json", json_text(self.manifest, 1).encode())

    def log(self, entry: Mapping[str, Any]) -> None:
        """Append to the journal; the entry is on the disk when this returns."""
        try:
            with self._journal_path.open("ab") as file:
                file.write(json_text(entry).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise write_failure(self._journal_path, error) from error

    def publish(self, name: str, data: bytes) -> None:
        write_atomically(self.path / name, data)

    def publish_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        self.publish(f"{name}.npz", npz_bytes(arrays))

    def publish_result(self, result: Mapping[str, Any]) -> None:
        self.publish("result.json", json_text(result, 1).encode())

    def journal(self) -> list[dict[str, Any]]:
        """The whole lines of the journal."""
        with self._reading("journal.jsonl") as path:
            lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
            return [json.loads(line) for line in lines]

    def result(self) -> dict[str, Any] | None:
        return self._json("result.json") if (self.path / "result.json").exists() else None

    def arrays(self, name: str) -> dict[str, Any] | None:
        with self._reading(f"{name}.npz") as path:
            return read_npz(path) if path.exists() else None

    def record(self) -> RunRecord:
        arrays = {path.stem: self.arrays(path.stem) or {} for path in self.path.glob("*.npz")}
        return RunRecord(self.path, json.loads(json_text(self.manifest)), self.journal(), arrays)

    @property
    def _journal_path(self) -> Path:
        return self.path / "journal.jsonl"

    def _json(self, name: str) -> dict[str, Any]:
        with self._reading(name) as path:
            return dict(json.loads(path.read_bytes()))

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        try:
            yield self.path / name
        except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path / name}: is damaged or unreadable ({error}). Restore it from a copy."
            ) from None


def require_unused(out: Path | None) -> None:
    if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: exists already, and a run never overwrites. Name a new folder.")


def make_folder(command: str, out: Path | None, parent: Path) -> Path:
    require_unused(out)
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{command.replace(' ', '-')}"
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            return out
        parent.mkdir(parents=True, exist_ok=True)
        for twin in itertools.count(1):
            path = parent / (stem if twin == 1 else f"{stem}-{twin}")
            with suppress(FileExistsError):
                path.mkdir()
                break
    except OSError as error:
        raise write_failure(out or parent, error) from error
    return path


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
