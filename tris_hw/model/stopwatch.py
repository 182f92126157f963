"""Times a wait for a device, so that a stall of the host is not blamed on the device."""

import time


class Stopwatch:
    """Counts at most `longest_step_s` between two readings: for the rest, the host stood still."""

    def __init__(self, longest_step_s: float) -> None:
        self._longest_step_s = longest_step_s
        self._read_at_s, self._elapsed_s = time.monotonic(), 0.0

    def elapsed_s(self) -> float:
        before_s, self._read_at_s = self._read_at_s, time.monotonic()
        self._elapsed_s += min(self._read_at_s - before_s, self._longest_step_s)
        return self._elapsed_s
