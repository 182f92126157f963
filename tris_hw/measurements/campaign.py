"""`campaign` plans a deployment for each combination of settings, and measures all of them."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, astuple, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.reader_choice import reader_type, require_reader
from tris_hw.bench.readers import PowerReader
from tris_hw.bench.spectrum_reader import SpectrumReader
from tris_hw.config.lab import Config
from tris_hw.dsp.lines import Powers
from tris_hw.errors import Infeasible, InputError
from tris_hw.measurements.base import Measurement
from tris_hw.measurements.campaign_points import CACHED_POINTS, Points, places_to_read
from tris_hw.measurements.campaign_rows import (
    PlaceReading,
    Reading,
    SectorReading,
    planned_entry,
    row_entry,
)
from tris_hw.measurements.deploy import RELATIVE_LEVELS
from tris_hw.measurements.places import from_pilots, read_place
from tris_hw.measurements.refine import as_played
from tris_hw.measurements.sectors import grid_places, read_direction, sector_grids, worst_places
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.progress import duration_text
from tris_hw.model.scene import Place
from tris_hw.model.setup import Setup
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan
from tris_hw.planning.verdict import required
from tris_hw.results.campaign import Campaign
from tris_hw.results.campaign_data import DriftEntry, Effort, PlannedEntry
from tris_hw.runs.files import npz_bytes
from tris_hw.runs.folder import RunFolder, RunRecord
from tris_hw.runs.plans import plan_arrays
from tris_hw.runs.recorder import Recorder
from tris_hw.runs.steps import StepFile
from tris_hw.tma.stepping import distinct_patterns

_LEAST_TABLES_TO_CHECK_DRIFT = 4
_READINGS_TO_SET_THE_PACE = 10
# Rough times, until the bench has shown its own pace.
_SDR_READING_S, _ANALYSER_READING_S, _VNA_PATTERN_S = 3.0, 30.0, 0.03
_TURNTABLE_MOVE_S, _HAND_MOVE_S = 10.0, 60.0

PlanLoader = Callable[[Path, Setup], Plan]

_log = logging.getLogger("tris_hw")


class MeasureCampaign(Measurement[PowerReader, Campaign]):
    result = Campaign
    raw_kinds = PlaceReading.kind, SectorReading.kind

    def __init__(self, points: Points, repeats: int, dry_run: bool, load_plan: PlanLoader) -> None:
        self.points, self.needs = points, None if dry_run else PowerReader
        self.repeats, self._dry_run = 1 if dry_run else int(repeats), dry_run
        self._asked_repeats, self._load_plan = int(repeats), load_plan
        self._feasible: set[int] = set()

    @property
    def calibration(self) -> MeasuredChannels | None:
        return self.points.channels(0).measured

    def flags(self) -> dict[str, Any]:
        vary = [[each.key, each.values] for each in self.points.variations]
        return super().flags() | {"vary": vary, "repeats": self._asked_repeats}

    def facts(self) -> dict[str, Any]:
        varied = [asdict(each) for each in self.points.variations]
        return {
            "campaign": {"varied": varied, "repeats": self.repeats},
            "dry_run": self._dry_run,
            "required": required(self.points.lab.setup),
        }

    def prepare(self, run: Recorder) -> None:
        """Plan and store every point, and say what measuring them will take."""
        points = self.points
        for point in run.pending("Planning", {f"plan {p}": p for p in range(points.count)}):
            run.record(self._planned(run, point))
        entries = PlannedEntry.among(run.folder.lines())
        self._feasible = {each.point for each in entries if each.status != "infeasible"}
        effort = self._effort(run.folder)
        run.folder.note(effort=effort)
        if not self._dry_run:
            _log.warning(f"{effort.text()} If it stops, --resume goes on.")

    def acquire(self, bench: Bench[PowerReader], run: Recorder) -> None:
        run.folder.note(power_uncertainty_db=bench.power_uncertainty_db)
        if not bench.absolute:
            run.warn(RELATIVE_LEVELS)
        tour = _Tour(self.points, bench, run, self.repeats, self._load_plan)
        for repeat in range(1, self.repeats + 1):
            for number, points in enumerate(self.points.benches):
                tour.measure([p for p in points if p in self._feasible], repeat, number)
        readings = run.folder.manifest["effort"].readings
        run.progress("Measuring", readings, readings)
        bench.rest()
        bench.follow(self.points.lab)

    def analyse(self, record: RunRecord) -> Campaign:
        return Campaign.of(record)

    def files(self, result: Campaign) -> dict[str, bytes]:
        return result.dataset_files()

    def _planned(self, run: Recorder, point: int) -> PlannedEntry:
        config, channels = self.points.config(point), self.points.channels(point)
        try:
            plan = make_plan(channels, lambda *_: None)
        except (Infeasible, InputError) as error:
            return PlannedEntry(point, "infeasible", " ".join(str(error).split()), {})
        if not self._dry_run:
            reader = reader_type(config)
            require_reader(config, reader, reader, plan.frame)
            run.folder.publish(_plan_file(point), npz_bytes(plan_arrays(plan)))
        entry = planned_entry(point, plan)
        # A miss that is predicted has its place in the point's row.
        warnings = (replace(plan, cautions=()) if entry.reason else plan).warnings
        return replace(entry, warnings=warnings, reading_s=_reading_s(config, plan))

    def _effort(self, folder: RunFolder) -> Effort:
        """Count the readings and moves of all repeats, and estimate their time."""
        seconds = {each.point: each.reading_s for each in PlannedEntry.among(folder.lines())}
        readings = moves = 0
        reading_s, lab = 0.0, self.points.lab
        for points in self.points.benches:
            tables: dict[object, list[float]] = defaultdict(list)
            checked = set()
            for point in (point for point in points if point in self._feasible):
                config = self.points.config(point)
                for at, place in enumerate(places_to_read(config)):
                    tables[_spot(place) if place else (point, at)].append(seconds[point])
                checked |= set(map(_spot, _lit_places(config)))
            for spot, each in tables.items():
                checks = 2 * (spot in checked and len(each) >= _LEAST_TABLES_TO_CHECK_DRIFT)
                readings, moves = readings + len(each) + checks, moves + 1
                reading_s += sum(each) + checks * each[0]
        by_hand = lab.on_hardware and not lab.settings.bench.turntable
        duration_s = reading_s + moves * (_HAND_MOVE_S if by_hand else _TURNTABLE_MOVE_S)
        repeats, infeasible = self._asked_repeats, self.points.count - len(self._feasible)
        totals = repeats * readings, repeats * moves, repeats * duration_s
        return Effort(self.points.count, infeasible, repeats, *totals)


class _Stop(NamedTuple):
    """One reading to take: a point's table at a named place, or in a direction of its sector."""

    point: int
    name: str
    direction: int | None = None


