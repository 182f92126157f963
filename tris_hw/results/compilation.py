"""The result of `compile`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import Columns, Parts, Result, number, stored_as
from tris_hw.results.plan import table_charts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Compilation(Result):
    """A switching table, as files for a lab's own firmware."""

    command: ClassVar[str] = "compile"

    simulated: bool = stored_as(None, default=False)
    map: str
    slots: int
    slot_rate_hz: float
    period_slots: int
    repeats: int
    feed_power_dbm: float
    streams: list[str]
    files: list[str]

    def headline(self) -> str:
        return f"{self.slots:,} slots for {self.map}"

    def key_figures(self) -> dict[str, str]:
        return {
            "slots": f"{self.slots:,}",
            "slots a second": f"{self.slot_rate_hz:,.0f}",
            "slots a period": str(self.period_slots),
            "repeats of each period": str(self.repeats),
            "feed power to use": f"{number(self.feed_power_dbm)} dBm",
        }

    def parts(self) -> Parts:
        rows = [*self.key_figures().items(), ("files", ", ".join(self.files))]
        return [TextTable(["table for", self.map], rows)]

    def columns(self) -> Columns:
        indices = self.run.arrays["plan"]["indices"]
        states = indices.reshape(-1, indices.shape[-1])
        return {f"unit_{unit}_state": states[:, unit] for unit in range(states.shape[1])}

    def charts(self) -> Iterator[Chart]:
        yield from table_charts(self.run.arrays["plan"], self.run.manifest["map"])
