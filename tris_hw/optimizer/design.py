"""A design, and its figures under the original constraints. No solver code finds those."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.optimality import Certificate, Proof
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.worst_case import stack_beams, worst_case

TOLERANCE = 1e-6
"""The relative shortfall up to which a constraint counts as met."""


class _BoundOnFirstUse:
    """Supplies the field `ee_upper_bound` of a design that was made without it."""

    _proof: Proof | None

    @cached_property
    def ee_upper_bound(self) -> float:
        assert self._proof is not None
        return self._proof.ee_upper_bound


@dataclass(frozen=True, eq=False)
class Design(_BoundOnFirstUse):
    """Beams and what they achieve, in the worst case where the problem has error radii.

    Attributes:
        w_comm: (N, K) in sqrt(W), one beam for each user.
        w_sense: (N, r) in sqrt(W), with r >= 0.
        energy_efficiency: sum rate over consumed power, in bit/J/Hz.
        rates: (K,) bit/s/Hz.
        sinr: (K,) linear.
        target_gain_w: power that reaches the target; 0 if there is none, and (T,) if the
            problem's `h_target` is (T, N).
        consumed_power_w: the denominator of the efficiency.
        feed_power_w: the least feed power that makes these beams; None in the mean-power form.
        margins: by `Problem` field, the least relative room left; negative where violated.
            A requirement of 0 has no entry.
        ee_upper_bound: no design that meets the requirements is more efficient than this.
            It is worked out on first use, which may take a few seconds.
        history: the best efficiency after each iteration.
        method: what made the beams.
        avoid_w: (A,) power that reaches each place to avoid.
    """

    w_comm: Complex
    w_sense: Complex
    energy_efficiency: float
    rates: Real
    sinr: Real
    target_gain_w: float | Any
    consumed_power_w: float
    feed_power_w: float | None
    margins: dict[str, float]
    ee_upper_bound: float = field()
    history: tuple[float, ...]
    method: str
    avoid_w: Real = field(default_factory=lambda: np.zeros(0))
    _proof: Proof | None = field(default=None, repr=False)

    @property
    def certificate(self) -> Certificate | None:
        """The multipliers that prove the bound, in the mean-power form with known channels.

        None in the other forms, and where a simpler bound is lower.
        """
        return None if self._proof is None else self._proof.certificate

    @property
    def feasible(self) -> bool:
        """Whether every constraint is met, to one part in a million."""
        return min(self.margins.values()) >= -TOLERANCE


def evaluate(problem: Problem, w_comm: ArrayLike, w_sense: ArrayLike | None = None) -> Design:
    """Find what the beams `w_comm` (N, K) and `w_sense` (N, r), in sqrt(W), give on `problem`.

    A violation shows in the margins.
    """
    w = stack_beams(problem, w_comm, w_sense)
    users = len(problem.h_users)
    worst = worst_case(problem, w[:, :users], w[:, users:])
    rates = np.log1p(worst.sinr) / np.log(2)
    load = unit_load(problem, w)
    feed_power_w = None if problem.max_feed_power_w is None else load * problem.max_feed_power_w
    paid_w = float(np.vdot(w, w).real) if feed_power_w is None else feed_power_w
    consumed_w = problem.inefficiency * paid_w + problem.circuit_power_w
    efficiency = float(rates.sum() / consumed_w)

    margins = {"unit_power_w": 1 - load}
    asked = problem.min_rate > 0
    if asked.any():
        margins["min_rate"] = float(np.min(rates[asked] / problem.min_rate[asked]) - 1)
    least_w = problem.targets.power_w
    if least_w.any():
        gains_w = np.atleast_1d(worst.target_gain_w)[least_w > 0]
        margins["min_target_gain_w"] = float(np.min(gains_w / least_w[least_w > 0]) - 1)
    if len(worst.avoid_w):
        margins["max_avoid_w"] = float(1 - np.max(worst.avoid_w / problem.avoided.power_w))
    design = Design(
        w_comm=w[:, :users],
        w_sense=w[:, users:],
        energy_efficiency=efficiency,
        rates=rates,
        sinr=worst.sinr,
        target_gain_w=worst.target_gain_w,
        consumed_power_w=consumed_w,
        feed_power_w=feed_power_w,
        margins=margins,
        ee_upper_bound=np.nan,
        history=(efficiency,),
        method="given",
        avoid_w=worst.avoid_w,
        _proof=Proof(problem),
    )
    del vars(design)["ee_upper_bound"]
    return design


def amended(design: Design, **changes: Any) -> Design:
    """Return a changed copy. Unlike `dataclasses.replace`, this does not work out the bound."""
    other = copy(design)
    vars(other).update(changes)
    return other


def unit_load(problem: Problem, w: Complex) -> float:
    """Return the busiest unit's mean or peak power over its limit, for all beams `w`."""
    size = np.abs(w)
    if problem.max_feed_power_w is None:
        power = np.sum(size**2, axis=1)
    else:
        users = len(problem.h_users)
        power = (problem.crest_factor * size[:, :users].sum(1) + size[:, users:].sum(1)) ** 2
    lit = problem.unit_power_w > 0
    return np.inf if power[~lit].any() else float(np.max(power[lit] / problem.unit_power_w[lit]))


def scaled_to_fit(peak_problem: Problem, design: Design) -> Design:
    """Scale a mean-power `design` down, if need be, until a passive surface can make its peaks.

    `peak_problem` is the peak-limited form. The result may well miss its requirements; the
    margins say so.
    """
    if peak_problem.max_feed_power_w is None:
        raise InputError(
            "peak_problem: it has no max_feed_power_w, so there is no peak limit to fit. "
            "Give the peak-limited form of the problem."
        )
    load = unit_load(peak_problem, stack_beams(peak_problem, design.w_comm, design.w_sense))
    scale = 1 / np.sqrt(max(load, 1.0))
    fitted = evaluate(peak_problem, scale * design.w_comm, scale * design.w_sense)
    return amended(fitted, method=f"{design.method}, scaled to fit")
