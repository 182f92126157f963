"""A run folder: a manifest first, then a journal synced point by point, then results."""

import itertools
import json
import os
import platform
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import IO, Any

import numpy as np

from tris_hw.errors import Infeasible, InputError, TrisError
from tris_hw.locks import exclusive
from tris_hw.runs.files import json_text, npz_bytes, reading, write_atomically, write_failure
from tris_hw.runs.inputs import INPUTS, keep_inputs
from tris_hw.runs.journal import Journal, Line
from tris_hw.runs.labels import LABEL_FILE, write_label
from tris_hw.runs.request import request_for

FORMAT_VERSION = 1

_THINNED_ENTRIES = 1000
_LOCK_WAIT_S = 0.5  # a watcher takes a free lock for an instant
_OF_A_REFUSAL = {"manifest.json", "report.html", LABEL_FILE, INPUTS}
_LIBRARIES = ("tris-hw", "numpy", "scipy", "cvxpy", "pyserial", "pyadi-iio", "pylibiio", "pyvisa")


@dataclass(frozen=True, eq=False, repr=False)
class RunRecord:
    """What a run folder held when it was read, less its result, captures and pictures."""

    path: Path
    manifest: dict[str, Any]
    journal: list[dict[str, Any]]
    arrays: dict[str, dict[str, Any]]
    """The content of each .npz file, by the file's stem."""
    status: dict[str, Any] = field(default_factory=dict)
    """The content of status.json: the progress, and the state of the feed."""

    @property
    def warnings(self) -> list[str]:
        """What was noticed while measuring, and left no reading."""
        return list(self.manifest.get("warnings", []))

    def with_arrays(self, **files: Mapping[str, Any]) -> "RunRecord":
        """Give this record with further .npz files, as they would be read back."""
        added = {
            stem: {name: np.asarray(array) for name, array in arrays.items()}
            for stem, arrays in files.items()
        }
        return replace(self, arrays=self.arrays | added)


