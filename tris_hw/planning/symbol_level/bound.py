"""Bounds, by weak duality, the gain with which any switching table could send the joint symbols.

A unit's +1 harmonic is a sum over the slots of a weight times a state. So for any c, no table has
`Re(c^H x)` above the *support*: the sum, over units and slots, of the best state's term. That holds
whatever its edges and dwell times. Multipliers turn it into a bound, and need not be the best ones.
"""

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.planning.symbol_level.precoder import Precoder, real_dot
from tris_hw.tma.harmonics import slot_weights

_TARGET_PHASES = 32
_SCALES_TRIED = 1000


def largest_scales(precoder: Precoder, symbols: Complex, steps: int) -> tuple[Real, Complex]:
    """Bound the factor by which each joint symbol's gains could rise, with `|x_n| <= reach`.

    The factor is the least `sum |c_n|` over `Re(multipliers^H wanted)`, with `c = B^H multipliers`.
    Reweighted least squares comes down to it. Gives the (S,) factors and the multipliers.
    """
    rows, wanted, users = precoder.user_rows, precoder.wanted(symbols), len(precoder.gains)
    products = (rows.T[:, :, None] * rows.T.conj()[:, None]).reshape(precoder.units, -1)
    ridge = 1e-9 * np.eye(users)  # for users whom the surface cannot tell apart
    multipliers = np.linalg.solve(rows @ rows.conj().T + ridge, wanted.T).T
    for _ in range(steps):
        sizes = np.abs(multipliers @ rows.conj())
        weights = 1 / (1e-3 + sizes / sizes.mean(axis=1, keepdims=True))
        grams = (weights @ products).reshape(-1, users, users) + ridge
        multipliers = np.linalg.solve(grams, wanted[..., None])[..., 0]
    scales = np.abs(multipliers @ rows.conj()).sum(axis=1) / real_dot(multipliers, wanted)
    return scales, multipliers


def bound_for_users(precoder: Precoder, symbols: Complex, states: Complex, slots: int) -> float:
    """Give a factor on the gains above which no table reaches all of these joint symbols."""
    multipliers = largest_scales(precoder, symbols, steps=30)[1]
    support = _support(multipliers @ precoder.user_rows.conj(), states / precoder.reach, slots)
    return float(np.min(support / real_dot(multipliers, precoder.wanted(symbols))))


def bound_with_target(
    precoder: Precoder, symbols: Complex, states: Complex, slots: int, least: float, above: float
) -> float:
    """Lower the factor `above` to one beyond which no table also gives the target its power.

    Args:
        symbols: all joint symbols, but for quarter turns.
        least: the target's least mean power, for a feed of 1 W.
    """
    turns = np.exp(2j * np.pi * np.arange(_TARGET_PHASES) / _TARGET_PHASES)
    wanted, scales = precoder.wanted(symbols), np.linspace(1, above, _SCALES_TRIED)
    # Each phase bounds one projection of the target's field, by a straight line in the factor.
    most = np.zeros((len(scales), len(symbols)))
    for turn in turns:
        multipliers, c = precoder.leanings(wanted, np.full(len(wanted), turn))
        support = _support(c, states / precoder.reach, slots)
        most = np.maximum(most, support - np.outer(scales, real_dot(multipliers, wanted)))
    most *= precoder.reach * precoder.target_scale / precoder.target_weight
    powers = np.mean((most / np.cos(np.pi / _TARGET_PHASES)) ** 2, axis=1)
    last_possible = int(np.max(np.flatnonzero(powers >= least), initial=0))
    return float(scales[min(last_possible + 1, len(scales) - 1)])


def _support(c: Complex, states: Complex, slots: int) -> Real:
    """Give the (S,) largest `Re(c^H x)` of any table."""
    total = np.zeros(len(c))
    for weight in slot_weights(slots, 1):
        total += np.max([(c.conj() * (weight * state)).real for state in states], axis=0).sum(
            axis=1
        )
    return total
