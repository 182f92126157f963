"""Chooses the units' weights for each joint symbol, under the true peak limit.

For a joint symbol s, the weights x give every user exactly its own symbol, `B x = gains * s`, with
`|x_n| <= reach`. What freedom is left goes to the target, whose transfers are b. With a target
weight w and `z = x / reach`, they maximise

    w Re(exp(-j phi) b z) + sum_n sqrt(1 - |z_n|^2).

The second term keeps the units off their limit where it can, which leaves room for rounding. The
dual has one complex multiplier for each user, and is smooth: `z = c / sqrt(1 + |c|^2)`, where
`c = B^H multipliers + w exp(j phi) conj(b)`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.threads import one_thread

_MOST_STEPS, _MOST_HALVINGS = 40, 12
_SETTLED = 1e-4  # of the wanted symbol: an error of -80 dB
_DAMPING = 1e-6  # keeps the multipliers finite for a symbol that is out of reach
_GENTLE_WEIGHT = 1.5  # at which Newton's method needs few steps from a cold start
_PHASES_TRIED = 4
_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False)
class Precoder:
    """A rule that gives the weights of any joint symbol. It stands alone, so it can be saved."""

    transfers: Complex
    """(users + targets, N) from the feed to each user, and then to the target if there is one."""
    gains: Complex
    """(users,) what a symbol of 1 shall arrive as, for a feed of 1 W."""
    reach: float
    target_weight: float = 0.0

    def __call__(self, symbols: Complex) -> Complex:
        """Give each unit's wanted +1 harmonic (S, N) for the joint symbols (S, users)."""
        pieces = np.array_split(symbols, 1 + len(symbols) * self.units // _VALUES_AT_ONCE)
        with one_thread():
            return self.reach * np.concatenate([self._weights(self.wanted(s)) for s in pieces])

    @property
    def units(self) -> int:
        return int(self.transfers.shape[1])

    @cached_property
    def user_rows(self) -> Complex:
        """The (users, N) transfers B, each scaled to a norm of 1."""
        rows: Complex = self.transfers[: len(self.gains)] / self._user_norms[:, None]
        return rows

    @cached_property
    def target_scale(self) -> float:
        """The rms size of the target's transfers, over the units that are used."""
        return float(
            np.linalg.norm(self.transfers[-1]) / np.count_nonzero(self.transfers[-1]) ** 0.5
        )

    def wanted(self, symbols: Complex) -> Complex:
        """Give the (S, users) values that `user_rows @ z` must take."""
        wanted: Complex = symbols * self.gains / (self.reach * self._user_norms)
        return wanted

    def leanings(self, wanted: Complex, phases: Complex) -> tuple[Complex, Complex]:
        """Solve the dual for the (S,) target phases. Give the multipliers, and the (S, N) c."""
        start = (
            self._solve(wanted, _GENTLE_WEIGHT * phases)[0] * self.target_weight / _GENTLE_WEIGHT
        )
        return self._solve(wanted, self.target_weight * phases, start)

    @cached_property
    def _user_norms(self) -> Real:
        norms: Real = np.linalg.norm(self.transfers[: len(self.gains)], axis=1)
        return norms

    def _weights(self, wanted: Complex) -> Complex:
        if not self.target_weight:
            return _in_disc(self._solve(wanted, np.zeros(len(wanted), dtype=complex))[1])
        # The best phase at the target is not convex. Try a few, and follow the best one.
        target, gentle = self.transfers[-1], min(self.target_weight, _GENTLE_WEIGHT)
        unaided = np.exp(1j * np.angle(wanted @ (target @ np.linalg.pinv(self.user_rows))))
        phases = np.outer(unaided, np.exp(2j * np.pi * np.arange(_PHASES_TRIED) / _PHASES_TRIED))
        multipliers, c = self._solve(wanted.repeat(_PHASES_TRIED, axis=0), gentle * phases.ravel())
        # Opposite phases can tie, and rounding must not decide which of them is taken.
        sizes = np.abs(_in_disc(c) @ target).reshape(phases.shape)
        best = np.argmax(sizes >= 0.999 * sizes.max(axis=1, keepdims=True), axis=1)
        best += _PHASES_TRIED * np.arange(len(wanted))
        multipliers, c, weight = multipliers[best], c[best], gentle
        for raised in np.geomspace(gentle, self.target_weight, 3):
            pull = raised * np.exp(1j * np.angle(_in_disc(c) @ target))
            multipliers, c = self._solve(wanted, pull, multipliers * raised / weight)
            weight = raised
        return _in_disc(c)

    def _solve(
        self, wanted: Complex, pull: Complex, start: Complex | None = None
    ) -> tuple[Complex, Complex]:
        """Minimise the dual by damped Newton steps. `pull` is each symbol's `w exp(j phi)`."""
        rows = self.user_rows
        multipliers = np.zeros_like(wanted) if start is None else start.copy()
        c = multipliers @ rows.conj() + np.outer(
            pull, self.transfers[-1].conj() / self.target_scale
        )
        tolerance = _SETTLED * np.maximum(np.linalg.norm(wanted, axis=1), 1e-3)
        active = np.arange(len(wanted))
        for _ in range(_MOST_STEPS):
            missing = wanted[active] - _DAMPING * multipliers[active]
            gradient = _in_disc(c[active]) @ rows.T - missing
            unsettled = np.linalg.norm(gradient, axis=1) > tolerance[active]
            active, gradient, missing = active[unsettled], gradient[unsettled], missing[unsettled]
            if not len(active):
                break
            step = self._newton_step(c[active], gradient)
            step *= _step_lengths(c[active], step @ rows.conj(), step, gradient, missing)[:, None]
            multipliers[active] += step
            c[active] += step @ rows.conj()
        return multipliers, c

    def _newton_step(self, c: Complex, gradient: Complex) -> Complex:
        size = 2 * len(self.gains)
        inverse = 1 / _smooth_size(c)
        x, y = c.real * inverse, c.imag * inverse
        curvatures = np.hstack([inverse * (1 - x * x), inverse * (1 - y * y), -inverse * x * y])
        hessian = (curvatures @ self._outer_products).reshape(-1, size, size)
        hessian += _DAMPING * np.eye(size)
        pairs = np.hstack([gradient.real, gradient.imag])
        real, imaginary = np.split(np.linalg.solve(hessian, -pairs[..., None])[..., 0], 2, axis=1)
        step: Complex = real + 1j * imaginary
        return step

    @cached_property
    def _outer_products(self) -> Real:
        """The (3 N, 4 users^2) terms from which one product builds every symbol's Hessian."""
        rows = self.user_rows.T
        to_x, to_y = np.hstack([rows.real, rows.imag]), np.hstack([-rows.imag, rows.real])
        xx, yy, xy = (
            a[:, :, None] * b[:, None] for a, b in [(to_x, to_x), (to_y, to_y), (to_x, to_y)]
        )
        return np.vstack([xx, yy, xy + xy.swapaxes(1, 2)]).reshape(3 * self.units, -1)


def real_dot(a: Complex, b: Complex) -> Real:
    """Give `Re(a^H b)` for each row."""
    dots: Real = np.sum(a.real * b.real + a.imag * b.imag, axis=-1)
    return dots


def _step_lengths(
    c: Complex, change: Complex, step: Complex, gradient: Complex, missing: Complex
) -> Real:
    """Halve each symbol's step until the dual falls by a fair share of what its slope promised."""
    before, lengths = _smooth_size(c).sum(axis=1), np.ones(len(c))
    allowed = real_dot(step, missing + 0.2 * gradient)
    bend, too_long = _DAMPING / 2 * real_dot(step, step), np.arange(len(c))
    for _ in range(_MOST_HALVINGS):
        length = lengths[too_long]
        after = _smooth_size(c[too_long] + length[:, None] * change[too_long]).sum(axis=1)
        rise = after - before[too_long] + length**2 * bend[too_long]
        if not len(too_long := too_long[rise > length * allowed[too_long]]):
            break
        lengths[too_long] /= 2
    return lengths


def _smooth_size(c: Complex) -> Real:
    sizes: Real = np.sqrt(1 + c.real**2 + c.imag**2)
    return sizes


def _in_disc(c: Complex) -> Complex:
    z: Complex = c * (1 / _smooth_size(c))
    return z
