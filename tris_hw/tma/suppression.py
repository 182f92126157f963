"""Chooses the switching sequences so that the unwanted harmonics cancel at some places too."""

import numpy as np

from tris_hw.model.arrays import Complex, Ints
from tris_hw.tma.codebook import Codebook

_CANDIDATES = 96  # points round a unit's wanted one
_SWEEPS = 14
_SYMBOLS_AT_ONCE = 64
_AIM = 0.8  # of the limit
_MU = 0.01  # as in the joint mapping's later sweeps
# Weights of an unwanted harmonic, against 1 for an error of the wanted one.
_FIRST_PRICE, _MOST_PRICE, _PRICE_STEP = 0.002, 0.3, 2.0


def other_orders(slots: int) -> Ints:
    """List every harmonic but +1 that can be the strongest unwanted one.

    Harmonics `slots` apart stand in a fixed ratio, with the one nearer the carrier the stronger.
    So `1 - slots` is always there, `(slots - 1)^2` times weaker than +1 and in the same beam.
    """
    return np.setdiff1d([*range(-(slots // 2), slots // 2 + 1), 1 - slots], [1])


def suppress_harmonics(
    book: Codebook, states: Complex, x: Complex, transfers: Complex, guarded: int, limit: float
) -> Ints:
    """Choose state indices (symbols, slots, N), for each symbol independently of the others.

    Args:
        x: (symbols, N) wanted +1 harmonics.
        transfers: (P, N) to the places at which the errors of +1 shall cancel.
        guarded: how many of those places, from the first, are to be spared the other harmonics.
        limit: the power there of each other harmonic, over that of +1. It is tried for, not held.
    """
    orders = other_orders(book.slots)
    orders = np.append(1, orders[orders != 1 - book.slots])
    table = book.harmonics(states, orders)
    rows = transfers / np.linalg.norm(transfers, axis=1, keepdims=True)
    distinct, back = np.unique(x.round(12), axis=0, return_inverse=True)
    blocks = np.array_split(distinct, 1 + len(distinct) // _SYMBOLS_AT_ONCE)
    chosen = np.concatenate([_descend(book, table, each, rows, guarded, limit) for each in blocks])
    return book.sequences(chosen[back.ravel()])


def _descend(
    book: Codebook, table: Complex, x: Complex, rows: Complex, guarded: int, limit: float
) -> Ints:
    """Run coordinate descent on the weighted power of every harmonic's error at every place.

    A harmonic's price at a place rises for as long as it is over the limit there.
    `table` is (points, harmonics), with +1 first.
    """
    candidates, symbols = book.neighbours(x, _CANDIDATES), np.arange(len(x))
    chosen, wanted = candidates[..., 0].copy(), x @ rows.T
    errors = np.einsum("pn,snh->sph", rows, table[chosen])
    errors[..., 0] -= wanted
    prices = np.zeros(errors.shape)
    prices[..., 0] = 1
    strength = np.abs(rows) ** 2
    mu = _MU * strength.sum(axis=0).mean()
    units = [n for n in np.argsort(-strength.sum(axis=0), kind="stable") if strength[:, n].any()]
    for sweep in range(_SWEEPS):
        over = np.abs(errors) ** 2 > _AIM * limit * np.abs(wanted[..., None]) ** 2
        over[:, guarded:] = over[..., 0] = False
        prices[over] = np.clip(_PRICE_STEP * prices[over], _FIRST_PRICE, _MOST_PRICE)
        # Early on every unit takes a little of the error, before any takes much.
        stiffness = mu * max(30 * 0.5**sweep, 1)
        priced = np.flatnonzero(prices.any(axis=(0, 1)))
        values, price = table[:, priced], prices[..., priced]
        for n in units:
            errors -= rows[:, n, None] * table[chosen[:, n], None]
            squares = strength[:, n] @ price
            pulls = rows[:, n].conj() @ (price * errors[..., priced])
            squares[:, 0] += stiffness
            pulls[:, 0] -= stiffness * x[:, n]
            tried = values[candidates[:, n]]
            costs = (tried.conj() * (squares[:, None] * tried + 2 * pulls[:, None])).real.sum(-1)
            chosen[:, n] = candidates[symbols, n, costs.argmin(axis=1)]
            errors += rows[:, n, None] * table[chosen[:, n], None]
    return chosen
