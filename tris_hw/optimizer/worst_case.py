"""Exact worst SINR and target gain over the error balls, with the channels that cause them.

This is the check on the solvers, so it shares no code with them. It takes one receiver at a
time, with no smoothing and no warm start.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.problem import Places, Problem, finite_array

_MAX_STEPS = 100


@dataclass(frozen=True, eq=False)
class WorstCase:
    """Each user's least SINR (K,), each target's least gain, and the channels that give them.

    `target_gain_w` and `h_target` follow the shape of the problem's `h_target`. `avoid_w` (A,) is
    the most power at each place to avoid, which the channels `h_avoid` give.
    """

    sinr: Real
    target_gain_w: float | Any
    h_users: Complex
    h_target: Complex | None
    avoid_w: Real = field(default_factory=lambda: np.zeros(0))
    h_avoid: Complex | None = None


def worst_case(problem: Problem, w_comm: ArrayLike, w_sense: ArrayLike | None = None) -> WorstCase:
    """Find the worst that channels within the radii of `problem` do to these beams.

    `w_comm` is (N, K) and `w_sense` (N, r), in sqrt(W).
    """
    w = stack_beams(problem, w_comm, w_sense)
    h_users = problem.h_users.copy()
    for k in np.flatnonzero(problem.user_radius).tolist():
        h_users[k] = _worst_user_channel(
            h_users[k], problem.user_radius[k], w, k, problem.noise_w[k]
        )
    sinr = np.array([_sinr(h, w, k, problem.noise_w[k]) for k, h in enumerate(h_users)])
    gains_w, h_target = _extreme_powers(problem.targets, w, 1.0)
    avoid_w, h_avoid = _extreme_powers(problem.avoided, w, -1.0)
    avoided = avoid_w, None if problem.h_avoid is None else h_avoid
    if problem.h_target is None:
        return WorstCase(sinr, 0.0, h_users, None, *avoided)
    if problem.h_target.ndim == 1:
        return WorstCase(sinr, float(gains_w[0]), h_users, h_target[0], *avoided)
    return WorstCase(sinr, gains_w, h_users, h_target, *avoided)


def angular_radius(h_target: ArrayLike, region: ArrayLike) -> float:
    """Return the least `target_radius` that covers a target anywhere in an angular region.

    `h_target` (N,) is the channel at its centre. `region` is (..., N): the channel at each point
    of a grid over the region, edges included. A phase common to all units changes no gain, so
    each is first turned to match.
    """
    centre = finite_array("h_target", h_target, complex)
    others = finite_array("region", region, complex)
    if centre.ndim != 1 or others.size == 0 or others.shape[-1:] != centre.shape:
        raise InputError(
            f"h_target and region: the shapes are {centre.shape} and {others.shape}. "
            "Give one channel (N,), and the channels over the region as (points, N)."
        )
    turned = others * np.exp(-1j * np.angle(others @ centre.conj()))[..., None]
    return float(np.linalg.norm(turned - centre, axis=-1).max())


def stack_beams(problem: Problem, w_comm: ArrayLike, w_sense: ArrayLike | None) -> Complex:
    """Return all beams as the columns of one checked (N, K + r) matrix."""
    users, units = problem.h_users.shape
    comm = finite_array("w_comm", w_comm, complex)
    sense = finite_array("w_sense", np.zeros((units, 0)) if w_sense is None else w_sense, complex)
    if comm.shape != (units, users) or sense.ndim != 2 or len(sense) != units:
        raise InputError(
            f"w_comm and w_sense: the shapes are {comm.shape} and {sense.shape}, but the problem "
            f"needs ({units}, {users}) and ({units}, r). Give one column for each beam."
        )
    return np.hstack([comm, sense])


def _extreme_powers(places: Places, w: Complex, sign: float) -> tuple[Real, Complex]:
    """Return the least (`sign` 1) or most (-1) power at each place, and the channels for it."""
    h = places.h.copy()
    if not len(h):
        return np.zeros(0), h
    for row in np.flatnonzero(places.radius):
        h[row] = _minimise_on_ball(h[row], places.radius[row], w, np.full(w.shape[1], sign))
    return np.sum(np.abs(h.conj() @ w) ** 2, axis=1), h


def _sinr(h: Complex, w: Complex, user: int, noise_w: float) -> float:
    power = np.abs(h.conj() @ w) ** 2
    return float(power[user] / (power[:user].sum() + power[user + 1 :].sum() + noise_w))


def _worst_user_channel(
    centre: Complex, radius: float, w: Complex, user: int, noise_w: float
) -> Complex:
    """Minimise signal - SINR * interference and update the SINR, in turn (Dinkelbach)."""
    own = w[:, user]
    if radius == 0 or not own.any():
        return centre
    along = own * np.vdot(own, centre) / np.vdot(own, own)
    if np.linalg.norm(along) <= radius:
        return np.asarray(centre - along)
    worst = centre - radius * along / np.linalg.norm(along)
    sinr = _sinr(worst, w, user, noise_w)
    for _ in range(_MAX_STEPS):
        signs = np.where(np.arange(w.shape[1]) == user, 1.0, -sinr)
        channel = _minimise_on_ball(centre, radius, w, signs)
        lower = _sinr(channel, w, user, noise_w)
        if lower >= sinr * (1 - 1e-12):
            break
        worst, sinr = channel, lower
    return np.asarray(worst)


def _minimise_on_ball(centre: Complex, radius: float, w: Complex, signs: Real) -> Complex:
    """Return the h within `radius` of `centre` with the least sum_j signs[j] |h^H w_j|^2.

    A trust-region problem in the span of `w`. With eigenvalues d and the centre's coordinates c,
    the error is -d c / (d + t) for the least t >= max(0, -d_min) that keeps it in the ball.
    """
    span, triangle = np.linalg.qr(w)
    d, rotation = np.linalg.eigh((triangle * signs) @ triangle.conj().T)
    if not d.any():
        return centre
    basis = span @ rotation
    d = d / np.abs(d).max()
    pull = d * (basis.conj().T @ centre) / radius
    gaps = d - min(d[0], 0.0)
    # Newton on 1/|error| - 1, which is concave in t, rises to the root from below.
    shift = max(float(np.max(np.abs(pull) - gaps)), 1e-100)
    for _ in range(_MAX_STEPS):
        error = -pull / (gaps + shift)
        squares = np.abs(error) ** 2
        size = np.sqrt(squares.sum())
        if size <= 1 + 1e-14:
            break
        shift += (size - 1) * size**2 / np.sum(squares / (gaps + shift))
    if d[0] < 0 and size < 1 - 1e-12:
        # The hard case: the centre has no part along the most harmful direction.
        error[0] = np.sqrt(1 - squares[1:].sum())
    return np.asarray(centre + radius * basis @ error / max(size, 1.0))
