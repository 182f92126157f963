"""Says in a result how its beams were designed."""

from dataclasses import dataclass
from typing import Self

from tris_hw.model.setup import BASELINES
from tris_hw.planning.margin import MarginCost
from tris_hw.planning.plan import Plan

LINEAR_PART_ONLY = (
    "The pilots and the beam plots show only the linear part of a symbol-level plan. Its data "
    "sends more than that, towards the target and between the users."
)


@dataclass(frozen=True)
class DesignMethod:
    """The `design` settings that a plan was made with, and what its margin cost."""

    method: str | None
    """None for beams that the user gave."""
    active_units: int
    units: int
    margin: str | None
    """None without a calibration."""
    margin_cost: MarginCost | None = None
    gain_over_linear_db: float | None = None
    """The predicted signal power of a symbol-level plan, over that of the optimal linear one."""
    under_bound_db: float | None = None
    """The most that any table could add to the signal power of a symbol-level plan."""

    @classmethod
    def of(cls, plan: Plan, margin_cost: MarginCost | None = None) -> Self:
        setup, designed = plan.setup, plan.origin != "given beams"
        level = plan.symbol_level
        return cls(
            method=setup.design.method if designed else None,
            active_units=int(setup.active_units.sum()),
            units=setup.board.units,
            margin=setup.design.margin if designed and plan.channels.measured else None,
            margin_cost=margin_cost,
            gain_over_linear_db=level.gain_db if level else None,
            under_bound_db=level.bound_db if level else None,
        )

    @property
    def is_baseline(self) -> bool:
        return self.method in BASELINES

    def lines(self) -> list[str]:
        """Describe whatever differs from the optimal design for the whole surface."""
        lines = []
        if self.method not in (None, "optimal"):
            lines.append(f"Design: {self.method}{', a baseline' * self.is_baseline}.")
        if (gain_db := self.gain_over_linear_db) is not None:
            lines[-1] += (
                f" The users' signals are predicted {gain_db:+z.1f} dB over the linear plan's."
            )
        if self.under_bound_db is not None:
            lines[-1] += (
                " At these proportions and rotations, no table without interference is more than "
                f"{self.under_bound_db:.2f} dB stronger."
            )
        if self.method == "symbol-level":
            lines.append(LINEAR_PART_ONLY)
        if self.active_units < self.units:
            lines.append(f"Only {self.active_units} of the {self.units} units switch.")
        if self.margin == "none":
            lines.append("The design keeps no margin for the calibration's error.")
        if cost := self.margin_cost:
            lost = f"{cost.feed_power_db:z.1f} dB of feed power"
            if cost.efficiency_share is not None:
                share = 100 * cost.efficiency_share
                lost = f"{share:z.1f} % of the efficiency and {cost.sinr_db:z.1f} dB of SINR"
            lines.append(
                f"The margin for the calibration's error is predicted to cost {lost}. "
                "design.margin: none declines it."
            )
        return lines
