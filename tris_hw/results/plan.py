"""A plan as users hold it, and the charts of one that a run stored."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.decibels import to_dbm
from tris_hw.model.levels import levels_dbm
from tris_hw.model.setup import Sector, Setup
from tris_hw.planning import plan as planning
from tris_hw.planning.patterns import azimuth_cut, front_map
from tris_hw.planning.verdict import required
from tris_hw.report import beams, surface
from tris_hw.report.beams import Mark
from tris_hw.report.chart import Axis, Chart, Panel, Series
from tris_hw.results.base import Columns, Described, Parts, count_of, number
from tris_hw.results.design_method import DesignMethod
from tris_hw.results.figures_table import figure_rows, figures_table
from tris_hw.runs.files import npz_bytes, plain, write_atomically
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.manifest import map_record
from tris_hw.runs.plans import plan_arrays

if TYPE_CHECKING:
    from tris_hw.report.static_figure import Figure


class Plan(Described, planning.Plan):
    """A switching table with its feed power, and what it is predicted to do.

    Attributes:
        streams: the names of the users' streams, then of the sensing streams.
        beams: (units, streams) the wave that each unit radiates, in sqrt(W).
        feed_power_w: at the horn.
        predicted: SINR, rates, target gain and efficiency at the scene's places.
        design: the optimiser's, or None if the beams came from elsewhere.
        warnings: why the predictions may not hold.
    """

    @classmethod
    def of(cls, plan: planning.Plan) -> "Plan":
        return plan if isinstance(plan, cls) else cls(**vars(plan))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the .npz file `path`, for `Lab.load_plan` and `--design`, over any old one."""
        if Path(path).suffix.lower() != ".npz":
            raise InputError(f"{path}: a plan is an .npz file. Give a name that ends in .npz.")
        write_atomically(Path(path), npz_bytes(plan_arrays(self)))

    def headline(self) -> str:
        return (
            f"{self.setup.board.name}, {count_of(len(self.streams), 'stream')}, "
            f"feed {number(to_dbm(self.feed_power_w))} dBm, from {self.origin}"
        )

    def notices(self) -> list[str]:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return ["Every figure here is a prediction.", *warnings]

    def parts(self) -> Parts:
        table = figures_table(figure_rows(required(self.setup), self.predicted))
        feed = f"Feed power: {number(to_dbm(self.feed_power_w))} dBm."
        return [table, *DesignMethod.of(self).lines(), feed]

    def columns(self) -> Columns:
        places, levels = self.setup.scene.places, levels_dbm(self.place_powers_w())
        return {
            "place": list(places),
            "azimuth_deg": [math.degrees(place.azimuth_rad) for place in places.values()],
            "elevation_deg": [math.degrees(place.elevation_rad) for place in places.values()],
            "distance_m": [place.distance_m for place in places.values()],
            **{f"{column_stem(s)}_predicted_dbm": levels[:, j] for j, s in enumerate(self.streams)},
            "total_predicted_dbm": levels_dbm(self.place_powers_w().sum(axis=1)),
        }

    def charts(self) -> Iterator[Chart]:
        azimuth_deg, powers_w = azimuth_cut(self)
        curves = beams.stream_curves(self.streams, azimuth_deg, powers_w)
        yield Chart(
            "Beam", "Each stream's beam", [beams.cut_panel(curves, place_marks(self.setup))]
        )
        yield from table_charts(plan_arrays(self), plain(map_record(self.setup)))

    def plot_2d(self, stream: str = "total") -> "Figure":
        """Map the dBm that `stream` is predicted to give in each direction, with Matplotlib."""
        from tris_hw.report.static_figure import static_figure

        if stream not in (names := [*self.streams, "total"]):
            raise InputError(f"this plan has no stream {stream!r}. Choose from {', '.join(names)}.")
        angles_deg, powers_w = front_map(self)
        chosen_w = (
            powers_w.sum(axis=-1) if stream == "total" else powers_w[..., names.index(stream)]
        )
        marks = place_marks(self.setup)
        return static_figure(beams.map_chart(stream, angles_deg, levels_dbm(chosen_w), marks))


def place_marks(setup: Setup) -> list[Mark]:
    limits, sectors = required(setup), {area.name: area.sector for area in setup.scene.areas}
    # A symbol-level plan's pattern is only a part of what its target gets.
    least_dbm = {} if setup.design.method == "symbol-level" else limits.min_power_dbm
    return [
        Mark(
            name,
            math.degrees(place.azimuth_rad),
            math.degrees(place.elevation_rad),
            place.is_on_cut_of(setup.probe),
            least_dbm.get(name),
            limits.max_power_dbm.get(name),
            math.degrees(sector.half_azimuth_rad),
            math.degrees(sector.half_elevation_rad),
        )
        for name, place in setup.scene.places.items()
        for sector in [sectors.get(name, Sector(place))]
    ]


def with_sectors(marks: list[Mark], run: RunRecord) -> list[Mark]:
    """Give each mark its sector's width from the run's config, which runs of any age record."""
    scene = run.manifest["config"]["scene"]
    widths: dict[str, Any] = {}
    targets = [*filter(None, [scene.get("target")]), *scene.get("targets", [])]
    for kind, areas in (("target", targets), ("avoid", scene.get("avoid", []))):
        for n, area in enumerate(areas, 1):
            end_rad, half_rad = area.get("to_azimuth_rad"), area.get("uncertainty_rad", 0)
            span_rad = 0 if end_rad is None else abs(end_rad - area["azimuth_rad"])
            widths["target" if areas is targets and len(areas) == 1 else f"{kind} {n}"] = {
                "half_azimuth_deg": math.degrees(half_rad + span_rad / 2),
                "half_elevation_deg": math.degrees(half_rad),
            }
    return [replace(mark, **widths.get(mark.name, {})) for mark in marks]


def column_stem(trace: str) -> str:
    """Spell a trace's name as MATLAB allows the name of a variable."""
    return trace.replace(" -", " minus").replace(" ", "_")


def table_charts(plan: Mapping[str, Any] | None, board: Mapping[str, Any]) -> Iterator[Chart]:
    """Yield the charts of the switching table in a plan.npz, if the run has one."""
    if not plan:
        return
    idle = np.asarray(plan["illumination"]) == 0
    yield surface.weights_chart(board, list(plan["streams"]), plan["weights"], idle)
    if plan["indices"].shape[1] > 1:
        yield surface.switching_chart(board, plan["indices"])
    yield from (replace(chart, room="report") for chart in convergence_charts(plan["history"]))


def convergence_charts(history: Any) -> Iterator[Chart]:
    if len(history):
        axes = Axis("iteration", integer=True), Axis("efficiency", "bit/J/Hz")
        best = Series("", np.arange(len(history)) + 1, history, marker="dot")
        title = "The optimiser's best design so far (a prediction)"
        yield Chart("Convergence", title, [Panel(*axes, [best], height_in=1.7)])
