"""Finding beams that meet the requirements or, failing that, how far a requirement can go."""

import numpy as np

from tris_hw.model.arrays import Bools, Complex
from tris_hw.optimizer.fast.merit import Merit, Reach
from tris_hw.optimizer.fast.path import Path
from tris_hw.optimizer.scaled import Scaled

_FIRST_MU = 0.05
_LAST_MU = 1e-8
_IGNORED = -1e3  # a floor, in nats, that no rate comes near


def _path(scaled: Scaled, w: Complex, reach: Reach) -> Path | None:
    merit = Merit(scaled, w.shape[1], reach)
    point = merit.enter(w)
    return None if point is None else Path(merit, point, _FIRST_MU)


def meet(scaled: Scaled, w: Complex, kept: Bools) -> Complex | None:
    """Beams, found from `w`, that meet the requirements of the `kept` receivers (L,)."""
    if not kept.any():
        return w
    capacity = np.log1p(scaled.best_amplitudes() ** 2)
    if (scaled.required >= capacity)[kept].any():
        return None
    rise = np.where(scaled.required > 0, scaled.required, 0.01 * capacity) * kept
    path = _path(scaled, w, Reach(np.where(kept, scaled.required - rise, _IGNORED), rise))
    if path is None:
        return None
    if (path.point.rates > scaled.required)[kept].all():
        return w
    for point in path.descend(_LAST_MU):
        if point.s[-1] > 1:
            return point.beams
    return path.point.beams if (path.point.rates > scaled.required)[kept].all() else None


def stretch(scaled: Scaled, w: Complex, raised: Bools, kept: Bools) -> Path | None:
    """Raise the `raised` receivers' rates, in proportion to their requirements, as far as they go.

    The `kept` receivers' requirements hold throughout; None if they cannot be met from `w`.
    """
    inside = meet(scaled, w, kept)
    if inside is None:
        return None
    capacity = np.log1p(scaled.best_amplitudes() ** 2)
    rise = scaled.required * raised * np.min(capacity[raised] / scaled.required[raised])
    floor = np.where(kept, scaled.required, np.where(raised, 0.0, _IGNORED))
    path = _path(scaled, inside, Reach(floor, rise))
    if path is not None:
        for _ in path.descend(_LAST_MU):
            pass
    return path
