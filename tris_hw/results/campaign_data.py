"""A campaign's journal entries, and the one dataset that they make, as arrays, CSV and netCDF."""

import io
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tris_hw.analysis.intervals import NORMAL_95, Estimate
from tris_hw.config.variations import Variation
from tris_hw.model.arrays import Real
from tris_hw.model.progress import duration_text
from tris_hw.results.base import count_of
from tris_hw.results.sweeps import EFFICIENCY, SUM_RATE, TARGET_GAIN, Shown
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import Entry

FORMAT_VERSION = 1
MODELLED_EFFICIENCY = "energy_efficiency_with_modelled_power"

_FIGURES = {
    "energy_efficiency": EFFICIENCY,
    MODELLED_EFFICIENCY: Shown("Efficiency, with modelled power", EFFICIENCY.unit),
    "sum_rate": SUM_RATE,
    "target_gain_dbm": TARGET_GAIN,
}
_UNITS = {"dbm": "dBm", "db": "dB", "w": "W", "rate": "bit/s/Hz"}
_KEYS = {
    "carrier": "Carrier",
    "design.active": "Active units",
    "design.method": "Method",
    "feed.max_power": "Feed power limit",
    "requirements.min_rate": "Required rate",
    "requirements.min_target_gain": "Required target gain",
    "surface.bits": "Bits a unit",
    "surface.grid": "Units",
    "surface.loss": "Insertion loss",
    "surface.pitch": "Pitch",
}


@dataclass(frozen=True, eq=False)
class PlannedEntry(Entry):
    """What planning made of a point: "predicted", "predicted to miss" or "infeasible"."""

    kind = "planned"

    point: int
    status: str
    reason: str
    figures: dict[str, float]
    warnings: list[str] = field(default_factory=list)
    reading_s: float = 0.0
    """Roughly how long one reading of its table takes."""


@dataclass(frozen=True, eq=False)
class RowEntry(Entry):
    """One repeat of a point, whose status is "met", "missed" or "not confirmed"."""

    kind = "row"

    point: int
    repeat: int
    status: str
    reason: str
    figures: dict[str, tuple[float, float | None, float]]
    """Each value, its standard uncertainty from noise, and its change for 1 dB of scale error."""
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class DriftEntry(Entry):
    """The change in one table's level from before a place's readings to after them."""

    kind = "drift"

    place: str
    repeat: int
    change_db: float
    sigma_db: float


@dataclass(frozen=True)
class Effort:
    """What it takes to measure a campaign, over all its repeats."""

    points: int
    infeasible: int
    repeats: int
    readings: int
    moves: int
    duration_s: float

    def text(self) -> str:
        infeasible = f" ({self.infeasible:,} infeasible)" if self.infeasible else ""
        return (
            f"Measuring {count_of(self.points, 'point')}{infeasible} with "
            f"{count_of(self.repeats, 'repeat')} takes {count_of(self.readings, 'reading')} and "
            f"{count_of(self.moves, 'move')} of the probe: roughly "
            f"{duration_text(self.duration_s)} on a real bench."
        )


def shown_figure(name: str) -> Shown:
    """Give the title and the unit of a figure, from the name of its column."""
    words = name.split("_")
    title = " ".join(words if words[-1] == "rate" else words[:-1]).capitalize()
    return _FIGURES.get(name) or Shown(title.replace("sinr", "SINR"), _UNITS.get(words[-1], ""))


def shown_key(variation: Variation) -> Shown:
    bare_rate = variation.key.endswith("min_rate") and not isinstance(variation.labels[0], str)
    unit = variation.unit or (SUM_RATE.unit if bare_rate else "")
    return Shown(_KEYS.get(variation.key, variation.key), unit)