class RunFolder:
    """Opens a folder for reading; `start` and `resume` open one for writing."""

    def __init__(self, path: Path) -> None:
        self.path, self._journal = path, Journal(path / "journal.jsonl")
        self.status: dict[str, Any] = {"format_version": FORMAT_VERSION}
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
        """Make a folder, `out` or a dated one under `parent`, that records how the block ends."""
        path = make_folder(command, out, parent)
        with exclusive(str(path.resolve()), _LOCK_WAIT_S):
            require_unused(path)
            _remove_refusal(path)
            request = request_for(command)
            manifest = {
                "format_version": FORMAT_VERSION,
                "command": command,
                "status": "running",
                "started": _now(),
                "versions": _versions(),
                "computer": platform.node(),
                **(request.facts() if request else {}),
                **facts,
            }
            write_atomically(path / "manifest.json", json_text(manifest, 1).encode())
            run = cls(path)
            with run._recording():
                if request:
                    write_label(path, request.label, request.note)
                if inputs := keep_inputs(path, run.manifest, request.paths if request else ()):
                    run.note(inputs=inputs)
                yield run

    @contextmanager
    def resume(self, is_kept: Callable[[Line], bool] = lambda _: True) -> Iterator["RunFolder"]:
        """Go on with an unfinished run, from the last step of its journal that `is_kept`."""
        with exclusive(str(self.path.resolve()), _LOCK_WAIT_S):
            self.manifest = self._json("manifest.json")
            if self.manifest["status"] == "done":
                raise InputError(f"{self.path}: is finished already. Start a new run instead.")
            self._journal.repair(is_kept)
            for outdated in ("result.json", "report.html"):
                (self.path / outdated).unlink(missing_ok=True)
            for outdated in ("warnings", "stopped", "summary"):  # what still holds is given again
                self.manifest.pop(outdated, None)
            earlier = {key: self.manifest.pop(key, None) for key in ("status", "ended", "error")}
            resumed = [*self.manifest.get("resumed", []), {"at": _now(), "after": earlier}]
            self.note(status="running", resumed=resumed, computer=platform.node())
            with self._recording():
                if request := request_for(self.manifest["command"]):
                    write_label(self.path, request.label, request.note)
                yield self

    @contextmanager
    def _recording(self) -> Iterator[None]:
        # Room set aside now, so that a run can still say that it failed on a full disk.
        reserve = self.path / ".reserve"
        try:
            write_atomically(reserve, os.urandom(2 * len(json_text(self.manifest, 1)) + 2**15))
            yield
            reserve.unlink()
            self.note(status="done", ended=_now())
        except BaseException as error:
            status = "failed" if isinstance(error, Exception) else "interrupted"
            told = "\n".join([str(error) or status, *getattr(error, "__notes__", [])])
            with suppress(OSError, TrisError):
                reserve.unlink(missing_ok=True)
                binding = {"infeasible": error.requirement} if isinstance(error, Infeasible) else {}
                self.note(status=status, ended=_now(), error=told, **binding)
            if not self.manifest.get("refused"):
                error.add_note(f"What was finished is in {self.path}.")
            raise

    def note(self, **facts: Any) -> None:
        """Add to the manifest."""
        self.manifest |= facts
        self.publish("manifest.json", json_text(self.manifest, 1).encode())

    def log(self, *lines: Mapping[str, Any]) -> None:
        """Append to the journal. The lines are on the disk when this returns."""
        self._journal.append(*lines)

    def update_status(self, **status: Any) -> None:
        """Change status.json, which tells a watcher the progress and the state of the feed."""
        self.status |= status | {"updated": datetime.now(UTC).isoformat(timespec="milliseconds")}
        path = self.path / "status.json"
        try:
            if self.path.is_dir():  # a finished run may have been moved while it held the feed
                write_atomically(path, json_text(self.status).encode(), sync=False)
        except TrisError:
            with suppress(OSError):  # no status is better than one that is out of date
                path.unlink()

    def publish(self, name: str, data: bytes) -> None:
        write_atomically(self.path / name, data)

    def publish_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        self.publish(f"{name}.npz", npz_bytes(arrays))

    def publish_result(self, result: Mapping[str, Any]) -> None:
        self.publish("result.json", json_text(result, 1).encode())

    def journal(self, most_entries: int | None = None) -> list[Line]:
        """Read the journal's whole lines: all, or that many spread evenly."""
        return self._journal.read(most_entries)

    def lines(self) -> Iterator[Line]:
        """Give the journal's whole lines one at a time, in a fixed amount of memory."""
        return iter(self._journal)

    def result(self) -> dict[str, Any] | None:
        return self._json("result.json") if (self.path / "result.json").exists() else None

    def arrays(self, name: str) -> dict[str, Any] | None:
        if not os.path.lexists(self.path / f"{name}.npz"):
            return None
        with self._opened(f"{name}.npz") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)

    def record(self, *, thinned: bool = False, skip: tuple[str, ...] = ()) -> RunRecord:
        """Read the whole folder.

        Args:
            thinned: read only a part of a long journal, evenly spread.
            skip: leave out the journal's entries of these kinds.
        """
        arrays = {path.stem: self.arrays(path.stem) or {} for path in self.path.glob("*.npz")}
        if skip:
            journal = [line for line in self.lines() if line.get("kind") not in skip]
        else:
            journal = self.journal(_THINNED_ENTRIES if thinned else None)
        manifest = json.loads(json_text(self.manifest))
        return RunRecord(self.path, manifest, journal, arrays, self.stored_status())

    def stored_status(self) -> dict[str, Any]:
        """Read status.json. An older release wrote none, and a power cut may leave it empty."""
        with suppress(InputError):
            return self._json("status.json")
        return {}

    def _json(self, name: str) -> dict[str, Any]:
        with self._opened(name) as file:
            return dict(json.load(file))

    def _opened(self, name: str) -> AbstractContextManager[IO[bytes]]:
        return reading(self.path / name)


def require_unused(out: Path | None) -> None:
    if out is None or not out.exists() or _holds_refusal(out):
        return
    if not out.is_dir() or any(out.iterdir()):
        raise InputError(f"{out}: exists already, and a run never overwrites. Name a new folder.")


def _holds_refusal(folder: Path) -> bool:
    """Tell whether the folder holds nothing but the record of an infeasible request."""
    with suppress(OSError, InputError):
        refused = bool(RunFolder(folder).manifest.get("refused"))
        return refused and {path.name for path in folder.iterdir()} <= _OF_A_REFUSAL
    return False


def _remove_refusal(folder: Path) -> None:
    """Clear the way for a new run, whose manifest then takes the place of the old one."""
    shutil.rmtree(folder / INPUTS, ignore_errors=True)
    for name in ("report.html", LABEL_FILE):
        (folder / name).unlink(missing_ok=True)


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
