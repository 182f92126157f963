"""Puts a bench's instruments on loopback, for the real client libraries."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

from tris_hw.errors import InputError
from tris_sim.link import Link
from tris_sim.mixers import Mixer, RoomThroughMixers
from tris_sim.pluto import iiod
from tris_sim.pluto.device import SimPluto
from tris_sim.radio import LO_RANGE_HZ
from tris_sim.room import Room
from tris_sim.scpi.analyser import SimAnalyser
from tris_sim.scpi.generator import SimGenerator
from tris_sim.scpi.supply import SimBenchSupply
from tris_sim.scpi.turntable import SimTurntable
from tris_sim.scpi.vna import FEED_CABLE_DB, PROBE_CABLE_DB, SimVna
from tris_sim.soapy.building import install_module
from tris_sim.soapy.device import SimSoapy
from tris_sim.soapy.models import MODELS

TX_FULL_SCALE_W = 0.1
"""The full-scale power of the served Pluto, which has an amplifier behind it."""
_TUNING_ROOM_HZ = 5e6
_SCPI: dict[str, type[SimGenerator | SimAnalyser | SimVna | SimBenchSupply]] = {
    "generator": SimGenerator,
    "analyser": SimAnalyser,
    "vna": SimVna,
    "supply": SimBenchSupply,
}


@dataclass(frozen=True)
class Served:
    """Where each instrument listens; None for one that is not on this bench."""

    pluto_uri: str | None
    generator: str | None
    analyser: str | None
    turntable: str | None
    supply: str | None
    power_offset_db: float
    """The receiver's power offset that makes it read dBm."""
    tx_full_scale_w: float
    links: Mapping[str, Link]
    """The fault switches of "pluto", "generator", "analyser", "vna", "turntable" and "supply"."""
    emulators: Mapping[str, Any]
    """The instruments behind those links. Each one's docstring lists the attributes to set."""
    vna: str | None = None
    path_gain_db: float = 0.0
    """Of the cable from the feed to the horn."""
    soapy: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    """The config's keys for a "feed" or a "receiver" behind SoapySDR."""


def serve(
    room: Room,
    servers: ExitStack,
    *,
    feed: str,
    receiver: str,
    turntable: SimTurntable | None,
    supply: bool,
    pluto_mode: str | None,
    vendors: Mapping[str, str],
    converters: Mapping[str, tuple[float, str, float]],
) -> Served:
    """Start the servers, and leave the stopping of them to `servers`."""
    require("feed", feed, ("pluto", "generator", "vna", *MODELS))
    require("receiver", receiver, ("pluto", "analyser", "vna", *MODELS))
    if (feed == "vna") != (receiver == "vna"):
        raise InputError("a network analyser is both feed and receiver. Name it for both.")
    for role, (_, side, _) in converters.items():
        require("instrument with a converter", role, ("feed", "receiver"))
        require("side of an LO", side, ("upper", "lower"))
    for kind, vendor in vendors.items():
        require("instrument with vendors", kind, _SCPI)
        require(f"{kind} vendor", vendor, _SCPI[kind].VENDORS)
    if pluto_mode is None:
        low_hz, high_hz = LO_RANGE_HZ["stock"]
        reaches = low_hz + _TUNING_ROOM_HZ <= room.optics.carrier_hz <= high_hz - _TUNING_ROOM_HZ
        pluto_mode = "stock" if reaches else "ad9364"
    require("Pluto mode", pluto_mode, LO_RANGE_HZ)

    if converters:
        mixers = {role: Mixer(*settings) for role, settings in converters.items()}
        room = cast(Room, RoomThroughMixers(room, mixers.get("feed"), mixers.get("receiver")))
    wanted = {feed, receiver} | ({"supply"} if supply else set())
    emulators: dict[str, Any] = {
        kind: make(room, vendors.get(kind, "generic"))
        for kind, make in _SCPI.items()
        if kind in wanted
    }
    if turntable is not None:
        emulators["turntable"] = turntable
    if "pluto" in wanted:
        emulators["pluto"] = SimPluto(room, pluto_mode, TX_FULL_SCALE_W if feed == "pluto" else 0.0)
    for kind in sorted(wanted & MODELS.keys(), key=lambda kind: kind != feed):
        install_module()
        radio = SimSoapy(room, MODELS[kind], feeds=kind == feed, receives=kind == receiver)
        emulators[kind] = radio
        radio.feeder = emulators[feed] if feed in MODELS else None
    links = {}
    for kind, device in emulators.items():
        links[kind] = Link(partial(iiod.converse, device) if kind == "pluto" else device.converse)
        servers.callback(links[kind].close)

    visa = {kind: f"TCPIP::127.0.0.1::{link.port}::SOCKET" for kind, link in links.items()}
    offsets_db = {"pluto": room.truth.power_offset_db, "vna": -PROBE_CABLE_DB}
    if receiver in MODELS:
        offsets_db[receiver] = emulators[receiver].power_offset_db()
    return Served(
        pluto_uri=f"ip:127.0.0.1:{links['pluto'].port}" if "pluto" in links else None,
        generator=visa.get("generator"),
        analyser=visa.get("analyser"),
        turntable=visa.get("turntable"),
        supply=visa.get("supply"),
        power_offset_db=offsets_db.get(receiver, 0.0),
        tx_full_scale_w=MODELS[feed].full_scale_w if feed in MODELS else TX_FULL_SCALE_W,
        links=links,
        emulators=emulators,
        vna=visa.get("vna"),
        path_gain_db=FEED_CABLE_DB if feed == "vna" else 0.0,
        soapy=_soapy_keys(feed, receiver, links),
    )


def _soapy_keys(feed: str, receiver: str, links: Mapping[str, Link]) -> dict[str, dict[str, Any]]:
    """Write each role's keys. One radio in both roles has them all under the receiver."""
    keys: dict[str, dict[str, Any]] = {}
    for role, kind in (("receiver", receiver), ("feed", feed)):
        if kind not in MODELS:
            continue
        rx_gain_db, tx_gain_db = MODELS[kind].usual_gains_db
        options = {"rx_gain": f"{rx_gain_db} dB"} if kind == receiver and rx_gain_db else {}
        options |= {"tx_gain": f"{tx_gain_db} dB"} if kind == feed else {}
        uri = f"driver=tris_sim,port={links[kind].port}"
        shared = role == "feed" and feed == receiver
        keys[role] = {} if shared else {"driver": "soapy", "uri": uri, "options": options}
    return keys


def require(what: str, choice: str, choices: Collection[str]) -> None:
    if choice not in choices:
        raise InputError(
            f"the simulator has no {what} {choice!r}. Choose from {', '.join(choices)}."
        )
