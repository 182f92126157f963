"""Making every signal that ends a process pass through the clean-up code."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# Windows has neither SIGHUP nor SIGQUIT, and others have no SIGBREAK.
_NAMES = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_TERMINATING = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """SIGTERM and its kin raise KeyboardInterrupt, unless the program handles them itself."""
    unhandled = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    with _handling(unhandled, signal.default_int_handler):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Signals wait for the block's end, so that a second Ctrl-C cannot cut a shutdown short."""
    waiting: list[int] = []
    try:
        with _handling([signal.SIGINT, *_TERMINATING], lambda number, _: waiting.append(number)):
            yield
    finally:
        if waiting:
            signal.raise_signal(waiting[0])


@contextmanager
def _handling(
    numbers: Iterable[int], handler: Callable[[int, FrameType | None], object]
) -> Iterator[None]:
    # Only the main thread is given signals, and only it may set handlers.
    before = {number: signal.signal(number, handler) for number in numbers} if _on_main() else {}
    try:
        yield
    finally:
        for number, earlier in before.items():
            if _on_main() and signal.getsignal(number) is handler:
                signal.signal(number, earlier)


def _on_main() -> bool:
    return threading.current_thread() is threading.main_thread()
