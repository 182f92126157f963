"""The mean-power form at fixed SINRs as a semidefinite program, in CVXPY."""

import cvxpy as cp
import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer import Problem


def least_power_w(problem: Problem, sinr: Real) -> float:
    """The least radiated power that gives the users `sinr`; inf if none does.

    With known users' channels the relaxation is tight: what a user's covariance has beyond rank
    one can be sent as sensing beams. Other places' error balls go in by the S-procedure.
    """
    users, units = problem.h_users.shape
    unit_w = problem.unit_power_w.mean()
    beams = [cp.Variable((units, units), hermitian=True) for _ in range(users + 1)]
    total = sum(beams)
    constraints = [beam >> 0 for beam in beams]
    constraints.append(cp.real(cp.diag(total)) <= problem.unit_power_w / unit_w)
    for h, beam, noise_w, wanted in zip(
        problem.h_users, beams, problem.noise_w, sinr, strict=False
    ):
        constraints.append(_at_least(beam * (1 + 1 / wanted) - total, h, 0, noise_w / unit_w))
    for sign, places in ((1, problem.targets), (-1, problem.avoided)):
        for h, radius, power_w in zip(places.h, places.radius, places.power_w, strict=True):
            constraints.append(_at_least(sign * total, h, radius, sign * power_w / unit_w))
    program = cp.Problem(cp.Minimize(cp.real(cp.trace(total))), constraints)
    return unit_w * program.solve(
        solver="CLARABEL", tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6
    )


def _at_least(form, h, radius, level):
    size = np.linalg.norm(h)
    h, radius, level = h / size, radius / size, level / size**2
    if not radius:
        return cp.real(h.conj() @ form @ h) >= level
    lift, price = np.column_stack([np.eye(len(h)), h]), cp.Variable(nonneg=True)
    corner = np.diag([0] * len(h) + [1])
    ball = np.eye(len(h) + 1) - (1 + radius**2) * corner
    return lift.conj().T @ form @ lift + price * ball - level * corner >> 0
