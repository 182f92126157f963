"""Starting beams for the fast method. All are (N, M) and strictly inside the unit limits."""

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.scaled import Scaled

Lighting = tuple[int, ...]
"""The beams that light the targets. Those from K on are sensing beams."""

_FILL = 0.97  # of a unit's amplitude limit
_TAPER_ROUNDS = 3
_AIM = 1.05  # amplitude at a target, over the required
_SHAPING_STARTS = 8
_SHAPING_ROUNDS = 30
_SHAPING_SLACK = 0.05  # regularises the fit of a pattern, relative to its strongest mode
_CLEAR = 0.02  # the share of a channel that must be left after the worst error
_MOST_MATCHED = 4  # sensing beams
_NULLING_ROUNDS = 12
_AVOID_FILL = 0.97  # of the most power at a place to avoid


def ways_to_light(scaled: Scaled) -> list[Lighting]:
    """List the ways to light the targets with at most one sensing beam, most promising first."""
    users = scaled.users
    if not scaled.targets:
        return [()]
    if users == 1:
        return [(0,), (1,)]
    overlaps = np.abs(scaled.channels[:users].conj() @ scaled.channels[scaled.is_target].T)
    likeness = np.sum((overlaps / scaled.norms[scaled.is_target]) ** 2, axis=1)
    order = np.argsort(-likeness / scaled.norms[:users] ** 2, kind="stable").tolist()
    together = [tuple(range(users))] if scaled.targets > 1 and users else []
    return [*together, *((user,) for user in order[: 2 if together else None]), (users,)]


def cold_start(scaled: Scaled, lighting: Lighting) -> Complex:
    """Return regularised zero-forcing beams, with a pattern on the targets added to `lighting`.

    A few rounds take load off the busiest units, at a tenth of a Newton step's cost each.
    """
    units = len(scaled.limits)
    # Efficiency tends to peak where the amplifier takes about a fifth of the circuit power.
    affordable = 0.2 / scaled.power_cost
    power = units * min(1, affordable) if scaled.peak_limited else min(units, affordable)
    taper = scaled.limits
    for _ in range(_TAPER_ROUNDS):
        w = _tapered_start(scaled, lighting, power, taper)
        fill = scaled.fill(w)
        if fill.max() < _FILL:
            break
        taper = taper / np.maximum(fill / np.sqrt(np.mean(fill**2)), 0.5)
    return _fitted(scaled, _with_no_null_in_reach(scaled, w) if scaled.radii.any() else w)


def _with_no_null_in_reach(scaled: Scaled, w: Complex) -> Complex:
    """Use matched filters wherever an error could cancel the signal, which leaves no slope."""
    users, norms = scaled.users, np.linalg.norm(w, axis=0)
    matched, least = scaled.channels.T / scaled.norms, scaled.radii + _CLEAR * scaled.norms
    lost = np.abs(np.vecdot(scaled.channels[:users], w.T[:users])) < least[:users] * norms[:users]
    w[:, :users] = np.where(lost, matched[:, :users] * norms[:users], w[:, :users])
    heard = np.linalg.norm(scaled.channels.conj() @ np.linalg.qr(w).Q, axis=1)
    if not (lost := scaled.is_target & (heard < least) & (scaled.radii > 0)).any():
        return w
    axes = np.linalg.svd(matched[:, scaled.is_target], full_matrices=False).U
    return np.hstack([w[:, :users], axes[:, : min(lost.sum(), _MOST_MATCHED)] * norms.mean()])


def _tapered_start(scaled: Scaled, lighting: Lighting, power: float, taper: Real) -> Complex:
    users = scaled.users
    w, aims = _zero_forcing(scaled, power, taper)
    w *= np.sqrt(power / max(users, 1)) / np.linalg.norm(w, axis=0)
    if not lighting:
        return w
    targets = scaled.channels[scaled.is_target].conj()
    aim = aims @ _shaped(targets @ aims, len(lighting))
    # Enough for the requirement, but not so much that the users are left with nothing.
    size, heard = float(np.linalg.norm(aim)), targets @ aim
    amplitudes = np.linalg.norm(heard, axis=1)
    reached = np.maximum(amplitudes - scaled.radii[scaled.is_target] * size, 0.1 * amplitudes)
    wanted = min(_AIM / reached.min(), np.sqrt(len(w)) / size)
    left = 1 - (wanted * size / _FILL) ** 2 / len(w)
    w *= min(1, _FILL * np.sqrt(max(left, 0.05) * len(w) / power))
    w = np.hstack([w, np.zeros((len(w), max(max(lighting) + 1 - users, 0)))])
    there = targets @ w[:, lighting]
    lacking = max(wanted - np.min(np.linalg.norm(there, axis=1) / reached), 0)
    w[:, lighting] += lacking * aim * np.exp(1j * np.angle(np.vecdot(heard.T, there.T)))
    return w


