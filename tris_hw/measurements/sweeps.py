"""The points of a sweep: what was asked for, checked, with the defaults filled in."""

import math
from collections.abc import Iterable
from itertools import islice
from numbers import Real as Number
from typing import Any

import numpy as np

from tris_hw.bench.iq_reader import MAX_HARMONIC
from tris_hw.errors import InputError
from tris_hw.model.scene import Place
from tris_hw.model.setup import Setup
from tris_hw.results.pattern import Sweep

MAX_POINTS = 10_000
_USUAL_AZIMUTHS_DEG = range(-60, 61, 2)

Angles = Iterable[float] | float | None


def requested_sweep(
    setup: Setup,
    azimuth_deg: Angles,
    elevation_deg: Angles,
    harmonics: Iterable[int],
    save_iq: bool,
) -> Sweep:
    """Several elevations make an elevation cut; anything else is an azimuth cut."""
    orders = list(dict.fromkeys(_numbers(harmonics, "the harmonics", "[-1, 0]")))
    if any(order not in range(-MAX_HARMONIC, MAX_HARMONIC + 1) for order in orders):
        raise InputError(f"harmonics are whole numbers from {-MAX_HARMONIC} to {MAX_HARMONIC}.")
    if orders and not setup.controller.modulates:
        raise InputError("a static pattern has no harmonics. Ask for none.")
    chosen = [int(order) for order in orders]
    azimuths, elevations = _angles(azimuth_deg, "azimuth"), _angles(elevation_deg, "elevation")
    if len(elevations) > 1:
        if len(azimuths) > 1:
            raise InputError(
                "a sweep is one cut. Give several azimuths or several elevations, but not both."
            )
        azimuths = azimuths or [math.degrees(setup.probe.azimuth_rad)]
        return Sweep(azimuths * len(elevations), chosen, save_iq, elevations, "elevation")
    azimuths = azimuths or _usual_azimuths(setup)
    return Sweep(azimuths, chosen, save_iq, elevations * len(azimuths) or None)


def sweep_options(sweep: Sweep) -> dict[str, Any]:
    """Give what was asked of a sweep, by the name of each flag."""
    return {
        "azimuth": list(dict.fromkeys(sweep.azimuth_deg)),
        "elevation": list(dict.fromkeys(sweep.elevation_deg or ())),
        "harmonic": sweep.harmonics,
        "save-iq": sweep.save_iq,
    }


def sweep_places(
    setup: Setup, sweep: Sweep, angles_deg: Iterable[float] | None = None
) -> list[Place]:
    """Give the sweep's own points, or those at other angles along its cut."""
    azimuth_rad, probe = math.radians(sweep.azimuth_deg[0]), setup.probe
    elevation_rad = (
        math.radians(sweep.elevation_deg[0]) if sweep.elevation_deg else probe.elevation_rad
    )
    angles = map(math.radians, sweep.angles_deg if angles_deg is None else angles_deg)
    if sweep.cut == "elevation":
        return [Place(azimuth_rad, angle, probe.distance_m) for angle in angles]
    return [Place(angle, elevation_rad, probe.distance_m) for angle in angles]


def _usual_azimuths(setup: Setup) -> list[float]:
    """Add the places' own azimuths to the usual ones, as a null is narrower than their step."""
    places = setup.scene.places.values()
    own = [round(math.degrees(p.azimuth_rad), 9) for p in places if p.is_on_cut_of(setup.probe)]
    return [float(angle) for angle in np.union1d(_USUAL_AZIMUTHS_DEG, own)]


def _angles(values: Angles, name: str) -> list[float]:
    if values is None:
        return []
    listed = [values] if isinstance(values, Number | float) else values
    angles = _numbers(listed, f"the {name}s", "range(-60, 61, 2)")
    if not 1 <= len(angles) <= MAX_POINTS:
        raise InputError(f"a sweep has 1 to {MAX_POINTS:,} points. Change its range or its step.")
    if outside := [angle for angle in angles if not abs(angle) <= 90]:
        raise InputError(f"{name} {outside[0]:g} deg is not in front. Stay within -90 to 90.")
    return angles


def _numbers(values: Iterable[float], what: str, example: str) -> list[float]:
    try:
        return [float(value + 0) for value in islice(values, MAX_POINTS + 1)]  # text has no sum
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers. Write them like {example}.") from None
