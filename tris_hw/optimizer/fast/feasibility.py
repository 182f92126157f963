"""Finding beams that meet the requirements or, failing that, how far a requirement can go."""

import numpy as np

from tris_hw.model.arrays import Bools, Complex
from tris_hw.optimizer.fast.merit import Merit, Reach, floors
from tris_hw.optimizer.fast.path import LAST_MU, Path
from tris_hw.optimizer.fast.starts import within_avoid_limits
from tris_hw.optimizer.scaled import Scaled

_FIRST_MU = 0.03
_WIDENING_MU = 1e-5


def meet(scaled: Scaled, w: Complex) -> Complex | None:
    """Beams, found from `w`, that meet all requirements."""
    least, capacities = floors(scaled), scaled.capacities()
    if (least >= capacities).any():
        return None
    # Like the units' limits, those of the places to avoid hold from the start.
    w = within_avoid_limits(scaled, w)
    if (least < 0).all():
        return w
    rise = np.maximum(least, 0.01 * capacities) * (least >= 0)
    path = _path(scaled, w, Reach(least - rise, rise))
    if path is not None and (path.point.rates > least).all():
        return w
    while path is not None:
        for mu in (1e-3, 1e-5, LAST_MU):
            for point in path.descend(mu):
                if point.s[-1] > 1:
                    return point.beams
            if (path.point.rates > least).all():
                return path.point.beams
            if path.point.s[-1] + 20 * len(least) * mu < 1:
                break
        path = path.with_sensing_beam()
    return None


def stretch(scaled: Scaled, w: Complex, raised: Bools, mu: float = LAST_MU) -> Path | None:
    """Raise the `raised` receivers' rates, in proportion to their requirements, as far as they go.

    The others' requirements hold throughout; None if they cannot be met from `w`.
    """
    kept = ~raised & (scaled.required != 0)
    inside = meet(scaled.only(kept), w) if kept.any() else w
    if inside is None:
        return None
    rise = np.abs(scaled.required) * raised
    if (wanting := raised & ~scaled.is_avoided).any():
        rise *= np.min(scaled.capacities()[wanting] / scaled.required[wanting])
    floor = np.where(kept, scaled.required, np.where(raised, 0.0, -1.0))
    path = _path(scaled, inside, Reach(floor, rise))
    if path is None:
        return None
    paths = [path]
    while wider := paths[-1].run(_WIDENING_MU).with_sensing_beam():
        paths.append(wider)
    return min((each.run(mu) for each in paths[-2:]), key=lambda each: each.point.cost)


def _path(scaled: Scaled, w: Complex, reach: Reach) -> Path | None:
    merit = Merit(scaled, w.shape[1], reach)
    point = merit.enter(w)
    return None if point is None else Path(merit, point, _FIRST_MU)
