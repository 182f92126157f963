"""The result of `deploy`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_dbm
from tris_hw.model.levels import levels_dbm
from tris_hw.optimizer import Design
from tris_hw.planning.emissions import Emissions
from tris_hw.planning.performance import Performance, Uncertainty, none_if_nan
from tris_hw.planning.plan import stream_names
from tris_hw.planning.verdict import Required
from tris_hw.report import beams
from tris_hw.report.beams import Curve, Mark
from tris_hw.report.chart import Axis, Chart, Panel, Series, points
from tris_hw.results.base import (
    VERDICTS,
    Columns,
    Parts,
    Result,
    RunProgress,
    Verdict,
    count_of,
    entries_with,
    measured_label,
    number,
    stored_as,
)
from tris_hw.results.design_method import LINEAR_PART_ONLY, DesignMethod
from tris_hw.results.emissions import emission_parts
from tris_hw.results.figures_table import Row, figure_rows, figures_table
from tris_hw.results.plan import Plan, table_charts, with_sectors
from tris_hw.results.rounds import Round, journal_rounds, kept_round, rounds_charts, rounds_table
from tris_hw.runs.folder import RunRecord

_MOST_READINGS = 2000


@dataclass(frozen=True)
class DesignFigures:
    """The optimiser's own figures, which are for the worst case where there are error radii."""

    target_gain_w: float
    user_rate: list[float]
    energy_efficiency: float
    ee_upper_bound: float

    @classmethod
    def of(cls, design: Design) -> Self:
        gain_w, rates = float(np.min(design.target_gain_w)), design.rates.tolist()
        return cls(gain_w, rates, design.energy_efficiency, design.ee_upper_bound)


