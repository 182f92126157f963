"""Finding beams that meet the requirements or, failing that, how far a requirement can go."""

import numpy as np

from tris_hw.model.arrays import Bools, Complex
from tris_hw.optimizer.fast.merit import Merit, Reach, floors
from tris_hw.optimizer.fast.path import LAST_MU, Path
from tris_hw.optimizer.scaled import Scaled

_FIRST_MU = 0.03
_IGNORED = -1e3  # a floor, in nats, that no rate comes near


def meet(scaled: Scaled, w: Complex, kept: Bools | None = None) -> Complex | None:
    """Beams, found from `w`, that meet all requirements, or those of the `kept` receivers (L,)."""
    least = floors(scaled) if kept is None else np.where(kept, scaled.required, _IGNORED)
    capacities = scaled.capacities()
    if (least < 0).all():
        return w
    if (least >= capacities).any():
        return None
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


def stretch(
    scaled: Scaled, w: Complex, raised: Bools, kept: Bools, mu: float = LAST_MU
) -> Path | None:
    """Raise the `raised` receivers' rates, in proportion to their requirements, as far as they go.

    The `kept` receivers' requirements hold throughout; None if they cannot be met from `w`.
    """
    inside = meet(scaled, w, kept)
    if inside is None:
        return None
    rise = scaled.required * raised * np.min(scaled.capacities()[raised] / scaled.required[raised])
    floor = np.where(kept, scaled.required, np.where(raised, 0.0, _IGNORED))
    path = _path(scaled, inside, Reach(floor, rise))
    if path is None:
        return None
    wider = path.run(1e-5).with_sensing_beam()
    paths = [each.run(mu) for each in (path, wider) if each is not None]
    return min(paths, key=lambda each: each.point.cost)


def _path(scaled: Scaled, w: Complex, reach: Reach) -> Path | None:
    merit = Merit(scaled, w.shape[1], reach)
    point = merit.enter(w)
    return None if point is None else Path(merit, point, _FIRST_MU)
