"""Exact worst SINR and target gain over the error balls, with the channels that cause them.

This is the check on the solvers, so it shares no code with them: it searches for the worst
channel itself, where they use the S-procedure's multipliers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.problem import Problem, finite_array

_MAX_STEPS = 100


@dataclass(frozen=True, eq=False)
class WorstCase:
    """Each user's least SINR (K,) and the least target gain, and the channels that give them."""

    sinr: Real
    target_gain_w: float
    h_users: Complex
    h_target: Complex | None


def worst_case(problem: Problem, w_comm: ArrayLike, w_sense: ArrayLike | None = None) -> WorstCase:
    """The worst that channels within the radii do to `w_comm` (N, K) and `w_sense` (N, r)."""
    w = stack_beams(problem, w_comm, w_sense)
    h_users = np.array(
        [
            _worst_user_channel(h, problem.user_radius[k], w, k, problem.noise_w[k])
            for k, h in enumerate(problem.h_users)
        ]
    )
    sinr = np.array([_sinr(h, w, k, problem.noise_w[k]) for k, h in enumerate(h_users)])
    if problem.h_target is None:
        return WorstCase(sinr, 0.0, h_users, None)
    h_target = problem.h_target
    if problem.target_radius > 0:
        h_target = _minimise_on_ball(h_target, problem.target_radius, w, np.ones(w.shape[1]))
    return WorstCase(sinr, float(np.sum(np.abs(h_target.conj() @ w) ** 2)), h_users, h_target)


def angular_radius(h_target: ArrayLike, region: ArrayLike) -> float:
    """The least `target_radius` that covers a target anywhere in an angular region.

    `region` is (..., N): the target's channel at each point of a grid over the region, edges
    included. A phase common to all units changes no gain, so each is first turned to match.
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
    """All beams as the columns of one checked (N, K + r) matrix."""
    users, units = problem.h_users.shape
    comm = finite_array("w_comm", w_comm, complex)
    sense = finite_array("w_sense", np.zeros((units, 0)) if w_sense is None else w_sense, complex)
    if comm.shape != (units, users) or sense.ndim != 2 or len(sense) != units:
        raise InputError(
            f"w_comm and w_sense: the shapes are {comm.shape} and {sense.shape}, but the problem "
            f"needs ({units}, {users}) and ({units}, r). Give one column for each beam."
        )
    return np.hstack([comm, sense])


def _sinr(h: Complex, w: Complex, user: int, noise_w: float) -> float:
    power = np.abs(h.conj() @ w) ** 2
    return float(power[user] / (power[:user].sum() + power[user + 1 :].sum() + noise_w))


def _worst_user_channel(
    centre: Complex, radius: float, w: Complex, user: int, noise_w: float
) -> Complex:
    """Dinkelbach's iteration: minimise signal - SINR * interference, then update the SINR."""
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
    """The h within `radius` of `centre` with the least sum_j signs[j] |h^H w_j|^2.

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
