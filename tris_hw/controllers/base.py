"""The seam between the workflows and any surface controller."""

from dataclasses import dataclass
from typing import Protocol

from tris_hw.model.board import FirmwareMap
from tris_hw.model.capabilities import Capabilities as Capabilities
from tris_hw.model.device import Device
from tris_hw.model.table import Table


@dataclass(frozen=True)
class Playing:
    """The controller's own word on what it plays."""

    slot_rate_hz: float
    """The rate that its divider really gives; 0 for a static pattern."""
    checksum: int
    uploaded: bool
    """False if it was playing this table already."""


class Controller(Device, Protocol):
    """After `close`, the table keeps playing and any watchdog is off."""

    capabilities: Capabilities
    """The lesser of what the map allows and what the device reports."""

    def play(self, table: Table) -> Playing:
        """Upload, verify and start a table. The surface plays the old one or this one."""

    def playing_checksum(self) -> int | None:
        """Ask the device what plays now; None in the safe state."""

    def stop(self) -> None:
        """Put the surface in the map's safe state."""


class ControllerDriver(Protocol):
    """What an entry point of the group `tris_hw.controllers` names: as a rule, a class."""

    def __call__(
        self, port: str, board: FirmwareMap, *, baud: int | None, watchdog_s: float | None
    ) -> Controller:
        """Connect, and refuse a controller that does not fit the map. Changes no output."""

    def declared(self, board: FirmwareMap) -> Capabilities:
        """What such a controller can do, without touching one."""
