"""Connecting to the devices that a config names, with every fault told together."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar

from tris_hw.config.lab import Config
from tris_hw.config.plugins import load_plugin
from tris_hw.controllers.base import Controller
from tris_hw.controllers.ports import canonical_port
from tris_hw.errors import TrisError
from tris_hw.instruments.base import Feed, IqReceiver, PowerReceiver, Supply, Turntable
from tris_hw.model.decibels import from_db
from tris_hw.model.device import Device
from tris_hw.runs.locks import exclusive

Driver = TypeVar("Driver", bound=Device)


@dataclass
class Devices:
    """Those that answered. The others are None, and `faults` says why if they were wanted."""

    controller: Controller | None = None
    feed: Feed | None = None
    receiver: IqReceiver | PowerReceiver | None = None
    turntable: Turntable | None = None
    supply: Supply | None = None
    place_probe: Callable[[float, float, float], None] | None = None
    """A simulated bench puts its probe anywhere."""
    power_offset: float | None = None
    """Factor from the receiver's reading to true power, if it is known."""
    shared_clock: bool = True
    """Whether feed and receiver are one device, so that the carrier is where it should be."""
    faults: dict[str, TrisError] = field(default_factory=dict)

    @property
    def connected(self) -> dict[str, Device]:
        roles = ("controller", "feed", "receiver", "turntable", "supply")
        return {role: getattr(self, role) for role in roles if getattr(self, role)}

    @property
    def simulated(self) -> bool | None:
        """One emulator makes the whole bench simulated. None if no device answered."""
        answered = self.connected.values()
        return any(device.simulated for device in answered) if answered else None


def connect(config: Config, cleanup: ExitStack, *, lock: bool = True) -> Devices:
    """Changes no output. `cleanup` closes the devices and frees their locks."""
    if config.on_hardware and lock:
        for address in _addresses(config):
            cleanup.enter_context(exclusive(address))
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

    link = config.lab.bench.controller
    if config.on_hardware:
        assert link is not None
        port = link.port
        _connect_radios(config, devices, attempt)
        _connect_helpers(config, devices, attempt)
    else:
        backend = cleanup.enter_context(open_backend(config))
        port = backend.controller_url
        devices.feed, devices.receiver = backend.feed, backend.receiver
        devices.supply, devices.place_probe = backend.supply, backend.place_probe
        devices.power_offset = from_db(backend.power_offset_db)
    baud, watchdog_s = (link.baud, link.watchdog_s) if link else (None, None)
    devices.controller = attempt(
        "controller", config.driver, port, config.board, baud=baud, watchdog_s=watchdog_s
    )
    return devices


def open_backend(config: Config, name: str | None = None) -> Any:
    """A bench that a plug-in provides whole. It is told the layout, and nothing of the design."""
    lab, probe = config.lab, config.lab.probe_place
    return load_plugin("backend", name or lab.bench.backend)(
        config.board,
        carrier_hz=lab.carrier_hz,
        horn_distance_m=lab.feed.distance_m,
        horn_gain=lab.feed.gain,
        horn_azimuth_rad=lab.feed.azimuth_rad,
        antenna_gain=lab.scene.antenna_gain,
        noise_density_w_hz=lab.scene.noise_w / lab.modulation.symbol_rate_hz,
        probe=(probe.azimuth_rad, probe.elevation_rad, probe.distance_m),
        impairments=lab.bench.impairments,
        seed=lab.bench.seed,
        **_later_keywords(config),
    )


def _later_keywords(config: Config) -> dict[str, Any]:
    """Given only where the config sets them, since a plug-in may be older than they are."""
    horn, keywords = config.setup.horn, dict[str, Any]()
    if horn.place.elevation_rad:
        keywords["horn_elevation_rad"] = horn.place.elevation_rad
    if horn.pattern:
        keywords["horn_pattern"] = (
            horn.pattern.off_axis_rad,
            horn.pattern.e_plane,
            horn.pattern.h_plane,
        )
    return keywords


def _connect_radios(config: Config, devices: Devices, attempt: Callable[..., Any]) -> None:
    from tris_hw.instruments.analyser import Analyser
    from tris_hw.instruments.generator import Generator
    from tris_hw.instruments.pluto import Pluto

    receiver, feed = config.lab.bench.receiver, config.lab.bench.feed

    def pluto(role: str, uri: str | None) -> Any:
        radio = attempt(role, Pluto, uri, tx_full_scale_w=feed.full_scale_power_w * feed.path_gain)
        if radio:
            try:
                with config.blame("carrier"):
                    radio.check_carrier(config.lab.carrier_hz)
            except TrisError as fault:
                devices.faults[role] = fault
        return radio

    devices.power_offset = receiver.power_offset
    if receiver.driver:
        driver = load_plugin("receiver", receiver.driver)
        devices.receiver = attempt("receiver", driver, receiver.uri or receiver.resource)
    elif receiver.resource:
        devices.receiver = attempt("receiver", Analyser, receiver.resource, **receiver.dialect)
        devices.power_offset = receiver.power_offset or 1.0  # an analyser reads dBm itself
    else:
        devices.receiver = pluto("receiver", receiver.uri)

    devices.shared_clock = config.lab.bench.one_radio
    if feed.resource:
        devices.feed = attempt(
            "feed", Generator, feed.resource, path_gain=feed.path_gain, **feed.dialect
        )
    elif devices.shared_clock:
        devices.feed = devices.receiver
    else:
        devices.feed = pluto("feed", feed.uri)


def _connect_helpers(config: Config, devices: Devices, attempt: Callable[..., Any]) -> None:
    from tris_hw.instruments.supply import BenchSupply
    from tris_hw.instruments.turntable import VisaTurntable

    if table := config.lab.bench.turntable:
        travel = {"limits_rad": table.limits_rad, "zero_rad": table.zero_rad}
        devices.turntable = attempt(
            "turntable",
            VisaTurntable,
            table.resource,
            reverse=table.reverse,
            **travel,
            **table.dialect,
        )
    if supply := config.lab.bench.supply:
        devices.supply = attempt(
            "supply", BenchSupply, supply.resource, channel=supply.channel, **supply.dialect
        )


def _addresses(config: Config) -> list[str]:
    """One spelling of each, so that two configs of one bench meet at the same locks."""
    bench = config.lab.bench
    named = [bench.receiver.uri, bench.receiver.resource, bench.feed.uri, bench.feed.resource]
    named.append(bench.turntable.resource if bench.turntable else None)
    spelt = {re.sub(r"^tcpip0", "tcpip", name.lower()) for name in named if name}
    if bench.controller:
        spelt.add(canonical_port(bench.controller.port))
    return sorted(name.replace("localhost", "127.0.0.1") for name in spelt)
