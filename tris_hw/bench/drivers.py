"""From a config's `bench` section to each instrument's driver, connected."""

import re

from tris_hw.config.bench_schema import BenchSection, SupplyLink, TurntableLink, VnaLink
from tris_hw.config.plugins import load_plugin
from tris_hw.controllers.ports import canonical_port
from tris_hw.instruments.analyser import Analyser
from tris_hw.instruments.base import Feed, Receiver, Supply, Turntable
from tris_hw.instruments.generator import Generator
from tris_hw.instruments.pluto import Pluto
from tris_hw.instruments.supply import BenchSupply
from tris_hw.instruments.turntable import VisaTurntable
from tris_hw.instruments.vna import NetworkAnalyser


def open_feed(bench: BenchSection) -> Feed:
    feed = bench.feed
    if bench.vna:
        return open_vna(bench.vna, feed.path_gain)
    if feed.resource:
        return Generator(feed.resource, path_gain=feed.path_gain, **feed.dialect)
    return _open_pluto(bench, feed.uri or bench.receiver.uri, feed.timeout_s)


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
    """One spelling of each, so that two configs of one bench meet at the same locks."""
    named = [bench.receiver.uri, bench.receiver.resource, bench.feed.uri, bench.feed.resource]
    named += [link.resource for link in (bench.vna, bench.turntable) if link]
    # VISA takes a missing board number for 0.
    spelt = {re.sub(r"^(tcpip|gpib|usb)0::", r"\1::", name.lower()) for name in named if name}
    if bench.controller:
        spelt.add(canonical_port(bench.controller.port))
    return sorted({name.replace("localhost", "127.0.0.1") for name in spelt})


def open_receiver(bench: BenchSection) -> Receiver:
    link = bench.receiver
    if bench.vna:
        return open_vna(bench.vna, bench.feed.path_gain)
    if link.driver:
        driver = load_plugin("receiver", link.driver)
        receiver: Receiver = driver(link.uri or link.resource, **link.options)
        return receiver
    if link.resource:
        return Analyser(link.resource, **link.dialect)
    timeout_s = link.timeout_s or (bench.feed.timeout_s if bench.one_radio else None)
    return _open_pluto(bench, link.uri, timeout_s)


def _open_pluto(bench: BenchSection, uri: str | None, timeout_s: float | None) -> Pluto:
    assert uri is not None
    full_scale_w = bench.feed.full_scale_power_w * bench.feed.path_gain
    return Pluto(uri, tx_full_scale_w=full_scale_w, timeout_s=timeout_s)
