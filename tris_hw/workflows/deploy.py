"""Upload a plan, measure it at every place that the probe can reach, and judge it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.planning.emissions import emissions
from tris_hw.planning.patterns import azimuth_cut, front_map
from tris_hw.planning.performance import performance, uncertainty
from tris_hw.planning.verdict import disagreements, judge, required
from tris_hw.results.deployment import Deployment, DesignFigures, place_levels
from tris_hw.results.plan import Plan
from tris_hw.results.publishing import publish
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.plans import plan_arrays
from tris_hw.workflows.places import Measurement, harmonic_orders, measure_places, planned_readings
from tris_hw.workflows.refine import Refinement, as_played, refine_plan
from tris_hw.workflows.search import search_pattern
from tris_hw.workflows.session import Session

_MOST_UNITS_MAPPED = 1024  # beyond this, a map fine enough for the beams takes many seconds


def deploy(
    session: Session,
    plan: Plan,
    out: Path | None,
    dry_run: bool,
    hold_feed: bool,
    search: int,
    refine: int = 0,
) -> Deployment:
    flags = {"dry_run": dry_run, "feed_held": hold_feed and not dry_run}
    wanted = required(plan.setup)
    with session.new_run(Deployment.command, out, plan, **flags, required=wanted) as run:
        if dry_run:
            return _conclude(run, plan, Measurement.of_nothing(plan))
        with session.bench(run) as bench:
            readings = search + planned_readings(bench, plan, refine)
            bench.expect([plan.frame], readings, "up to" if refine else "")
            if refine:
                found = refine_plan(bench, run, plan, refine, session.progress)
                plan = Plan.of(found.plan)
                run.publish_arrays("plan", plan_arrays(plan))
                with bench.transmitting(plan.frame, plan.feed_power_w, hold=hold_feed):
                    bench.confirm()
                return _conclude(run, plan, found.measurement, found)
            with bench.transmitting(plan.frame, plan.feed_power_w, hold=hold_feed):
                if search:
                    plan = Plan.of(search_pattern(bench, run, plan, search, session.progress))
                plan = Plan.of(as_played(bench, plan))
                run.publish_arrays("plan", plan_arrays(plan))
                measurement = measure_places(bench, run, plan, session.progress)
            return _conclude(run, plan, measurement)


def _conclude(
    run: RunFolder, plan: Plan, measurement: Measurement, refinement: Refinement | None = None
) -> Deployment:
    """Judge the measurement, and publish it beside the prediction that came before any."""
    first = Plan.of(refinement.first) if refinement else plan
    _publish_patterns(run, first)
    setup, levels, latest = plan.setup, measurement.levels, plan.predicted
    # No measurement takes the place of a sector's prediction, so it is that of the table in use.
    predicted = replace(first.predicted, sector_worst_dbm=latest.sector_worst_dbm)
    measured = performance(
        setup.scene, levels.absolute_w, measurement.supply_w, sigmas_w=levels.sigmas_w
    )
    verdict, harmonics = judge(setup, levels, latest), harmonic_orders(plan)
    if setup.requirements.max_harmonic and levels.harmonics:
        measured = replace(measured, harmonic_db=to_db(max(map(max, levels.harmonics.values()))))
    deployment = Deployment(
        run=run.record(),
        simulated=run.manifest["simulated"],
        requirements_met=verdict.met,
        missed=verdict.missed,
        required=required(setup),
        predicted=predicted,
        measured=measured,
        uncertainty=uncertainty(setup.scene, levels.absolute_w, levels.sigmas_w),
        design_figures=DesignFigures.of(first.design) if first.design else None,
        dry_run=run.manifest["dry_run"],
        feed_held=run.manifest["feed_held"],
        absolute_power=levels.absolute,
        feed_power_dbm=to_dbm(plan.feed_power_w),
        slot_rate_hz=plan.frame.slot_rate_hz,
        supply_power_w=measurement.supply_w,
        streams=plan.streams,
        harmonics=harmonics,
        places=place_levels(first, harmonics, measurement.pilots_w, measurement.harmonics_db),
        emissions=emissions(plan, harmonics) if harmonics else None,
        rounds=refinement.rounds if refinement else [],
        warnings=first.warnings
        + measurement.warnings
        + disagreements(plan.channels, predicted, measured, refined=bool(refinement)),
        plan=plan,
    )
    return publish(run, deployment)


def _publish_patterns(run: RunFolder, plan: Plan) -> None:
    azimuth_deg, powers_w = azimuth_cut(plan)
    run.publish_arrays(
        "predicted_pattern", {"azimuth_deg": azimuth_deg, "stream_powers_w": powers_w}
    )
    setup = plan.setup
    cut_shows_all = all(place.is_on_cut_of(setup.probe) for place in setup.scene.places.values())
    wanted = run.manifest["dry_run"] or not cut_shows_all  # a map takes a tenth of a deploy's time
    if wanted and setup.board.units <= _MOST_UNITS_MAPPED:
        angles_deg, powers_w = front_map(plan)
        total_w = powers_w.sum(axis=-1).astype(np.float32)
        run.publish_arrays("predicted_map", {"angles_deg": angles_deg, "total_w": total_w})
