"""The result of `measure link`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tris_hw.report import traces
from tris_hw.report.page import TextTable
from tris_hw.results.base import Columns, Parts, Picture, Result, number
from tris_hw.results.plan import table_pictures

_NAMES = {"qpsk": "QPSK", "16qam": "16-QAM"}
_PANELS_A_ROW = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Link(Result):
    """Each list has an entry for each user, which is None for one that was not heard."""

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

    def pictures(self) -> Iterator[Picture]:
        link = self.run.arrays["link"]
        heard = np.flatnonzero(~np.isnan(link["received"][0]))
        title = f"Dots: symbols as {self.measured_label}. Crosses: as sent."
        for first in range(0, len(heard), _PANELS_A_ROW):
            users = heard[first : first + _PANELS_A_ROW]
            names, received = [self._users[k] for k in users], link["received"][:, users]
            figure = traces.constellation_plot(title, names, received, link["points"])
            yield Picture("Constellations", figure)
        yield from table_pictures(self.run.arrays["plan"], self.run.manifest["map"])
