"""A second solver for the mean-power form, which shares no code with the fast method.

SLSQP on K + 1 beams and each user's log SINR. The least of a quadratic form over an error ball
is its dual, smoothed by adding `eps` to each squared coordinate of the centre.
"""

import numpy as np
from scipy.optimize import brentq, minimize

from tris_hw.optimizer import evaluate


def least_on_ball(w, signs, h, radius, eps):
    """min of sum_j signs[j] |h^H w_j|^2, and the matrix M that gives its change as tr(M dA).

    An `eps` of 0 leaves the ball out, which gives a start for the rest.
    """
    if radius == 0 or eps == 0:
        return signs @ np.abs(h.conj() @ w) ** 2, np.outer(h, h.conj())
    d, basis = np.linalg.eigh((w * signs) @ w.conj().T)
    c = basis.conj().T @ h
    squares, floor, size = np.abs(c) ** 2 + eps * radius**2, max(-d[0], 0), np.abs(d).max()

    def excess(log_shift):
        return squares @ (d / (d + floor + size * np.exp(log_shift))) ** 2 - radius**2

    t = floor + size * np.exp(brentq(excess, -34, 30) if excess(-34) > 0 else -34)
    share = t / (d + t)
    moment = np.outer(share * c, share * c.conj()) + np.diag(eps * radius**2 * share**2)
    return squares @ (d * share) - t * radius**2, basis @ moment @ basis.conj().T


def local_optimum(problem, rng):
    """The design that SLSQP reaches from random beams, or None if it is not feasible."""
    users, units = problem.h_users.shape
    amplitude = np.sqrt(problem.unit_power_w.mean())
    limits = problem.unit_power_w / amplitude**2
    gains = amplitude / np.sqrt(problem.noise_w)
    receivers = list(
        zip(problem.h_users * gains[:, None], problem.user_radius * gains, strict=True)
    )
    if problem.min_target_gain_w:
        gain = amplitude / np.sqrt(problem.min_target_gain_w)
        receivers.append((problem.h_target * gain, problem.target_radius * gain))
    price = problem.inefficiency * amplitude**2 / problem.circuit_power_w

    # A unit step in the variables leaks about as much to another user as that user's noise.
    size, shapes = np.sqrt(min(units, 0.2 / price) / users), []
    for j in range(users + 1):
        stiffness = np.eye(units, dtype=complex)
        for h, radius in receivers[:j] + receivers[j + 1 : users]:
            stiffness += np.outer(h, h.conj()) / (size**-2 + radius**2)
        d, basis = np.linalg.eigh(stiffness)
        shapes.append(size * (basis / np.sqrt(d)) @ basis.conj().T)
    shapes = np.array(shapes)

    def beams_of(v):
        return np.einsum("jnm,mj->nj", shapes, v[:-users].view(complex).reshape(units, -1))

    def design_at(v):
        w = amplitude * beams_of(v)
        return evaluate(problem, w[:, :users], w[:, users:])

    def slope_of(pull):
        return np.einsum("jnm,mj->nj", shapes, 2 * pull).ravel().view(float)

    def cost(v):
        w, log_sinr = beams_of(v), v[-users:]
        rate, paid = np.logaddexp(0, log_sinr).sum(), 1 + price * np.vdot(w, w).real
        slope = np.append(slope_of(price * w / paid), -1 / (1 + np.exp(-log_sinr)) / rate)
        return np.log(paid / rate), slope

    def constraints(v, eps):
        w, values, rows = beams_of(v), [], []
        for k, (h, radius) in enumerate(receivers):
            signs, tail = np.ones(users + 1), np.zeros(users)
            if k < users:
                signs = np.where(np.arange(users + 1) == k, np.exp(-v[k - users]), -1.0)
            least, moment = least_on_ball(w, signs, h, radius, eps)
            pull = moment @ w
            if k < users:
                tail[k] = -signs[k] * np.vdot(w[:, k], pull[:, k]).real
            values.append(np.arcsinh(least - 1 - 1e-7))
            rows.append(np.append(slope_of(pull * signs), tail) / np.hypot(1, least - 1))
        own = -np.einsum("jnm,nj->nmj", shapes.conj(), 2 * w / limits[:, None])
        own = np.hstack([own.reshape(units, -1).copy().view(float), np.zeros((units, users))])
        return np.append(values, 1 - np.sum(np.abs(w) ** 2, 1) / limits), np.vstack([rows, own])

    least_sinr = np.log(np.maximum(2**problem.min_rate - 1, 1e-9))
    v = np.append(rng.normal(size=2 * units * (users + 1)) / np.sqrt(4 * units), least_sinr)
    for eps in (0, 1e-2, 1e-4, 1e-6) if problem.robust else (0, 0):
        v[-users:] = np.maximum(np.log(design_at(v).sinr + 1e-9), least_sinr)
        bounds = [(x - 2, x + 2) for x in v[:-users]] + [(low, 30) for low in least_sinr]
        inside = {
            "type": "ineq",
            "fun": lambda v, eps=eps: constraints(v, eps)[0],
            "jac": lambda v, eps=eps: constraints(v, eps)[1],
        }
        options = {"maxiter": 120, "ftol": 1e-10}
        v = minimize(
            cost, v, jac=True, method="SLSQP", bounds=bounds, constraints=inside, options=options
        ).x
    design = design_at(v)
    return design if design.feasible else None


def best_of_random_starts(problem, starts):
    """The most efficient of the designs from seeded random beams, or None if none is feasible."""
    rng = np.random.default_rng(0)
    designs = [local_optimum(problem, rng) for _ in range(starts)]
    return max(filter(None, designs), key=lambda design: design.energy_efficiency, default=None)
