"""Starting and dismissing the guard, which makes the bench safe if this process is killed."""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from tris_hw.locks import exclusive

_LONGEST_RESCUE_S = 60.0
DISMISSED = b"dismissed"

_pipes: set[IO[bytes]] = set()


@contextmanager
def guarded(addresses: list[str], orders: dict[str, Any]) -> Iterator[None]:
    """Should this process die inside the block, `orders` go to `safety.rescue` in another."""
    try:
        process = _start()
    except OSError as error:
        logging.getLogger("tris_hw").warning(
            "The guard process could not be started (%s). If this program is killed, the feed "
            "stays on: run 'tris-hw safe' then.",
            error,
        )
        yield
        return
    pipe = process.stdin
    assert pipe is not None
    _pipes.add(pipe)
    try:
        with suppress(OSError):
            pipe.write(json.dumps([addresses, orders], default=str).encode() + b"\n")
        yield
    finally:
        _pipes.discard(pipe)
        if not pipe.closed:  # as it is in a forked child, whose guard this is not
            # The word is for a guard behind a launcher, as on Windows, where `kill` may miss it.
            with suppress(OSError), pipe:
                pipe.write(DISMISSED)
            process.kill()
            process.wait()


def wait_for_guard(address: str) -> None:
    """Wait until the guard of the last process that used this device has gone."""
    with exclusive(lock_name(address), _LONGEST_RESCUE_S):
        pass


def lock_name(address: str) -> str:
    return f"{address}, which is being made safe,"


def _start() -> "subprocess.Popen[bytes]":
    # Apart from the terminal and the process group, so that what ends the parent spares it.
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tris_hw.bench.guard_process"],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        **apart,
    )


def _close_inherited_pipes() -> None:
    """A forked worker that outlived its parent would keep the guard waiting."""
    while _pipes:
        _pipes.pop().close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited_pipes)
