"""The seam between the workflows and any surface controller."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

from tris_hw.model.arrays import Ints
from tris_hw.model.board import FirmwareMap
from tris_hw.model.capabilities import Capabilities as Capabilities
from tris_hw.model.device import Device
from tris_hw.model.table import Codebook, Table
from tris_hw.protocol.framing import Packet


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


@dataclass(frozen=True)
class Gap:
    """So many idle `symbols` played just before the stream's index number `position`."""

    position: int
    symbols: int
    unsure: int = 0
    """If replies were lost, they may instead have played among this many indices after it."""


@dataclass(frozen=True)
class StreamStatus:
    """The controller's latest word on a stream. An underrun delays indices, and drops none."""

    played: int
    idle_symbols: int
    underruns: int
    """The number of times that the data ran out before its end."""
    gaps: tuple[Gap, ...]
    """They say when each index played. The first is the wait before the data began."""
    resent: int
    """The number of indices that went over the line again, after a loss."""
    finished: bool
    """Whether the indices have come to their end, and all have played."""
    heard_s: float
    """When it arrived, on the pacer's clock. The adapter's latency and any stall make that late."""


class Stream(Protocol):
    """A codebook whose entries play in the order of the indices that the host sends."""

    playing: Playing
    symbol_rate_hz: float

    def start(self) -> None:
        """Let the data play as soon as enough of it is buffered. This does not block."""

    def status(self) -> StreamStatus:
        """Return the latest status at once, or raise the error that stopped the feeding."""

    def wait(self, duration_s: float) -> StreamStatus:
        """Let so much time pass, or less if the stream finishes."""

    def close(self) -> StreamStatus:
        """Put the surface in its safe state, and return the last status."""

    def __enter__(self) -> Self: ...
    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None: ...


Exchange = Callable[[list[Packet], float], list[Packet]]
"""It takes the packets that have arrived and the time in seconds, and returns those to send."""


class Pacer(Protocol):
    """Carries a stream's packets, and keeps its time. A simulated bench brings its own."""

    def attach(self, exchange: Exchange) -> None:
        """Call `exchange` every few milliseconds, until `detach`."""

    def detach(self) -> None: ...
    def now_s(self) -> float: ...
    def wait(self, duration_s: float) -> None: ...


@runtime_checkable
class StreamingController(Controller, Protocol):
    """A controller that may stream. `capabilities.require_stream` says whether this one does."""

    def stream(
        self,
        codebook: Codebook,
        indices: Iterable[Ints],
        *,
        pacer: Pacer | None = None,
        lead_s: float | None = None,
    ) -> Stream:
        """Upload a codebook, and play its idle index until the stream's `start`.

        `play`, `stop`, `close` and another `stream` each end the stream.

        Args:
            indices: arrays of any lengths, finite or endless. An empty one means "none just now".
            pacer: by default, a thread draws the indices and sends them in real time.
            lead_s: how far ahead they are drawn; by default, as far as the buffer reaches.
        """


class ControllerDriver(Protocol):
    """What an entry point of the group `tris_hw.controllers` names: as a rule, a class."""

    def __call__(
        self, port: str, board: FirmwareMap, *, baud: int | None, watchdog_s: float | None
    ) -> Controller:
        """Connect, and refuse a controller that does not fit the map. Changes no output."""

    def declared(self, board: FirmwareMap) -> Capabilities:
        """What such a controller can do, without touching one."""
