"""The rounds of a refinement, as figures, a table and a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.planning.performance import Performance, none_if_nan, performance
from tris_hw.planning.plan import Plan
from tris_hw.planning.verdict import Levels, judge
from tris_hw.report import traces
from tris_hw.report.page import TextTable
from tris_hw.results.base import Picture, number


@dataclass(frozen=True)
class Round:
    """What one table measured. None stands for what is not known.

    Round 0 is the table before any correction. A leak or a distortion that is lost in the noise
    reads as its uncertainty.
    """

    round: int
    best_so_far: bool
    requirements_met: bool | None
    feed_power_dbm: float
    user_sinr_db: list[float | None]
    leak_db: list[float | None]
    """At each user, all other streams over its own."""
    distortion_db: list[float | None]
    """At each user, over its own stream."""
    power_dbm: dict[str, float | None]
    """At each target and each avoided place, by its name."""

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


def kept_round(rounds: Sequence[Round]) -> int:
    return max(each.round for each in rounds if each.best_so_far)


def rounds_table(rounds: Sequence[Round]) -> TextTable:
    """One column a round."""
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


def rounds_picture(rounds: Sequence[Round], first: Performance, label: str) -> Picture | None:
    """None if a receiver with no scale left nothing to draw."""
    users = {f"user {k + 1}": k for k in range(len(first.user_sinr_db))}
    panels: dict[str, dict[str, tuple[list[float | None], float | None]]] = {
        "SINR (dB)": {
            name: ([each.user_sinr_db[k] for each in rounds], first.user_sinr_db[k])
            for name, k in users.items()
        },
        "leak from other streams (dB)": {
            name: ([each.leak_db[k] for each in rounds], None) for name, k in users.items()
        },
        "power (dBm)": {
            name: ([each.power_dbm[name] for each in rounds], level)
            for name, level in first.power_dbm.items()
        },
    }
    known = {
        quantity: curves
        for quantity, curves in panels.items()
        if any(value is not None for values, _ in curves.values() for value in values)
    }
    if not known:
        return None
    figure = traces.rounds_plot(f"Each round, {label}", known, kept_round(rounds))
    caption = "Dashes are the first prediction. The shaded round is the table that was kept."
    return Picture("Refinement", figure, caption, "rounds.png")
