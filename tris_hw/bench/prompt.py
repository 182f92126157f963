"""Asking a person to move the probe."""

import queue
import sys
import threading

from tris_hw.errors import TrisError

WAITING = "Waiting for a person"
"""What a progress callback is told before a prompt."""
_PATIENCE_S = 900.0


def at_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def ask_at_terminal(request: str) -> None:
    """Returns when the person has pressed Enter."""
    print(f"{request} Then press Enter.", file=sys.stderr, flush=True)
    answers: queue.SimpleQueue[str] = queue.SimpleQueue()
    # In a thread, since a read from the terminal has no time limit on every system.
    threading.Thread(target=lambda: answers.put(_read_line()), daemon=True).start()
    try:
        answer = answers.get(timeout=_PATIENCE_S)
    except queue.Empty:
        answer = ""
    if not answer:
        raise TrisError(
            f"nobody confirmed that the probe was moved (input ended, or {_PATIENCE_S / 60:g} "
            "minutes passed). Run this at a terminal, or add bench.turntable."
        )


def _read_line() -> str:
    try:
        return sys.stdin.readline()
    except (OSError, ValueError):
        return ""
