"""The result of `optimize`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

from tris_hw.model.decibels import to_dbm
from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import Columns, Parts, Result, Verdict, number
from tris_hw.results.plan import convergence_charts

_LOOSE_GAP = 5  # per cent


@dataclass(frozen=True)
class Asked:
    user_rates: list[float]
    target_gain_dbm: float | None


@dataclass(frozen=True)
class Achieved:
    energy_efficiency: float
    user_rates: list[float]
    user_sinr_db: list[float]
    target_gain_dbm: float | None
    consumed_power_w: float
    feed_power_dbm: float | None
    meets_requirements: bool


@dataclass(frozen=True)
class Level:
    """The predicted power at a target or an avoided place; for a sector, at its worst direction."""

    name: str
    power_dbm: float
    min_power_dbm: float | None = None
    max_power_dbm: float | None = None

    @property
    def margin_db(self) -> float | None:
        """How far the power is within its limit, or None if there is no limit."""
        if self.max_power_dbm is not None:
            return self.max_power_dbm - self.power_dbm
        return None if self.min_power_dbm is None else self.power_dbm - self.min_power_dbm

    def cells(self) -> list[str]:
        row = [self.name, f"{self.power_dbm:.2f} dBm"]
        if self.margin_db is None:
            return [*row, "", ""]
        most, least = self.max_power_dbm, self.min_power_dbm
        limit = f"{least:.2f} dBm" if most is None else f"at most {most:.2f} dBm"
        return [*row, limit, f"{self.margin_db:+z.2f} dB"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimisation(Result):
    """The beamformers that were written to `files`, and what they are predicted to achieve."""

    command: ClassVar[str] = "optimize"

    files: list[str]
    note: str = "Every figure is a prediction from the channels. Nothing was measured."
    method: str
    form: str
    worst_case: bool
    users: int
    units: int
    sensing_beams: int
    required: Asked
    predicted: Achieved
    measured: None = None
    scaled_to_fit: Achieved | None
    requirements_met: bool
    margins: dict[str, float]
    ee_upper_bound: float
    history: list[float]
    levels: list[Level] = field(default_factory=list)
    certificate: str | None = None

    @property
    def verdict(self) -> Verdict:
        """A prediction can miss a requirement, but never confirms one."""
        return "done" if self.requirements_met else "missed"

    def headline(self) -> str:
        if not self.users:
            return f"{self.predicted.consumed_power_w:.5g} W predicted"
        return f"{self.predicted.energy_efficiency:.5g} bit/J/Hz predicted"

    def parts(self) -> Parts:
        return [*self._problem_lines(), self._table(), *self._efficiency_lines()]

    def columns(self) -> Columns:
        return {
            "user": [f"user {k}" for k in range(1, self.users + 1)],
            "required_rate": self.required.user_rates,
            "predicted_rate": self.predicted.user_rates,
            "predicted_sinr_db": self.predicted.user_sinr_db,
        }

    def key_figures(self) -> dict[str, str]:
        predicted = self.predicted
        return {
            "method": self.method,
            "form": self.form,
            "energy efficiency (bit/J/Hz), predicted": number(predicted.energy_efficiency),
            "target gain (dBm), predicted": number(predicted.target_gain_dbm),
            **{
                f"user {k} SINR (dB), predicted": number(sinr)
                for k, sinr in enumerate(predicted.user_sinr_db, 1)
            },
        }

    def charts(self) -> Iterator[Chart]:
        if self.users:
            yield from convergence_charts(self.history)

    def _problem_lines(self) -> list[str]:
        manifest, problem = self.run.manifest, self.run.arrays["problem"]
        sources: list[Any] = [*manifest["channel_files"].values(), manifest.get("config_path")]
        sources = manifest.get("sources") or list(filter(None, sources))
        noise = f"Noise {to_dbm(problem['noise_w'][0]):.4g} dBm, a" if self.users else "A"
        return [
            f"From {', '.join(sources)}: K = {self.users}, N = {self.units}, "
            f"{self.form} form, {self.method} method.",
            f"{noise}mplifier efficiency {100 / problem['inefficiency']:.4g} %, "
            f"circuits {float(problem['circuit_power_w']):.4g} W.",
            "Predicted, not measured"
            + (", for the worst channels within the error radii:" if self.worst_case else ":"),
        ]

    def _table(self) -> TextTable:
        predicted, required = self.predicted, self.required
        users = zip(predicted.user_rates, predicted.user_sinr_db, required.user_rates, strict=True)
        rows = [
            [f"user {k}", f"{rate:.3f} bit/s/Hz, SINR {sinr:.1f} dB"]
            + ([f"{least:g} bit/s/Hz", f"{rate - least:+z.3f} bit/s/Hz"] if least else ["", ""])
            for k, (rate, sinr, least) in enumerate(users, 1)
        ]
        gain, levels = predicted.target_gain_dbm, self.levels
        if not levels and gain is not None:  # a run from before there were several targets
            levels = [Level("target", gain, required.target_gain_dbm)]
        rows += [level.cells() for level in levels]
        spare = 100 * self.margins["unit_power_w"]
        rows.append(["busiest unit", f"{100 - spare:.1f} % of its limit", "", f"{spare:+z.1f} %"])
        return TextTable(["", "Predicted", "Required", "Margin"], rows)

    def _efficiency_lines(self) -> list[str]:
        predicted, bound, fitted = self.predicted, self.ee_upper_bound, self.scaled_to_fit
        efficiency, feed = predicted.energy_efficiency, predicted.feed_power_dbm
        power = f"{predicted.consumed_power_w:.4g} W"
        power += "." if feed is None else f" and a feed of {feed:z.2f} dBm."
        if not self.users:
            lines = [f"There are no users, so the design minimises the power: it consumes {power}"]
        else:
            gap = math.ceil(1e5 * max(bound / efficiency - 1, 0)) / 1e3 if efficiency else math.inf
            lines = [
                f"Energy efficiency: {efficiency:.5g} bit/J/Hz, at {power}",
                f"Upper bound: {bound:.5g} bit/J/Hz, so the design is optimal to within {gap:g} %.",
            ]
            if gap > _LOOSE_GAP:
                lines.append("The bound may be loose here, and the design much closer than that.")
        if fitted:
            gain, target = fitted.target_gain_dbm, "first target" if self.levels[1:] else "target"
            at_target = "" if gain is None else f" and {gain:.2f} dBm at the {target}"
            lines.append(
                f"Scaled to fit the surface's peaks: {fitted.energy_efficiency:.5g} bit/J/Hz"
                f"{at_target}, which {'meets' if fitted.meets_requirements else 'misses'} the "
                "requirements."
            )
        return lines
