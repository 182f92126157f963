"""Proof that no beams meet the requirements.

It is sought for an easier problem: mean limits, and one known channel from each error ball.
With multipliers m >= 0, the requirements add up to sum_j w_j^H A_j w_j >= sum m, in
which those of the places to avoid count as negative. If every
A_j <= kappa diag(d), the unit limits cap the left side at kappa * sum d limit^2. Any m and d
that put the cap below sum m are a proof, however they were found.
"""

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.fast.feasibility import Route, stretch
from tris_hw.optimizer.fast.starts import cold_start, ways_to_light
from tris_hw.optimizer.scaled import Scaled

_MUS = (1e-5, 1e-6, 1e-7, 1e-8)  # a lower one gives sharper multipliers, but noisier ones
_POLISH_STEPS = 400


def is_proven_infeasible(scaled: Scaled) -> bool:
    if (scaled.required > (1 + 1e-12) * scaled.capacities()).any():
        return True
    easier = scaled.relaxed()
    path = None
    for path in stretch(easier, cold_start(easier, ways_to_light(easier)[0]), scaled.required > 0):
        if (path.point.rates >= easier.required).all():
            return False
        if _least_cap(easier, path, polish=False) < 1:
            return True
    return path is not None and any(
        _least_cap(easier, path.run(mu), polish=not scaled.has_many_targets) < 1 for mu in _MUS
    )


def _least_cap(scaled: Scaled, path: Route, polish: bool) -> float:
    """Return the cap over sum m, from the path's multipliers. Under 1, it is a proof."""
    asked = scaled.required != 0
    count, (prices, d) = len(asked), path.multipliers()
    is_user, signs = scaled.is_user, np.where(scaled.is_avoided, -1, 1)
    heard = np.sum(np.abs(scaled.channels.conj() @ path.point.beams) ** 2, axis=1)
    first = asked * prices / (1 + heard)
    first *= np.where(is_user, np.expm1(np.maximum(path.point.rates, 0)), 1)
    d = np.maximum(d, 1e-9 * d.max() + 1e-100)
    triangle = np.linalg.qr(scaled.channels.T / np.sqrt(d)[:, None]).R

    def cap(log_factors: Real) -> float:
        m = first * np.exp(log_factors)
        own = np.divide(m, -np.expm1(-scaled.required), out=np.zeros(count), where=asked & is_user)
        forms = np.where(scaled.is_target, m, -m) + np.vstack([np.diag(own), np.zeros(count)])
        values = np.linalg.eigvalsh((triangle * forms[:, None, :]) @ triangle.conj().T)
        rounding = 1e-14 * np.abs(forms).max(0) @ np.sum(np.abs(triangle) ** 2, axis=0)
        allowed = (max(values.max(), 0) + rounding) * (d @ scaled.limits**2) + m[signs < 0].sum()
        return float(allowed / m[signs > 0].sum())

    if not first[signs > 0].any():
        return np.inf
    if (unpolished := cap(np.zeros(count))) < 1 or not polish:
        return unpolished
    from scipy.optimize import minimize

    # The cap has a kink at the best m, so that a small error in m costs in proportion.
    simplex = np.vstack([np.zeros(count), -0.1 * np.eye(count)])
    options = {"initial_simplex": simplex, "maxfev": _POLISH_STEPS, "xatol": 1e-7, "fatol": 1e-7}
    bounds = [(-5, 5)] * count
    found = minimize(cap, simplex[0], method="Nelder-Mead", bounds=bounds, options=options)
    return float(found.fun)
