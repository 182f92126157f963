"""How a study and a campaign show a sweep: its quantities, its axis, its curves and its table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from tris_hw.analysis.intervals import Estimate
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.report.chart import Axis, Series, TextTable

Value = int | float | str | None

_FROM_SI: dict[str, Callable[[float], float]] = {
    "dBm": to_dbm,
    "dB": to_db,
    "dBi": to_db,
    "mW": lambda watts: watts * 1e3,
    "deg": math.degrees,
    "%": lambda fraction: fraction * 100,
}


@dataclass(frozen=True)
class Shown:
    """How a quantity is named and scaled in tables and figures."""

    title: str
    unit: str = ""

    def __call__(self, value: Value) -> Value:
        if value is None or isinstance(value, str) or self.unit not in _FROM_SI:
            return value
        return float(f"{_FROM_SI[self.unit](value):.12g}")

    def __str__(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def column(self, name: str) -> str:
        """A heading that pandas and MATLAB take as a name, such as `unit_power_dbm`."""
        unit = {"%": "percent", "bit/s/Hz": "", "bit/J/Hz": ""}.get(self.unit, self.unit.lower())
        return f"{name}_{unit}" if unit else name


EFFICIENCY = Shown("Energy efficiency", "bit/J/Hz")
SUM_RATE = Shown("Sum rate", "bit/s/Hz")
TARGET_GAIN = Shown("Target gain", "dBm")


def swept_axis(how: Shown, values: Sequence[Any], log: bool = False) -> Axis:
    """Make the axis of a swept quantity, whose `values` are in its shown unit."""
    integer = all(isinstance(value, int) for value in values)
    ticks = values if log and len(values) <= 8 else None
    return Axis(how.title, how.unit, log=log, integer=integer, ticks=ticks)


def mean_series(
    name: str, x: Any, estimates: Sequence[Estimate], colour: int, **style: Any
) -> Series:
    """Make a series of means with their intervals. `style` may set `interval` to None."""
    mean, low, high = np.array([astuple(estimate) for estimate in estimates]).T
    return Series(name, x, mean, colour, **dict[str, Any](interval=(low, high)) | style)


def curves_table(swept: str, labels: Sequence[str], rows: Sequence[Sequence[str]]) -> TextTable:
    """Tabulate rows that each hold a swept value, and then a cell for each curve."""
    # A terminal gets one mean a row, or it would break the numbers of many curves across lines.
    narrow = [[label, row[0], row[i]] for i, label in enumerate(labels, 1) for row in rows]
    return TextTable([swept, *labels], rows, TextTable(["Curve", swept, "Mean"], narrow))
