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
    path = shared_file(name)
    folder = path.parent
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


def is_held(name: str) -> bool:
    """Tell whether a process holds that lock. A free one is taken for an instant to find out."""
    path = shared_file(name).with_suffix(".lock")
    try:
        if path.exists():
            # The short wait is for another process that asks the same at the same moment.
            with FileLock(path, mode=0o666).acquire(timeout=0.02, poll_interval=0.005):
                pass
    except (Timeout, OSError):
        return True
    return False


def shared_file(name: str) -> Path:
    """Give the path, less its suffix, at which all processes keep their notes on `name`."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]
    return _shared_folder() / "tris-hw-locks" / digest


def _shared_folder() -> Path:
    """Give a folder that all users share. On Windows and macOS the temporary one is private."""
    if sys.platform == "win32":
        return Path(os.environ.get("PUBLIC", r"C:\Users\Public"))
    return Path("/tmp")
