"""Starting beams for the fast method. All are (N, M) and strictly inside the unit limits."""

import numpy as np

from tris_hw.model.arrays import Complex
from tris_hw.optimizer.scaled import Scaled

_FILL = 0.9


def carriers(scaled: Scaled) -> list[int]:
    """The beams that could light the target, the most promising first. K is a sensing beam."""
    if not scaled.has_target:
        return [0]
    users = scaled.channels[:-1]
    likeness = np.abs(users.conj() @ scaled.channels[-1]) / np.linalg.norm(users, axis=1)
    return [*np.argsort(-likeness, kind="stable").tolist(), scaled.users]


def cold_start(scaled: Scaled, carrier: int) -> Complex:
    """Regularised zero-forcing, with a beam on the target added to beam `carrier`."""
    users, units = scaled.users, len(scaled.limits)
    # Efficiency tends to peak where the amplifier takes about a fifth of the circuit power.
    affordable = 0.2 / scaled.power_cost
    power = units * min(1, affordable) if scaled.peak_limited else min(units, affordable)
    w = _zero_forcing(scaled, users, power)
    w = _fitted(scaled, w * np.sqrt(power / users) / np.linalg.norm(w, axis=0))
    if not scaled.has_target:
        return w
    target = scaled.channels[-1]
    aim = _zero_forcing(scaled, users + 1, power)[:, -1]
    # Enough for the requirement, but not so much that the users are left with nothing.
    reached = abs(np.vdot(target, aim))
    reached = max(reached - scaled.radii[-1] * float(np.linalg.norm(aim)), 0.1 * reached)
    aim *= min(1.3 / reached, 2 / scaled.fill(aim[:, None]).max())
    if carrier == users:
        return _fitted(scaled, np.column_stack([w, aim]))
    w[:, carrier] += aim * np.exp(1j * np.angle(np.vdot(target, w[:, carrier])))
    return _fitted(scaled, w)


def warm_start(scaled: Scaled, w: Complex) -> Complex:
    """An earlier design's beams, with at most one for sensing and none of the users' dark."""
    users = scaled.users
    comm, sense = w[:, :users], w[:, users:]
    dark = np.linalg.norm(comm, axis=0) <= 1e-4 * np.linalg.norm(w)
    comm = np.where(dark, 0.01 * cold_start(scaled, 0), comm)
    if scaled.has_target and (reached := sense.conj().T @ scaled.channels[-1]).any():
        comm = np.column_stack([comm, sense @ reached / np.linalg.norm(reached)])
    return _fitted(scaled, comm, 0.99)


def _zero_forcing(scaled: Scaled, receivers: int, power: float) -> Complex:
    h = scaled.channels[:receivers]
    tapered = h.T * scaled.limits[:, None]
    gram = h.conj() @ tapered
    loading = scaled.users * (1 / power + scaled.radii[:receivers] ** 2)
    return tapered @ np.linalg.inv(gram + np.diag(loading + 1e-10 * gram.diagonal().real))


def _fitted(scaled: Scaled, w: Complex, fill: float = _FILL) -> Complex:
    return np.asarray(w * min(1, fill / scaled.fill(w).max()))
