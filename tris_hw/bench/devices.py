"""Connecting to the devices that a config names, with every fault told together."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from tris_hw.bench.backend import Backend, Simulator
from tris_hw.bench.guard import wait_for_guard
from tris_hw.config.bench_schema import Scatterer
from tris_hw.config.drivers import (
    addresses,
    open_feed,
    open_receiver,
    open_supply,
    open_turntable,
    open_vna,
)
from tris_hw.config.lab import Config
from tris_hw.config.plugins import load_plugin
from tris_hw.controllers.base import Capabilities, Controller
from tris_hw.errors import InputError, TrisError
from tris_hw.instruments.base import Feed, Receiver, Supply, TuningRange, Turntable
from tris_hw.instruments.converter import Converter
from tris_hw.locks import exclusive
from tris_hw.model.board import FirmwareMap
from tris_hw.model.decibels import from_db
from tris_hw.model.device import Device

Driver = TypeVar("Driver", bound=Device)

_EMULATED_CONTROLLERS = ("tris", "opensourceris")


@dataclass
class Devices:
    """The devices that answered. The others are None, and `faults` says why if they were wanted."""

    controller: Controller | None = None
    feed: Feed | None = None
    receiver: Receiver | None = None
    turntable: Turntable | None = None
    supply: Supply | None = None
    backend: Backend | None = None
    """The plug-in that provides the whole bench, if one does. It puts its probe anywhere."""
    power_offset: float | None = None
    """Factor from the receiver's reading to true power, if it is known."""
    shared_clock: bool = True
    """Whether feed and receiver are one device, so that the carrier is where it should be."""
    converters: dict[str, Converter] = field(default_factory=dict)
    """The frequency converter of each role. The instruments here know nothing of them."""
    faults: dict[str, TrisError] = field(default_factory=dict)

    @property
    def connected(self) -> dict[str, Device]:
        roles = ("controller", "feed", "receiver", "turntable", "supply")
        devices = self.controller, self.feed, self.receiver, self.turntable, self.supply
        return {role: device for role, device in zip(roles, devices, strict=True) if device}

    def own_hz(self, role: str, carrier_hz: float) -> float:
        """Where the feed or the receiver itself works, for that carrier at the surface."""
        return self.converters[role].if_hz(carrier_hz) if role in self.converters else carrier_hz

    @property
    def simulated(self) -> bool | None:
        """One emulator makes the whole bench simulated. None if no device answered."""
        answered = self.connected.values()
        return any(device.simulated for device in answered) if answered else None


def lock_devices(config: Config, cleanup: ExitStack) -> None:
    """Keep other programs from the config's devices until `cleanup` ends."""
    for address in addresses(config.settings.bench):
        cleanup.enter_context(exclusive(address))
        wait_for_guard(address)


def connect(
    config: Config, cleanup: ExitStack, *, lock: bool = True, outputs_only: bool = False
) -> Devices:
    """Connect to every device, and change no output. `cleanup` closes them and frees their locks.

    With `outputs_only`, no time is spent on instruments that only read.
    """
    if config.on_hardware and lock:
        lock_devices(config, cleanup)
    devices = Devices()

    def attempt(
        role: str, driver: Callable[..., Driver], *args: Any, **kwargs: Any
    ) -> Driver | None:
        try:
            device = driver(*args, **kwargs)
        except TrisError as fault:
            devices.faults[role] = fault
            return None
        cleanup.callback(device.close)
        return device

    link = config.settings.bench.controller
    if config.on_hardware:
        assert link is not None
        port = link.port
        _connect_instruments(config, devices, attempt, outputs_only)
    else:
        backend = devices.backend = cleanup.enter_context(open_backend(config))
        port = backend.controller_url
        devices.feed, devices.receiver = backend.feed, backend.receiver
        devices.supply, devices.power_offset = backend.supply, from_db(backend.power_offset_db)
        if config.uses_vna:
            _connect_simulated_vna(config, backend, devices, attempt)
    baud, watchdog_s = (link.baud, link.watchdog_s) if link else (None, None)
    driver = _stand_in if _needs_stand_in(config, config.settings.bench.backend) else config.driver
    devices.controller = attempt(
        "controller", driver, port, config.board, baud=baud, watchdog_s=watchdog_s
    )
    return devices


