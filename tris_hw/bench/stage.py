"""Bringing the one probe to a place: by turntable, by hand, or not at all."""

from collections.abc import Callable
from dataclasses import replace

from tris_hw.bench.devices import Devices
from tris_hw.config.lab import Config
from tris_hw.model.scene import Place


class Stage:
    """Moves the probe. `ask` shows a request to a person and waits, if a person is there."""

    def __init__(self, config: Config, devices: Devices, ask: Callable[[str], None] | None) -> None:
        self._devices, self._ask = devices, ask
        self._probe = config.settings.probe_place
        # Without a turntable, only the user's own word puts the probe at an azimuth.
        self._known = bool(devices.turntable) or config.settings.bench.probe.azimuth_rad is not None
        # And an earlier run may have had it moved by hand.
        if ask and (
            not devices.turntable or any(map(self._needs_hand, config.settings.places.values()))
        ):
            self._known = False

    @property
    def motorised(self) -> bool:
        """Whether the probe can be swept in azimuth without a person."""
        return bool(self._devices.backend or self._devices.turntable)

    def obstacle(self, place: Place) -> str | None:
        """Say why the probe cannot stand there, or give None if it can."""
        turntable = self._devices.turntable
        if self._devices.backend:
            return None
        if turntable:
            low, high = turntable.limits_rad
            if not low - 1e-9 <= place.azimuth_rad <= high + 1e-9:
                return "it is beyond the turntable's limits (bench.turntable.limits)"
        if self._ask or not self._needs_hand(place):
            return None
        if turntable:
            return "the probe stands at another distance or elevation (set bench.probe.prompt)"
        return "nothing brings the probe there (add bench.turntable, or set bench.probe.prompt)"

    def reachable(self, places: dict[str, Place]) -> tuple[dict[str, Place], list[str]]:
        """Give the named places where the probe can stand, and a warning for each other one."""
        obstacles = {name: self.obstacle(place) for name, place in places.items()}
        return (
            {name: place for name, place in places.items() if not obstacles[name]},
            [f"{name} was not measured: {why}." for name, why in obstacles.items() if why],
        )

    def go_to(self, place: Place) -> Place:
        """Move the probe, and give where it is, by the turntable's own reading if there is one."""
        devices = self._devices
        if devices.backend:
            devices.backend.place_probe(place.azimuth_rad, place.elevation_rad, place.distance_m)
            return place
        if self._needs_hand(place):
            assert self._ask is not None
            where = f"{place.height_and_range}, on its line" if devices.turntable else place
            self._ask(f"The feed is off. Put the probe at {where}.")
            self._probe, self._known = place, True
        if devices.turntable:
            return replace(place, azimuth_rad=devices.turntable.move_to(place.azimuth_rad))
        return place

    def _needs_hand(self, place: Place) -> bool:
        there = place.is_on_cut_of if self._devices.turntable else place.is_at
        return not (self._known and there(self._probe))
