"""The convex subproblems P5 and P8, each compiled once and then solved with new parameters.

CVXPY can only do that for real data, so complex matrices appear as their two parts.
Rates are in nats, and consumption is in circuit powers.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.scaled import Scaled

_BACK_OFF = 1e-7  # keeps a solver's residuals on the right side of each constraint
_PENALTY = 100.0


class Subproblem:
    """What P5 and P8 share: K + N beams, the linearised objective, and the power constraints.

    x_k^2 is a lower bound on user k's rate, and y an upper bound on the consumption.
    """

    def __init__(self, scaled: Scaled, start: Complex) -> None:
        self._scaled = scaled
        users = scaled.users
        # The variables are of order 1 even if the unit limits are far above the useful power.
        self._size = float(np.linalg.norm(start) / np.sqrt(len(start)))
        self._h, self._radii = scaled.channels * self._size, scaled.radii * self._size
        self._re, self._im = cp.Variable(start.shape), cp.Variable(start.shape)
        self._x, self._y = cp.Variable(users, nonneg=True), cp.Variable()
        self._x0, self._least = cp.Parameter(users), cp.Parameter(users)
        self._x_slope, self._y_slope = cp.Parameter(users), cp.Parameter()
        self._gain = self._x_slope @ self._x - self._y_slope * self._y
        parts = cp.hstack([self._re, self._im])
        self._constraints = [
            2 * cp.multiply(self._x0, self._x) >= self._least,
            1 + cp.sum_squares(np.sqrt(scaled.power_cost) * self._size * parts) <= self._y,
            cp.norm(parts, axis=1) * self._size / scaled.limits <= 1 - _BACK_OFF,
        ]
        self.program: Any = None

    def expand_at(self, w: Complex) -> None:
        """Set the parameters for the point `w` (N, K + N)."""
        raise NotImplementedError

    def solution(self) -> Complex:
        return np.asarray(self._size * (self._re.value + 1j * self._im.value))

    def objective(self) -> float:
        """Return sum x^2 / y at the last solution."""
        return float(self._x.value @ self._x.value / self._y.value)

    def _expand_objective(self, rates: Real, w: Complex) -> None:
        required = self._scaled.required[: len(rates)] * (1 + _BACK_OFF)
        rates = np.maximum(rates, np.maximum(required, 1e-12))
        self._x0.value, self._least.value = np.sqrt(rates), required + rates
        # The paper's objective, divided by its value at this point.
        self._x_slope.value = 2 * np.sqrt(rates) / rates.sum()
        self._y_slope.value = 1 / (1 + self._scaled.power_cost * np.vdot(w, w).real)

    def _received(self, receiver: int) -> tuple[Any, Any]:
        """Return the real and imaginary parts of h^H W."""
        h = self._h[receiver]
        return h.real @ self._re + h.imag @ self._im, h.real @ self._im - h.imag @ self._re


class KnownChannels(Subproblem):
    """P5. The FP bound on a rate is written as a completed square, which solvers find easier:

    log(1 + gamma) + 1 - |sqrt(1 + gamma) - conj(omega) z_k|^2 - |omega|^2 (interference + 1).
    """

    def __init__(self, scaled: Scaled, start: Complex) -> None:
        super().__init__(scaled, start)
        users, beams = scaled.users, start.shape[1]
        self._root, self._constant = cp.Parameter(users), cp.Parameter(users)
        self._omega, self._omega_size = cp.Parameter((users, 2)), cp.Parameter(users)
        self._target0, self._target_least = cp.Parameter(2 * beams), cp.Parameter()
        for k in range(users):
            re, im = self._received(k)
            omega, others = self._omega[k], np.arange(beams) != k
            errors = [
                self._root[k] - omega[0] * re[k] - omega[1] * im[k],
                omega[0] * im[k] - omega[1] * re[k],
                self._omega_size[k] * re[others],
                self._omega_size[k] * im[others],
                self._x[k],
            ]
            self._constraints.append(cp.sum_squares(cp.hstack(errors)) <= self._constant[k])
        if scaled.targets:
            target = cp.hstack(self._received(users))
            self._constraints.append(2 * self._target0 @ target >= self._target_least)
        self.program = cp.Problem(cp.Maximize(self._gain), self._constraints)

    def expand_at(self, w: Complex) -> None:
        users = self._scaled.users
        z = self._scaled.channels.conj() @ w
        own = z.diagonal()[:users]
        disturbance = 1 + np.sum(np.abs(z[:users]) ** 2 * (1 - np.eye(users, w.shape[1])), axis=1)
        gamma = np.abs(own) ** 2 / disturbance
        omega = np.sqrt(1 + gamma) * own / (np.abs(own) ** 2 + disturbance)
        self._root.value = np.sqrt(1 + gamma)
        self._omega.value = np.column_stack([omega.real, omega.imag])
        self._omega_size.value = np.abs(omega)
        self._constant.value = np.log1p(gamma) + 1 - np.abs(omega) ** 2
        gain = np.vdot(z[-1], z[-1]).real
        self._target0.value = np.concatenate([z[-1].real, z[-1].imag]) / gain
        self._target_least.value = 1 + (1 + _BACK_OFF) / gain
        self._expand_objective(np.log1p(gamma), w)


class UncertainChannels(Subproblem):
    """P8. mu_k bounds user k's total power from below, and nu_k its disturbance from above.

    The two bounds come from different channels, so a start that meets the true worst case may
    not meet P8. A penalised shortfall in the rates lets the first iterations repair that.
    """

    def __init__(self, scaled: Scaled, start: Complex) -> None:
        super().__init__(scaled, start)
        users, (units, beams) = scaled.users, start.shape
        self._w0, self._covariance0 = (
            cp.Parameter((2 * units, 2 * beams)),
            cp.Parameter((2 * units, 2 * units)),
        )
        self._log_nu0, self._inverse_nu0 = cp.Parameter(users), cp.Parameter(users)
        half = _embed(self._re, self._im) @ self._w0.T
        self._covariance = half + half.T - self._covariance0  # a lower bound on W W^H

        # Each mu and nu is in units of its value at the start.
        z = np.abs(scaled.channels[:users].conj() @ start) ** 2
        self._mu_unit = 1 + z.sum(1)
        leaks = [np.linalg.norm(np.delete(start, k, 1), 2) for k in range(users)]
        interference = np.sum(z * (1 - np.eye(users, beams)), axis=1)
        self._nu_unit = 1 + (np.sqrt(interference) + scaled.radii[:users] * leaks) ** 2
        mu, self._nu = cp.Variable(users), cp.Variable(users)
        shortfall = cp.Variable(users, nonneg=True)
        log_nu = self._log_nu0 + cp.multiply(self._inverse_nu0, self._nu) - 1
        rates = cp.log(mu) - log_nu + np.log(self._mu_unit / self._nu_unit)
        self._constraints.append(rates + shortfall >= cp.square(self._x))
        for k in range(users):
            unit = self._mu_unit[k]
            self._constraints += [
                self._power_above(k, mu[k] - 1 / unit, unit),
                self._disturbance_below(k),
            ]
        if scaled.targets:
            self._constraints.append(self._power_above(users, 1 + _BACK_OFF, 1.0))
        self.program = cp.Problem(
            cp.Maximize(self._gain - _PENALTY * cp.sum(shortfall)), self._constraints
        )

    def _power_above(self, receiver: int, least: Any, unit: float) -> Any:
        """The S-procedure's LMI: every channel in the ball receives `least` * `unit` or more."""
        units = self._h.shape[1]
        frame = np.column_stack([self._radii[receiver] * np.eye(units), self._h[receiver]])
        outer = np.block([[frame.real, -frame.imag], [frame.imag, frame.real]]) / np.sqrt(unit)
        corner = np.diag(np.tile(np.arange(units + 1) == units, 2).astype(float))
        multiplier = cp.Variable(nonneg=True)
        ball = multiplier * (np.eye(len(corner)) - 2 * corner)
        return outer.T @ self._covariance @ outer + ball - least * corner >> 0

    def _disturbance_below(self, user: int) -> Any:
        """The sign-definiteness LMI: no channel in the ball has a disturbance above nu."""
        (units, beams), unit = self._re.shape, self._nu_unit[user]
        others = np.arange(beams) != user
        multiplier = cp.Variable(nonneg=True)
        z = [cp.reshape(part[others], (1, beams - 1), order="C") for part in self._received(user)]
        centre = _embed(*z) / np.sqrt(unit)
        spread = _embed(self._re[:, others], self._im[:, others]) * (
            self._radii[user] / np.sqrt(unit)
        )
        zeros = np.zeros((2, 2 * units))
        blocks = [
            [(self._nu[user] - 1 / unit - multiplier) * np.eye(2), centre, zeros],
            [centre.T, np.eye(2 * (beams - 1)), spread.T],
            [zeros.T, spread, multiplier * np.eye(2 * units)],
        ]
        return cp.bmat(blocks) >> 0

    def expand_at(self, w: Complex) -> None:
        scaled, users = self._scaled, self._scaled.users
        w0 = np.block([[w.real, -w.imag], [w.imag, w.real]]) / self._size
        self._w0.value, self._covariance0.value = w0, w0 @ w0.T
        if self._x.value is None:
            nu = np.ones(users)
            weakest = np.sqrt(self._mu_unit - 1) - scaled.radii[:users] * np.linalg.norm(w, 2)
            rates = np.log((1 + np.maximum(weakest, 0) ** 2) / self._nu_unit)
        else:
            nu, rates = self._nu.value, self._x.value**2
        self._log_nu0.value, self._inverse_nu0.value = np.log(nu), 1 / nu
        self._expand_objective(rates, w)


def _embed(re: Any, im: Any) -> Any:
    """Return the real matrix that acts as re + j im does."""
    return cp.bmat([[re, -im], [im, re]])
