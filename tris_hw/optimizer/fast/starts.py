"""Starting beams for the fast method. All are (N, M) and strictly inside the unit limits."""

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.scaled import Scaled

_FILL = 0.97
_ROUNDS = 3
_AIM = 1.05


def carriers(scaled: Scaled) -> list[int]:
    """The beams that could light the target, the most promising first. K is a sensing beam."""
    if not scaled.has_target:
        return [0]
    users = scaled.channels[:-1]
    likeness = np.abs(users.conj() @ scaled.channels[-1]) / np.linalg.norm(users, axis=1)
    return [*np.argsort(-likeness, kind="stable").tolist(), scaled.users]


def cold_start(scaled: Scaled, carrier: int) -> Complex:
    """Regularised zero-forcing, with a beam on the target added to beam `carrier`.

    A few rounds take load off the busiest units, at a tenth of a Newton step's cost each.
    """
    units = len(scaled.limits)
    # Efficiency tends to peak where the amplifier takes about a fifth of the circuit power.
    affordable = 0.2 / scaled.power_cost
    power = units * min(1, affordable) if scaled.peak_limited else min(units, affordable)
    taper = scaled.limits
    for _ in range(_ROUNDS):
        w = _tapered_start(scaled, carrier, power, taper)
        fill = scaled.fill(w)
        if fill.max() < _FILL:
            break
        taper = taper / np.maximum(fill / np.sqrt(np.mean(fill**2)), 0.5)
    return _fitted(scaled, w)


def _tapered_start(scaled: Scaled, carrier: int, power: float, taper: Real) -> Complex:
    users = scaled.users
    w, aim = _zero_forcing(scaled, power, taper)
    w *= np.sqrt(power / users) / np.linalg.norm(w, axis=0)
    if not scaled.has_target:
        return w
    target = scaled.channels[-1]
    # Enough for the requirement, but not so much that the users are left with nothing.
    size, reached = float(np.linalg.norm(aim)), abs(np.vdot(target, aim))
    reached = max(reached - scaled.radii[-1] * size, 0.1 * reached)
    wanted = min(_AIM / reached, np.sqrt(len(w)) / size)
    left = 1 - (wanted * size / _FILL) ** 2 / len(w)
    w *= min(1, _FILL * np.sqrt(max(left, 0.05) * len(w) / power))
    if carrier == users:
        return np.column_stack([w, wanted * aim])
    there = np.vdot(target, w[:, carrier])
    lacking = max(wanted - abs(there) / reached, 0)
    w[:, carrier] += lacking * aim * np.exp(1j * np.angle(there))
    return w


def warm_start(scaled: Scaled, w: Complex) -> Complex:
    """An earlier design's beams, with at most one for sensing and none of the users' dark."""
    users = scaled.users
    comm, sense = w[:, :users], w[:, users:]
    dark = np.linalg.norm(comm, axis=0) <= 1e-4 * np.linalg.norm(w)
    comm = np.where(dark, 0.01 * cold_start(scaled, 0), comm)
    if scaled.has_target and (reached := sense.conj().T @ scaled.channels[-1]).any():
        comm = np.column_stack([comm, sense @ reached / np.linalg.norm(reached)])
    return _fitted(scaled, comm, 0.99)


def _zero_forcing(scaled: Scaled, power: float, taper: Real) -> tuple[Complex, Complex]:
    """The users' beams, which ignore the target, and the last receiver's, which spares them."""
    h, users = scaled.channels, scaled.users
    tapered = h.T * taper[:, None]
    gram = h.conj() @ tapered
    gram += np.diag(users * (1 / power + scaled.radii**2) + 1e-10 * gram.diagonal().real)
    comm = tapered[:, :users] @ np.linalg.inv(gram[:users, :users])
    return comm, tapered[:, -1] - comm @ gram[:users, -1]


def _fitted(scaled: Scaled, w: Complex, fill: float = _FILL) -> Complex:
    return np.asarray(w * min(1, fill / scaled.fill(w).max()))
