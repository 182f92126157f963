"""The result of `measure link`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tris_hw.report.chart import Axis, Chart, Panel, TextTable, points
from tris_hw.results.base import Columns, Parts, Result, number
from tris_hw.results.plan import table_charts

_NAMES = {"qpsk": "QPSK", "16qam": "16-QAM"}
_PANELS_A_ROW = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Link(Result):
    """The EVM and the bit errors of each user. Both are None for a user that was not received."""

    command: ClassVar[str] = "measure link"

    modulation: str
    symbol_rate_hz: float
    bits: int
    bit_errors: list[int | None]
    evm_db: list[float | None]
    predicted_evm_db: list[float]

    @property
    def _users(self) -> list[str]:
        return [f"user {k}" for k in range(1, len(self.evm_db) + 1)]

    def headline(self) -> str:
        worst = max((evm for evm in self.evm_db if evm is not None), default=None)
        return f"{_NAMES[self.modulation]}, worst EVM {number(worst, 1)} dB"

    def parts(self) -> Parts:
        scores = zip(self._users, self.predicted_evm_db, self.evm_db, self.bit_errors, strict=True)
        rows = [
            [
                user,
                number(predicted),
                number(evm),
                "-" if errors is None else f"{errors} of {self.bits}",
            ]
            for user, predicted, evm, errors in scores
        ]
        return [
            TextTable(["", "predicted EVM (dB)", "measured EVM (dB)", "bit errors"], rows),
            f"{_NAMES[self.modulation]} at {self.symbol_rate_hz:,.0f} symbols a second.",
        ]

    def columns(self) -> Columns:
        return {
            "user": self._users,
            "predicted_evm_db": self.predicted_evm_db,
            "evm_db": self.evm_db,
            "bit_errors": self.bit_errors,
            "bits": self.bits,
        }

    def key_figures(self) -> dict[str, str]:
        measured = zip(self._users, self.evm_db, strict=True)
        return {f"{user} EVM (dB), measured": number(evm) for user, evm in measured}

    def charts(self) -> Iterator[Chart]:
        link = self.run.arrays["link"]
        heard = np.flatnonzero(~np.isnan(link["received"][0]))
        sent, label = link["points"], self.measured_label
        parts = link["received"][:, heard].real, link["received"][:, heard].imag
        reach = max(1.5, 1.05 * float(np.abs(parts).max(initial=0)))
        i, q = Axis("I", limits=(-reach, reach)), Axis("Q", limits=(-reach, reach))
        as_sent, panels = points("as sent", sent.real, sent.imag, "ink", marker="plus"), []
        for at, k in enumerate(heard.tolist()):
            dots = points(self._users[k], parts[0][:, at], parts[1][:, at], k, source=label)
            panels.append(Panel(i, q, [dots, as_sent], title=self._users[k], aspect=1))
        for first in range(0, len(panels), _PANELS_A_ROW):
            row = panels[first : first + _PANELS_A_ROW]
            yield Chart("Constellations", "Each user's received symbols", row, columns=len(row))
        yield from table_charts(self.run.arrays["plan"], self.run.manifest["map"])
