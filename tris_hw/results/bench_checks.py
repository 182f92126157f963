"""The results of `measure reference` and `measure units`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tris_hw.report import surface
from tris_hw.report.chart import Axis, Chart, TextTable
from tris_hw.results.base import (
    Columns,
    Parts,
    Result,
    columns_of,
    count_of,
    entries_with,
    unit_list,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _AlsoADict(Result, dict[str, Any]):
    """Release 0.1 gave the content of result.json as a plain dict, and scripts index it."""

    def __post_init__(self) -> None:
        self.update(self.summary)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reference(_AlsoADict):
    """The receiver's power offset, from a carrier of known power."""

    command: ClassVar[str] = "measure reference"

    true_power_dbm: float
    power_offset_db: float
    sigma_db: float
    """This uncertainty is from noise alone."""
    crosstalk_error_db: float | None = None
    """The most that crosstalk can have moved the offset. None if it was not measured."""

    def headline(self) -> str:
        return f"power offset {self.power_offset_db:z.2f} dB"

    def parts(self) -> Parts:
        most_db = self.crosstalk_error_db
        crosstalk = "an unknown amount" if most_db is None else f"up to {most_db:.2f} dB"
        return [
            f"Set bench.receiver.power_offset to {self.power_offset_db:z.2f} dB. Noise adds "
            f"{self.sigma_db:.2f} dB to the uncertainty of the stated power, and crosstalk adds "
            f"{crosstalk}."
        ]

    def columns(self) -> Columns:
        return {key: [self[key]] for key in ("true_power_dbm", "power_offset_db", "sigma_db")}

    def key_figures(self) -> dict[str, str]:
        return {"power offset (dB)": f"{self.power_offset_db:z.2f}"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnitCheck(_AlsoADict):
    """Which units answered when each was switched alone. The lists are None if none was read."""

    command: ClassVar[str] = "measure units"

    pins: int
    silent_units: list[int] | None
    faint_units: list[int] | None

    def headline(self) -> str:
        if self.silent_units is None:
            return f"{count_of(self.pins, 'pin')} shown"
        return f"{count_of(self.pins, 'pin')}, {count_of(len(self.silent_units), 'silent unit')}"

    def key_figures(self) -> dict[str, str]:
        if self.silent_units is None or self.faint_units is None:
            return {}
        return {
            "pins tried": str(self.pins),
            "silent units": unit_list(self.silent_units),
            "units too faint to judge": unit_list(self.faint_units),
        }

    def parts(self) -> Parts:
        if figures := self.key_figures():
            return [TextTable(["", self.measured_label], list(figures.items()))]
        return [f"{self.pins} pins were shown. Nothing was measured."]

    def columns(self) -> Columns:
        return columns_of(entries_with(self.run.journal, "unit"))

    def charts(self) -> Iterator[Chart]:
        if self.silent_units is None or self.faint_units is None:
            return
        board = self.run.manifest["map"]
        level_db = np.full(len(board["cells"]), np.inf)
        for entry in entries_with(self.run.journal, "measured_db"):
            excess_db = entry["measured_db"] - entry["predicted_dbm"]
            level_db[entry["unit"]] = min(level_db[entry["unit"]], excess_db)
        faults = {"silent": self.silent_units, "faint": self.faint_units}
        title = f"Each unit's level above the model's, at its weakest pin, {self.measured_label}"
        panel = surface.units_panel(board, level_db, Axis("level", "dB"), faults)
        yield Chart("Unit health", title, [panel])
