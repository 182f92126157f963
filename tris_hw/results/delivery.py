"""The result of `send`."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import ClassVar, Self

from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.model.arrays import Complex
from tris_hw.report.chart import Axis, Chart, Panel, Series, TextTable
from tris_hw.results.base import VERDICTS, Columns, Parts, Result, Verdict, measured_label, number
from tris_hw.results.link import constellation_charts
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import Entry


@dataclass(frozen=True, eq=False)
class ReceptionEntry(Entry):
    """What the probe got at one user's place. `received` is one packet's payload symbols."""

    kind = "reception"

    place: str
    path: str | None
    missing: list[tuple[int, int]]
    air_time_s: float
    evm_db: float | None
    packets: int
    packet_errors: int
    corrected_bytes: int
    received: Complex | None


@dataclass(frozen=True, eq=False)
class TransmissionEntry(Entry):
    """What the controller played, by its own count."""

    kind = "transmission"

    symbol_rate_hz: float
    duration_s: float
    underruns: int


@dataclass(frozen=True)
class UserDelivery:
    """One user's file. All from `delivered` on are None if no probe listened at its place.

    Attributes:
        designed_rate_bit_s: the Shannon capacity at the predicted SINR, times the symbol rate.
        path: of the received file, within the run folder.
        goodput_bit_s: the file's bits over `air_time_s`, or None if it did not arrive.
        air_time_s: from when the probe began to listen until the file was whole, or it gave up.
        missing: the ranges of bytes that did not arrive, each from its first to past its last.
    """

    user: str
    file: str
    size_bytes: int
    predicted_evm_db: float
    designed_rate_bit_s: float
    delivered: bool | None = None
    path: str | None = None
    goodput_bit_s: float | None = None
    air_time_s: float | None = None
    evm_db: float | None = None
    packets: int | None = None
    packet_errors: int | None = None
    corrected_bytes: int | None = None
    missing: list[tuple[int, int]] | None = None

    @classmethod
    def of(
        cls,
        user: str,
        file: str,
        size_bytes: int,
        predicted_evm_db: float,
        designed_rate_bit_s: float,
        entry: ReceptionEntry | None,
    ) -> Self:
        measured = {}
        if entry:
            measured = {k: v for k, v in vars(entry).items() if k not in ("place", "received")}
            measured["delivered"] = entry.path is not None
            measured["goodput_bit_s"] = 8 * size_bytes / entry.air_time_s if entry.path else None
        return cls(user, file, size_bytes, predicted_evm_db, designed_rate_bit_s, **measured)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Delivery(Result):
    """What became of each user's file.

    Attributes:
        payload_rate_bit_s: the files' bits that each user's packets carry in a second.
        transmitted_s: how long data was on the air.
        underruns: how often the controller ran out of data.
        predicted_target_gain_dbm: the mean power at each target while the payloads play.
    """

    command: ClassVar[str] = "send"

    modulation: str
    error_correction: bool
    transmit_only: bool
    signal_frequency_hz: float
    symbol_rate_hz: float
    payload_rate_bit_s: float
    transmitted_s: float
    underruns: int
    predicted_target_gain_dbm: dict[str, float]
    users: list[UserDelivery]

    @property
    def delivered(self) -> bool | None:
        """Whether every file arrived; None if none failed, but some were not listened for."""
        outcomes = {user.delivered for user in self.users}
        return False if False in outcomes else None if None in outcomes else True

    @property
    def verdict(self) -> Verdict:
        return "done" if self.transmit_only else VERDICTS[self.delivered]

    def headline(self) -> str:
        label, count = CONSTELLATIONS[self.modulation].label, len(self.users)
        if self.transmit_only:
            return f"{label}, transmitted for {self.transmitted_s:.1f} s"
        return f"{label}, {sum(bool(u.delivered) for u in self.users)} of {count} files delivered"

    def parts(self) -> Parts:
        def row(label: str, cells: Iterator[str]) -> list[str]:
            return [label, *cells]

        users, label = self.users, CONSTELLATIONS[self.modulation].label
        rows = [
            row("file", (user.file for user in users)),
            row("bytes", (f"{user.size_bytes:,}" for user in users)),
            row("designed rate (kbit/s)", (_kilo(user.designed_rate_bit_s) for user in users)),
            row("predicted EVM (dB)", (number(user.predicted_evm_db) for user in users)),
        ]
        if not self.transmit_only:
            rows[2:2] = [
                row(
                    "delivered", ({True: "yes", False: "NO", None: "-"}[u.delivered] for u in users)
                ),
                row("goodput (kbit/s)", (_kilo(user.goodput_bit_s) for user in users)),
            ]
            errors = (f"{u.packet_errors} of {u.packets}" if u.packets else "-" for u in users)
            rows.append(row("measured EVM (dB)", (number(user.evm_db) for user in users)))
            rows.append(row("packet errors", errors))
        lit = ", ".join(f"{n} {dbm:.2f} dBm" for n, dbm in self.predicted_target_gain_dbm.items())
        return [
            TextTable(["", *(user.user for user in users)], rows),
            f"{label} at {self.symbol_rate_hz:,.0f} symbols a second, on "
            f"{self.signal_frequency_hz / 1e6:,.6f} MHz, for {self.transmitted_s:.1f} s."
            + (f" Predicted meanwhile: {lit}." if lit else ""),
            self._why_goodput_is_lower(),
        ]

    def _why_goodput_is_lower(self) -> str:
        constellation = CONSTELLATIONS[self.modulation]
        overhead = "headers, CRC and parity" if self.error_correction else "headers and CRC"
        text = (
            "The designed rate is the Shannon limit for the predicted SINR. "
            f"{constellation.label} carries {_kilo(constellation.bits * self.symbol_rate_hz)} "
            f"kbit/s, and the preamble, {overhead} leave {_kilo(self.payload_rate_bit_s)}."
        )
        if self.transmit_only:
            return f"{text} Nothing was received here, so no delivery is confirmed."
        if not any(user.delivered for user in self.users):
            return text
        errors = any(user.packet_errors for user in self.users)
        return text + (
            " The rest goes to the file's manifest, padding and the wait for a first preamble"
            + (", and to waiting for lost packets to come round again." if errors else ".")
        )

    def columns(self) -> Columns:
        names = [each.name for each in fields(UserDelivery) if each.name != "missing"]
        return {name: [getattr(user, name) for user in self.users] for name in names}

    def key_figures(self) -> dict[str, str]:
        figures = {}
        for user in self.users:
            figures[f"{user.user} goodput (kbit/s), measured"] = _kilo(user.goodput_bit_s)
            figures[f"{user.user} EVM (dB), measured"] = number(user.evm_db)
        return figures

    def charts(self) -> Iterator[Chart]:
        yield from self.charts_so_far(self.run)
        yield self._rate_chart()

    @classmethod
    def charts_so_far(cls, run: RunRecord) -> Iterator[Chart]:
        entries = ReceptionEntry.among(run.journal)
        received = {entry.place: entry.received for entry in entries if entry.received is not None}
        points = CONSTELLATIONS[run.manifest["flags"]["modulation"]].points
        yield from constellation_charts(received, points, measured_label(run))

    def _rate_chart(self) -> Chart:
        raw_bit_s = CONSTELLATIONS[self.modulation].bits * self.symbol_rate_hz
        rates: dict[str, list[float | None]] = {
            "designed (Shannon limit)": [user.designed_rate_bit_s for user in self.users],
            "the constellation's": [raw_bit_s for _ in self.users],
            "less packet overhead": [self.payload_rate_bit_s for _ in self.users],
            f"goodput, {self.measured_label}": [user.goodput_bit_s for user in self.users],
        }
        numbers = range(1, len(self.users) + 1)
        series = [
            Series(
                name,
                [k + 0.2 * (at - 1.5) for k in numbers],
                [None if rate is None else rate / 1e3 for rate in values],
                at,
                line=None,
                marker="bar",
            )
            for at, (name, values) in enumerate(rates.items())
            if any(rate is not None for rate in values)
        ]
        x = Axis("User", ticks=list(numbers), limits=(0.4, len(self.users) + 0.6))
        panel = Panel(x, Axis("Rate", "kbit/s", (0, None)), series)
        return Chart("Goodput", "From the designed rate to the goodput", [panel], room="small")


def _kilo(bit_s: float | None) -> str:
    return number(None if bit_s is None else bit_s / 1e3, 1)
