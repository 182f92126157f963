"""`deploy` uploads a plan, measures it at every place that the probe can reach, and judges it."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.readers import PowerReader
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement
from tris_hw.measurements.places import PlaceEntry, harmonic_orders, levels_of, measure_places
from tris_hw.measurements.refine import RoundEntry, as_played, refine_plan
from tris_hw.measurements.search import search_pattern
from tris_hw.measurements.sectors import (
    SectorEntry,
    directions_of,
    scan_sectors,
    sector_grids,
    sector_scans,
)
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.model.setup import Setup
from tris_hw.planning.emissions import emissions
from tris_hw.planning.margin import margin_cost
from tris_hw.planning.patterns import azimuth_cut, front_map
from tris_hw.planning.performance import Performance, Uncertainty, performance, uncertainty
from tris_hw.planning.refining import PERTURBATIONS
from tris_hw.planning.verdict import Levels, disagreements, judge, required, ripple_warnings
from tris_hw.results.deployment import Deployment, DesignFigures, place_levels
from tris_hw.results.design_method import DesignMethod
from tris_hw.results.plan import Plan
from tris_hw.results.rounds import Round, kept_round
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.plans import plan_arrays, stored_plan
from tris_hw.runs.recorder import Recorder

_MOST_UNITS_MAPPED = 1024  # beyond this, a map fine enough for the beams takes many seconds
RELATIVE_LEVELS = (
    "The receiver's power is not calibrated, so levels are relative and no requirement can "
    "be confirmed. Set bench.receiver.power_offset; 'tris-hw measure reference' finds it."
)


def check_improvement(setup: Setup, dry_run: bool, search: int, refine: int) -> None:
    """Refuse a search or a refinement that cannot be made, before time is spent on a design."""
    if search < 0 or (search and (dry_run or setup.controller.modulates)):
        raise InputError(
            "a search needs a number of readings above 0, a static board and no dry run. "
            "A board that switches in time is improved by a calibration instead."
        )
    if not isinstance(refine, Integral) or refine < 0:
        raise InputError(f"refine is {refine!r:.40}. Give a whole number of rounds, such as 3.")
    if refine and dry_run:
        raise InputError("refining measures, so it cannot be a dry run. Leave one of them out.")
    if refine and not setup.controller.modulates:
        raise InputError(
            "refining needs a board that switches in time. Improve a static one with --search."
        )


class Deploy(Measurement[PowerReader, Deployment]):
    result = Deployment
    plan: Plan

    def __init__(
        self,
        plan: Plan,
        dry_run: bool,
        hold_feed: bool,
        search: int,
        refine: int,
        progress: Progress,
    ) -> None:
        # Pilots show only the linear part of a symbol-level plan, so its data must be read.
        reader = IqReader if plan.symbol_level else PowerReader
        self.plan, self.needs = plan, None if dry_run else reader
        self._dry_run, self._hold_feed = dry_run, hold_feed and not dry_run
        self._search, self._refine = search, refine
        # Refining designs again with no margin, so there it costs nothing.
        self._method = DesignMethod.of(plan, None if refine else margin_cost(plan, progress))

    def flags(self) -> dict[str, Any]:
        return super().flags() | {"search": self._search, "refine": self._refine}

    def facts(self) -> dict[str, Any]:
        wanted = required(self.plan.setup)
        return {"dry_run": self._dry_run, "feed_held": self._hold_feed, "required": wanted}

    def acquire(self, bench: Bench[PowerReader], run: Recorder) -> None:
        plan, kept = self.plan, 0
        bench.reader.expect([plan.frame], self._readings(bench), "up to" if self._refine else "")
        if not bench.absolute:
            run.warn(RELATIVE_LEVELS)
        if self._refine:
            best, kept = refine_plan(bench, run, plan, self._refine)
            plan = Plan.of(best)
        with bench.transmitting(plan.frame, plan.feed_power_w, hold=self._hold_feed):
            if self._search:
                plan = Plan.of(search_pattern(bench, run, plan, self._search))
            plan = Plan.of(as_played(bench, plan))
            run.folder.publish_arrays("plan", plan_arrays(plan))
            if self._refine:
                bench.confirm()
            else:
                measure_places(bench, run, plan)
            scan_sectors(bench, run, plan, kept)

    def _readings(self, bench: Bench[PowerReader]) -> int:
        """Estimate how many readings the deployment takes. Noise can add more."""
        setup = self.plan.setup
        places, _ = bench.stage.reachable(setup.scene.places)
        leaks = places.keys() - {t.name for t in setup.scene.targets} if self._refine else ()
        each_round = len(places) + PERTURBATIONS * len(leaks)
        directions = sum(len(directions_of(grid)) for grid in sector_grids(setup).values())
        return self._search + (1 + self._refine) * each_round + directions * bench.stage.motorised

    def analyse(self, record: RunRecord) -> Deployment:
        """Judge the readings, and set them beside the prediction that came before any."""
        setup, manifest = self.plan.setup, record.manifest
        rounds = [_figures(entry) for entry in RoundEntry.among(record.journal)]
        kept = kept_round(rounds) if rounds else 0
        first = plan = self._as_played(record)
        if rounds:
            played = manifest["tables"][0]
            frame = replace(self.plan.frame, slot_rate_hz=played["slot_rate_hz"])
            first = replace(self.plan, frame=frame, feed_power_w=played["feed_power_w"])
        supply_w = manifest["tables"][kept]["supply_power_w"] if "tables" in manifest else None

        places = {e.place: e for e in PlaceEntry.among(record.journal) if e.round == kept}
        levels = levels_of(plan, places.values(), manifest.get("absolute_power", False))
        levels = replace(levels, sectors=sector_scans(setup, SectorEntry.among(record.journal)))
        measured, sigmas = measured_figures(setup, levels, supply_w)
        latest, harmonics = plan.predicted, harmonic_orders(plan)
        verdict = judge(setup, levels, latest)
        # A sector is measured with the table that was kept, so its prediction is for that one.
        predicted = replace(first.predicted, sector_worst_dbm=latest.sector_worst_dbm)
        unread = np.full(len(plan.streams), np.nan)
        pilots_w = [places[at].pilots_w if at in places else unread for at in setup.scene.places]
        harmonics_db = {name: entry.harmonics_db for name, entry in places.items()}
        return Deployment(
            run=record.with_arrays(**self._predicted_patterns(first)),
            simulated=manifest["simulated"],
            requirements_met=verdict.met,
            missed=verdict.missed,
            unconfirmed=verdict.unconfirmed,
            required=required(setup),
            predicted=predicted,
            measured=measured,
            uncertainty=sigmas,
            design_figures=DesignFigures.of(first.design) if first.design else None,
            dry_run=self._dry_run,
            feed_held=self._hold_feed,
            absolute_power=levels.absolute,
            feed_power_dbm=to_dbm(plan.feed_power_w),
            slot_rate_hz=plan.frame.slot_rate_hz,
            supply_power_w=supply_w,
            streams=plan.streams,
            harmonics=harmonics,
            places=place_levels(first, harmonics, np.array(pilots_w), harmonics_db),
            emissions=emissions(plan, harmonics) if harmonics else None,
            rounds=rounds,
            design_method=self._method,
            warnings=first.warnings
            + record.warnings
            + ripple_warnings(setup, levels)
            + disagreements(plan.channels, predicted, measured, refined=bool(rounds)),
            plan=plan,
        )

    def _as_played(self, record: RunRecord) -> Plan:
        """Give the plan with what the devices' steps, a search or a refinement changed in it."""
        stored, plan = stored_plan(record.path / "plan.npz", record.arrays["plan"]), self.plan
        plan = replace(plan, frame=stored.frame, feed_power_w=stored.feed_power_w)
        if self._search or self._refine:
            channels = replace(plan.channels, corrections=stored.corrections)
            return replace(
                plan,
                channels=channels,
                weights=stored.weights,
                origin=stored.origin,
                design=None,
                symbol_level=stored.symbol_level,
            )
        return plan

    def _predicted_patterns(self, plan: Plan) -> dict[str, Mapping[str, Any]]:
        setup, files = plan.setup, dict[str, Mapping[str, Any]]()
        azimuth_deg, powers_w = azimuth_cut(plan)
        files["predicted_pattern"] = {"azimuth_deg": azimuth_deg, "stream_powers_w": powers_w}
        # A map takes a tenth of a deployment's time, so it is made only where a cut will not do.
        on_cut = all(place.is_on_cut_of(setup.probe) for place in setup.scene.places.values())
        if (self._dry_run or not on_cut) and setup.board.units <= _MOST_UNITS_MAPPED:
            angles_deg, powers_w = front_map(plan)
            total_w = powers_w.sum(axis=-1).astype(np.float32)
            files["predicted_map"] = {"angles_deg": angles_deg, "total_w": total_w}
        return files


def _figures(entry: RoundEntry) -> Round:
    return Round(**{name: value for name, value in vars(entry).items() if name != "refine_round"})


def measured_figures(
    setup: Setup, levels: Levels, supply_w: float | None
) -> tuple[Performance, Uncertainty]:
    """Work out the figures that the levels give, and their uncertainties from noise."""
    scene = setup.scene
    found = performance(scene, levels.absolute_w, supply_w, sigmas_w=levels.sigmas_w)
    sigmas = uncertainty(scene, levels.absolute_w, levels.sigmas_w)
    for area in scene.areas:
        if (scan := levels.sectors.get(area.name)) and scan.ripple_w is not None:
            worst = scan.worst_dbm(area)
            found.sector_worst_dbm[area.name], sigmas.sector_worst_db[area.name] = worst
    if setup.requirements.max_harmonic and levels.harmonics:
        found = replace(found, harmonic_db=to_db(max(map(max, levels.harmonics.values()))))
    return found, sigmas
