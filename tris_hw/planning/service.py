"""Predicts the rates, target gains and power of a track, counting the time spent in dwells."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.setup import Setup
from tris_hw.planning.performance import sinr
from tris_hw.planning.plan import Plan
from tris_hw.tma.frame import Frame


@dataclass(frozen=True, eq=False)
class Service:
    """The target gains, rates and consumed power that one table gives while it plays."""

    gains_w: Real
    """(targets,) the power at each target, with the tracked one first."""
    rates: Real
    """(users,) each user's spectral efficiency, in bit/s/Hz."""
    drawn_w: float
    sensing: bool = False

    @classmethod
    def of(cls, plan: Plan) -> "Service":
        scene, powers_w = plan.setup.scene, plan.place_powers_w()
        gains_w = powers_w[[scene.row(target.name) for target in scene.targets]].sum(axis=1)
        rates = np.log2(1 + sinr(scene, powers_w))
        return cls(gains_w, rates, plan.consumed_w)

    @classmethod
    def of_codes(cls, setup: Setup, frame: Frame, gains_w: Real) -> "Service":
        drawn_w = setup.power.consumed_w(setup.horn.max_power_w, frame.edges_per_s())
        return cls(gains_w, np.zeros(len(setup.scene.users)), drawn_w, sensing=True)

    def shared_with(self, other: "Service", share: float) -> "Service":
        """Average with another table's service, which plays for that share of the time."""
        return Service(
            self.gains_w + share * (other.gains_w - self.gains_w),
            self.rates + share * (other.rates - self.rates),
            self.drawn_w + share * (other.drawn_w - self.drawn_w),
        )

    @property
    def energy_efficiency(self) -> float | None:
        return float(self.rates.sum() / self.drawn_w) if len(self.rates) else None

    def lights_targets(self, setup: Setup) -> bool:
        least_w = [target.min_gain_w for target in setup.scene.targets]
        return bool(np.all(setup.requirements.tolerance * self.gains_w >= least_w))

    def serves_users(self, setup: Setup) -> bool:
        least = [user.min_sinr for user in setup.scene.users]
        return bool(np.all(setup.requirements.tolerance * (2**self.rates - 1) >= least))


class Ledger:
    """Keeps the time averages of a track of any length, in a fixed amount of memory.

    Attributes:
        mean: over all of `total_s`.
        tracked_s: the time with a target.
        met_s: the part of that in which the requirements were met.
    """

    def __init__(self, first: Service) -> None:
        self.mean = first
        self.total_s = self.sensing_s = self.tracked_s = self.met_s = 0.0
        self.target_j = 0.0

    def add(self, service: Service, duration_s: float, tracked: bool, met: bool) -> None:
        if duration_s <= 0:
            return
        self.total_s += duration_s
        self.mean = self.mean.shared_with(service, duration_s / self.total_s)
        self.sensing_s += duration_s * service.sensing
        self.tracked_s += duration_s * tracked
        self.met_s += duration_s * (tracked and met)
        self.target_j += duration_s * tracked * float(service.gains_w[0])

    @property
    def target_gain_w(self) -> float | None:
        """The target's gain, averaged over the time in which there was a target."""
        return self.target_j / self.tracked_s if self.tracked_s else None
