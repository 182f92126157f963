"""Newton steps in O(N), for a Hessian that is block diagonal but for a term of low rank."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.fast.limits import UnitCurvature


@dataclass(frozen=True)
class Model:
    """A quadratic model in the beams x (N, 2M) and a few scalars s (S,).

    The Hessian is D + E^T C E. D has a positive definite block for each unit, and E maps a step
    to the core coordinates [J dx, ds], of which there are Q + S whatever N is.

    Attributes:
        x_gradient: (N, 2M).
        s_gradient: (S,).
        units: D.
        jacobian: J^T, as (N, 2M, Q).
        core: C, which may be indefinite.
    """

    x_gradient: Real
    s_gradient: Real
    units: UnitCurvature
    jacobian: Real
    core: Real


@dataclass(frozen=True)
class Step:
    """A descent direction, and minus the slope of the merit along it."""

    x: Real
    s: Real
    decrement: float


def newton_step(model: Model, escape: float) -> Step:
    """Newton's step, with each negative curvature replaced by its size.

    At a saddle that alone would not move, so the step also goes far enough down the most
    negative curvature to gain about `escape`.
    """
    size, rank = model.x_gradient.size, model.jacobian.shape[2]
    solve = _unit_inverses(model.units)
    spread = (solve @ model.jacobian).reshape(size, rank)
    plain = -(solve @ model.x_gradient[:, :, None]).ravel()
    overlap = model.jacobian.reshape(size, rank).T @ spread
    overlap.flat[:: rank + 1] *= 1 + 1e-13  # singular where the receivers outnumber the units
    overlap.flat[:: rank + 1] += 1e-100

    # In the basis spread @ root^-T, D is the identity. Outside its span the Hessian is D alone.
    root = np.eye(len(model.core))
    root[:rank, :rank] = np.linalg.cholesky(overlap)
    unroot = np.linalg.inv(root[:rank, :rank])
    hessian = root.T @ model.core @ root
    hessian.flat[: rank * (len(root) + 1) : len(root) + 1] += 1
    inside = unroot @ (model.x_gradient.ravel() @ spread)
    curvatures, axes = np.linalg.eigh(hessian)
    moves = -(np.concatenate([inside, model.s_gradient]) @ axes)
    moves /= np.maximum(np.abs(curvatures), 1e-10)
    bonus = 0.0
    if curvatures[0] < -1e-3 and -curvatures[0] * moves[0] ** 2 < escape:
        moves[0] = np.copysign(np.sqrt(-escape / curvatures[0]), moves[0])
    move = axes @ moves

    x = plain + spread @ ((move[:rank] + inside) @ unroot)
    s = move[rank:]
    slope = model.x_gradient.ravel() @ x + model.s_gradient @ s
    return Step(x.reshape(model.x_gradient.shape), s, bonus - float(slope))


def _unit_inverses(units: UnitCurvature) -> Real:
    """(N, 2M, 2M). Sherman-Morrison keeps the stiff normal direction out of the inversion."""
    if units.blocks.ndim == 1:
        inverse = np.eye(units.normals.shape[1]) / units.blocks[:, None, None]
        pushed = units.normals / units.blocks[:, None]
    else:
        inverse = np.linalg.inv(units.blocks)
        pushed = (inverse @ units.normals[:, :, None])[:, :, 0]
    pushed /= np.sqrt(1 + np.einsum("ni,ni->n", pushed, units.normals))[:, None]
    inverse -= pushed[:, :, None] * pushed[:, None, :]
    return np.asarray(inverse)
