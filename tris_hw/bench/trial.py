"""Asking each device all that a run will ask it, without changing an output."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tris_hw.bench.devices import Devices
from tris_hw.config.lab import Config
from tris_hw.errors import TrisError
from tris_hw.instruments.base import (
    IqReceiver,
    NetworkReceiver,
    Receiver,
    TriesFeed,
    TriesReceiver,
    TuningRange,
)

_RATE_HZ = 2.5e6
_SAMPLES = 1024
_SPAN_HZ = 100e3
_FILTER_HZ = 100.0
"""A run reads a lone carrier through this filter."""
_LEAST_ROOM_HZ = 2e6
"""The transmit LO stands up to so far from the carrier."""
_ROOM_HARMONICS = 15
"""The receive LO stands about 8 harmonics from the carrier, and up to 5 are read on each side."""


def try_devices(config: Config, devices: Devices) -> None:
    """Add each device's fault to `devices.faults`. Nothing is sent or moved."""
    trials: dict[str, Callable[[], object]] = {}
    if devices.controller:
        trials["controller"] = devices.controller.playing_checksum
    if isinstance(devices.feed, TriesFeed):
        trials["feed"] = devices.feed.try_feed
    if devices.receiver:
        carrier_hz = devices.own_hz("receiver", config.settings.carrier_hz)
        trials["receiver"] = partial(_receive, devices.receiver, carrier_hz)
    if devices.turntable:
        trials["turntable"] = devices.turntable.try_turntable
    if devices.supply:
        trials["supply"] = devices.supply.power_w
    for role, trial in trials.items():
        try:
            if role not in devices.faults:
                trial()
        except TrisError as fault:
            devices.faults[role] = fault


def band_edge_warnings(config: Config, devices: Devices) -> list[str]:
    """Warn of each radio whose range holds the carrier, but not all that a run puts round it."""
    room_hz = max(_LEAST_ROOM_HZ, _ROOM_HARMONICS * config.settings.modulation.frequency_hz)
    warnings: list[str] = []
    for role in ("receiver",) if devices.shared_clock else ("receiver", "feed"):
        radio = devices.connected.get(role)
        carrier_hz = devices.own_hz(role, config.settings.carrier_hz)
        if isinstance(radio, TuningRange) and role not in devices.faults:
            low_hz, high_hz = radio.carrier_range_hz()
            if not low_hz + room_hz <= carrier_hz <= high_hz - room_hz:
                warnings.append(
                    f"{carrier_hz / 1e6:.10g} MHz is at the edge of the {role}'s range "
                    f"({low_hz / 1e6:g} to {high_hz / 1e6:g} MHz). Its LOs and the harmonics need "
                    f"{room_hz / 1e6:g} MHz on each side, so a run may be refused, or read lines "
                    "outside that range. Move the carrier inwards."
                )
    return warnings


def _receive(receiver: Receiver, carrier_hz: float) -> None:
    if isinstance(receiver, TriesReceiver):
        receiver.try_receiver()
    elif isinstance(receiver, IqReceiver):
        receiver.tune(carrier_hz, _RATE_HZ)
        receiver.read(_SAMPLES, receiver.gain_range_db()[0])
    elif not isinstance(receiver, NetworkReceiver):
        receiver.find_peak(carrier_hz, _SPAN_HZ)
        receiver.powers_w(np.array([carrier_hz]), _FILTER_HZ, 1)
