"""A turntable over VISA, in the ETS-Lindgren or the Maturo dialect."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.visa import VisaInstrument
from tris_hw.instruments.visa_link import LinkSettings
from tris_hw.model.stopwatch import Stopwatch

START_S = 2.0
"""How long a table may call itself idle before a move begins."""
STALL_S = 10.0
"""How long it may call itself busy without turning, or take to stop."""
LONGEST_MOVE_S = 600.0
_TOLERANCE_DEG = 0.5
_EXACT_DEG = 0.006
_POLL_S = (0.001, 0.1)


class VisaTurntable(VisaInstrument):
    """A `Turntable`. It reads `zero_rad` at azimuth 0; with `reverse`, less at positive ones."""

    def __init__(
        self,
        resource: str,
        *,
        vendor: str = "ets",
        limits_rad: tuple[float, float],
        zero_rad: float = 0.0,
        reverse: bool = False,
        commands: Mapping[str, str] | None = None,
        link: LinkSettings | None = None,
    ) -> None:
        low, high = limits_rad
        if not (math.isfinite(low + high + zero_rad) and low <= high):
            raise InputError(
                f"the turntable's limits are {_span(limits_rad)}, and its zero is "
                f"{math.degrees(zero_rad):g} deg. Give finite angles, the lower limit first."
            )
        self.limits_rad = (low, high)
        self._zero_rad = zero_rad
        self._sign = -1 if reverse else 1
        super().__init__("turntable", resource, vendor, commands, link)

    def try_turntable(self) -> None:
        """Ask all that a move will ask. Moves nothing."""
        self._busy("")
        self._reading_deg()

    def move_to(self, azimuth_rad: float) -> float:
        low, high = self.limits_rad
        if not low - 1e-9 <= azimuth_rad <= high + 1e-9:
            raise InputError(
                f"an azimuth of {math.degrees(azimuth_rad):g} deg is outside the travel of "
                f"{self._name} ({_span(self.limits_rad)}). Choose one within it."
            )
        try:
            reading_deg = self._travel(math.degrees(self._zero_rad + self._sign * azimuth_rad))
        except BaseException:
            with contextlib.suppress(DeviceError):
                self.stop()
            raise
        return self._sign * (math.radians(reading_deg) - self._zero_rad)

    def stop(self) -> None:
        self._insist(self._halt)

    def _travel(self, target_deg: float) -> float:
        command = self._line("move", deg=target_deg)
        started, last_deg, changed_s = False, math.nan, 0.0
        for elapsed_s in _polls(LONGEST_MOVE_S):
            busy, command = self._busy(command), ""
            reading_deg = self._reading_deg()
            started |= busy
            if reading_deg != last_deg:
                last_deg, changed_s = reading_deg, elapsed_s
            gave_up = elapsed_s - changed_s > (STALL_S if busy else START_S)
            # "Idle" proves nothing until the table has been busy: it may not have started yet.
            near_deg = _TOLERANCE_DEG if started or gave_up else _EXACT_DEG
            if not busy and abs(reading_deg - target_deg) <= near_deg:
                return reading_deg
            if gave_up:
                break
        raise DeviceError(
            f"{self._name} got to {last_deg:g} deg on its scale, not to {target_deg:g} deg. "
            "Check for a snagged cable, and the limits that are set in its controller."
        )

    def _halt(self) -> None:
        if all(self._busy(self._line("stop")) for _ in _polls(STALL_S)):
            raise DeviceError(
                f"{self._name} still turns {STALL_S:g} s after being told to stop. "
                "Stop it by hand, then check its vendor and commands."
            )

    def _busy(self, command: str) -> bool:
        # Selected each time: the controller may have restarted, or served another axis.
        setup, select, query = map(self._line, ("setup", "select", "read_busy"))
        return self._number(select, setup, command, query) != 0

    def _reading_deg(self) -> float:
        return self._number(self._line("read_position"), unit="deg")


def _polls(limit_s: float) -> Iterator[float]:
    """Seconds since the first poll. Pauses grow, so that a short move costs little time."""
    watch, pause_s = Stopwatch(START_S / 2), _POLL_S[0]
    yield 0.0
    while watch.elapsed_s() <= limit_s:
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, _POLL_S[1])
        yield watch.elapsed_s()


def _span(limits_rad: tuple[float, float]) -> str:
    return "{:g} to {:g} deg".format(*map(math.degrees, limits_rad))
