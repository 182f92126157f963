"""A bench supply whose channel 1 feeds the whole transmitter."""

from tris_sim.room import Room
from tris_sim.scpi.instrument import Instrument

VOLTS = {"1": 12.0, "2": 5.0, "3": 3.3}
OTHER_LOADS_A = {"2": 0.25, "3": 0.0}


class SimBenchSupply(Instrument):
    """One with several channels starts with channel 2 selected.

    A "keysight" whose `model` is set to "E3631A" knows no channel lists, and only selects.
    """

    VENDORS = ("generic", "keysight", "rohde-schwarz", "rigol", "siglent")

    def __init__(self, room: Room, vendor: str) -> None:
        super().__init__(room, "supply", vendor)
        self._selected = "1" if vendor == "generic" else "2"
        form = {"keysight": "(@{})", "siglent": "CH{}"}.get(vendor)
        self._named = {form.format(channel): channel for channel in VOLTS} if form else {}
        self.handlers |= {
            "MEASure[:SCALar]:VOLTage[:DC]?": lambda named: f"{VOLTS[self._channel(named)]:.4f}",
            "MEASure[:SCALar]:CURRent[:DC]?": lambda named: f"{self._amperes(named):.5f}",
        }
        if vendor in ("keysight", "rohde-schwarz", "rigol"):
            self.handlers["INSTrument:NSELect"] = self._select

    def _select(self, channel: str) -> None:
        if channel not in VOLTS:
            raise ValueError(channel)
        self._selected = channel

    def _channel(self, named: str) -> str:
        if named and self.model == "E3631A":
            raise ValueError(named)
        return self._named[named] if named else self._selected

    def _amperes(self, named: str) -> float:
        channel = self._channel(named)
        return OTHER_LOADS_A.get(channel, self.room.supply_power_w() / VOLTS[channel])
