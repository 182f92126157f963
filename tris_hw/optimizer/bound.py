"""A simple upper bound on the energy efficiency, from dropping most of the interference."""

from functools import lru_cache

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.scaled import Scaled

_PRICES = 48
_BUDGETS = 256


@lru_cache(maxsize=1)
def scaled_bound(scaled: Scaled) -> float:
    """Return an upper bound on the efficiency, in nats per circuit power.

    The users share one budget. For any price on it, weak duality bounds the sum rate by
    surplus(price) + price * budget. So the grids below cost tightness, never validity.
    """
    if not scaled.users:
        return 0.0
    bound = _peak_bound(scaled) if scaled.peak_limited else _mean_bound(scaled)
    if scaled.users > 1 and scaled.radii[: scaled.users].any():
        bound = min(bound, _leakage_bound(scaled))
    if scaled.users > len(scaled.limits):
        bound = min(bound, _crowded_bound(scaled.relaxed()))
    return (1 + 1e-9) * bound


def _crowded_bound(scaled: Scaled) -> float:
    """N units carry at most N streams. By the capacity of the broadcast channel, the power P
    gives all users together at most N log(1 + P g / N), where g is the largest gain.
    """
    units, gain = len(scaled.limits), np.max(scaled.norms[: scaled.users]) ** 2
    powers = np.geomspace(1e-5 * min(units, 1 / scaled.power_cost), units, 4 * _BUDGETS)
    # Between two grid points, take the rate of the upper and the consumption of the lower.
    rates = units * np.log1p(powers * gain / units)
    return float(np.max(rates / (1 + scaled.power_cost * np.append(0, powers[:-1]))))


def _leakage_bound(scaled: Scaled) -> float:
    """A channel error along another user's beam, of power p, lets in at least radius^2 p of it.

    Let the two strongest beams have the powers p1 >= p2. The strongest user then hears p2, and
    each other user hears p1 and has at most p2 itself. Each cell of a grid over (p1, p2) is given
    its best signal, and its least interference and consumption.
    """
    users, total = scaled.users, float(len(scaled.limits))
    norms = np.linalg.norm(scaled.channels[:users], axis=1)[:, None, None]
    radii, caps = scaled.radii[:users, None, None], scaled.best_amplitudes()[:users, None, None]
    # At a share s of the full feed power, a peak-limited surface radiates at most s * total.
    price = scaled.power_cost / (total if scaled.peak_limited else 1)
    edges = np.append(0, np.geomspace(1e-5 * min(total, 1 / price), total, _BUDGETS))
    second, first = np.triu_indices(_BUDGETS)
    low, high = edges[:-1], edges[1:]

    # (K, own power, interfering power)
    leaky = (norms + radii) ** 2 * high[:, None] / (1 + radii**2 * low)
    alone = np.minimum((norms - radii) ** 2 * high[:, None], caps**2)
    rates = np.log1p(np.minimum(leaky, alone))
    weak, strong = rates[:, second, first], rates[:, first, second]
    sums = weak.sum(0) + np.max(strong - weak, axis=0)
    paid = low[first] + low[second]
    return float(np.max((sums / (1 + price * paid))[paid <= total]))


def _mean_bound(scaled: Scaled) -> float:
    """Bound the mean-power form, where a beam of power p gives an SINR of at most gain * p."""
    users = scaled.users
    gains = (np.linalg.norm(scaled.channels, axis=1) - scaled.radii) ** 2
    most = scaled.best_amplitudes()[:users] ** 2 / gains[:users]
    least = np.minimum(np.expm1(np.minimum(scaled.required[:users], 700)) / gains[:users], most)
    total = float(len(scaled.limits))
    floor = min(max(least.sum(), np.max(1 / gains[scaled.is_target], initial=0)), total)

    # A ratio of two affine functions is largest at an end of the budget's range.
    ends = np.array([floor, total])
    low, high = np.log(1e-3 / (total + 1 / gains[:users].min())), np.log(gains[:users].max())
    for _ in range(4):
        log_prices = low + (high - low) * np.arange(_PRICES) / (_PRICES - 1)
        prices = np.exp(log_prices)[:, None]
        power = np.minimum(np.maximum(1 / prices - 1 / gains[:users], least), most)
        surplus = np.sum(np.log1p(gains[:users] * power) - prices * power, axis=1, keepdims=True)
        bounds = np.max((surplus + prices * ends) / (1 + scaled.power_cost * ends), axis=1)
        best = int(bounds.argmin())
        low, high = log_prices[max(best - 1, 0)], log_prices[min(best + 1, _PRICES - 1)]
    return float(bounds[best])


def _peak_bound(scaled: Scaled) -> float:
    """Bound the peak-limited form, where each unit's amplitude is shared out among the beams.

    User k gets a root SINR of at most x_k * best_k, where each x_k <= s and sum x_k <= s * overlap
    at the feed amplitude s <= 1.
    """
    best, least = (each[~scaled.is_avoided] for each in (scaled.best_amplitudes(), scaled.required))
    size = np.abs(scaled.channels[: scaled.users]) * scaled.limits
    overlap = np.sum(np.max(size / size.sum(1, keepdims=True), axis=0))
    floor = min(float(np.max(np.sqrt(np.expm1(np.minimum(least, 700))) / best)), 1.0)
    grid = np.geomspace(max(floor, 1e-3 * min(1, scaled.power_cost**-0.5)), 1, _BUDGETS)
    # Between two grid points, take the rate of the upper and the consumption of the lower.
    rates = _shared_rate(grid[:, None] * best[: scaled.users], overlap)
    return float(np.max(rates / (1 + scaled.power_cost * np.append(floor, grid[:-1]) ** 2)))


def _shared_rate(amplitudes: Real, overlap: float) -> Real:
    """Bound sum_k log(1 + (a_k x_k)^2) with x <= 1 and sum x <= overlap, for each row a (K,)."""
    a = amplitudes[:, None, :]
    alone = np.log1p(a**2)
    steps = np.geomspace(0.05, 2 * a.shape[2], _PRICES)[:, None]
    prices = steps * np.minimum(alone.max(2, keepdims=True), 2)
    # The only local maximum inside is the larger root of 2 a^2 x = price (1 + a^2 x^2).
    x = np.minimum((1 + np.sqrt(np.maximum(1 - (prices / a) ** 2, 0))) / prices, 1)
    surplus = np.maximum(np.maximum(np.log1p((a * x) ** 2) - prices * x, alone - prices), 0)
    dual = np.min(surplus.sum(2) + prices[:, :, 0] * overlap, axis=1)
    return np.asarray(np.minimum(dual, alone.sum((1, 2))))
