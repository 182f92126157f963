"""Asking each device all that a run will ask it, without changing an output."""

import numpy as np

from tris_hw.bench.devices import Devices
from tris_hw.config.lab import Config
from tris_hw.errors import TrisError
from tris_hw.instruments.base import IqReceiver, NetworkReceiver, Receiver
from tris_hw.instruments.pluto import Pluto

_RATE_HZ = 2.5e6
_SAMPLES = 1024
_SPAN_HZ = 100e3
_FILTER_HZ = 100.0
"""Through which a run reads a lone carrier."""
_LEAST_ROOM_HZ = 2e6
"""The transmit LO stands up to so far from the carrier."""
_ROOM_HARMONICS = 15
"""The receive LO stands about 8 harmonics from the carrier, and up to 5 are read on each side."""


def try_devices(config: Config, devices: Devices) -> None:
    """Adds to `devices.faults`. A receiver's settings may change; nothing is sent or moved."""
    for role, device in devices.connected.items():
        if role in devices.faults:
            continue
        try:
            if own_trial := getattr(device, f"try_{role}", None):
                own_trial()
            elif role == "receiver" and devices.receiver:
                _receive(devices.receiver, devices.own_hz(role, config.settings.carrier_hz))
            elif role == "controller" and devices.controller:
                devices.controller.playing_checksum()
            elif role == "supply" and devices.supply:
                devices.supply.power_w()
        except TrisError as fault:
            devices.faults[role] = fault


def band_edge_warnings(config: Config, devices: Devices) -> list[str]:
    """For each Pluto whose range holds the carrier, but not all that a run puts round it."""
    room_hz = max(_LEAST_ROOM_HZ, _ROOM_HARMONICS * config.settings.modulation.frequency_hz)
    warnings = []
    for role in ("receiver",) if devices.shared_clock else ("receiver", "feed"):
        radio, carrier_hz = (
            devices.connected.get(role),
            devices.own_hz(role, config.settings.carrier_hz),
        )
        if isinstance(radio, Pluto) and role not in devices.faults:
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
    if isinstance(receiver, IqReceiver):
        receiver.tune(carrier_hz, _RATE_HZ)
        receiver.read(_SAMPLES, receiver.gain_range_db()[0])
    elif not isinstance(receiver, NetworkReceiver):  # which has a trial of its own
        receiver.find_peak(carrier_hz, _SPAN_HZ)
        receiver.powers_w(np.array([carrier_hz]), _FILTER_HZ, 1)
