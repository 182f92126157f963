"""Starting beams for the fast method."""

from collections.abc import Iterator

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.scaled import Scaled

_FILL = 0.9
_LEVELS = np.geomspace(1e-10, 1, 60)


def starts(scaled: Scaled) -> Iterator[Complex]:
    """Beams (N, M) strictly inside the unit limits, the most promising first."""
    users = scaled.users
    even = np.ones(users)
    if not scaled.has_target:
        yield _start(scaled, even, None)
    elif scaled.peak_limited:
        for carrier in range(users):
            yield _start(scaled, even, carrier)[:, :users]
        yield _start(scaled, even, users)
    else:
        yield _start(scaled, even, users)


def _start(scaled: Scaled, shares: Real, carrier: int | None) -> Complex:
    """Regularised zero-forcing with these power `shares` (K,); beam `carrier` lights the target."""
    users, h = scaled.users, scaled.channels
    units = len(scaled.limits)
    power = units if scaled.peak_limited else min(units, 0.2 / scaled.power_cost)
    tapered = h.T * scaled.limits[:, None]
    loading = users / power + users * scaled.radii**2
    gram = h.conj() @ tapered
    w = tapered @ np.linalg.inv(gram + np.diag(loading + 1e-10 * gram.diagonal().real))
    if carrier is not None:
        aim = w[:, users].copy()
        w[:, :users] = tapered[:, :users] @ np.linalg.inv(
            gram[:users, :users] + np.diag((loading + 1e-10 * gram.diagonal().real)[:users])
        )
    w[:, :users] *= np.sqrt(shares / shares.sum() * power) / np.linalg.norm(w[:, :users], axis=0)
    w[:, :users] *= min(1, _FILL / scaled.fill(w[:, :users]).max())
    if carrier is not None:
        aim *= min(1.3 / abs(np.vdot(h[users], aim)), 2 / scaled.fill(aim[:, None]).max())
        w[:, users] = aim
        if carrier < users:
            w[:, carrier] += aim * np.exp(1j * np.angle(np.vdot(h[users], w[:, carrier])))
            w[:, users] *= 0.01
    return np.asarray(w * min(1, _FILL / scaled.fill(w).max()))
