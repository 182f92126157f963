"""The fast method from end to end: starts, the race between them, and the finish."""

from collections.abc import Callable

import numpy as np

from tris_hw.model.arrays import Complex
from tris_hw.optimizer.fast.feasibility import meet
from tris_hw.optimizer.fast.merit import Merit
from tris_hw.optimizer.fast.path import Path
from tris_hw.optimizer.fast.starts import starts
from tris_hw.optimizer.scaled import Scaled


def search(scaled: Scaled, warm: Complex | None, report: Callable[[float], None]) -> Complex | None:
    """The best beams (N, M) found, or None. `report` gets each iterate's scaled efficiency."""
    paths = [path for w in starts(scaled) if (path := _begin(scaled, w, 1e-2))]
    if not paths:
        return None
    for path in paths:
        _follow(path, 1e-4, report)
    best = min(paths, key=lambda path: path.point.cost)
    _follow(best, 1e-7 if scaled.peak_limited else 1e-8, report)
    w = best.point.beams
    if np.linalg.norm(w[:, scaled.users :]) < 1e-5 * np.linalg.norm(w):
        return w[:, : scaled.users]
    return w


def _begin(scaled: Scaled, w: Complex, mu: float) -> Path | None:
    merit = Merit(scaled, w.shape[1])
    point = merit.enter(w)
    if point is None:
        inside = meet(scaled, w, np.ones(len(scaled.required), bool))
        point = None if inside is None else merit.enter(inside)
    return None if point is None else Path(merit, point, mu)


def _follow(path: Path, mu: float, report: Callable[[float], None]) -> None:
    for point in path.descend(mu):
        report(float(np.exp(-point.cost)))
