"""The result of `measure link`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from tris_hw.air.bit_errors import CONFIDENCE, ber_interval
from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.model.arrays import Complex
from tris_hw.model.decibels import from_db
from tris_hw.report.chart import Axis, Chart, Panel, Series, TextTable, points
from tris_hw.results.base import Columns, Parts, Result, number
from tris_hw.results.plan import table_charts

_PANELS_A_ROW = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Link(Result):
    """The EVM and the bit error rate (BER) of each user. Each is None if it was not received.

    Attributes:
        bits: those asked for, for each user. `bits_received` are those that the BER counts.
        ber_interval: the BER's exact 95 % confidence interval.
        theory_ber: that in Gaussian noise at the measured SINR, which is one over the EVM.
        lost_packets: those of a `streamed` link that the BER leaves out.
    """

    command: ClassVar[str] = "measure link"

    modulation: str
    symbol_rate_hz: float
    bits: int
    bit_errors: list[int | None]
    evm_db: list[float | None]
    predicted_evm_db: list[float]
    streamed: bool = False
    bits_received: list[int | None] = field(default_factory=list)
    lost_packets: list[int | None] = field(default_factory=list)
    ber: list[float | None] = field(default_factory=list)
    ber_interval: list[tuple[float, float] | None] = field(default_factory=list)
    theory_ber: list[float | None] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Work the rates out from the counts, so that a run of an older release has them too."""
        theory = CONSTELLATIONS[self.modulation].bit_error_rate
        if not self.bits_received:
            self.bits_received.extend(None if n is None else self.bits for n in self.bit_errors)
            self.lost_packets.extend(None if n is None else 0 for n in self.bit_errors)
        if not self.ber:
            counts = zip(self.bit_errors, self.bits_received, self.evm_db, strict=True)
            for errors, bits, evm_db in counts:
                self.ber.append(errors / bits if errors is not None and bits else None)
                self.ber_interval.append(ber_interval(errors or 0, bits) if bits else None)
                self.theory_ber.append(None if evm_db is None else theory(from_db(-evm_db)))

    @property
    def _users(self) -> list[str]:
        return [f"user {k}" for k in range(1, len(self.evm_db) + 1)]

    def headline(self) -> str:
        worst = max((evm for evm in self.evm_db if evm is not None), default=None)
        return f"{CONSTELLATIONS[self.modulation].label}, worst EVM {number(worst, 1)} dB"

    def parts(self) -> Parts:
        counts = zip(self.bit_errors, self.bits_received, strict=True)
        rows = {
            "predicted EVM (dB)": map(number, self.predicted_evm_db),
            "measured EVM (dB)": map(number, self.evm_db),
            "bit errors": ("-" if n is None else f"{n:,} of {bits:,}" for n, bits in counts),
            "BER": map(_rate, self.ber),
            f"its {100 * CONFIDENCE:.0f} % interval": (
                " to ".join(map(_rate, ends)) if ends else "-" for ends in self.ber_interval
            ),
            "BER in theory": map(_rate, self.theory_ber),
        }
        how = "streamed" if self.streamed else "as a looped table"
        return [
            TextTable(["", *self._users], [[label, *cells] for label, cells in rows.items()]),
            f"{CONSTELLATIONS[self.modulation].label} at {self.symbol_rate_hz:,.0f} symbols a "
            f"second, {how}. The theory is for Gaussian noise at the measured EVM.",
        ]

    def columns(self) -> Columns:
        return {
            "user": self._users,
            "predicted_evm_db": self.predicted_evm_db,
            "evm_db": self.evm_db,
            "bit_errors": self.bit_errors,
            "bits": [bits or self.bits for bits in self.bits_received],
            "ber": self.ber,
            "ber_low": [ends and ends[0] for ends in self.ber_interval],
            "ber_high": [ends and ends[1] for ends in self.ber_interval],
            "theory_ber": self.theory_ber,
        }

    def key_figures(self) -> dict[str, str]:
        measured = zip(self._users, self.evm_db, strict=True)
        return {f"{user} EVM (dB), measured": number(evm) for user, evm in measured}

    def charts(self) -> Iterator[Chart]:
        link = self.run.arrays["link"]
        heard = np.flatnonzero(~np.isnan(link["received"][0]))
        received = {self._users[k]: link["received"][:, k] for k in heard}
        yield from constellation_charts(received, link["points"], self.measured_label)
        if any(self.bit_errors):
            yield self._error_rate_chart()
        yield from table_charts(self.run.arrays["plan"], self.run.manifest["map"])

    def _error_rate_chart(self) -> Chart:
        constellation, dots = CONSTELLATIONS[self.modulation], []
        for k, (evm_db, ber, ends) in enumerate(
            zip(self.evm_db, self.ber, self.ber_interval, strict=True)
        ):
            if ber and ends and evm_db is not None:
                style = {"source": self.measured_label, "interval": ([ends[0]], [ends[1]])}
                dots.append(points(self._users[k], [-evm_db], [ber], k, **style))
        sinrs_db = [float(each.x[0]) for each in dots]
        curve_db = np.linspace(min(sinrs_db) - 3, max(sinrs_db) + 3, 61)
        curve = [constellation.bit_error_rate(from_db(db)) for db in curve_db]
        theory = Series(f"{constellation.label} in Gaussian noise", curve_db, curve, "ink")
        y = Axis("BER", limits=(min(float(each.y[0]) for each in dots) / 100, 1), log=True)
        panel = Panel(Axis("Measured SINR", "dB"), y, [theory, *dots])
        caption = f"The bars are {100 * CONFIDENCE:.0f} % confidence intervals."
        return Chart("Bit error rate", "BER beside its theory", [panel], caption)


def constellation_charts(
    received: Mapping[str, Complex], sent: Complex, source: str
) -> Iterator[Chart]:
    """Draw each user's received symbols over the constellation's points."""
    largest = [np.abs([each.real, each.imag]).max() for each in received.values()]
    reach = max(1.5, 1.05 * float(max(largest, default=0)))
    i, q = Axis("I", limits=(-reach, reach)), Axis("Q", limits=(-reach, reach))
    as_sent, panels = points("as sent", sent.real, sent.imag, "ink", marker="plus"), []
    for colour, (user, symbols) in enumerate(received.items()):
        dots = points(user, symbols.real, symbols.imag, colour, source=source)
        panels.append(Panel(i, q, [dots, as_sent], title=user, aspect=1))
    for first in range(0, len(panels), _PANELS_A_ROW):
        row = panels[first : first + _PANELS_A_ROW]
        yield Chart("Constellations", "Each user's received symbols", row, columns=len(row))


def _rate(ber: float | None) -> str:
    return "-" if ber is None else f"{ber:.2e}" if ber else "0"