@dataclass(frozen=True)
class PlaceLevels:
    """The levels at one place. The lists follow the deployment's `streams` and `harmonics`."""

    name: str
    azimuth_deg: float
    elevation_deg: float
    distance_m: float
    on_cut: bool
    predicted_streams_dbm: list[float | None]
    """The sensing streams have None if refining changed their number."""
    measured_streams_db: list[float | None]
    predicted_harmonics_dbm: list[float]
    measured_harmonics_db: list[float] | None
    predicted_total_dbm: float | None = None
    """The total counts every stream of the first design, even one that refining dropped."""

    def following(self, streams: list[str], users: int) -> Self:
        """Make the predictions, which are of the first design, follow the streams now played."""
        first, total_dbm = self.predicted_streams_dbm, self.predicted_total_dbm
        kept = first[:users] + [None] * (len(streams) - users)
        return replace(
            self,
            predicted_streams_dbm=first if len(first) == len(streams) else kept,
            predicted_total_dbm=_total_db(first) if total_dbm is None else total_dbm,
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Deployment(Result):
    """The figures that a deployment was required to reach, with those predicted and measured.

    Attributes:
        requirements_met: is None if none was missed, but some could not be measured.
        unconfirmed: names the requirements that could not be measured.
        predicted: is the prediction from before any measurement, even after refining.
        emissions: what else the table is predicted to send; None for a static pattern.
        rounds: are those of a refinement, from round 0. `measured` is of the best one.
        design_method: how the beams were designed; None in runs of release 0.2 and before.
        plan: as it was played; None for a run that was opened from its folder.
    """

    command: ClassVar[str] = "deploy"

    requirements_met: bool | None
    missed: list[str]
    required: Required
    predicted: Performance
    measured: Performance
    uncertainty: Uncertainty
    design_figures: DesignFigures | None = stored_as("design")
    dry_run: bool
    feed_held: bool
    absolute_power: bool
    feed_power_dbm: float
    slot_rate_hz: float
    supply_power_w: float | None
    streams: list[str]
    harmonics: list[int]
    places: list[PlaceLevels]
    unconfirmed: list[str] = field(default_factory=list)
    emissions: Emissions | None = None
    rounds: list[Round] = field(default_factory=list)
    design_method: DesignMethod | None = None
    plan: Plan | None = stored_as(None, default=None)

    def __post_init__(self) -> None:
        users = len(self.predicted.user_sinr_db)
        object.__setattr__(self, "places", [p.following(self.streams, users) for p in self.places])

    @property
    def verdict(self) -> Verdict:
        if self.requirements_met and self._unmeasured_sectors():
            return "not confirmed"
        return "done" if self.dry_run else VERDICTS[self.requirements_met]

    @property
    def design(self) -> Design | None:
        """The optimiser's design, or None for static patterns and for refined or given beams."""
        return self.plan.design if self.plan else None

    @classmethod
    def read(cls, run: RunRecord, stored: Mapping[str, Any]) -> Self:
        found = super().read(run, stored)
        drawn = run.arrays["predicted_pattern"]["stream_powers_w"].shape[1]
        if drawn < len(found.predicted.user_sinr_db if found.rounds else found.streams):
            raise ValueError("stream_powers_w of predicted_pattern.npz lacks a stream")
        if not found.predicted.power_dbm and found.predicted.target_gain_dbm is not None:
            # Release 0.1 had one target, and no figures by name.
            found.required.min_power_dbm["target"] = found.required.target_gain_dbm
            found.predicted.power_dbm["target"] = found.predicted.target_gain_dbm
            found.measured.power_dbm["target"] = found.measured.target_gain_dbm
            found.uncertainty.power_db["target"] = found.uncertainty.target_gain_db
        return found

    def headline(self) -> str:
        verdict = self.verdict.replace("missed", "MISSED")
        return "dry run" if self.dry_run else f"requirements {verdict}"

    def notices(self) -> list[str]:
        return super().notices() + [f"Missed: {missed}" for missed in self.missed]

    def parts(self) -> Parts:
        feed = f"Feed power: {number(self.feed_power_dbm)} dBm."
        parts: Parts = [figures_table(self._rows(), self.measured_label)]
        if self.design_method:
            parts += self.design_method.lines()
        if self.emissions:
            parts += emission_parts(self.emissions)
        if self.rounds:
            sectors = ", but for the worst of a sector" if self.predicted.sector_worst_dbm else ""
            parts += [
                rounds_table(self.rounds),
                f"The table of round {kept_round(self.rounds)} was the best, and was kept. "
                f"The prediction is the one from before round 0{sectors}.",
            ]
        return [*parts, f"{self._verdict_line()} {feed}"]

    def columns(self) -> Columns:
        rows = self._rows()
        return {"figure": [row.label for row in rows]} | {
            name: np.array([getattr(row, name) for row in rows], dtype=float)
            for name in ("required", "predicted", "measured", "sigma")
        }

    def key_figures(self) -> dict[str, str]:
        found = {"requirements": self.headline().removeprefix("requirements ")}
        found["feed power (dBm)"] = number(self.feed_power_dbm)
        for row in self._rows():
            found[f"{row.label}, predicted"] = number(row.predicted)
            if row.measured is not None:
                found[f"{row.label}, measured"] = number(row.measured)
        return found

    def curves(self) -> list[Curve]:
        cut, users = self.run.arrays["predicted_pattern"], len(self.predicted.user_sinr_db)
        # The cut is of the first design, whose sensing streams refining may have changed.
        first = stream_names(self.streams[:users], cut["stream_powers_w"].shape[1])
        curves = {
            c.name: c
            for c in beams.stream_curves(first, cut["azimuth_deg"], cut["stream_powers_w"])
        }
        predicted = [[*p.predicted_streams_dbm, p.predicted_total_dbm] for p in self.places]
        measured = [[*p.measured_streams_db, _total_db(p.measured_streams_db)] for p in self.places]
        for j, name in enumerate([*self.streams, "total"]):
            curves[name] = replace(
                curves.get(name, Curve(name, np.empty(0), np.empty(0))),
                measured_deg=np.array([place.azimuth_deg for place in self.places]),
                measured_db=np.array(measured, dtype=float)[:, j],
                expected_dbm=np.array(predicted, dtype=float)[:, j],
                off_cut=np.array([not place.on_cut for place in self.places]),
            )
        return [replace(curve, absolute=self.absolute_power) for curve in curves.values()]

    def charts(self) -> Iterator[Chart]:
        label, marks, curves = self.measured_label, self._marks(), self.curves()
        caption = "The curves are at the probe's distance and elevation."
        if self.rounds:
            caption += " They are the first prediction; the points are of the refined table."
        if dropped := [c.name for c in curves if c.name not in (*self.streams, "total")]:
            caption += (
                f" Refining dropped {' and '.join(dropped)}, which the predicted total counts."
            )
        title = "Each stream's beam"
        if self.design_method and self.design_method.method == "symbol-level":
            title, caption = "The linear part of each stream", f"{caption} {LINEAR_PART_ONLY}"
            marks = [replace(mark, min_dbm=None) for mark in marks]  # it is for the whole signal
        panel = beams.cut_panel(curves, marks, label)
        yield Chart("Beam", title, [panel], caption, file="beam")
        yield from rounds_charts(self.rounds, vars(self.required), label, self.predicted)
        if front := self.run.arrays.get("predicted_map"):
            yield beams.map_chart("total", front["angles_deg"], levels_dbm(front["total_w"]), marks)
        if self.harmonics:
            caption = "The signal is on +1. The rest is the price of switching a passive surface."
            title = "Power of each harmonic at each place"
            panel = beams.harmonics_panel([*map(self._harmonics_at, self.places)], label)
            yield Chart("Harmonic spectrum", title, [panel], caption)
        yield from table_charts(self.run.arrays.get("plan"), self.run.manifest["map"])
        yield from _search_charts(self.run)

    @classmethod
    def charts_so_far(cls, run: RunRecord) -> Iterator[Chart]:
        required = run.manifest.get("required", {})
        yield from rounds_charts(journal_rounds(run), required, measured_label(run), None)
        yield from _search_charts(run)

    @classmethod
    def progress_so_far(cls, run: RunRecord) -> RunProgress | None:
        if rounds := journal_rounds(run):
            best = rounds[kept_round(rounds)]
            readouts = {
                "best round": str(best.round),
                "its requirements": VERDICTS[best.requirements_met],
                "its feed power (dBm)": number(best.feed_power_dbm),
            }
            return RunProgress(f"Round {rounds[-1].round} is measured.", readouts=readouts)
        steps = entries_with(run.journal, "search_step")
        return RunProgress(count_of(steps[-1]["search_step"], "reading")) if steps else None

    def _verdict_line(self) -> str:
        if self.dry_run:
            return "Dry run: no device was touched, and nothing was measured."
        if self.missed:
            is_baseline = self.design_method and self.design_method.is_baseline
            may_help = self.harmonics and not self.rounds and not is_baseline
            advice = " Try 'tris-hw calibrate', and --refine 3." if may_help else ""
            return f"Requirements MISSED: {', '.join(self.missed)}.{advice}"
        if self.verdict == "not confirmed":
            names = self.unconfirmed or self._unmeasured_sectors()
            which = f": {', '.join(names)}" if names else ""
            return f"Requirements not confirmed{which}."
        return f"Requirements met, to a tolerance of {self.required.tolerance_db:.3g} dB."

    def _unmeasured_sectors(self) -> list[str]:
        """Name the sectors with a limit that was only predicted. Release 0.2 called those met."""
        limits = {**self.required.min_power_dbm, **self.required.max_power_dbm}
        return [
            f"{name} across its sector"
            for name in self.predicted.sector_worst_dbm
            if limits.get(name) is not None and name not in self.measured.sector_worst_dbm
        ]

    def _rows(self) -> list[Row]:
        return figure_rows(self.required, self.predicted, self.measured, self.uncertainty)

    def _marks(self) -> list[Mark]:
        least, most = self.required.min_power_dbm, self.required.max_power_dbm
        marks = [Mark(p.name, p.azimuth_deg, p.elevation_deg, p.on_cut) for p in self.places]
        marks = [replace(m, min_dbm=least.get(m.name), max_dbm=most.get(m.name)) for m in marks]
        return with_sectors(marks, self.run)

    def _harmonics_at(self, place: PlaceLevels) -> Curve:
        x, predicted = np.array(self.harmonics), np.array(place.predicted_harmonics_dbm)
        measured = np.array(place.measured_harmonics_db or np.full(len(x), np.nan), dtype=float)
        return Curve(place.name, x, predicted, x, measured, predicted, absolute=self.absolute_power)


def _total_db(levels_db: list[float | None]) -> float:
    return float(10 * np.log10(np.sum(10 ** (np.array(levels_db, dtype=float) / 10))))


def _search_charts(run: RunRecord) -> Iterator[Chart]:
    if not (steps := entries_with(run.journal, "search_step")):
        return
    stride = math.ceil(len(steps) / _MOST_READINGS)
    keys, shown = ("search_step", "power_w", "best_w"), steps[:-1:stride] + steps[-1:]
    x, tried_w, best_w = np.array([[step[key] for step in shown] for key in keys], dtype=float)
    series = [
        points("each pattern tried", x, levels_dbm(tried_w), "ink"),
        Series("best so far", x, levels_dbm(best_w)),
    ]
    power = Axis(
        "power at the probe", "dBm" if run.manifest.get("absolute_power") else "relative dB"
    )
    panel = Panel(Axis("reading", integer=True), power, series)
    caption = f"One reading in {stride} is drawn." if stride > 1 else ""
    yield Chart("Search", f"The search over the air, {measured_label(run)}", [panel], caption)


def place_levels(
    plan: Plan,
    harmonics: list[int],
    measured_w: Real,
    measured_harmonics_db: Mapping[str, list[float]],
) -> list[PlaceLevels]:
    """List each place's levels. `measured_w` is (places, streams), with NaN where not measured."""
    scene = plan.setup.scene
    predicted_dbm, measured_db = levels_dbm(plan.place_powers_w()), levels_dbm(measured_w)
    harmonics_w = [plan.harmonic_power_w(scene.points_m, order) for order in harmonics]
    return [
        PlaceLevels(
            name=name,
            azimuth_deg=math.degrees(place.azimuth_rad),
            elevation_deg=math.degrees(place.elevation_rad),
            distance_m=place.distance_m,
            on_cut=place.is_on_cut_of(plan.setup.probe),
            predicted_streams_dbm=predicted_dbm[row].tolist(),
            measured_streams_db=[none_if_nan(level) for level in measured_db[row]],
            predicted_harmonics_dbm=[to_dbm(powers[row]) for powers in harmonics_w],
            measured_harmonics_db=measured_harmonics_db.get(name),
        )
        for row, (name, place) in enumerate(scene.places.items())
    ]