def open_backend(config: Config, name: str | None = None) -> Backend:
    """Open a bench that a plug-in provides. It is told the layout, and nothing of the design."""
    settings, probe = config.settings, config.settings.probe_place
    name = name or settings.bench.backend
    backend: Backend = load_plugin("backend", name)(
        _with_reference_controller(config.board) if _needs_stand_in(config, name) else config.board,
        carrier_hz=settings.carrier_hz,
        horn_distance_m=settings.feed.distance_m,
        horn_gain=settings.feed.gain,
        horn_azimuth_rad=settings.feed.azimuth_rad,
        antenna_gain=settings.scene.antenna_gain,
        noise_density_w_hz=settings.scene.noise_w / config.setup.modulation.symbol_rate_hz,
        probe=(probe.azimuth_rad, probe.elevation_rad, probe.distance_m),
        impairments=settings.bench.impairments,
        seed=settings.bench.seed,
        **_later_keywords(config),
    )
    return backend


def _later_keywords(config: Config) -> dict[str, Any]:
    """Give the newer keywords only where the config sets them, as a plug-in may not know them."""
    horn, keywords = config.setup.horn, dict[str, Any]()
    if horn.place.elevation_rad:
        keywords["horn_elevation_rad"] = horn.place.elevation_rad
    if horn.pattern:
        keywords["horn_pattern"] = (
            horn.pattern.off_axis_rad,
            horn.pattern.e_plane,
            horn.pattern.h_plane,
        )
    if scatterers := config.settings.bench.scatterers:
        keywords["scatterers"] = [_scatterer_fields(each) for each in scatterers]
    return keywords


def _connect_simulated_vna(
    config: Config, backend: Backend, devices: Devices, attempt: Callable[..., Any]
) -> None:
    """Reach the simulator's network analyser through the real driver, on loopback."""
    if not isinstance(backend, Simulator):
        raise InputError(
            f"{config.where_stepped()}: the backend {config.settings.bench.backend!r} has no "
            "network analyser. Use 'hardware' or 'sim'."
        )
    vendor = config.vna.vendor
    at = backend.serve(feed="vna", receiver="vna", turntable=None, vendors={"vna": vendor})
    link = config.vna.model_copy(update={"resource": at.vna, "baud": None})
    devices.feed = devices.receiver = attempt("receiver", open_vna, link, from_db(at.path_gain_db))
    devices.power_offset, devices.supply = from_db(at.power_offset_db), None


def _connect_instruments(
    config: Config, devices: Devices, attempt: Callable[..., Any], outputs_only: bool
) -> None:
    bench = config.settings.bench
    receiver, supply = bench.receiver, bench.supply
    devices.power_offset, devices.converters = receiver.power_offset, bench.converters
    # Two converters may be set to one frequency, and still have an oscillator each.
    devices.shared_clock = bench.one_radio and not devices.converters
    if receiver.resource and not receiver.driver:
        devices.power_offset = receiver.power_offset or 1.0  # an analyser reads dBm itself
    if bench.one_radio or not outputs_only:
        devices.receiver = attempt("receiver", open_receiver, bench)
    devices.feed = (
        cast(Feed | None, devices.receiver)
        if bench.one_radio
        else attempt("feed", open_feed, bench)
    )
    for role, device in devices.connected.items():
        if isinstance(device, TuningRange) and not (role == "feed" and devices.shared_clock):
            key = ("bench", role, "converter") if role in devices.converters else ("carrier",)
            try:
                with config.locate_errors(*key):
                    device.check_carrier(devices.own_hz(role, config.settings.carrier_hz))
            except TrisError as fault:
                devices.faults[role] = fault
    if bench.turntable:
        devices.turntable = attempt("turntable", open_turntable, bench.turntable)
    if supply and not outputs_only:
        devices.supply = attempt("supply", open_supply, supply)


def _needs_stand_in(config: Config, backend: str) -> bool:
    """The simulator cannot know a plug-in's firmware, so it has the reference one in its place."""
    return backend == "sim" and config.board.controller not in _EMULATED_CONTROLLERS


def _with_reference_controller(board: FirmwareMap) -> FirmwareMap:
    """Give the map with the reference controller, held to the limits that the plug-in declares."""
    declared: Capabilities = load_plugin("controller", board.controller).declared(board)
    return replace(
        board,
        controller="tris",
        memory_slots=declared.max_slots,
        max_slot_rate_hz=declared.max_slot_rate_hz or 1.0,  # a static one declares 0
    )


def _stand_in(port: str, board: FirmwareMap, **link: Any) -> Controller:
    driver = load_plugin("controller", "tris")
    controller: Controller = driver(port, _with_reference_controller(board), **link)
    controller.identity += f", standing in for {board.controller}"
    return controller


def _scatterer_fields(scatterer: Scatterer) -> dict[str, Any]:
    """Leave out the keys that a backend of release 0.2 does not know, unless they are used."""
    fields = dict(scatterer) | {"path": [dict(corner) for corner in scatterer.path]}
    later = {"distance_rate_m_s", "path", "person"}
    return {key: value for key, value in fields.items() if value or key not in later}
