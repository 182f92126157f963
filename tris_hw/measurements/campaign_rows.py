"""Turns a point's plan into its predicted figures, and its readings into a row of the dataset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.measurements.deploy import measured_figures
from tris_hw.measurements.places import PlaceEntry, levels_of
from tris_hw.measurements.sectors import SectorEntry, sector_scans
from tris_hw.model.decibels import from_db, to_dbm
from tris_hw.planning.performance import Performance, Uncertainty
from tris_hw.planning.plan import Plan
from tris_hw.planning.verdict import Levels, disagreements, judge, ripple_warnings
from tris_hw.results.base import VERDICTS
from tris_hw.results.campaign_data import MODELLED_EFFICIENCY, PlannedEntry, RowEntry

_SCALE_STEP_DB = 0.01


@dataclass(frozen=True, eq=False)
class _Played:
    """Which point a reading is of, and how its table was played."""

    point: int
    feed_power_w: float
    supply_power_w: float | None


@dataclass(frozen=True, eq=False)
class PlaceReading(_Played, PlaceEntry):
    """A reading at one of a point's places. Its `round` is the repeat."""


@dataclass(frozen=True, eq=False)
class SectorReading(_Played, SectorEntry):
    """A reading in one direction of a point's sector. Its `round` is the repeat."""


Reading = PlaceReading | SectorReading


def planned_entry(point: int, plan: Plan) -> PlannedEntry:
    """Predict a plan's figures, and the requirements that it will miss."""
    powers_w, predicted = plan.worst_w(), plan.predicted
    missed = judge(plan.setup, Levels(powers_w, np.zeros_like(powers_w), absolute=True)).missed
    status = "predicted to miss" if missed else "predicted"
    return PlannedEntry(
        point, status, ", ".join(missed), _figures(plan, predicted, plan.consumed_w)
    )


def row_entry(
    point: int, repeat: int, plan: Plan, readings: Sequence[Reading], absolute: bool
) -> RowEntry:
    """Judge a point's readings of one repeat, just as `deploy` judges its own."""
    setup, places = plan.setup, [each for each in readings if isinstance(each, PlaceReading)]
    supplied_w = [each.supply_power_w for each in readings if each.supply_power_w]
    supply_w = float(np.mean(supplied_w)) if supplied_w else None
    plan = replace(plan, feed_power_w=readings[0].feed_power_w) if readings else plan
    scans = sector_scans(setup, [each for each in readings if isinstance(each, SectorReading)])
    levels, predicted = replace(levels_of(plan, places, absolute), sectors=scans), plan.predicted
    verdict = judge(setup, levels, predicted)

    measured, uncertainty = measured_figures(setup, levels, supply_w)
    values = _figures(plan, measured, supply_w) if readings else {}
    sigmas = _noise_sigmas(plan, values, uncertainty)
    raised, _ = measured_figures(setup, levels.times(from_db(_SCALE_STEP_DB)), supply_w)
    moved = _figures(plan, raised, supply_w)
    slopes = {
        name: 1.0 if name.endswith("_worst_dbm") else (moved[name] - value) / _SCALE_STEP_DB
        for name, value in values.items()
    }
    return RowEntry(
        point,
        repeat,
        status=VERDICTS[verdict.met],
        reason=", ".join(verdict.missed or verdict.unconfirmed),
        figures={name: (value, sigmas.get(name), slopes[name]) for name, value in values.items()},
        warnings=ripple_warnings(setup, levels) + disagreements(plan.channels, predicted, measured),
    )


def _figures(plan: Plan, found: Performance, consumed_w: float | None) -> dict[str, float]:
    """Give each figure that is known, by the name of its column."""
    rates = np.array(found.user_rate, dtype=float)
    sum_rate = float(rates.sum()) if len(rates) else math.nan
    figures = {
        "energy_efficiency": found.energy_efficiency,
        MODELLED_EFFICIENCY: None if consumed_w else sum_rate / plan.consumed_w,
        "sum_rate": sum_rate,
        **_by_place(plan, found.power_dbm, found.sector_worst_dbm, found.user_sinr_db),
        **{f"user_{k}_rate": rate for k, rate in enumerate(found.user_rate, 1)},
        "other_harmonics_db": found.harmonic_db,
        "feed_power_dbm": to_dbm(plan.feed_power_w),
        "consumed_power_w": consumed_w,
    }
    return {name: v for name, v in figures.items() if v is not None and math.isfinite(v)}


def _by_place(
    plan: Plan,
    totals: dict[str, float | None],
    sectors: dict[str, float],
    sinrs: list[float | None],
) -> dict[str, float | None]:
    """Name the levels at the places, or their uncertainties, as the dataset's columns do."""
    targets = [target.name for target in plan.setup.scene.targets]
    named = {f"{n} {'gain' if n in targets else 'power'} dbm": v for n, v in totals.items()}
    named |= {f"{name} worst dbm": value for name, value in sectors.items()}
    named |= {f"user {k} sinr db": value for k, value in enumerate(sinrs, 1)}
    return {name.replace(" ", "_"): value for name, value in named.items()}


def _noise_sigmas(plan: Plan, values: dict[str, float], of: Uncertainty) -> dict[str, float | None]:
    """Carry the levels' uncertainties on to the rates and the efficiency."""
    sigmas, variance = _by_place(plan, of.power_db, of.sector_worst_db, of.user_sinr_db), 0.0
    for k, sigma_db in enumerate(of.user_sinr_db, 1):
        if sigma_db is not None and (rate := values.get(f"user_{k}_rate")) is not None:
            sigmas[f"user_{k}_rate"] = sigma = (1 - 2**-rate) * sigma_db * math.log2(10) / 10
            variance += sigma**2
    for name in ("sum_rate", "energy_efficiency", MODELLED_EFFICIENCY):
        if name in values and values["sum_rate"]:
            sigmas[name] = math.sqrt(variance) * values[name] / values["sum_rate"]
    return sigmas
