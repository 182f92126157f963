"""The time on a bench. A simulated one keeps its own."""

import time
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol


class Clock(Protocol):
    def timing(self) -> AbstractContextManager[None]:
        """Within it, everything that takes time moves the clock."""

    def now_s(self) -> float: ...
    def wait(self, duration_s: float) -> None: ...


class WallClock:
    def timing(self) -> AbstractContextManager[None]:
        return nullcontext()

    def now_s(self) -> float:
        return time.monotonic()

    def wait(self, duration_s: float) -> None:
        time.sleep(duration_s)
