"""Exclusive use of a device or a run folder. The system frees a lock when its process dies."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from tris_hw.errors import DeviceError, TrisError


class DeviceTaken(DeviceError):
    """A device is busy or turns the connection away, so another program may be driving it."""


@contextmanager
def exclusive(name: str, wait_s: float = 0.0) -> Iterator[None]:
    """Hold the lock on an address or a path, or raise after `wait_s` seconds."""
    folder = _shared_folder() / "tris-hw-locks"
    path = folder / hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]
    lock = FileLock(path.with_suffix(".lock"), mode=0o666, thread_local=False)
    try:
        folder.mkdir(exist_ok=True)
        with suppress(OSError):
            folder.chmod(0o777)  # a bench is shared by all who log in
        lock.acquire(timeout=wait_s)
    except Timeout:
        holder = "another process"
        with suppress(OSError, ValueError):
            holder = f"process {int(path.read_text())}"
        raise TrisError(f"{name} is in use by {holder}. Wait for it, or stop it.") from None
    except OSError as error:
        raise TrisError(
            f"{folder}: cannot hold a lock ({error.strerror}). Make that folder writable."
        ) from error
    try:
        with suppress(OSError):
            path.unlink(missing_ok=True)
            path.write_text(str(os.getpid()))
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


def _shared_folder() -> Path:
    """The same for every user. The temporary folder is each one's own on Windows and macOS."""
    if sys.platform == "win32":
        return Path(os.environ.get("PUBLIC", r"C:\Users\Public"))
    return Path("/tmp")
