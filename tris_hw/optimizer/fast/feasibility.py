"""Finds beams that meet the requirements or, failing that, how far a requirement can go."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from tris_hw.model.arrays import Bools, Complex
from tris_hw.optimizer.fast.merit import Merit, Reach, floors
from tris_hw.optimizer.fast.path import LAST_MU, Path
from tris_hw.optimizer.fast.starts import within_avoid_limits
from tris_hw.optimizer.lagrangian.descent import ESTIMATE, Descent
from tris_hw.optimizer.scaled import Scaled

Route = Path | Descent
"""One start on its way to a local optimum, by either solver."""

FAR_SHORT = 0.6
"""Beams that reach under this share of the required rates leave other starts little hope."""

_FIRST_MU = 0.03
_COMPARING_MU = 1e-4
_CHECKPOINTS = (1e-3, 1e-5, LAST_MU)
_HOPE = 20  # times mu for each barrier: the most that a central point is taken to be from the end
_LEAST_RISE = 0.01  # of its capacity, for a user who asks for next to nothing
_WIDENING_GAIN = 1e-5  # the least by which a sensing beam must take a requirement further


def meet(scaled: Scaled, w: Complex) -> Complex | None:
    """Return beams, found from `w`, that meet all requirements, or None."""
    if scaled.suits_newton:
        return approach(scaled, w)[0]
    if not (asked := scaled.required != 0).any():
        return w
    descent = Descent(scaled, w, asked)
    points = chain([descent.point], descent.descend(_COMPARING_MU))
    return next((point.beams for point in points if point.cost < 0), None)


def approach(scaled: Scaled, w: Complex) -> tuple[Complex | None, float]:
    """Return beams as `meet` does, and the share of the rates that was reached (1 if unknown)."""
    least, capacities = floors(scaled), scaled.capacities()
    if (least >= capacities).any():
        return None, 0.0
    # Like the units' limits, those of the places to avoid hold from the start.
    w = within_avoid_limits(scaled, w)
    if (least < 0).all():
        return w, 1.0
    rise = np.maximum(least, _LEAST_RISE * capacities) * (least >= 0)
    path, reached = _path(scaled, w, Reach(least - rise, rise)), 1.0
    if path is not None and (path.point.rates > least).all():
        return w, 1.0
    while path is not None:
        for mu in _CHECKPOINTS:
            for point in path.descend(mu):
                if point.s[-1] > 1:
                    return point.beams, 1.0
            if (path.point.rates > least).all():
                return path.point.beams, 1.0
            reached = float(path.point.s[-1])
            if reached + _HOPE * (scaled.users + 2) * mu < 1:
                break
        path = None if reached < FAR_SHORT else path.with_sensing_beam()
    return None, reached


def stretch(scaled: Scaled, w: Complex, raised: Bools) -> Iterator[Route]:
    """Raise the `raised` receivers' rates, in proportion to their requirements, as far as they go.

    Each path has one more sensing beam than the last, and is stopped short of its end. The others'
    requirements hold throughout, so there is no path if they cannot be met from `w`.
    """
    path: Route | None
    if scaled.suits_newton:
        path, mu = _stretching_path(scaled, w, raised), _COMPARING_MU
    else:
        path, mu = Descent(scaled, w, raised), ESTIMATE
    before = np.inf
    while path is not None and (cost := path.run(mu).point.cost) < np.inf:
        yield path
        if cost > before - _WIDENING_GAIN:
            return
        path, before = path.with_sensing_beam(), cost


def _stretching_path(scaled: Scaled, w: Complex, raised: Bools) -> Path | None:
    kept = ~raised & (scaled.required != 0)
    inside = meet(scaled.only(kept), w) if kept.any() else w
    if inside is None:
        return None
    rise = np.abs(scaled.required) * raised
    if (wanting := raised & ~scaled.is_avoided).any():
        rise *= np.min(scaled.capacities()[wanting] / scaled.required[wanting])
    floor = np.where(kept, scaled.required, np.where(raised, 0.0, -1.0))
    return _path(scaled, inside, Reach(floor, rise))


def _path(scaled: Scaled, w: Complex, reach: Reach) -> Path | None:
    merit = Merit(scaled, w.shape[1], reach)
    point = merit.enter(w)
    return None if point is None else Path(merit, point, _FIRST_MU)
