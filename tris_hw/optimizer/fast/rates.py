"""Each receiver's rate as a difference of two log powers, with first and second derivatives.

A rate is log(total) - log(disturbance), or the negative for a place to avoid. Results stack the
two logs: their shape starts (2, L).
Receiver l sees the beams only through z = h_l^H W (M,) and, if its channel is uncertain, the
Gram matrix G = W^H W. Derivatives are in its local coordinates

    [z as 2M reals, log noise]                               for known channels,
    [z as 2M reals, log noise, log theta, G as M^2 reals]    for uncertain ones.
"""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.layout import hermitian_basis
from tris_hw.optimizer.scaled import Scaled


@dataclass(frozen=True)
class Received:
    """z (L, M), the noise and, for uncertain channels, G (M, M) and theta (..., L)."""

    z: Complex
    noise: float
    gram: Complex
    theta: Real


def _heard(scaled: Scaled, beams: int) -> Real:
    """(2, L, M): 1 for the beams that count in the total, and in the disturbance."""
    heard = np.ones((2, len(scaled.channels), beams))
    heard[1, : scaled.users] -= np.eye(scaled.users, beams)
    heard[1, scaled.users :] = 0
    return heard


class KnownRates:
    """Both powers are noise + sum_j |z_j|^2, over the beams that count."""

    def __init__(self, scaled: Scaled, beams: int) -> None:
        receivers = len(scaled.channels)
        self._heard = np.repeat(_heard(scaled, beams), 2, axis=2)
        self._bend = np.concatenate([2 * self._heard, np.ones((2, receivers, 1))], axis=2)
        self._eye = np.eye(2 * beams + 1)

    def log_powers(self, at: Received) -> Real:
        return np.asarray(np.log(at.noise + np.vecdot(self._heard, at.z.view(float) ** 2)))

    def derivatives(self, at: Received, log_powers: Real) -> tuple[Real, Real]:
        bend = self._bend * np.exp(-log_powers)[:, :, None]
        bend[:, :, -1] *= at.noise
        gradient = bend.copy()
        gradient[:, :, :-1] *= at.z.view(float)
        return gradient, bend[..., None] * self._eye - gradient[..., None] * gradient[..., None, :]


class WorstRates:
    """Both powers are determinants, by the S-procedure in the span of the beams.

    Let R = noise I + z^H z / (1 + theta) - radius^2 G / theta, and R' be R without the user's own
    beam. For every theta > 0 that keeps R' positive definite, log det R - log det R' - log noise
    is at most the worst rate over the ball, and for the best theta it is equal. For a target the
    G term changes sign, and R' is R without the z term. So is R' for a place to avoid, whose total
    has the further factor 1 + theta. The solver optimises theta with the beams.
    """

    def __init__(self, scaled: Scaled, beams: int) -> None:
        heard, squares, users = (
            _heard(scaled, beams),
            scaled.radii[:, None, None] ** 2,
            scaled.users,
        )
        self._avoided = scaled.is_avoided
        self._z_mask = heard[..., :, None] * heard[..., None, :]
        self._gram_factor = -self._z_mask * squares
        self._gram_factor[:, users:] = (np.where(scaled.is_target, 1, -1)[:, None, None] * squares)[
            users:
        ]
        self._eye = np.eye(beams)
        self._z_basis = np.kron(self._eye, [[1], [1j]])
        self._gram_basis = hermitian_basis(beams)

    def _terms(self, at: Received) -> tuple[Complex, Complex]:
        theta = at.theta[..., None, :, None, None]
        outer = at.z.conj()[:, :, None] * at.z[:, None, :]
        return self._z_mask * outer / (1 + theta), self._gram_factor * at.gram / theta

    def log_powers(self, at: Received) -> Real:
        """NaN for a receiver whose theta is too small."""
        z_term, gram_term = self._terms(at)
        matrices = at.noise * self._eye + z_term + gram_term
        sign, logs = np.linalg.slogdet(matrices)
        logs[..., 0, :] += self._avoided * np.log1p(at.theta)
        definite = np.linalg.eigvalsh(matrices[..., 1:, :, :, :])[..., 0] > 0
        return np.where((sign.real > 0) & definite, logs, np.nan)

    def derivatives(self, at: Received, log_powers: Real) -> tuple[Real, Real]:
        """d log det R = tr(P dR) and d2 log det R = tr(P d2R) - tr(P dR P dR), with P = R^-1."""
        z_term, gram_term = self._terms(at)
        inverse = np.linalg.inv(at.noise * self._eye + z_term + gram_term)
        theta = at.theta[:, None, None]
        share = theta / (1 + theta)
        z_factor = self._z_mask / (1 + theta)
        half = at.z.conj()[:, None, :, None] * self._z_basis[:, None, :]
        slopes = np.concatenate(
            [
                z_factor[:, :, None] * (half + half.conj().swapaxes(-1, -2)),
                np.broadcast_to(at.noise * self._eye, z_term.shape)[:, :, None],
                (-share * z_term - gram_term)[:, :, None],
                (self._gram_factor / theta)[:, :, None] * self._gram_basis,
            ],
            axis=2,
        )
        products = inverse[:, :, None] @ slopes
        gradient = np.einsum("...ii->...", products).real
        flat = (*gradient.shape, -1)
        rows = products.reshape(flat).view(float)
        columns = np.ascontiguousarray(products.conj().swapaxes(-1, -2)).reshape(flat).view(float)
        hessian = -rows @ columns.swapaxes(-1, -2)

        noise = len(self._z_basis)
        z, t, gram = slice(noise), noise + 1, slice(noise + 2, None)
        basis = self._z_basis
        hessian[..., z, z] += 2 * (basis @ (inverse * z_factor) @ basis.conj().T).real
        hessian[..., noise, noise] += gradient[..., noise]
        bend = share * (2 * share - 1) * z_term + gram_term
        hessian[..., t, t] += np.einsum("...ij,...ji->...", inverse, bend).real
        for part, factor in ((z, share[:, 0]), (gram, 1.0)):
            hessian[..., t, part] -= factor * gradient[..., part]
            hessian[..., part, t] -= factor * gradient[..., part]
        avoided_share = self._avoided * share[:, 0, 0]
        gradient[0, :, t] += avoided_share
        hessian[0, :, t, t] += avoided_share * (1 - avoided_share)
        return gradient, hessian
