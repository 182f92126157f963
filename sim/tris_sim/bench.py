"""The whole simulated bench."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Self

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.board import FirmwareMap
from tris_sim.controller import SimController
from tris_sim.devices import SimFeed, SimReceiver, SimSupply
from tris_sim.opensourceris import SimOpenSourceRis
from tris_sim.optics import Optics
from tris_sim.presets import PRESETS
from tris_sim.radio_errors import RadioErrors
from tris_sim.room import Pins, Room
from tris_sim.scpi.turntable import SimTurntable
from tris_sim.serial_server import SerialServer
from tris_sim.serving import Served, require, serve
from tris_sim.surface import Surface
from tris_sim.truth import draw

_CONTROLLERS: dict[str, Callable[[FirmwareMap], Pins]] = {
    "tris": SimController,
    "opensourceris": SimOpenSourceRis,
}


class SimBench:
    """A surface with its controller, a horn, a room and a probe. Close it, or use `with`.

    Gains are linear; `probe` is azimuth, elevation and distance. `feed`, `receiver` and `supply`
    are called directly; the controller listens at `controller_url`.
    """

    def __init__(
        self,
        board: FirmwareMap,
        *,
        carrier_hz: float,
        horn_distance_m: float,
        horn_gain: float,
        horn_azimuth_rad: float = 0.0,
        antenna_gain: float,
        noise_density_w_hz: float,
        probe: tuple[float, float, float],
        impairments: str = "typical",
        seed: int = 1,
        swap_lanes: tuple[int, int] | None = None,
    ) -> None:
        require("impairments", impairments, PRESETS)
        require("controller", board.controller, _CONTROLLERS)
        if seed < 0:
            raise InputError(f"the simulator's seed is {seed}. Give a whole number from 0 up.")
        truth = draw(board, PRESETS[impairments], seed)
        optics = Optics(board, carrier_hz)
        self.controller = _CONTROLLERS[board.controller](board)
        self._room = room = Room(
            truth,
            optics,
            Surface(board, carrier_hz, truth, swap_lanes),
            self.controller,
            optics.from_horn(horn_distance_m, horn_azimuth_rad, horn_gain, truth.horn_shift_m),
            antenna_gain,
            noise_density_w_hz,
            np.random.default_rng([seed, 1]),
            RadioErrors(impairments, seed),
        )
        self.radio_errors = room.radio_errors
        room.place_probe(*probe)
        self.feed = SimFeed(room, "feed")
        self.receiver = SimReceiver(room, "receiver")
        self.supply = SimSupply(room, "supply")
        self.power_offset_db = truth.power_offset_db
        self._turntable: SimTurntable | None = None
        self._servers = ExitStack()
        self.serial_server = SerialServer(self.controller)
        self._servers.callback(self.serial_server.close)
        self.controller_url: str = self.serial_server.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop every server. What the bench recorded stays readable."""
        self._servers.close()

    def serve(
        self,
        *,
        feed: str = "pluto",
        receiver: str = "pluto",
        turntable: str | None = "ets",
        supply: bool = False,
        pluto_mode: str | None = None,
        vendors: Mapping[str, str] | None = None,
    ) -> Served:
        """Put instruments on loopback until the bench closes.

        Args:
            feed: "pluto" or "generator".
            receiver: "pluto" or "analyser".
            turntable: its dialect, "ets" or "maturo"; None for a bench without one.
            supply: whether there is a supply to read.
            pluto_mode: "stock" or "ad9364"; by default, whichever reaches the carrier.
            vendors: the dialect of "generator", "analyser" or "supply", if not "generic".
        """
        if turntable is not None:
            require("turntable", turntable, SimTurntable.VENDORS)
            self._turntable = SimTurntable(self._room, turntable)
        return serve(
            self._room,
            self._servers,
            feed=feed,
            receiver=receiver,
            turntable=self._turntable if turntable else None,
            supply=supply,
            pluto_mode=pluto_mode,
            vendors=vendors or {},
        )

    @property
    def probe(self) -> tuple[float, float, float]:
        """Where the probe truly stands: azimuth, elevation and distance."""
        return self._room.probe

    def place_probe(self, az_rad: float, el_rad: float, distance_m: float) -> None:
        """Put the probe exactly there, as a careful hand would."""
        self._room.place_probe(az_rad, el_rad, distance_m)

    def true_transfer(self, az_rad: float, el_rad: float, distance_m: float) -> Complex:
        """(N,) conj(h_n) g_n with every error and reflection; 0 for a stuck unit."""
        transfer = self._room.transfer(az_rad, el_rad, distance_m)
        transfer[self.stuck_units] = 0
        return transfer

    @property
    def true_unit_errors(self) -> Complex:
        """(N,) factor on each unit's transmission."""
        return self._room.truth.unit_errors.copy()

    @property
    def stuck_units(self) -> Ints:
        """Indices, in rising order."""
        return self._room.truth.stuck_units.copy()

    @property
    def feed_power_w(self) -> float:
        return self._room.feed_power_w

    @property
    def peak_feed_power_w(self) -> float:
        """The most that ever reached the horn, even between two commands."""
        return self._room.peak_feed_power_w

    @property
    def captures(self) -> int:
        """Buffers and analyser sweeps delivered so far."""
        return self._room.captures

    @property
    def surface_safe(self) -> bool:
        return self._room.surface.told_safe(self.controller.output.levels)

    @property
    def turntable_moving(self) -> bool:
        return self._turntable is not None and self._turntable.moving

    def jam_turntable(self, jammed: bool = True) -> None:
        """Let the served turntable's motor run without turning it."""
        if self._turntable is None:
            raise InputError("this bench has no turntable to jam. Serve one first.")
        self._turntable.jammed = jammed