def _shaped(gram: Complex, beams: int) -> Complex:
    """Return weights x (T, beams) for which each row of `gram` @ x has about the same length.

    The phases at the targets are free, so fit the pattern and adopt its phases, in turn.
    """
    count = len(gram)
    if count == 1:
        return np.ones((1, beams), complex)
    own = np.diag(gram.diagonal().real)
    strongest = np.linalg.norm(gram / np.sqrt(np.outer(own.diagonal(), own.diagonal())), 2)
    fit = np.linalg.inv(gram + _SHAPING_SLACK * strongest * own)
    random = np.random.default_rng(0)
    heard = random.normal(size=(_SHAPING_STARTS, count, 2 * beams)).view(complex)
    for _ in range(_SHAPING_ROUNDS):
        x = fit @ (heard / np.linalg.norm(heard, axis=2, keepdims=True))
        heard = gram @ x
    least = np.sum(np.abs(heard) ** 2, axis=2).min(1)
    return np.asarray(x[np.argmax(least / np.sum(x.conj() * heard, axis=(1, 2)).real)])


def random_start(scaled: Scaled, beams: int, seed: int) -> Complex:
    """Return sensing beams that are random mixes of the targets' channels, for no users."""
    mixes = np.random.default_rng(seed).normal(size=(scaled.targets, 2 * beams)).view(complex)
    w = scaled.channels[scaled.is_target].T @ mixes
    return np.asarray(w * (_FILL / scaled.fill(w).max()))


def warm_start(scaled: Scaled, w: Complex) -> Complex:
    """Adapt earlier beams, so that no user's is dark and no more are for sensing than targets."""
    users = scaled.users
    comm, sense = w[:, :users], w[:, users:]
    dark = np.linalg.norm(comm, axis=0) <= 1e-4 * np.linalg.norm(w)
    if dark.any():
        comm = np.where(dark, 0.01 * cold_start(scaled, ways_to_light(scaled)[0]), comm)
    reached = scaled.channels[scaled.is_target].conj() @ sense
    if not reached.any():
        sense = sense[:, :0] if users else cold_start(scaled, (0,))
    elif sense.shape[1] > scaled.targets:
        sense = sense @ np.linalg.svd(reached, full_matrices=False).Vh.conj().T
    return _fitted(scaled, np.hstack([comm, sense]), 0.99)


def within_avoid_limits(scaled: Scaled, w: Complex) -> Complex:
    """Return beams near `w` that keep to the limits of the units and of the places to avoid."""
    h, radii = scaled.channels[scaled.is_avoided], scaled.radii[scaled.is_avoided]
    if not len(h):
        return w
    gram, heard = h.conj() @ h.T, h.conj() @ w
    weights, moved = np.zeros(len(h)), w
    for _ in range(_NULLING_ROUNDS):
        excess = np.linalg.norm(h.conj() @ moved, axis=1) / _AVOID_FILL - 1
        if excess.max() < 1 - _AVOID_FILL:
            break
        # The nearest beams, for a price on the power at each place that rises while it is over.
        weights += np.maximum(excess, 0) * (weights + 1 / gram.diagonal().real)
        pull = np.linalg.solve(np.eye(len(h)) + weights[:, None] * gram, weights[:, None] * heard)
        moved = w - h.T @ pull
    most = np.linalg.norm(h.conj() @ moved, axis=1) + radii * np.linalg.norm(moved, 2)
    return _fitted(scaled, moved / max(1, most.max() / np.sqrt(_AVOID_FILL)), 0.99)


def _zero_forcing(scaled: Scaled, power: float, taper: Real) -> tuple[Complex, Complex]:
    """Return a beam for each user and each target, sparing the users and the places to avoid."""
    h, spared = scaled.channels, ~scaled.is_target
    tapered = h.T * taper[:, None]
    overlaps = h[spared].conj() @ tapered
    gram = overlaps[:, spared]
    leak = max(scaled.users, 1) * (1 / power + scaled.radii[spared] ** 2)
    nulls = tapered[:, spared] @ np.linalg.inv(gram + np.diag(leak + 1e-10 * gram.diagonal().real))
    return nulls[:, : scaled.users], tapered[:, ~spared] - nulls @ overlaps[:, ~spared]


def _fitted(scaled: Scaled, w: Complex, fill: float = _FILL) -> Complex:
    return np.asarray(w * min(1, fill / scaled.fill(w).max()))
