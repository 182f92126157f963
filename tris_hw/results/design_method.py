"""Says in a result how its beams were designed."""

from dataclasses import dataclass
from typing import Self

from tris_hw.model.setup import BASELINES
from tris_hw.planning.margin import MarginCost
from tris_hw.planning.plan import Plan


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

    @classmethod
    def of(cls, plan: Plan, margin_cost: MarginCost | None = None) -> Self:
        setup, designed = plan.setup, plan.origin != "given beams"
        return cls(
            method=setup.design.method if designed else None,
            active_units=int(setup.active_units.sum()),
            units=setup.board.units,
            margin=setup.design.margin if designed and plan.channels.measured else None,
            margin_cost=margin_cost,
        )

    @property
    def is_baseline(self) -> bool:
        return self.method in BASELINES

    def lines(self) -> list[str]:
        """Describe whatever differs from the optimal design for the whole surface."""
        lines = []
        if self.method not in (None, "optimal"):
            lines.append(f"Design: {self.method}{', a baseline' * self.is_baseline}.")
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
