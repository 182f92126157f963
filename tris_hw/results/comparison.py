"""The result of `compare`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tris_hw.report import beams
from tris_hw.report.beams import Curve
from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import SIMULATED, Columns, Parts, Result, entries_with

_PANELS_A_CHART = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """Several runs side by side. Each list has an entry for each of `runs`.

    Attributes:
        figures: by label, what each run found.
        settings: by config key, the values of those that differ between the runs.
    """

    command: ClassVar[str] = "compare"

    runs: list[str]
    figures: dict[str, list[str]]
    settings: dict[str, list[str]]

    def headline(self) -> str:
        return " against ".join(self.runs)

    def notices(self) -> list[str]:
        return [SIMULATED, *self.warning_lines()] if self.simulated else self.warning_lines()

    def parts(self) -> Parts:
        def table(title: str, rows: dict[str, list[str]]) -> TextTable:
            return TextTable([title, *self.runs], [[label, *row] for label, row in rows.items()])

        differing = table("settings that differ", self.settings)
        return [table("", self.figures), differing if self.settings else "No setting differs."]

    def columns(self) -> Columns:
        rows = self.figures | self.settings
        by_run = {run: [row[at] for row in rows.values()] for at, run in enumerate(self.runs)}
        return {"figure": list(rows)} | by_run

    def charts(self) -> Iterator[Chart]:
        panels: dict[tuple[str, str], dict[str, Curve]] = {}
        for entry in entries_with(self.run.journal, "curve"):
            fields: dict[str, Any] = {
                key: np.array(value, dtype=float) if isinstance(value, list) else value
                for key, value in entry["curve"].items()
            }
            curve = Curve(**fields)
            panels.setdefault((curve.name, curve.cut), {})[entry["run"]] = curve
        listed = [beams.overlay_panel(self.runs, p, self.measured_label) for p in panels.values()]
        for first in range(0, len(listed), _PANELS_A_CHART):
            shown, file = listed[first : first + _PANELS_A_CHART], None if first else "compare"
            yield Chart("Patterns", "Each trace, run against run", shown, file=file)
