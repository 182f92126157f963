"""The command line that asked for a run, which its manifest keeps so that it can be repeated."""

import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Request:
    """One call of a command that writes a run folder.

    Attributes:
        purpose: the first line of the command's help.
        options: the values of the command's own options that were given, by their names.
        words: the same as they are typed, with any --config and --set.
        paths: the files and folders that the options name.
        rerun_of: the folder of the run that this one repeats. `words` are then those of `rerun`.
    """

    command: str
    purpose: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    words: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    label: str | None = None
    note: str | None = None
    rerun_of: Path | None = None

    def facts(self) -> dict[str, Any]:
        """Give the keys that this adds to a manifest."""
        typed = ["rerun"] if self.rerun_of else self.command.split()
        asked: dict[str, Any] = {
            "options": self.options,
            "words": [*typed, *self.words],
            "directory": Path.cwd(),
        }
        asked["purpose"] = self.purpose
        return {"request": asked} | ({"rerun_of": self.rerun_of} if self.rerun_of else {})


_CURRENT: ContextVar[Request | None] = ContextVar("request", default=None)


@contextmanager
def requested(request: Request | None) -> Iterator[None]:
    """Have the run of that command, if it begins within the block, record the request."""
    token = _CURRENT.set(request)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def request_for(command: str) -> Request | None:
    """Give the present request, unless it is for another command, which makes runs of its own."""
    request = _CURRENT.get()
    return request if request and command.partition(" --")[0] == request.command else None


def command_line(manifest: Mapping[str, Any]) -> str | None:
    """Give the command as it was typed, or None for a run that was started from Python."""
    return _typed(manifest["request"]["words"]) if "request" in manifest else None


def resume_advice(folder: Path, manifest: Mapping[str, Any]) -> str | None:
    """Say how to go on with an unfinished run, or give None if it cannot be resumed."""
    if not manifest.get("resumable", "sweep" in manifest or "study" in manifest):
        return None
    if request := manifest.get("request"):
        began_in, folder = Path(request["directory"]), folder.resolve()
        shown = folder.relative_to(began_in) if folder.is_relative_to(began_in) else folder
        return f"To resume it, in {began_in}: {_typed([*request['words'], '--resume', str(shown)])}"
    words = [*manifest["command"].split(), "--resume", str(folder)]
    return f"To resume it, give the same settings and options to: {_typed(words)}"


def _typed(words: Iterable[str]) -> str:
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["tris-hw", *words])
