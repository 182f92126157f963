"""What it costs to design for the worst case within a calibration's error radii."""

from dataclasses import dataclass

import numpy as np

from tris_hw.dsp.qam import QPSK
from tris_hw.errors import Infeasible
from tris_hw.model.decibels import to_db
from tris_hw.model.progress import Progress
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan


@dataclass(frozen=True)
class MarginCost:
    """The predicted figures of a plan with its margin, against those of the plan with none."""

    efficiency_share: float | None
    """The share of the energy efficiency that is lost. None if there are no users."""
    sinr_db: float | None
    """The SINR that is lost, as a mean over the users."""
    feed_power_db: float
    """The further feed power that is spent."""


def margin_cost(plan: Plan, progress: Progress) -> MarginCost | None:
    """Design again with no margin, and compare. Give None if the plan was not designed with one."""
    level, channels = plan.symbol_level, plan.channels
    is_designed = plan.origin == "optimiser" and (plan.design or (level and level.bound_db))
    if not (is_designed and channels.has_margin) or plan.setup.design.is_baseline:
        return None
    constellation = level.constellation if level else QPSK
    try:
        trusting = make_plan(channels.with_design(margin="none"), progress, constellation)
    except Infeasible:
        return None
    kept, free = plan.predicted, trusting.predicted
    feed_power_db = to_db(plan.feed_power_w / trusting.feed_power_w)
    if not (kept.energy_efficiency and free.energy_efficiency):
        return MarginCost(None, None, feed_power_db)
    # Taken from the rates, so that a user who is switched off in both does not count.
    lost_bits = np.mean(np.array(free.user_rate, float) - np.array(kept.user_rate, float))
    lost_share = 1 - kept.energy_efficiency / free.energy_efficiency
    return MarginCost(lost_share, to_db(2**lost_bits), feed_power_db)
