"""Finds the strongest precoder that reaches every joint symbol and serves the target."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tris_hw.dsp.qam import Constellation
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.decibels import from_db
from tris_hw.planning.symbol_level.bound import bound_for_users, bound_with_target, largest_scales
from tris_hw.planning.symbol_level.precoder import Precoder

MOST_BITS = 16
"""The most bits in a joint symbol. All joint symbols are screened, so each doubles the time."""

_SAMPLE = 256  # joint symbols, over which rotations and the target's mean power are judged
_HARDEST = 32
_ROTATIONS = 16
_HEADROOM = 0.994  # at the very limit the multipliers are infinite
_REACHED = 3e-3  # of the wanted symbol: an error of -50 dB
_TARGET_WEIGHTS = (0.0, 0.5, 1.5, 4.0, 15.0)
_LOWERED = (0.97, 0.93, 0.85, 0.7, 0.5, 0.3, 0.1)
_FINEST = 1.003
_TARGET_ROOM = from_db(0.02)
_ROUNDS = 4


def require_searchable(users: int, constellation: Constellation) -> None:
    if users * constellation.bits > MOST_BITS:
        raise InputError(
            f"symbol-level checks every joint symbol, so it takes at most "
            f"{MOST_BITS // constellation.bits} users of {constellation.label}, not {users}. "
            "Serve fewer, or use the optimal method."
        )


def joint_symbols(constellation: Constellation, users: int) -> Complex:
    """List the (S, users) joint symbols with user 1 in the first quadrant. The rest are turns."""
    points = constellation.points
    alphabets = [points[(points.real > 0) & (points.imag > 0)], *[points] * (users - 1)]
    return np.stack(np.meshgrid(*alphabets, indexing="ij"), axis=-1).reshape(-1, users)


class Search:
    """Scales the gains of `shape`, which gives their proportions.

    Attributes:
        sample: the joint symbols on which means are taken: all of them, unless they are too many.

    Args:
        rotate: also search the gains' phases. Each receiver finds its own phase, so they are free.
    """

    def __init__(self, shape: Precoder, constellation: Constellation, rotate: bool = True) -> None:
        every, rng = joint_symbols(constellation, len(shape.gains)), np.random.default_rng(0)
        self._is_exhaustive = len(every) <= _SAMPLE
        self.sample = every if self._is_exhaustive else rng.choice(every, _SAMPLE, replace=False)
        if rotate:
            shape = max(_rotations(shape, rng), key=self._sampled_scale)
        self._hardest = _hardest(shape, every)
        strongest = _scaled(shape, _HEADROOM * largest_scales(shape, self._hardest, 30)[0].min())
        for _ in range(20):
            if self._reaches_all(strongest):
                break
            strongest = _scaled(strongest, _HEADROOM)
        self._strongest = strongest

    def best(self, least: float, delivered: Callable[[Precoder], float]) -> Precoder:
        """Give the best precoder that serves the target, or else the one that comes nearest.

        Args:
            least: the target's least mean power, for a feed of 1 W; 0 if there is none.
            delivered: gives that power as it counts: after rounding, or in the worst case.
        """
        if not least:
            return self._strongest
        demand = least * _TARGET_ROOM
        for _ in range(_ROUNDS):
            found = self._meeting(demand)
            power, shortfall = (
                self._target_power(found),
                least / max(delivered(found), 1e-3 * least),
            )
            if shortfall <= 1 or power < demand:
                break
            demand = power * shortfall * _TARGET_ROOM
        return found

    def bound(self, found: Precoder, least: float, states: Complex, slots: int) -> float:
        """Give a factor on the found gains that no table of so many slots can exceed."""
        factor = bound_for_users(found, self._hardest, states, slots)
        # A sample's mean proves nothing, and without quarter turns these symbols are a sample.
        target_binds = np.any(found.gains != self._strongest.gains)
        if target_binds and self._is_exhaustive and slots % 4 == 0:
            return bound_with_target(found, self.sample, states, slots, least, factor)
        return factor

    def _meeting(self, demand: float) -> Precoder:
        """Lean towards the target as little as will do, and only then lower the users' gains."""
        for weight in _TARGET_WEIGHTS:
            leaning = replace(self._strongest, target_weight=weight)
            if self._target_power(leaning) >= demand:
                return leaning
        powers, high = {}, 1.0
        for low in _LOWERED:
            powers[low] = self._target_power(_scaled(leaning, low))
            if powers[low] >= demand:
                break
            high = low
        else:
            return _scaled(leaning, max(powers, key=powers.__getitem__))
        while high / low > _FINEST:
            middle = (low + high) / 2
            is_met = self._target_power(_scaled(leaning, middle)) >= demand
            low, high = (middle, high) if is_met else (low, middle)
        return _scaled(leaning, low)

    def _target_power(self, precoder: Precoder) -> float:
        return float(np.mean(np.abs(precoder(self.sample) @ precoder.transfers[-1]) ** 2))

    def _sampled_scale(self, precoder: Precoder) -> float:
        return float(largest_scales(precoder, self.sample, steps=4)[0].min())

    def _reaches_all(self, precoder: Precoder) -> bool:
        wanted = precoder.wanted(self._hardest)
        error = precoder(self._hardest) @ precoder.user_rows.T / precoder.reach - wanted
        return bool(
            np.all(np.linalg.norm(error, axis=1) < _REACHED * np.linalg.norm(wanted, axis=1))
        )


def _rotations(shape: Precoder, rng: np.random.Generator) -> list[Precoder]:
    """Turn each user's constellation by up to a quarter. User 2's angles are evenly spaced."""
    quarters = rng.random((_ROTATIONS, len(shape.gains)))
    quarters[:, 0] = 0
    quarters[:, 1:2] = np.arange(_ROTATIONS)[:, None] / _ROTATIONS
    return [replace(shape, gains=shape.gains * 1j**each) for each in quarters]


def _hardest(shape: Precoder, symbols: Complex) -> Complex:
    """Pick the joint symbols that allow the least gain: all of them roughly, then fewer finely."""
    for steps, kept in (2, 32 * _HARDEST), (10, _HARDEST):
        pieces = np.array_split(symbols, 1 + len(symbols) // 1024)
        scales = np.concatenate([largest_scales(shape, piece, steps)[0] for piece in pieces])
        symbols = symbols[np.argsort(scales)[:kept]]
    return symbols


def _scaled(precoder: Precoder, factor: float) -> Precoder:
    return replace(precoder, gains=factor * precoder.gains)
