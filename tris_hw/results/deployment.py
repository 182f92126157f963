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
from tris_hw.planning.verdict import Required
from tris_hw.report import beams, traces
from tris_hw.report.beams import Curve, Mark
from tris_hw.results.base import Columns, Parts, Picture, Result, number, stored_as
from tris_hw.results.emissions import emission_parts
from tris_hw.results.figures_table import Row, figure_rows, figures_table
from tris_hw.results.plan import Plan, table_pictures
from tris_hw.results.rounds import Round, kept_round, rounds_picture, rounds_table
from tris_hw.runs.folder import RunRecord


@dataclass(frozen=True)
class DesignFigures:
    """The optimiser's own, which are the worst case where there are error radii."""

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
    """The lists follow the deployment's `streams` and `harmonics`."""

    name: str
    azimuth_deg: float
    elevation_deg: float
    distance_m: float
    on_cut: bool
    predicted_streams_dbm: list[float]
    measured_streams_db: list[float | None]
    predicted_harmonics_dbm: list[float]
    measured_harmonics_db: list[float] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Deployment(Result):
    """What was required, predicted and measured.

    Attributes:
        requirements_met: None if none was missed, but some could not be measured.
        predicted: before anything was measured, also after refining.
        emissions: what else the table is predicted to send; None for a static pattern.
        rounds: of a refinement, from round 0; `measured` is of the best one.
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
    emissions: Emissions | None = None
    rounds: list[Round] = field(default_factory=list)
    plan: Plan | None = stored_as(None, default=None)

    @property
    def design(self) -> Design | None:
        """The optimiser's; None for a static pattern, refined beams, and beams from elsewhere."""
        return self.plan.design if self.plan else None

    @classmethod
    def read(cls, run: RunRecord, stored: Mapping[str, Any]) -> Self:
        found = super().read(run, stored)
        if found.predicted.power_dbm or found.predicted.target_gain_dbm is None:
            return found
        # Release 0.1 had one target, and no figures by name.
        return replace(
            found,
            required=replace(
                found.required, min_power_dbm={"target": found.required.target_gain_dbm}
            ),
            predicted=replace(
                found.predicted, power_dbm={"target": found.predicted.target_gain_dbm}
            ),
            measured=replace(found.measured, power_dbm={"target": found.measured.target_gain_dbm}),
            uncertainty=replace(
                found.uncertainty, power_db={"target": found.uncertainty.target_gain_db}
            ),
        )

    def headline(self) -> str:
        if self.dry_run:
            return "dry run"
        words = {True: "met", False: "MISSED", None: "not confirmed"}
        return f"requirements {words[self.requirements_met]}"

    def parts(self) -> Parts:
        figures = self.required, self.predicted, self.measured, self.uncertainty
        feed = f"Feed power: {number(self.feed_power_dbm)} dBm."
        parts: Parts = [figures_table(*figures, self.measured_label)]
        if self.emissions:
            parts += emission_parts(self.emissions)
        if self.rounds:
            sectors = ", but for the worst of a sector" if self.predicted.sector_worst_dbm else ""
            parts += [
                rounds_table(self.rounds),
                f"The table of round {kept_round(self.rounds)} was the best, and was kept. "
                f"The prediction is the one from before round 0{sectors}.",
            ]
        return [*parts, f"{self._verdict()} {feed}"]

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
        cut = self.run.arrays["predicted_pattern"]
        curves = beams.stream_curves(self.streams, cut["azimuth_deg"], cut["stream_powers_w"])
        at_deg = np.array([place.azimuth_deg for place in self.places])
        predicted, measured = (
            self._levels("predicted_streams_dbm"),
            self._levels("measured_streams_db"),
        )
        off_cut = np.array([not place.on_cut for place in self.places])
        return [
            replace(
                curve,
                measured_deg=at_deg,
                measured_db=measured[:, j],
                expected_dbm=predicted[:, j],
                off_cut=off_cut,
                absolute=self.absolute_power,
            )
            for j, curve in enumerate(curves)
        ]

    def pictures(self) -> Iterator[Picture]:
        label, marks = self.measured_label, self._marks()
        caption = "The curves are at the probe's distance and elevation."
        if self.rounds:
            caption += " They are the first prediction; the points are of the refined table."
        figure = beams.cut_plot("Each stream's beam", self.curves(), marks, label)
        yield Picture("Beam", figure, caption, "beam.png")
        if self.rounds and (picture := rounds_picture(self.rounds, self.predicted, label)):
            yield picture
        if front := self.run.arrays.get("predicted_map"):
            levels = levels_dbm(front["total_w"])
            figure = beams.map_plot("total", front["angles_deg"], levels, marks)
            yield Picture("Beam in azimuth and elevation", figure)
        if self.harmonics:
            caption = "The signal is on +1. The rest is the price of switching a passive surface."
            yield Picture("Harmonic spectrum", self._harmonics_figure(), caption)
        yield from table_pictures(self.run.arrays.get("plan"), self.run.manifest["map"])
        if kept := [
            to_dbm(entry["best_w"]) for entry in self.run.journal if "search_step" in entry
        ]:
            unit = "dBm" if self.absolute_power else "dB, relative"
            title = f"The best pattern so far, {label}"
            yield Picture("Search", traces.steps_plot(title, "reading", f"power ({unit})", kept))

    def _verdict(self) -> str:
        if self.dry_run:
            return "Dry run: no device was touched, and nothing was measured."
        if self.missed:
            may_help = self.harmonics and not self.rounds
            advice = " Try 'tris-hw calibrate', and --refine 3." if may_help else ""
            return f"Requirements MISSED: {', '.join(self.missed)}.{advice}"
        if not self.requirements_met:
            return "Requirements not confirmed."
        return f"Requirements met, to a tolerance of {self.required.tolerance_db:.3g} dB."

    def _rows(self) -> list[Row]:
        return figure_rows(self.required, self.predicted, self.measured, self.uncertainty)

    def _levels(self, name: str) -> Real:
        """(places, streams + 1) in dB: each stream, then their total."""
        levels = np.array([getattr(place, name) for place in self.places], dtype=float)
        return np.column_stack([levels, 10 * np.log10(np.sum(10 ** (levels / 10), axis=1))])

    def _marks(self) -> list[Mark]:
        least, most = self.required.min_power_dbm, self.required.max_power_dbm
        return [
            Mark(
                p.name,
                p.azimuth_deg,
                p.elevation_deg,
                p.on_cut,
                least.get(p.name),
                most.get(p.name),
            )
            for p in self.places
        ]

    def _harmonics_figure(self) -> Any:
        unmeasured = [math.nan] * len(self.harmonics)
        return beams.harmonics_plot(
            self.harmonics,
            [place.name for place in self.places],
            np.array([place.predicted_harmonics_dbm for place in self.places]),
            np.array([place.measured_harmonics_db or unmeasured for place in self.places]),
            self.measured_label,
            self.absolute_power,
        )


def place_levels(
    plan: Plan,
    harmonics: list[int],
    measured_w: Real,
    measured_harmonics_db: Mapping[str, list[float]],
) -> list[PlaceLevels]:
    """`measured_w` is (places, streams), with NaN where nothing was measured."""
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