class _Tour:
    """Takes the probe round the places, and plays every point's table at each before it moves."""

    def __init__(
        self,
        points: Points,
        bench: Bench[PowerReader],
        run: Recorder,
        repeats: int,
        load_plan: PlanLoader,
    ) -> None:
        self._points, self._bench, self._run, self._repeats = points, bench, run, repeats
        self._plan, self._steps = lru_cache(CACHED_POINTS)(self._stored_plan), StepFile(run)
        self._load_plan = load_plan
        self._resumes = len(run.folder.manifest.get("resumed", []))
        self._total = run.folder.manifest["effort"].readings
        self._done = self._before = sum(
            2 if line["kind"] == DriftEntry.kind else line["kind"] in MeasureCampaign.raw_kinds
            for line in run.folder.lines()
        )
        self._repeat, self._reading_s = 0, 0.0
        self._readings: dict[int, list[Reading]] = {}
        self._expected: dict[int, int] = {}

    def measure(self, points: list[int], repeat: int, bench_number: int) -> None:
        """Record the rows of one repeat, for points that share a layout."""
        self._repeat, run = repeat, self._run
        if not (points := [p for p in points if not run.is_finished(self._row_key(p))]):
            return
        self._follow(points[0])
        self._bench.redraw_noise(self._resumes, repeat, bench_number)
        self._readings, self._expected = {point: [] for point in points}, {}
        if self._resumes:
            own = (
                line
                for line in run.folder.lines()
                if line.get("round") == repeat and line["point"] in self._readings
            )
            for line in own:
                self._readings[line["point"]] += PlaceReading.among([line])
                self._readings[line["point"]] += SectorReading.among([line])
        self._go_round(stop for point in points for stop in self._first_stops(point))
        self._go_round(stop for point in list(self._readings) for stop in self._worst_stops(point))
        for point in list(self._readings):
            self._record_row(point)

    def _first_stops(self, point: int) -> Iterator[tuple[Place, _Stop]]:
        setup = self._points.config(point).setup
        reachable, obstacles = self._bench.stage.reachable(setup.scene.places)
        for obstacle in obstacles:
            self._run.warn(obstacle)
        yield from ((place, _Stop(point, name)) for name, place in reachable.items())
        if not (grids := sector_grids(setup)):
            self._expected[point] = len(reachable)
        for area, grid in grids.items():
            for at, place in grid_places(self._bench, self._run, area, grid).items():
                yield place, _Stop(point, area.name, at)

    def _worst_stops(self, point: int) -> Iterator[tuple[Place, _Stop]]:
        read = [each for each in self._readings[point] if isinstance(each, SectorReading)]
        for area, grid in sector_grids(self._points.config(point).setup).items():
            for at, place in worst_places(area, grid, read).items():
                yield place, _Stop(point, area.name, at)

    def _go_round(self, stops: Iterable[tuple[Place, _Stop]]) -> None:
        visits: dict[object, tuple[Place, list[_Stop]]] = {}
        for place, stop in stops:
            visits.setdefault(_spot(place), (place, []))[1].append(stop)
        seed = self._points.lab.settings.bench.seed
        for number, (place, here) in enumerate(visits.values()):
            # The order is random, so that drift is no function of a setting. Every other repeat
            # reverses it, which cancels a steady drift in the mean of the two.
            rng = np.random.default_rng([seed, (self._repeat + 1) // 2, number])
            order = rng.permutation(len(here))[:: 1 if self._repeat % 2 else -1]
            pending = [here[at] for at in order if not self._run.is_finished(self._key(here[at]))]
            if pending and not self._bench.stage.obstacle(place):
                self._visit(place, pending)

    def _visit(self, place: Place, stops: list[_Stop]) -> None:
        """Move the probe once. The first table is also read before and after all, to show drift."""
        with self._playing(stops[0].point):  # a person's prompt ends by switching the feed on
            stood = self._bench.go_to(place)
        lit = (
            stop
            for stop in stops
            if stop.direction is None and place in _lit_places(self._points.config(stop.point))
        )
        check = next(lit, None) if len(stops) >= _LEAST_TABLES_TO_CHECK_DRIFT else None
        before = self._total_power(check, "before") if check else None
        for stop in stops:
            self._read(stop, stood)
        if check and before:
            after = self._total_power(check, "after")
            change_db = after.level_dbm() - before.level_dbm()
            sigma_db = float(np.hypot(after.sigma_db(), before.sigma_db()))
            self._run.record(DriftEntry(check.name, self._repeat, change_db, sigma_db))

    def _read(self, stop: _Stop, stood: Place) -> None:
        bench, (point, name, direction), began_s = self._bench, stop, time.monotonic()
        self._begin_step(self._key(stop))
        entry: Reading
        with self._playing(point):
            plan = as_played(bench, self._plan(point))
            played: dict[str, Any] = {"point": point, "feed_power_w": plan.feed_power_w}
            supply_w = bench.supply_power_w()
            if direction is None:
                at_place, _ = read_place(
                    bench, plan, name, stood, self._repeat, data_at_targets=True
                )
                entry = PlaceReading(**vars(at_place) | played, supply_power_w=supply_w)
            else:
                in_sector = read_direction(bench, plan, name, stood, self._repeat, direction)
                entry = SectorReading(**vars(in_sector) | played, supply_power_w=supply_w)
        self._run.record(entry)
        self._readings[point].append(entry)
        if len(self._readings[point]) == self._expected.get(point):
            self._record_row(point)
        self._reading_s += time.monotonic() - began_s
        if self._done - self._before == _READINGS_TO_SET_THE_PACE:
            left_s = self._reading_s / _READINGS_TO_SET_THE_PACE * (self._total - self._done)
            if left_s > 60:
                _log.warning(f"At this pace the rest takes {duration_text(left_s)}, plus moves.")

    def _total_power(self, stop: _Stop, when: str) -> Powers:
        self._begin_step(f"{self._key(stop)} {when} {self._resumes}")
        plan = self._plan(stop.point)
        with self._playing(stop.point):
            return from_pilots(self._bench, plan, plan.setup.scene.row(stop.name))

    def _record_row(self, point: int) -> None:
        readings, absolute = self._readings.pop(point), self._bench.absolute
        entry = row_entry(point, self._repeat, self._plan(point), readings, absolute)
        self._run.record(entry, key=self._row_key(point))

    def _begin_step(self, key: str) -> None:
        what = f"Measuring, repeat {self._repeat} of {self._repeats}"
        self._run.progress(what, self._done, max(self._total, self._done + 1))
        self._run.step, self._done = key, self._done + 1

    def _follow(self, point: int) -> None:
        self._bench.follow(self._points.config(point))
        self._bench.reader.begin_run(self._steps, self._run.progress)

    def _playing(self, point: int) -> AbstractContextManager[None]:
        self._follow(point)
        plan = self._plan(point)
        return self._bench.transmitting(plan.frame, plan.feed_power_w)

    def _stored_plan(self, point: int) -> Plan:
        path = self._run.folder.path / _plan_file(point)
        return self._load_plan(path, self._points.config(point).setup)

    def _key(self, stop: _Stop) -> str:
        direction = "" if stop.direction is None else f" direction {stop.direction}"
        return f"{self._row_key(stop.point)} {stop.name}{direction}"

    def _row_key(self, point: int) -> str:
        return f"point {point} repeat {self._repeat}"


def _plan_file(point: int) -> str:
    return f"plans/{point}.npz"


def _spot(place: Place) -> tuple[float, ...]:
    """Give a key that places share if they differ only by rounding."""
    return tuple(round(value, 7) for value in astuple(place))


def _lit_places(config: Config) -> list[Place]:
    """List the users and the targets, where the signal is strong enough to show a drift."""
    scene = config.setup.scene
    return list(scene.places.values())[: len(scene.users) + len(scene.targets)]


def _reading_s(config: Config, plan: Plan) -> float:
    if config.uses_vna:
        vna = config.vna
        pattern_s = _VNA_PATTERN_S + vna.settling_s + vna.averages / vna.bandwidth_hz
        return len(distinct_patterns(plan.frame)[0]) * pattern_s
    return _ANALYSER_READING_S if reader_type(config) is SpectrumReader else _SDR_READING_S
