"""The points of a campaign: a config for each combination of values, all checked in advance."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from tris_hw.config.lab import Config
from tris_hw.config.variations import MOST_ROWS, variations_of
from tris_hw.errors import InputError
from tris_hw.measurements.sectors import EXTREMES, MOST_DIRECTIONS, directions_of, sector_grids
from tris_hw.model.decibels import to_dbm
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.model.setup import Setup
from tris_hw.planning.channels import Channels

MOST_READINGS = 200_000
CACHED_POINTS = 32


class Points:
    """Numbers the combinations from 0, with the last key changing fastest.

    A point's config is made again whenever it is needed, so that memory does not grow.

    Args:
        calibration_for: loads the calibration for a set-up, and checks that it fits.

    Attributes:
        benches: the points of each layout. Only a simulator or a dry run can have several.
    """

    def __init__(
        self,
        config: Config,
        vary: Mapping[str, Any],
        repeats: int,
        dry_run: bool,
        calibration_for: Callable[[Setup], MeasuredChannels] | None,
    ) -> None:
        self.lab, self.variations = config, variations_of(vary)
        self._shape = [len(each.values) for each in self.variations]
        self.count = math.prod(self._shape)
        _check_size(self.count, repeats)
        self.config = lru_cache(CACHED_POINTS)(self._config)
        self._calibrations: dict[str, MeasuredChannels] = {}
        self._calibration_for = calibration_for
        layouts: dict[str, list[int]] = {}
        readings = 0
        for point in range(self.count):
            try:
                varied = self.config(point)
                if not dry_run:
                    _check_playable(config, varied)
                self.channels(point)
            except InputError as error:
                raise InputError(f"at {self.name(point)}:\n{error}") from None
            layouts.setdefault(repr(varied.layout), []).append(point)
            readings += 0 if dry_run else repeats * len(places_to_read(varied))
            if readings > MOST_READINGS:
                raise InputError(
                    f"this campaign takes over {MOST_READINGS:,} readings, which is the limit. "
                    "Use fewer values or repeats, or narrower sectors."
                )
        self.benches = list(layouts.values())

    def name(self, point: int) -> str:
        """Say which value each varied key has at this point."""
        chosen = zip(self.variations, np.unravel_index(point, self._shape), strict=True)
        return ", ".join(f"{each.key} = {each.spelt(int(at))}" for each, at in chosen)

    def channels(self, point: int) -> Channels:
        config = self.config(point)
        if not self._calibration_for:
            return Channels(config.setup)
        if (key := repr([config.layout, config.settings.carrier_hz])) not in self._calibrations:
            self._calibrations[key] = self._calibration_for(config.setup)
        return Channels(config.setup, self._calibrations[key])

    def _config(self, point: int) -> Config:
        chosen = zip(self.variations, np.unravel_index(point, self._shape), strict=True)
        return self.lab.varied({each.key: each.values[at] for each, at in chosen})


def places_to_read(config: Config) -> list[Place | None]:
    """List where a point will be read, as far as its config tells. None is not known yet."""
    places: list[Place | None] = [*config.setup.scene.places.values()]
    if config.settings.bench.turntable or not config.on_hardware:
        for area, grid in sector_grids(config.setup).items():
            if len(directions := directions_of(grid)) <= MOST_DIRECTIONS:
                places += [Place(*each, area.sector.centre.distance_m) for each in directions]
                places += [None] * EXTREMES
    return places


def _check_size(points: int, repeats: int) -> None:
    if not isinstance(repeats, Integral) or repeats < 1:
        raise InputError(f"repeats is {repeats!r:.40}. Give a whole number from 1 up.")
    if points * repeats > MOST_ROWS:
        raise InputError(
            f"{points:,} points x {repeats:,} repeats are {points * repeats:,} rows, and the limit "
            f"is {MOST_ROWS:,}. Use fewer values or repeats, or split the campaign."
        )


def _check_playable(lab: Config, varied: Config) -> None:
    """Refuse a point that the lab's bench may not, or cannot, play."""
    asked_w, limit_w = varied.settings.feed.max_power_w, lab.written_max_power_w
    if asked_w > limit_w:
        raise InputError(
            f"feed.max_power: {to_dbm(asked_w):z.4g} dBm is above the {to_dbm(limit_w):z.4g} dBm "
            f"of {lab.document.path or 'the config'}, which a campaign never exceeds. "
            "Ask for less, raise the limit in the config itself, or use --dry-run."
        )
    if varied.settings.bench.backend != lab.settings.bench.backend:
        raise InputError("bench.backend: cannot be varied. Run a campaign on each bench.")
    changed = [key for key, value in lab.layout.items() if varied.layout[key] != value]
    if changed and lab.on_hardware:
        raise InputError(
            f"{changed[0]}: describes what stands on the bench, and a campaign cannot change that. "
            "Run a campaign for each arrangement, or use --dry-run or the simulator."
        )
