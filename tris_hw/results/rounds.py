"""The rounds of a refinement, as figures, a table and a chart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.planning.performance import Performance, none_if_nan, performance
from tris_hw.planning.plan import Plan
from tris_hw.planning.verdict import Levels, judge
from tris_hw.report.chart import Axis, Chart, Panel, Region, Series, TextTable, level
from tris_hw.results.base import entries_with, number
from tris_hw.runs.folder import RunRecord


@dataclass(frozen=True)
class Round:
    """The figures measured in one round of refining. None stands for what is not known.

    Round 0 is the table before any correction. A leak or a distortion that is lost in the noise
    reads as its uncertainty.
    """

    round: int
    best_so_far: bool
    requirements_met: bool | None
    feed_power_dbm: float
    user_sinr_db: list[float | None]
    leak_db: list[float | None]
    """The power of all other streams at each user, over that of its own."""
    distortion_db: list[float | None]
    """The power of the distortion at each user, over that of its own stream."""
    power_dbm: dict[str, float | None]
    """The total power at each target and each avoided place, by its name."""

    @classmethod
    def of(cls, index: int, plan: Plan, levels: Levels, *, best_so_far: bool) -> Self:
        scene, powers_w, sigmas_w = plan.setup.scene, levels.powers_w, levels.sigmas_w
        measured = performance(scene, levels.absolute_w, None, sigmas_w=sigmas_w)
        users, streams = range(len(scene.users)), range(len(plan.streams))

        def over_own_db(user: int, columns: list[int]) -> float | None:
            power_w = np.maximum(
                powers_w[user, columns].sum(), np.linalg.norm(sigmas_w[user, columns])
            )
            own_w = np.maximum(powers_w[user, user], sigmas_w[user, user])
            return none_if_nan(to_db(power_w / own_w)) if columns else None

        return cls(
            round=index,
            best_so_far=best_so_far,
            requirements_met=judge(plan.setup, levels, plan.predicted).met,
            feed_power_dbm=to_dbm(plan.feed_power_w),
            user_sinr_db=measured.user_sinr_db,
            leak_db=[over_own_db(k, [j for j in streams if j != k]) for k in users],
            distortion_db=[over_own_db(k, [-1]) for k in users],
            power_dbm=measured.power_dbm,
        )


def journal_rounds(run: RunRecord) -> list[Round]:
    entries = entries_with(run.journal, "refine_round")
    return [Round(**{key.name: entry[key.name] for key in fields(Round)}) for entry in entries]


def kept_round(rounds: Sequence[Round]) -> int:
    return max(each.round for each in rounds if each.best_so_far)


def rounds_table(rounds: Sequence[Round]) -> TextTable:
    """Tabulate the figures of a refinement, with a column for each round."""
    verdicts = {True: "met", False: "MISSED", None: "-"}
    rows = [["requirements", *(verdicts[each.requirements_met] for each in rounds)]]
    rows.append(["feed power (dBm)", *(number(each.feed_power_dbm) for each in rounds)])
    for name in rounds[0].power_dbm:
        rows.append([f"{name} (dBm)", *(number(each.power_dbm[name]) for each in rounds)])
    for k in range(len(rounds[0].user_sinr_db)):
        user = f"user {k + 1}"
        rows += [
            [f"{user} SINR (dB)", *(number(each.user_sinr_db[k]) for each in rounds)],
            [f"{user} leak (dB)", *(number(each.leak_db[k], 1) for each in rounds)],
            [f"{user} distortion (dB)", *(number(each.distortion_db[k], 1) for each in rounds)],
        ]
    kept = kept_round(rounds)
    header = [f"round {each.round}{', kept' * (each.round == kept)}" for each in rounds]
    return TextTable(["measured", *header], rows)


def rounds_charts(
    rounds: Sequence[Round], required: Mapping[str, Any], label: str, first: Performance | None
) -> Iterator[Chart]:
    """Chart each round beside the limits and any `first` prediction, if a figure is known."""
    if not rounds:
        return
    users = [f"user {k + 1}" for k in range(len(rounds[0].user_sinr_db))]
    areas = list(rounds[0].power_dbm)
    x, kept, names = [r.round for r in rounds], kept_round(rounds), [*users, *areas]
    limits = dict(zip(users, required.get("user_sinr_db", []), strict=False))
    limits |= required.get("min_power_dbm", {}) | required.get("max_power_dbm", {})
    predicted = dict(zip(users, first.user_sinr_db, strict=True)) | first.power_dbm if first else {}
    marks = {("required", "dashed"): limits, ("first prediction", "dotted"): predicted}
    best, panels = Region("the best round", (kept - 0.2, kept + 0.2)), []
    for axis, places, rows, levels in (
        (Axis("SINR", "dB"), users, [r.user_sinr_db for r in rounds], marks),
        (Axis("leak from other streams", "dB"), users, [r.leak_db for r in rounds], {}),
        (Axis("power", "dBm"), areas, [[*r.power_dbm.values()] for r in rounds], marks),
    ):
        series = []
        for name, values in zip(places, np.array(rows, dtype=float).T, strict=True):
            series.append(Series(name, x, values, names.index(name), source=label, marker="dot"))
            series += [
                level(name, best.x + tuple(x), y, names.index(name), source=source, line=line)
                for (source, line), by_place in levels.items()
                if (y := by_place.get(name)) is not None
            ]
        if np.isfinite(np.array(rows, dtype=float)).any():
            panels.append(
                Panel(Axis("round", ticks=x), axis, series, regions=[best], height_in=2.4)
            )
    if panels:
        caption = "Round 0 is the table before any correction. The best round is the one kept."
        yield Chart("Refinement", "Each round", panels, caption, columns=len(panels), file="rounds")
