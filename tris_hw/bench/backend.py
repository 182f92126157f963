"""What a plug-in of the group `tris_hw.backends` gives: a whole bench, as the simulator is."""

from typing import Any, Protocol, Self, runtime_checkable

from tris_hw.bench.clock import Clock
from tris_hw.controllers.base import Pacer
from tris_hw.instruments.base import Feed, Receiver, Supply


class Backend(Protocol):
    """Every backend has a controller's port, instruments, and a probe that it can put anywhere."""

    controller_url: str
    feed: Feed
    receiver: Receiver
    supply: Supply | None
    power_offset_db: float

    def __enter__(self) -> Self: ...
    def __exit__(self, *exception: object) -> None: ...
    def place_probe(self, az_rad: float, el_rad: float, distance_m: float, /) -> None: ...


@runtime_checkable
class KeepsTime(Protocol):
    """A backend whose time is not the wall clock's."""

    clock: Clock


@runtime_checkable
class PacesStreams(Protocol):
    """A backend that carries a stream's packets in its own time, in place of a thread."""

    pacer: Pacer


@runtime_checkable
class HasScatterers(Protocol):
    """A backend that can bring the config's scatterers into its room, and take them out."""

    def set_up_echoes(self, scatterers: bool, /) -> None: ...


@runtime_checkable
class RedrawsNoise(Protocol):
    """A backend whose noise is seeded, and which would otherwise repeat it when opened again."""

    def redraw_noise(self, *numbers: int) -> None: ...


@runtime_checkable
class StatesAccuracy(Protocol):
    """A backend that gives the 95 % limit of its receiver's level error, as a data sheet would."""

    power_uncertainty_db: float


@runtime_checkable
class Simulator(Backend, HasScatterers, Protocol):
    """A backend that can also serve its instruments on loopback, and gives their addresses."""

    def serve(self, **instruments: Any) -> Any: ...
