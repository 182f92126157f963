"""Measuring across each sector and mask, since a prediction confirms no requirement."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tris_hw.analysis.sectors import (
    CHECKS,
    Direction,
    Grid,
    check_directions,
    ripple_w,
    worst_directions,
)
from tris_hw.bench.bench import Bench
from tris_hw.bench.readers import PowerReader
from tris_hw.dsp.lines import Powers
from tris_hw.measurements.places import StreamsEntry, averaged, from_pilots
from tris_hw.model.arrays import Real
from tris_hw.model.scene import Place
from tris_hw.model.setup import Avoided, Setup, Target
from tris_hw.planning.plan import Plan
from tris_hw.planning.sectors import MEASURED, badness, sector_angles
from tris_hw.planning.verdict import SectorScan
from tris_hw.runs.recorder import Recorder

MOST_DIRECTIONS = 500
EXTREMES = 3


@dataclass(frozen=True, eq=False)
class SectorEntry(StreamsEntry):
    """One direction within the sector of `place`, numbered as `directions_of` lists them."""

    kind = "sector"

    direction: int
    elevation_deg: float


def sector_grids(setup: Setup) -> dict[Target | Avoided, Grid]:
    """Give the grid on which each sector that has a limit is measured."""
    return {
        area: (np.unique(azimuths), np.unique(elevations))
        for area in setup.scene.areas
        if not area.sector.is_point and _limit_w(area)
        for azimuths, elevations in [sector_angles(setup, area.sector, MEASURED)]
    }


def directions_of(grid: Grid) -> list[Direction]:
    """List a grid's directions row by row, and then those that check it."""
    return [(az, el) for el in grid[1] for az in grid[0]] + check_directions(grid)


def scan_sectors(bench: Bench[PowerReader], run: Recorder, plan: Plan, number: int) -> None:
    """Read each sector on its grid, and then where it is worst between those directions."""
    for area, grid in sector_grids(plan.setup).items():
        _read_directions(bench, run, plan, area, number, grid_places(bench, run, area, grid))
        worst = worst_places(area, grid, run.entries(SectorEntry))
        _read_directions(bench, run, plan, area, number, worst)


def grid_places(
    bench: Bench[PowerReader], run: Recorder, area: Target | Avoided, grid: Grid
) -> dict[int, Place]:
    """Give the directions of a sector's grid to read, by number, and warn if some cannot be."""
    places = [Place(*each, area.sector.centre.distance_m) for each in directions_of(grid)]
    if obstacle := _obstacle(bench, places):
        run.warn(f"{area.name} was not measured across its whole sector: {obstacle}.")
    readable = bench.absolute and bench.stage.motorised and len(places) <= MOST_DIRECTIONS
    return dict(enumerate(places)) if readable else {}


def worst_places(
    area: Target | Avoided, grid: Grid, entries: Sequence[SectorEntry]
) -> dict[int, Place]:
    """Give where a sector is worst between its grid's directions, if all of those were read."""
    count = len(directions_of(grid))
    if not {entry.direction for entry in entries if entry.place == area.name} >= set(range(count)):
        return {}
    on_grid_w = _on_grid(grid, _totals(entries, area))
    extremes = worst_directions(grid, badness(area, on_grid_w), EXTREMES)
    return dict(enumerate((Place(*e, area.sector.centre.distance_m) for e in extremes), count))


def read_direction(
    bench: Bench[PowerReader], plan: Plan, name: str, stood: Place, number: int, direction: int
) -> SectorEntry:
    """Read the plan that plays, with the probe in that direction of the named sector."""
    scene = plan.setup.scene
    read = partial(from_pilots, bench, plan, scene.row(name))
    first, limit_w = read(), _limit_w(scene.areas[scene.row(name) - len(scene.users)])
    # A level that is far from its limit needs no averaging.
    good_sigma_w = abs(first.total()[0] - limit_w) / 20
    powers = StreamsEntry.fields_of(averaged(first, read, slice(None), good_sigma_w))
    azimuth_deg, elevation_deg = map(math.degrees, (stood.azimuth_rad, stood.elevation_rad))
    return SectorEntry(name, number, azimuth_deg, *powers, direction, elevation_deg)


def sector_scans(setup: Setup, entries: Sequence[SectorEntry]) -> dict[str, SectorScan]:
    """Gather what was read of each sector, by its name."""
    scans = {}
    for area, grid in sector_grids(setup).items():
        if read := {entry.direction for entry in entries if entry.place == area.name}:
            totals, count, ripple = _totals(entries, area), len(directions_of(grid)), None
            if read >= set(range(count)):
                checks = totals.part(slice(count - CHECKS, count))
                ripple = ripple_w(grid, _on_grid(grid, totals), checks)
            scans[area.name] = SectorScan(totals.power_w, totals.sigma_w, ripple)
    return scans


def _on_grid(grid: Grid, totals: Powers) -> Real:
    return totals.power_w[: len(grid[0]) * len(grid[1])].reshape(len(grid[1]), -1)


def _obstacle(bench: Bench[PowerReader], places: list[Place]) -> str | None:
    if not bench.absolute:
        return "levels are relative"
    if not bench.stage.motorised:
        return "nothing sweeps the probe through it (add bench.turntable)"
    if len(places) > MOST_DIRECTIONS:
        return f"that takes {len(places)} directions, and the most is {MOST_DIRECTIONS} (split it)"
    return next(filter(None, map(bench.stage.obstacle, places)), None)


def _read_directions(
    bench: Bench[PowerReader],
    run: Recorder,
    plan: Plan,
    area: Target | Avoided,
    number: int,
    places: dict[int, Place],
) -> None:
    steps = {f"{area.name} direction {at}": at for at in places}
    for at in run.pending(f"Measuring across {area.name}", steps) if steps else ():
        if not bench.stage.obstacle(places[at]):
            run.record(read_direction(bench, plan, area.name, bench.go_to(places[at]), number, at))


def _totals(entries: Iterable[SectorEntry], area: Target | Avoided) -> Powers:
    own = sorted((e for e in entries if e.place == area.name), key=lambda entry: entry.direction)
    return Powers(*np.transpose([entry.powers.total() for entry in own]))


def _limit_w(area: Target | Avoided) -> float:
    return area.min_gain_w if isinstance(area, Target) else area.max_power_w
