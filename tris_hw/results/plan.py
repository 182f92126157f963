"""A plan as users hold it, and the pictures of one that a run stored."""

import math
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.decibels import to_dbm
from tris_hw.model.levels import levels_dbm
from tris_hw.model.setup import Setup
from tris_hw.planning import plan as planning
from tris_hw.planning.patterns import azimuth_cut, front_map
from tris_hw.planning.verdict import required
from tris_hw.report import beams, surface, traces
from tris_hw.report.beams import Mark
from tris_hw.report.style import Figure
from tris_hw.results.base import Columns, Parts, Picture, Shown, count_of, number
from tris_hw.results.figures_table import figures_table
from tris_hw.runs.files import npz_bytes, plain, write_atomically
from tris_hw.runs.manifest import map_record
from tris_hw.runs.plans import plan_arrays


class Plan(Shown, planning.Plan):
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
        table = figures_table(required(self.setup), self.predicted)
        return [table, f"Feed power: {number(to_dbm(self.feed_power_w))} dBm."]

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

    def pictures(self) -> Iterator[Picture]:
        azimuth_deg, powers_w = azimuth_cut(self)
        curves = beams.stream_curves(self.streams, azimuth_deg, powers_w)
        yield Picture("Beam", beams.cut_plot("Each stream's beam", curves, place_marks(self.setup)))
        yield from table_pictures(plan_arrays(self), plain(map_record(self.setup)))

    def plot_2d(self, stream: str = "total") -> Figure:
        """A Matplotlib map of the dBm that `stream` is predicted to give, in each direction."""
        if stream not in (names := [*self.streams, "total"]):
            raise InputError(f"this plan has no stream {stream!r}. Choose from {', '.join(names)}.")
        angles_deg, powers_w = front_map(self)
        chosen_w = (
            powers_w.sum(axis=-1) if stream == "total" else powers_w[..., names.index(stream)]
        )
        return beams.map_plot(stream, angles_deg, levels_dbm(chosen_w), place_marks(self.setup))


def place_marks(setup: Setup) -> list[Mark]:
    limits = required(setup)
    return [
        Mark(
            name,
            math.degrees(place.azimuth_rad),
            math.degrees(place.elevation_rad),
            place.is_on_cut_of(setup.probe),
            limits.min_power_dbm.get(name),
            limits.max_power_dbm.get(name),
        )
        for name, place in setup.scene.places.items()
    ]


def column_stem(trace: str) -> str:
    """A trace's name as MATLAB allows it."""
    return trace.replace(" -", " minus").replace(" ", "_")


def table_pictures(plan: Mapping[str, Any] | None, board: Mapping[str, Any]) -> Iterator[Picture]:
    """Of the content of a plan.npz, if there is one."""
    if not plan:
        return
    idle = np.asarray(plan["illumination"]) == 0
    weights = surface.weights_plot(board, list(plan["streams"]), plan["weights"], idle)
    yield Picture("Units", weights, "The designed weights, as seen from the users' side.")
    if plan["indices"].shape[1] > 1:
        yield Picture("Switching diagram", surface.switching_plot(board, plan["indices"]))
    yield from convergence_pictures(plan["history"])


def convergence_pictures(history: Any) -> Iterator[Picture]:
    if len(history):
        title = "The optimiser's best design so far (a prediction)"
        yield Picture("Convergence", traces.steps_plot(title, "iteration", "bit/J/Hz", history))
