"""A signal generator as the feed."""

import contextlib
import math
from collections.abc import Mapping

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.base import LiveOutput
from tris_hw.instruments.visa import VisaInstrument
from tris_hw.instruments.visa_link import LinkSettings

_LEVEL_STEPS_DB = (0.01, 0.02, 0.05, 0.1)
_LEVEL_TOLERANCE_DB = 0.11
_FREQUENCY_TOLERANCE_HZ = 1.0
_ROUNDING_DB = 1e-9
_RESET_S = 10.0
_HIGHEST_DBM = 40.0


class Generator(VisaInstrument):
    """A signal generator that is driven as a `Feed`.

    `path_gain` is the power at the horn over the power at the generator's port.
    """

    _KIND = "generator"

    def __init__(
        self,
        resource: str,
        *,
        vendor: str = "generic",
        commands: Mapping[str, str] | None = None,
        path_gain: float = 1.0,
        link: LinkSettings | None = None,
    ) -> None:
        if not 0 < path_gain < math.inf:
            raise InputError(
                f"the {self._KIND}'s path gain is {path_gain}. Give a ratio above zero."
            )
        self._path_gain = path_gain
        self._sending: tuple[float, float] | None = None
        super().__init__(self._KIND, resource, vendor, commands, link)

    def try_feed(self) -> None:
        """Ask all that sending will ask. Changes no output."""
        self._set()
        self._frequency_hz()
        self._link.ask(self._line("read_level"))  # in any unit, until the reset
        self._is_on("read_output")
        self._is_modulated()

    def live_output(self) -> LiveOutput | None:
        """Say what the instrument is sending now, or None if its output is off."""
        if not self._is_on("read_output"):
            return None
        frequency_hz = self._frequency_hz()
        try:
            # Far above any generator's range, a bare number is in another unit, such as dBuV.
            level_dbm = self._level_dbm()
            known = level_dbm < _HIGHEST_DBM
        except DeviceError:
            known = False
        power_w = 1e-3 * 10 ** (level_dbm / 10) * self._path_gain if known else None
        return LiveOutput(frequency_hz, power_w)

    def on(self, carrier_hz: float, power_w: float) -> float:
        if not (0 < power_w < math.inf and 0 < carrier_hz < math.inf):
            raise InputError(
                f"{self._name} cannot send {power_w} W at {carrier_hz} Hz. Give values above zero."
            )
        # The output stays off until the settings have been read back: a generator that does not
        # know a command ignores it, and keeps the level of its last user.
        self._sending = None
        self._switch(on=False)
        self._prepare(carrier_hz)
        set_hz = self._frequency_hz()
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
        self._sending = set_hz, level_dbm
        return min(power_w, 1e-3 * math.pow(10, level_dbm / 10) * self._path_gain)

    def confirm_on(self) -> None:
        """Raise `DeviceError` unless the generator still sends what `on` set."""
        if self._sending is None:
            raise DeviceError(f"{self._name} is not sending. Switch the feed on first.")
        if change := self._change_from(*self._sending):
            raise DeviceError(
                f"{self._name} no longer sends the carrier as it was set to: {change}. Check "
                "that nobody uses its keys, and that no other program is connected to it."
            )

    def off(self) -> None:
        self._sending = None
        self._insist(lambda: self._switch(on=False))

    def _prepare(self, carrier_hz: float) -> None:
        # A level offset or a modulation shows in no setting that is read; a reset ends them all.
        # Some generators come out of it with the output on.
        self._set(self._line("reset"), self._line("off"), patience_s=_RESET_S)
        self._set(self._line("setup"), self._line("frequency", hz=carrier_hz))

    def _change_from(self, frequency_hz: float, level_dbm: float) -> str | None:
        if not self._is_on("read_output"):
            return "its output is off, by its RF key, a restart or its reverse-power protection"
        if abs((now_hz := self._frequency_hz()) - frequency_hz) > _FREQUENCY_TOLERANCE_HZ:
            return f"its frequency went from {frequency_hz:,.0f} to {now_hz:,.0f} Hz"
        if (now_dbm := self._level_dbm()) != level_dbm:
            return f"its level went from {level_dbm:g} to {now_dbm:g} dBm"
        return "its modulation is on" if self._is_modulated() else None

    def _frequency_hz(self) -> float:
        return self._number(self._line("read_frequency"), unit="Hz")

    def _level_dbm(self) -> float:
        return self._number(self._line("read_level"), unit="dBm")

    def _is_modulated(self) -> bool:
        return bool(self._line("read_modulation")) and self._is_on("read_modulation")

    def _is_on(self, query: str) -> bool:
        reply = self._link.ask(self._line(query))
        if (state := _state(reply)) is None:
            raise DeviceError(
                f"{self._name} answered {reply!r} to `{self._line(query)}`, which is neither on "
                "nor off. Check that its vendor is set right; override any command that differs."
            )
        return state

    def _set_level(self, most_dbm: float) -> float:
        """Set a level of at most `most_dbm`. If the generator rounds up, try a coarser step."""
        for step_db in _LEVEL_STEPS_DB:
            asked_dbm = math.floor((most_dbm + _ROUNDING_DB) / step_db) * step_db
            self._set(self._line("level", dbm=asked_dbm))
            level_dbm = self._level_dbm()
            if most_dbm - _LEVEL_TOLERANCE_DB <= level_dbm <= most_dbm + _ROUNDING_DB:
                return level_dbm
        raise DeviceError(
            f"{self._name} reads {level_dbm:g} after being set to {asked_dbm:.2f} dBm, so its "
            "output was left off. Check its range, its level limit, and that its unit is dBm."
        )

    def _switch(self, on: bool) -> None:
        word = "on" if on else "off"
        state = self._link.ask(self._line(word), self._line("read_output"))
        if _state(state) is not on:
            raise DeviceError(
                f"{self._name} answered {state!r} after being switched {word}. Switch its output "
                "off by hand, then check its vendor and commands."
            )


def _state(reply: str) -> bool | None:
    return {"ON": True, "1": True, "OFF": False, "0": False}.get(reply.upper().lstrip("+"))
