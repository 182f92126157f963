"""A bench supply, read for the power that the transmitter draws. Its output is never touched."""

from collections.abc import Mapping

from tris_hw.errors import InputError
from tris_hw.instruments.dialects import resolve
from tris_hw.instruments.visa import VisaInstrument


class BenchSupply(VisaInstrument):
    """A `Supply`."""

    def __init__(
        self,
        resource: str,
        *,
        vendor: str = "generic",
        channel: int = 1,
        commands: Mapping[str, str] | None = None,
    ) -> None:
        if channel < 1:
            raise InputError(f"a supply has no channel {channel}. Count them from 1.")
        templates = resolve("supply", vendor, commands).values()
        if channel != 1 and not any("{channel" in template for template in templates):
            raise InputError(
                f"the {vendor} supply's commands cannot choose channel {channel}. Name the "
                "supply's vendor, or give a `select` command with {channel} in it."
            )
        self._channel = channel
        super().__init__("supply", resource, vendor, commands)

    def power_w(self) -> float:
        select = self._line("select")
        if select:
            self._set(select)
        return self._number(self._line("read_voltage")) * self._number(self._line("read_current"))

    def _line(self, name: str, **values: float) -> str:
        return super()._line(name, channel=self._channel, **values)
