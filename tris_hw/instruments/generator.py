"""A signal generator as the feed."""

import contextlib
import math
from collections.abc import Mapping

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.visa import VisaInstrument

_LEVEL_STEPS_DB = (0.01, 0.02, 0.1)
_LEVEL_TOLERANCE_DB = 0.11
_FREQUENCY_TOLERANCE_HZ = 1.0
_ROUNDING_DB = 1e-9


class Generator(VisaInstrument):
    """A `Feed`. `path_gain` is the power at the horn over the power at the generator's port."""

    def __init__(
        self,
        resource: str,
        *,
        vendor: str = "generic",
        commands: Mapping[str, str] | None = None,
        path_gain: float = 1.0,
    ) -> None:
        if not 0 < path_gain < math.inf:
            raise InputError(f"the generator's path gain is {path_gain}. Give a ratio above zero.")
        self._path_gain = path_gain
        super().__init__("generator", resource, vendor, commands)

    def on(self, carrier_hz: float, power_w: float) -> float:
        if not (0 < power_w < math.inf and 0 < carrier_hz < math.inf):
            raise InputError(
                f"{self._name} cannot send {power_w} W at {carrier_hz} Hz. Give values above zero."
            )
        # The output stays off until the settings have been read back: a generator that does not
        # know a command ignores it, and keeps the level of its last user.
        self._switch(on=False)
        self._set(self._line("setup"), self._line("frequency", hz=carrier_hz))
        set_hz = self._number(self._line("read_frequency"))
        if abs(set_hz - carrier_hz) > _FREQUENCY_TOLERANCE_HZ:
            raise DeviceError(
                f"{self._name} is at {set_hz:,.0f} Hz after being set to {carrier_hz:,.0f} Hz. "
                "Check its range, and that no sweep or frequency offset is on."
            )
        level_dbm = self._set_level(10 * math.log10(1e3 * power_w / self._path_gain))
        try:
            self._switch(on=True)
        except BaseException:
            with contextlib.suppress(DeviceError):
                self.off()
            raise
        return min(power_w, 1e-3 * math.pow(10, level_dbm / 10) * self._path_gain)

    def off(self) -> None:
        self._insist(lambda: self._switch(on=False))

    def _set_level(self, most_dbm: float) -> float:
        """A generator rounds to its nearest step, which may be up: then try a coarser one."""
        for step_db in _LEVEL_STEPS_DB:
            asked_dbm = math.floor((most_dbm + _ROUNDING_DB) / step_db) * step_db
            self._set(self._line("level", dbm=asked_dbm))
            level_dbm = self._number(self._line("read_level"))
            if most_dbm - _LEVEL_TOLERANCE_DB <= level_dbm <= most_dbm + _ROUNDING_DB:
                return level_dbm
        raise DeviceError(
            f"{self._name} reads {level_dbm:g} after being set to {asked_dbm:.2f} dBm, so its "
            "output was left off. Check its range, its level limit, and that its unit is dBm."
        )

    def _switch(self, on: bool) -> None:
        word = "on" if on else "off"
        state = self._ask(self._line(word), self._line("read_output"))
        if state.upper().lstrip("+") not in (word.upper(), str(int(on))):
            raise DeviceError(
                f"{self._name} answered {state!r} after being switched {word}. Switch its output "
                "off by hand, then check its vendor and commands."
            )
