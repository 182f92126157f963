"""A bench supply, read for the power that the transmitter draws. Its output is never touched."""

from collections.abc import Mapping

from tris_hw.errors import InputError
from tris_hw.instruments.visa import VisaInstrument
from tris_hw.instruments.visa_link import LinkSettings


class BenchSupply(VisaInstrument):
    """A `Supply`."""

    def __init__(
        self,
        resource: str,
        *,
        vendor: str = "generic",
        channel: int = 1,
        commands: Mapping[str, str] | None = None,
        link: LinkSettings | None = None,
    ) -> None:
        if channel < 1:
            raise InputError(f"a supply has no channel {channel}. Count them from 1.")
        self._channel = channel
        super().__init__("supply", resource, vendor, commands, link)
        if channel != 1 and not any("{channel" in line for line in self._templates.values()):
            self.close()
            raise InputError(
                f"the {vendor} supply's commands cannot choose channel {channel}. Name the "
                "supply's vendor, or give a `select` command with {channel} in it."
            )

    def power_w(self) -> float:
        select = self._line("select")
        if select:
            self._set(select)
        volts = self._number(self._line("read_voltage"), unit="V")
        # A negative rail reads minus volts, but plus amperes.
        return abs(volts * self._number(self._line("read_current"), unit="A"))

    def _line(self, name: str, **values: float) -> str:
        return super()._line(name, channel=self._channel, **values)
