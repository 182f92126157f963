"""The result of `measure pattern`, and the sweep that it was asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import TypeAdapter

from tris_hw.dsp.beam import BeamFigures
from tris_hw.model.arrays import Real
from tris_hw.report import beams
from tris_hw.report.beams import Curve, Mark
from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import (
    Columns,
    Parts,
    Result,
    RunProgress,
    count_of,
    entries_with,
    measured_label,
    number,
)
from tris_hw.results.plan import column_stem, table_charts, with_sectors
from tris_hw.runs.folder import RunRecord

_NOISY_SIGMA_DB = 3.0
_FIGURES = {
    "peak_deg": "peak at (deg)",
    "peak_db": "peak (dBm)",
    "beamwidth_deg": "width (deg)",
    "sidelobe_db": "sidelobe (dB)",
    "null_depth_db": "null (dB)",
}


@dataclass(frozen=True)
class Sweep:
    """A sweep as its manifest records it. The lists of angles have an entry for each point."""

    azimuth_deg: list[float]
    harmonics: list[int]
    save_iq: bool
    elevation_deg: list[float] | None = None
    """The elevations are None if the sweep stays at the probe's own."""
    cut: Literal["azimuth", "elevation"] = "azimuth"
    traces: list[str] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, run: RunRecord) -> "Sweep":
        return TypeAdapter(cls).validate_python(run.manifest["sweep"])

    @property
    def angles_deg(self) -> Real:
        """The angles that the sweep steps through, in azimuth or in elevation."""
        return np.array(self.elevation_deg if self.cut == "elevation" else self.azimuth_deg)


