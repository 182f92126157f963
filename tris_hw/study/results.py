"""The journal as arrays, and their means with confidence intervals."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from tris_hw.analysis.intervals import Estimate
from tris_hw.errors import InputError
from tris_hw.results.sweeps import EFFICIENCY, SUM_RATE, TARGET_GAIN, Shown, Value
from tris_hw.runs.folder import RunFolder
from tris_hw.study.plan import Curve, Experiment, Metric, Plan

Outcome = dict[str, Any]

STATUSES = ("met", "missed", "infeasible", "none-found", "failed")
METRICS: dict[Metric, Shown] = {
    "energy_efficiency": EFFICIENCY,
    "sum_rate": SUM_RATE,
    "target_gain": TARGET_GAIN,
    "consumed_power": Shown("Consumed power", "mW"),
    "evm": Shown("EVM", "dB"),
    "cpu_time": Shown("CPU time of a solve", "s"),
}
ZERO_IF_UNMET: tuple[Metric, ...] = ("energy_efficiency", "sum_rate")
"""A draw that cannot be served delivers nothing; leaving it out would flatter the hard points."""


@dataclass(frozen=True)
class Point:
    """Every draw at one point of one curve, in the order of the trials."""

    outcomes: list[Outcome]

    @property
    def counts(self) -> Counter[str]:
        return Counter(outcome["status"] for outcome in self.outcomes)

    @property
    def unmet(self) -> int:
        return len(self.outcomes) - self.counts["met"]

    def estimate(self, metric: Metric, met_only: bool = False) -> Estimate:
        """Estimate a metric's mean, in its shown unit. Times count for every draw."""
        unmet = 0.0 if metric in ZERO_IF_UNMET and not met_only else None
        samples = [
            METRICS[metric](outcome.get(metric))
            if outcome["status"] == "met" or (metric == "cpu_time" and not met_only)
            else unmet
            for outcome in self.outcomes
        ]
        return Estimate.of(np.array(samples, dtype=float))

    @property
    def histories(self) -> list[list[float]]:
        """The best efficiency after each iteration, for the draws that were met."""
        return [outcome["history"] for outcome in self.outcomes if outcome["status"] == "met"]

    def convergence(self) -> list[Estimate]:
        """Estimate the efficiency at each iteration. A stopped draw is held; an unmet one is 0."""
        length = max(map(len, self.histories), default=1)
        held = [np.pad(each, (0, length - len(each)), "edge") for each in self.histories]
        samples = np.vstack([*held, np.zeros((self.unmet, length))])
        return [Estimate.of(column) for column in samples.T]


@dataclass(frozen=True)
class Results:
    """One experiment, over the trials that are finished on all of its curves."""

    experiment: Experiment
    trials: list[int]
    curves: list[tuple[Curve, list[Point]]]

    @property
    def points(self) -> list[Point]:
        return [point for _, points in self.curves for point in points]

    def by_size(self, method: str) -> dict[Value, Point]:
        """Give one method's draws in a convergence experiment, by the number of units."""
        return {c.changes["units"]: p for c, (p,) in self.curves if c.changes["method"] == method}


def journal_of(run: RunFolder, plan: Plan) -> dict[tuple[str, int, int], list[Outcome]]:
    """The outcomes along a curve, by experiment, curve and trial."""
    lengths = {each.name: len(each.values) or 1 for each in plan.experiments}
    journal = {}
    for line, entry in enumerate(run.journal(), 1):
        match entry:
            case {"experiment": str(name), "curve": int(curve), "trial": int(trial)} if (
                _are_outcomes(entry.get("points"), lengths.get(name))
            ):
                journal[name, curve, trial] = entry["points"]
            case {"kind": _} if "experiment" not in entry:
                pass  # the runner's own bookkeeping
            case _:
                raise InputError(
                    f"{run.path / 'journal.jsonl'}:{line}: is not a trial of this study. "
                    "Delete that line, or restore the file from a copy."
                )
    return journal


def _are_outcomes(points: object, count: int | None) -> bool:
    return (
        isinstance(points, list)
        and len(points) == count
        and all(isinstance(point, dict) and point.get("status") in STATUSES for point in points)
    )


def results_of(run: RunFolder, plan: Plan, whole_draws: bool = True) -> list[Results]:
    """Gather each experiment. Without `whole_draws`, its curves may be on different trials."""
    journal = journal_of(run, plan)
    results = []
    for each in plan.experiments:
        indices = range(len(each.curves))
        trials = [
            t for t in range(each.trials) if all((each.name, c, t) in journal for c in indices)
        ]
        curves = []
        for index, curve in enumerate(each.curves):
            keys = [(each.name, index, t) for t in (trials if whole_draws else range(each.trials))]
            if draws := [journal[key] for key in keys if key in journal]:
                curves.append((curve, [Point(list(at)) for at in zip(*draws, strict=True)]))
        results.append(Results(each, trials, curves))
    return results
