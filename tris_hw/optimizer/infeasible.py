"""Explaining a problem on which the search found nothing: what binds, and how far it can go."""

import math
from dataclasses import replace

import numpy as np

from tris_hw.errors import Infeasible, TrisError
from tris_hw.model.arrays import Bools
from tris_hw.optimizer.design import Design, evaluate
from tris_hw.optimizer.fast.feasibility import stretch
from tris_hw.optimizer.fast.path import Path
from tris_hw.optimizer.fast.starts import carriers, cold_start
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.scaled import Scaled

_PROOF_MUS = (1e-5, 1e-6, 1e-7, 1e-8)  # a lower one gives sharper multipliers, but noisier ones


def last_resort(problem: Problem, scaled: Scaled) -> Design:
    """Push one requirement as far as it goes with the other kept.

    That gives a design where the requirements can only just be met. Otherwise it raises
    `Infeasible`, which names the target gain if the least rates alone can be met.
    """
    target = np.arange(len(scaled.required)) >= scaled.users
    users = ~target & (scaled.required > 0)
    nobody = np.zeros_like(target)
    most_gain = _furthest(problem, scaled, target, users)
    if most_gain and most_gain.feasible:
        return most_gain
    # Where there are local optima, either way may find what the other misses.
    design = _furthest(problem, scaled, users, target)
    if design and design.feasible:
        return design
    if most_gain:
        raise _gain_error(problem, most_gain, is_proven_infeasible(scaled))
    if design:
        condition = "With the target gain kept, " if target.any() else ""
    else:
        alone = _furthest(problem, scaled, target, nobody)
        design = _furthest(problem, scaled, users, nobody)
        if alone is None or design is None:
            raise TrisError(
                "The solver could not start on this problem. Check that the channels and powers "
                "are in SI units; if they are, please report it."
            )
        condition = (
            f"The target gain is out of reach too: {_power(alone.target_gain_w, down=True)} is "
            "attainable with no users. With no target, "
        )
    raise _rate_error(problem, design, is_proven_infeasible(scaled), condition)


def is_proven_infeasible(scaled: Scaled) -> bool:
    """Whether a certificate shows that no beams meet the requirements.

    It is sought for an easier problem: mean limits, and one known channel from each error ball.
    With multipliers m >= 0, the requirements add up to sum_j w_j^H A_j w_j >= sum m. If every
    A_j <= kappa diag(d), the unit limits cap the left side at kappa * sum d limit^2. Any m and d
    that put the cap below sum m are a proof, however they were found.
    """
    if (scaled.required >= scaled.capacities()).any():
        return True
    shrink = 1 - scaled.radii / np.linalg.norm(scaled.channels, axis=1)
    channels = scaled.channels * shrink[:, None]
    easier = replace(scaled, channels=channels, radii=0 * scaled.radii, crest_factor=None)
    asked = scaled.required > 0
    start = cold_start(easier, carriers(easier)[0])
    path = stretch(easier, start, asked, np.zeros_like(asked), _PROOF_MUS[0])
    return path is not None and any(_is_certificate(easier, path.run(mu)) for mu in _PROOF_MUS)


def _is_certificate(scaled: Scaled, path: Path) -> bool:
    asked, channels = scaled.required > 0, scaled.channels
    count, prices = len(asked), path.multipliers()
    is_user = np.arange(count) < scaled.users
    m = asked * prices[:count] * np.exp(-path.point.log_powers[0])
    m *= np.where(is_user, np.expm1(np.maximum(path.point.rates, 0)), 1)
    d = prices[count:] * path.merit.unit_shares

    triangle = np.linalg.qr(channels.T / np.sqrt(d)[:, None]).R
    own = np.divide(m, -np.expm1(-scaled.required), out=np.zeros(count), where=asked & is_user)
    forms = np.where(is_user, -m, m) + np.vstack([np.diag(own), np.zeros(count)])
    values = np.linalg.eigvalsh((triangle * forms[:, None, :]) @ triangle.conj().T)
    rounding = 1e-14 * np.abs(forms).max(0) @ np.sum(np.abs(triangle) ** 2, axis=0)
    return bool((max(values.max(), 0) + rounding) * (d @ scaled.limits**2) < m.sum())


def _furthest(problem: Problem, scaled: Scaled, raised: Bools, kept: Bools) -> Design | None:
    if not raised.any():
        return None
    starts = [cold_start(scaled, carrier) for carrier in carriers(scaled)]
    chosen = starts[:1] if scaled.is_convex_at_fixed_rates else starts
    paths = [path for w in chosen if (path := stretch(scaled, w, raised, kept))]
    if not paths:
        return None
    best = min(paths, key=lambda path: path.point.cost)
    return evaluate(problem, *scaled.to_watts(best.point.beams))


def _gain_error(problem: Problem, design: Design, proven: bool) -> Infeasible:
    required, attainable = problem.min_target_gain_w, design.target_gain_w
    return Infeasible(
        f"min_target_gain_w: {_power(required)} {_verdict(proven)}. With the least rates kept, "
        f"{_power(attainable, down=True)} is attainable. Ask for less, or allow more power.",
        "min_target_gain_w",
        required,
        attainable,
        proven,
    )


def _rate_error(problem: Problem, design: Design, proven: bool, condition: str) -> Infeasible:
    user = int(np.argmax(problem.min_rate))
    required = float(problem.min_rate[user])
    attainable = required * (1 + design.margins["min_rate"])
    alike = bool(np.all(problem.min_rate == required))
    whom = "every user" if alike else f"user {user}, if the others' fall in proportion"
    return Infeasible(
        f"min_rate: {required:.4g} bit/s/Hz {_verdict(proven)}. {condition}"
        f"{_rounded_down(attainable):.4g} bit/s/Hz is attainable for {whom}. "
        "Ask for less, allow more power, or move the users apart.",
        "min_rate",
        required,
        attainable,
        proven,
        None if alike else user,
    )


def _verdict(proven: bool) -> str:
    if proven:
        return "cannot be met (proven)"
    return "was not met by any design found (not proven impossible)"


def _rounded_down(value: float) -> float:
    """To four digits, so that asking for the printed figure succeeds."""
    if value <= 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return math.floor(value / step) * step


def _power(watts: float, down: bool = False) -> str:
    if watts <= 0:
        return "0 W"
    dbm = 10 * math.log10(watts) + 30
    if down:
        watts, dbm = _rounded_down(watts), math.floor(100 * dbm) / 100
    return f"{watts:.4g} W ({dbm:.2f} dBm)"