class CampaignData:
    """Gathers a campaign's journal, finished or not, as arrays of (points, repeats).

    Attributes:
        status: "pending" where a row has not been measured yet.
        predicted: each figure's (points,) predictions, by name. NaN is what is not known.
        warnings: each distinct one, with the points that it concerns.
        scale_sigma_db: the standard uncertainty of the power scale, with the drift that was seen.
    """

    def __init__(self, run: RunRecord) -> None:
        asked = run.manifest["campaign"]
        self.variations = [Variation(**each) for each in asked["varied"]]
        self.shape = tuple(len(each.labels) for each in self.variations)
        self.points, self.repeats = math.prod(self.shape), int(asked["repeats"])
        self.dry_run, self.simulated = run.manifest["dry_run"], run.manifest["simulated"]
        self.status: NDArray[Any] = np.full((self.points, self.repeats), "pending", dtype=object)
        self.reason: NDArray[Any] = np.full_like(self.status, "")
        self.predicted: dict[str, Real] = {}
        self.warnings: dict[str, set[int]] = {}
        self._read: dict[str, Real] = {}
        self.planned = 0
        for planned in PlannedEntry.among(run.journal):
            self.planned += 1
            if self.dry_run or planned.status == "infeasible":
                self.status[planned.point], self.reason[planned.point] = (
                    planned.status,
                    planned.reason,
                )
            for name, value in planned.figures.items():
                _known(self.predicted, name, (self.points,))[planned.point] = value
            self._note(planned)
        for row in RowEntry.among(run.journal):
            at = row.point, row.repeat - 1
            self.status[at], self.reason[at] = row.status, row.reason
            for name, values in row.figures.items():
                _known(self._read, name, (*self.status.shape, 3))[at] = np.array(values, float)
            self._note(row)
        if MODELLED_EFFICIENCY in self._read:
            self.predicted[MODELLED_EFFICIENCY] = self.predicted["energy_efficiency"]
        self.drifts = DriftEntry.among(run.journal)
        excess = [each.change_db**2 - each.sigma_db**2 for each in self.drifts]
        # A steady drift puts each reading anywhere within the change.
        drift_db = math.sqrt(max(float(np.mean(excess or [0.0])), 0.0) / 3)
        stated_db = run.manifest.get("power_uncertainty_db", 0.0) / NORMAL_95
        self.scale_sigma_db = math.hypot(stated_db, drift_db)

    @property
    def figures(self) -> list[str]:
        return list(self.predicted | self._read)

    def is_measured(self, name: str) -> bool:
        return name in self._read

    def name(self, point: int) -> str:
        chosen = zip(self.variations, np.unravel_index(point, self.shape), strict=True)
        return ", ".join(f"{each.key} = {each.spelt(int(at))}" for each, at in chosen)

    def estimate(self, name: str, point: int) -> Estimate:
        """Estimate a measured figure at a point, from all its repeats."""
        values, noise, slopes = self._measured(name)[point].T
        known = ~np.isnan(values)
        if not known.any():
            return Estimate.of(values)
        shared = abs(slopes[known].mean()) * self.scale_sigma_db
        return Estimate.of(values, noise[known][0], shared)

    def columns(self) -> dict[str, Any]:
        """Give a row for each point and repeat."""
        indices = np.indices((*self.shape, self.repeats)).reshape(len(self.shape) + 1, -1)
        columns: dict[str, Any] = {}
        for each, at in zip(self.variations, indices, strict=False):
            columns[each.key] = [each.labels[index] for index in at]
            if unit := shown_key(each).unit:
                columns[f"{each.key}_unit"] = [unit] * len(at)
        columns |= {"repeat": indices[-1] + 1, "status": self.status.ravel()}
        for name in self.figures:
            for suffix, values in self._variables(name).items():
                spread = values if values.ndim == 2 else np.repeat(values, self.repeats)
                columns[name + suffix] = spread.ravel()
        return columns | {
            "simulated": [self.simulated] * self.status.size,
            "reason": self.reason.ravel(),
        }

    def netcdf(self, attributes: dict[str, str]) -> bytes:
        """Write the dataset as netCDF 3, with a dimension for each varied key and for `repeat`."""
        from scipy.io import netcdf_file

        buffer, keys = io.BytesIO(), [each.key for each in self.variations]
        with netcdf_file(buffer, "w", version=2) as file:
            for name, text in attributes.items():
                setattr(file, name, text.encode())
            file.format_version, file.simulated = FORMAT_VERSION, int(self.simulated)
            for key, length in zip([*keys, "repeat"], [*self.shape, self.repeats], strict=True):
                file.createDimension(key, length)
            for each in self.variations:
                _write(file, each.key, [each.key], np.array(each.labels), shown_key(each))
            _write(file, "repeat", ["repeat"], np.arange(self.repeats) + 1, Shown("Repeat"))
            for name, texts in {"status": self.status, "reason": self.reason}.items():
                _write(file, name, [*keys, "repeat"], texts.astype(str), Shown(name.capitalize()))
            for name in self.figures:
                how = shown_figure(name)
                for suffix, values in self._variables(name).items():
                    unit = "dB" if (how.unit, suffix) == ("dBm", "_sigma") else how.unit
                    shown = Shown(how.title + suffix.replace("_", ", ", 1).replace("_", " "), unit)
                    axes = [*keys, "repeat"] if values.ndim == 2 else keys
                    _write(file, name + suffix, axes, values, shown)
            file.flush()
            return buffer.getvalue()

    def _variables(self, name: str) -> dict[str, Real]:
        """Give all that the dataset holds of a figure, by the suffix of each name."""
        predicted = {"_predicted": self.predicted.get(name, np.full(self.points, np.nan))}
        if self.dry_run:
            return predicted
        values, noise, slopes = np.moveaxis(self._measured(name), -1, 0)
        if name == "feed_power_dbm":  # which is set, and not measured
            return {"": values, **predicted}
        means = [self.estimate(name, point) for point in range(self.points)]
        return {
            "": values,
            "_sigma": np.hypot(noise, slopes * self.scale_sigma_db),
            **predicted,
            "_mean": np.array([each.mean for each in means]),
            "_ci95_low": np.array([each.low for each in means]),
            "_ci95_high": np.array([each.high for each in means]),
        }

    def _measured(self, name: str) -> Real:
        return self._read.get(name, np.broadcast_to(np.nan, (*self.status.shape, 3)))

    def _note(self, entry: PlannedEntry | RowEntry) -> None:
        for warning in entry.warnings:
            self.warnings.setdefault(warning, set()).add(entry.point)


def _known(arrays: dict[str, Real], name: str, shape: tuple[int, ...]) -> Real:
    if name not in arrays:
        arrays[name] = np.full(shape, np.nan)
    return arrays[name]


def _write(file: Any, name: str, axes: list[str], values: NDArray[Any], shown: Shown) -> None:
    values = values.reshape([file.dimensions[axis] for axis in axes])
    is_text = values.dtype.kind == "U"
    if is_text:  # netCDF 3 keeps text as bytes along a further dimension
        values = np.char.encode(values, "utf-8")[..., None].view("S1")
        file.createDimension(f"{name}_letters", values.shape[-1])
        axes = [*axes, f"{name}_letters"]
    variable = file.createVariable(name, "c" if is_text else "di"[values.dtype.kind == "i"], axes)
    variable[...] = values
    variable.long_name = shown.title.encode()
    if is_text:
        variable._Encoding = b"utf-8"
    if shown.unit:
        variable.units = shown.unit.encode()
