"""The result of `campaign`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

from tris_hw.config.variations import Variation
from tris_hw.report.chart import Chart
from tris_hw.results.base import Columns, Parts, Result, RunProgress, count_of, measured_label
from tris_hw.results.campaign_charts import Curves
from tris_hw.results.campaign_data import MODELLED_EFFICIENCY, CampaignData, Effort, shown_figure
from tris_hw.runs.files import columns_csv
from tris_hw.runs.folder import RunRecord

_MOST_WARNINGS = 6
_NOTABLE_DRIFT_DB = 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Campaign(Result):
    """A deployment for each combination of settings. `to_dataframe()` gives campaign.csv's rows.

    Attributes:
        varied: the dotted keys.
        statuses: how many rows have each status.
        effort: the points, readings and moves, as they were counted before measuring.
    """

    command: ClassVar[str] = "campaign"

    dry_run: bool
    varied: list[str]
    statuses: dict[str, int]
    effort: Effort

    @classmethod
    def of(cls, run: RunRecord) -> Self:
        data = CampaignData(run)
        return cls(
            run=run,
            simulated=run.manifest["simulated"],
            dry_run=data.dry_run,
            varied=[each.key for each in data.variations],
            statuses=dict(Counter(data.status.ravel())),
            effort=Effort(**run.manifest["effort"]),
            warnings=run.warnings + _warnings(data),
        )

    @cached_property
    def _data(self) -> CampaignData:
        return CampaignData(self.run)

    def headline(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.statuses.items())
        return f"{count_of(sum(self.statuses.values()), 'row')}: {counts}"

    def method_lines(self) -> list[str]:
        data, lines = self._data, super().method_lines()
        if varied := [f"{each.key} ({_values_text(each)})" for each in data.variations]:
            lines.append(f"Varied, in place of the config's own values: {'; '.join(varied)}.")
        if self.dry_run:
            return lines
        scatter = f"the scatter of the {data.repeats} repeats (Student's t)"
        unseen = " With one repeat, they leave out the error of placing the probe."
        return [
            *lines,
            "At each place the tables were played in a random order"
            + (", which every other repeat reversed. " if data.repeats > 1 else ". ")
            + f"The 95 % intervals combine {scatter if data.repeats > 1 else 'the noise'} with a "
            f"standard uncertainty of {data.scale_sigma_db:.2g} dB in the power scale."
            + (unseen if data.repeats == 1 else ""),
        ]

    def parts(self) -> Parts:
        curves, parts = Curves(self._data), Parts()
        for name in curves.figures[:1]:
            how = "predicted" if self.dry_run else self.measured_label
            rest = " This is a part of the points; the dataset has all." * curves.is_abridged
            parts += [f"{shown_figure(name)}, {how}.{rest}", curves.table(name)]
        parts.append(f"{self.headline()}.")
        if "infeasible" in self.statuses:
            point = self._data.status[:, 0].tolist().index("infeasible")
            where = self._data.name(point) or "the config's settings"
            parts.append(f"The first infeasible point is {where}: {self._data.reason[point, 0]}")
        return parts + ([self.effort.text()] if self.dry_run else [])

    def columns(self) -> Columns:
        return self._data.columns()

    def dataset_files(self) -> dict[str, bytes]:
        """Give the content of campaign.csv and campaign.nc."""
        notes = {"title": "tris-hw campaign", "comment": " ".join(self.notices())}
        return {
            "campaign.csv": columns_csv(self.columns()),
            "campaign.nc": self._data.netcdf(notes),
        }

    def key_figures(self) -> dict[str, str]:
        return {"varied": ", ".join(self.varied), "rows": self.headline()}

    @classmethod
    def charts_so_far(cls, run: RunRecord) -> Iterator[Chart]:
        return Curves(CampaignData(run)).charts(measured_label(run))

    @classmethod
    def progress_so_far(cls, run: RunRecord) -> RunProgress | None:
        data = CampaignData(run)
        if data.planned < data.points:
            return RunProgress(f"{data.planned} of {count_of(data.points, 'point')} planned", 0.0)
        counts = Counter(data.status.ravel())
        pending, rows = counts.pop("pending", 0), data.status.size
        read = sum(line.get("kind") in ("place", "sector") for line in run.journal)
        readings = max(run.manifest.get("effort", {}).get("readings", 0), 1)
        share = min((read + 2 * len(data.drifts)) / readings, 1.0) if pending else 1.0
        readouts = {status: str(count) for status, count in counts.items()}
        return RunProgress(f"{rows - pending} of {count_of(rows, 'row')}", share, readouts)


def _values_text(variation: Variation) -> str:
    spelt = [variation.spelt(at) for at in range(len(variation.labels))]
    return ", ".join(spelt) if len(spelt) <= 6 else f"{len(spelt)} from {spelt[0]} to {spelt[-1]}"


def _warnings(data: CampaignData) -> list[str]:
    """Sum up the points' own warnings, and add those about the whole campaign."""
    kinds: dict[str, tuple[str, int, set[int]]] = {}
    for text, points in data.warnings.items():
        # Those that differ only in their figures count as one, and the first stands for all.
        kind = text.partition(":")[0] if text.startswith("Far from") else text
        kinds.setdefault(kind, (text, min(points), set()))[2].update(points)
    found = [
        text
        if len(points) == data.points and len(data.warnings[text]) == data.points
        else f"At {len(points)} of {data.points} points, such as {data.name(first)}: {text}"
        for text, first, points in kinds.values()
    ]
    if len(found) > _MOST_WARNINGS:
        found[_MOST_WARNINGS:] = [f"journal.jsonl has {len(found) - _MOST_WARNINGS} more warnings."]
    drifts = [d for d in data.drifts if abs(d.change_db) > _NOTABLE_DRIFT_DB + 3 * d.sigma_db]
    if worst := max(drifts, key=lambda each: abs(each.change_db), default=None):
        found.append(
            f"The level at {worst.place} drifted by {worst.change_db:+.2f} dB during repeat "
            f"{worst.repeat}, and the intervals are wider for it. Let the radios warm up, and "
            "use an even number of repeats."
        )
    if data.is_measured(MODELLED_EFFICIENCY):
        found.append(
            "No supply was read, so energy_efficiency is not measured. The charts divide the "
            "measured rates by the power that power_model gives. Add bench.supply to measure it."
        )
    return found
