"""The one registry of drivers: from a config's `bench` section to each connected instrument.

Runs, `doctor`, `safe` and the guard all open devices here, so that they agree on what each one is.
A radio's driver is a plug-in of the group `tris_hw.receivers`, or else the function `open_radio`
in the module of `tris_hw.instruments` that has its name.
"""

import inspect
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, cast

from tris_hw import instruments
from tris_hw.config.bench_schema import BenchSection, Radio, SupplyLink, TurntableLink, VnaLink
from tris_hw.config.explain import suggest
from tris_hw.config.plugins import load_plugin, plugin_names
from tris_hw.controllers.ports import canonical_port
from tris_hw.errors import InputError
from tris_hw.instruments.analyser import Analyser
from tris_hw.instruments.base import Feed, Receiver, StreamsCarrier, Supply, Turntable
from tris_hw.instruments.generator import Generator
from tris_hw.instruments.supply import BenchSupply
from tris_hw.instruments.turntable import VisaTurntable
from tris_hw.instruments.vna import NetworkAnalyser
from tris_hw.model.device import Device

DEFAULT_RADIO = "pluto"


@dataclass(frozen=True)
class RadioDriver:
    """Connects to one kind of radio, as `connect(address, **options)`."""

    name: str
    connect: Callable[..., Device]
    built_in: bool
    """If so, `connect` is also given `full_scale_w` (at the horn) and `timeout_s`."""

    def check_options(self, options: Mapping[str, Any]) -> None:
        own = {"full_scale_w": None, "timeout_s": None} if self.built_in else {}
        try:
            inspect.signature(self.connect).bind("address", **own, **options)
        except TypeError as error:
            raise InputError(
                f"do not suit the driver {self.name!r} ({error}). See its manual."
            ) from error
        except ValueError:  # one that is written in C may have no signature
            return


def is_plug_in(name: str | None) -> bool:
    return name in plugin_names("receiver")


def radio_driver(name: str | None) -> RadioDriver:
    """Find the driver that a config names. A plug-in wins, as it may be older than our own."""
    if name and is_plug_in(name):
        return RadioDriver(name, load_plugin("receiver", name), built_in=False)
    name = name or DEFAULT_RADIO
    modules = [module.name for module in pkgutil.iter_modules(instruments.__path__)]
    if name in modules and (connect := _open_radio_of(name)):
        return RadioDriver(name, connect, built_in=True)
    known = [*filter(_open_radio_of, modules), *plugin_names("receiver")]
    raise InputError(f"no receiver named {name!r} is installed. {suggest(name, known)}")


def _open_radio_of(module: str) -> Callable[..., Device] | None:
    return vars(import_module(f"{instruments.__name__}.{module}")).get("open_radio")


def reads_power_only(receiver: Radio) -> bool:
    """Whether the config alone shows that this receiver gives no samples."""
    if not receiver.driver:
        return receiver.resource is not None
    members = dir(radio_driver(receiver.driver).connect)
    return "powers_w" in members and "read" not in members


def feed_radio(bench: BenchSection) -> RadioDriver | None:
    """Find the driver of the radio that feeds the horn. None is for a VISA instrument."""
    link = bench.receiver if bench.one_radio else bench.feed
    return radio_driver(link.driver) if link.uri and not bench.vna else None


def carrier_needs_host(bench: BenchSection) -> bool:
    """Tell whether the feed's carrier is streamed, so that it ends with this program."""
    radio = feed_radio(bench) if bench.backend == "hardware" else None
    connect = radio.connect if radio else None
    return isinstance(connect, StreamsCarrier) and connect.carrier_needs_host


def open_receiver(bench: BenchSection) -> Receiver:
    link = bench.receiver
    if bench.vna:
        return open_vna(bench.vna, bench.feed.path_gain)
    if link.resource and not link.driver:
        return Analyser(link.resource, **link.dialect)
    timeout_s = link.timeout_s or (bench.feed.timeout_s if bench.one_radio else None)
    return cast(Receiver, _open_radio(bench, link, timeout_s))


def open_feed(bench: BenchSection) -> Feed:
    link = bench.feed
    if bench.one_radio:
        return cast(Feed, open_receiver(bench))
    if link.resource and not link.driver:
        return Generator(link.resource, path_gain=link.path_gain, **link.dialect)
    return cast(Feed, _open_radio(bench, link, link.timeout_s))


def _open_radio(bench: BenchSection, link: Radio, timeout_s: float | None) -> Device:
    driver, full_scale_w = radio_driver(link.driver), bench.feed.full_scale_power_w
    own = {"full_scale_w": full_scale_w * bench.feed.path_gain, "timeout_s": timeout_s}
    return driver.connect(
        link.uri or link.resource, **(own if driver.built_in else {}), **link.options
    )


def open_vna(vna: VnaLink, path_gain: float) -> NetworkAnalyser:
    assert vna.resource is not None
    return NetworkAnalyser(
        vna.resource,
        path_gain=path_gain,
        bandwidth_hz=vna.bandwidth_hz,
        span_hz=vna.span_hz,
        points=vna.points,
        **vna.dialect,
    )


def open_turntable(table: TurntableLink) -> Turntable:
    return VisaTurntable(
        table.resource,
        limits_rad=table.limits_rad,
        zero_rad=table.zero_rad,
        reverse=table.reverse,
        **table.dialect,
    )


def open_supply(supply: SupplyLink) -> Supply:
    return BenchSupply(supply.resource, channel=supply.channel, **supply.dialect)


def addresses(bench: BenchSection) -> list[str]:
    """List each device's address in one spelling, so that two configs meet at the same locks."""
    named = [bench.receiver.uri, bench.receiver.resource, bench.feed.uri, bench.feed.resource]
    named += [link.resource for link in (bench.vna, bench.turntable) if link]
    spelt = {lock_name(name) for name in named if name}
    if bench.controller:
        spelt.add(canonical_port(bench.controller.port).replace("localhost", "127.0.0.1"))
    return sorted(spelt)


def lock_name(address: str) -> str:
    """Spell an instrument's address as its lock does. VISA takes a missing board number for 0."""
    spelt = re.sub(r"^(tcpip|gpib|usb)0::", r"\1::", address.lower())
    return spelt.replace("localhost", "127.0.0.1")
