"""The result of `calibrate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.report import surface
from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import Columns, Parts, Result, count_of, stored_as, unit_list

_FAULTS = ("stuck", "faint", "miswired")


@dataclass(frozen=True)
class PlaceRadius:
    name: str
    radius: float
    relative_radius: float
    frames: int | None = None
    """The number of code frames that were played there. Older calibrations do not say."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Result):
    """The measured channels of N units to P places, and each unit's error and health."""

    command: ClassVar[str] = "calibrate"

    absolute_power: bool
    place_radii: list[PlaceRadius] = stored_as("places")
    error_elsewhere: float
    gain_error_mean_db: float
    gain_error_rms_db: float
    phase_error_rms_deg: float
    stuck: list[int] = stored_as("stuck_units")
    miswired: list[int] = stored_as("miswired_units")

    @property
    def places(self) -> list[Place]:
        return [Place(*map(float, row)) for row in self.run.arrays["calibration"]["places"]]

    @property
    def transfers(self) -> Complex:
        """The (P, N) transfers conj(h_n) g_n, each row up to one phase. A stuck unit has 0."""
        return np.asarray(self.run.arrays["calibration"]["transfers"])

    @property
    def radii(self) -> Real:
        """The (P,) bounds on the norm of the error in each row of `transfers`."""
        return np.asarray(self.run.arrays["calibration"]["radii"])

    @property
    def unit_errors(self) -> Complex:
        """The (N,) ratios of each unit's measured transfer to the model's. A stuck unit has 0."""
        return np.asarray(self.run.arrays["calibration"]["unit_errors"])

    @property
    def stuck_units(self) -> Ints:
        return np.array(self.stuck, dtype=int)

    def measured_channels(self) -> MeasuredChannels:
        return MeasuredChannels(
            tuple(self.places),
            self.transfers,
            self.radii,
            self.unit_errors,
            self.error_elsewhere,
            self.simulated,
            source=str(self.run_dir.resolve()),
            measured_at=self.run.manifest["started"],
        )

    def headline(self) -> str:
        places, stuck = len(self.place_radii), len(self.stuck)
        return f"{count_of(places, 'place')}, {count_of(stuck, 'stuck unit')}"

    def key_figures(self) -> dict[str, str]:
        return {
            "unit phase error, rms": f"{self.phase_error_rms_deg:.1f} deg",
            "unit gain error, rms": f"{self.gain_error_rms_db:.2f} dB",
            "mean gain over the model": f"{self.gain_error_mean_db:z.2f} dB",
            "stuck units": unit_list(self.stuck),
            "miswired units": unit_list(self.miswired),
        } | {
            f"error radius at {place.name}": f"{100 * place.relative_radius:.1f} %"
            for place in self.place_radii
        }

    def parts(self) -> Parts:
        return [TextTable(["", self.measured_label], list(self.key_figures().items()))]

    def columns(self) -> Columns:
        board, units = self.run.manifest["map"], np.arange(len(self.unit_errors))
        faulty = [np.isin(units, found) for found in self._faults().values()]
        errors = np.where(faulty[0], np.nan, self.unit_errors)
        return {
            "unit": units,
            "column": np.array(board["cells"])[:, 0],
            "row": np.array(board["cells"])[:, 1],
            "lane": np.array(board["pin_lane"])[:, 0],
            "bit": np.array(board["pin_bit"])[:, 0],
            "health": np.select(faulty, _FAULTS, "ok"),
            "gain_error_db": 20 * np.log10(np.maximum(np.abs(errors), 1e-15)),
            "phase_error_deg": np.angle(errors, deg=True),
            "simulated": np.full(len(units), int(self.simulated)),
        }

    def charts(self) -> Iterator[Chart]:
        title = f"How far each unit is from the model, {self.measured_label}"
        panels = surface.error_panels(self.run.manifest["map"], self.unit_errors, self._faults())
        caption = "As seen from the users' side."
        yield Chart("Unit errors and health", title, panels, caption, columns=2, file="units")

    def _faults(self) -> dict[str, list[int]]:
        return {
            health: self.run.arrays["calibration"][f"{health}_units"].tolist() for health in _FAULTS
        }