@dataclass(frozen=True)
class TraceFigures:
    predicted: BeamFigures
    measured: BeamFigures


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pattern(Result):
    """A cut through the pattern. Its traces are such as "user 1", "total" and "harmonic -1".

    Attributes:
        absolute_power: whether `measured_db` is in dBm, or relative.
        traces: each trace's peak, width, sidelobe and null.
        coarse: whether the points are too far apart for the measured ones of those figures.
    """

    command: ClassVar[str] = "measure pattern"

    absolute_power: bool
    points: int
    traces: dict[str, TraceFigures]
    coarse: bool = False

    @property
    def azimuth_deg(self) -> Real:
        return np.array(self._sweep.azimuth_deg)

    @property
    def elevation_deg(self) -> Real | None:
        """The elevation of each point, or None if the sweep was at the probe's own."""
        return None if self._sweep.elevation_deg is None else np.array(self._sweep.elevation_deg)

    @cached_property
    def measured_db(self) -> dict[str, Real]:
        """The measured level at each point, by trace."""
        return {curve.name: curve.measured_db for curve in self.curves()}

    @cached_property
    def predicted_dbm(self) -> dict[str, Real]:
        """The predicted level at each point, by trace."""
        return {curve.name: curve.expected_dbm for curve in self.curves()}

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep.of(self.run)

    def headline(self) -> str:
        return f"{count_of(self.points, 'point')} in {self._sweep.cut}"

    def parts(self) -> Parts:
        rows = [
            [trace if source == "predicted" else "", source]
            + [number(getattr(figures, key), 1) for key in _FIGURES]
            for trace, both in self.traces.items()
            for source, figures in vars(both).items()
        ]
        parts: Parts = [TextTable(["", "", *_FIGURES.values()], rows)]
        if lost := self._nulls_in_the_noise():
            parts.append(
                f"The null of {' and '.join(lost)} is in the noise, so its depth is not known: "
                "it may be much deeper, or up to 10 dB shallower."
            )
        if self.coarse:
            parts.append(
                "The points are too far apart for the measured figures, which may be off by over "
                "0.5 dB of peak or 10 % of width. Each point holds; sweep in smaller steps."
            )
        if not self.absolute_power:
            parts.append(
                "The receiver's power is not calibrated: measured peaks are in relative dB."
            )
        return parts

    def _nulls_in_the_noise(self) -> list[str]:
        lost = []
        for at, (trace, both) in enumerate(self.traces.items()):
            if (depth_db := both.measured.null_depth_db) is not None:
                point = np.abs(self.measured_db[trace] - both.measured.peak_db - depth_db).argmin()
                lost += [trace] * (_points(self.run)[point]["sigma_db"][at] > _NOISY_SIGMA_DB)
        return lost

    def columns(self) -> Columns:
        journal = _points(self.run)
        columns = {"azimuth_deg": self.azimuth_deg}
        if self.elevation_deg is not None:
            columns["elevation_deg"] = self.elevation_deg
        columns["readback_deg"] = np.array([entry["readback_deg"] for entry in journal])
        sigma_db = np.array([entry["sigma_db"] for entry in journal])
        for at, trace in enumerate(self._sweep.traces):
            stem, unit = column_stem(trace), "dbm" if self.absolute_power else "db"
            columns[f"{stem}_measured_{unit}"] = self.measured_db[trace]
            columns[f"{stem}_sigma_db"] = sigma_db[:, at]
            columns[f"{stem}_predicted_dbm"] = self.predicted_dbm[trace]
        if self.stepped:
            columns["stepped"] = np.ones(len(journal), dtype=int)
        return columns | {"simulated": np.full(len(journal), int(self.simulated))}

    def key_figures(self) -> dict[str, str]:
        return {
            f"{trace} {label}, measured": number(value, 1)
            for trace, both in self.traces.items()
            for key, label in _FIGURES.items()
            if (value := getattr(both.measured, key)) is not None
            and (self.absolute_power or key != "peak_db")
        }

    def curves(self) -> list[Curve]:
        return sweep_curves(self.run)

    @classmethod
    def progress_so_far(cls, run: RunRecord) -> RunProgress:
        done, total = len(_points(run)), len(Sweep.of(run).angles_deg)
        return RunProgress(f"{done} of {count_of(total, 'point')}", done / total)

    @classmethod
    def charts_so_far(cls, run: RunRecord) -> Iterator[Chart]:
        if not (curves := sweep_curves(run)):
            return
        sweep, label = Sweep.of(run), measured_label(run)
        marks, total = with_sectors(sweep.marks, run), sweep.traces.index("total")
        heading, caption = "Pattern of each stream", "Bars are standard uncertainties."
        if not curves[0].absolute:
            caption += (
                " The receiver's power is not calibrated, so the points are shifted until the"
                " strongest meets its prediction."
            )
        panel = beams.cut_panel(curves[: total + 1], marks, label)
        yield Chart(heading, heading, [panel], caption, file="pattern")
        if curves[total + 1 :]:
            heading = "Total and harmonics"
            yield Chart(heading, heading, [beams.cut_panel(curves[total:], marks, label)], caption)

    def charts(self) -> Iterator[Chart]:
        yield from self.charts_so_far(self.run)
        yield from table_charts(self.run.arrays["plan"], self.run.manifest["map"])


def _points(run: RunRecord) -> list[dict[str, Any]]:
    return entries_with(run.journal, "point")


def sweep_curves(run: RunRecord) -> list[Curve]:
    """Make a curve for each trace of a sweep, with NaN at the points that are still to come."""
    if (at_points := run.arrays.get("plan", {}).get("predicted_dbm")) is None:
        return []
    sweep, (measured, sigma_db) = Sweep.of(run), np.full((2, *at_points.shape), np.nan)
    for entry in _points(run):
        measured[entry["point"]], sigma_db[entry["point"]] = entry["measured_db"], entry["sigma_db"]
    # Release 0.1 predicted at the points alone.
    order = np.argsort(sweep.angles_deg, kind="stable")
    coarse = {"angles_deg": sweep.angles_deg[order], "levels_dbm": at_points[order]}
    fine = run.arrays.get("predicted_cut", coarse)
    return [
        Curve(
            trace,
            fine["angles_deg"],
            fine["levels_dbm"][:, j],
            sweep.angles_deg,
            measured[:, j],
            at_points[:, j],
            absolute=bool(run.manifest.get("absolute_power")),
            cut=sweep.cut,
            sigma_db=sigma_db[:, j],
        )
        for j, trace in enumerate(sweep.traces)
    ]
