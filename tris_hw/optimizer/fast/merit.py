"""The function that the fast method minimises: a cost plus mu times the barriers."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.limits import MeanLimit, PeakLimit, UnitCurvature
from tris_hw.optimizer.fast.newton import Model
from tris_hw.optimizer.fast.rates import KnownRates, Received, WorstRates
from tris_hw.optimizer.scaled import Scaled

_NO_GRAM = np.zeros((0, 0), complex)


@dataclass(frozen=True)
class Reach:
    """Instead of the efficiency, maximise t such that rates >= floor + t * rise; both are (L,)."""

    floor: Real
    rise: Real


@dataclass(frozen=True)
class Point:
    """A point strictly inside every constraint.

    Attributes:
        x: (N, 2M) beams in real form. In the peak-limited form they are those at full feed power,
            and a lower feed power shows as a noise above 1.
        s: log theta for each receiver if the problem is robust; then t for a `Reach`, or else the
            log noise if the feed power is free.
        rates: (L,) in nats; lower bounds if the problem is robust.
        cost: -t, or minus the log of the efficiency in nats a circuit power.
        slacks: of the requirements (L), the other core constraints, and the units (N).
    """

    x: Real
    s: Real
    received: Received
    log_powers: Real
    rates: Real
    cost: float
    barrier: float
    slacks: Real

    @property
    def beams(self) -> Complex:
        """(N, M), at the feed power chosen."""
        return np.asarray(self.x.view(complex) / np.sqrt(self.received.noise))


class Merit:
    """Values and quadratic models of the merit, for M beams.

    The core coordinates are [z of each receiver, G if robust, s].
    """

    def __init__(self, scaled: Scaled, beams: int, reach: Reach | None = None) -> None:
        self.scaled, self.reach = scaled, reach
        receivers, units = scaled.channels.shape
        self._conjugates = scaled.channels.conj()
        self._is_user = (np.arange(receivers) < scaled.users).astype(float)
        self._feed_is_free = scaled.peak_limited and reach is None
        self._limit = (
            PeakLimit(scaled.limits, scaled.crests(beams))
            if scaled.peak_limited
            else MeanLimit(scaled.limits)
        )
        robust = bool(scaled.radii.any())
        self._rates = (
            WorstRates(scaled.radii, scaled.users, beams)
            if robust
            else KnownRates(receivers, scaled.users, beams)
        )
        self._thetas = receivers * robust
        # The units together weigh as much as one requirement, so the gap does not grow with N.
        self._unit_shares = scaled.limits / scaled.limits.sum()

        z_size = 2 * beams * receivers
        self._rank = z_size + beams**2 * robust
        self._size = self._rank + self._thetas + (scaled.peak_limited or reach is not None)
        # Where each receiver's local coordinates lie in the core. A fixed noise goes past the end.
        places = [
            np.arange(z_size).reshape(receivers, -1),
            np.full((receivers, 1), self._size - self._feed_is_free),
        ]
        if robust:
            places.append(self._rank + np.arange(receivers)[:, None])
            places.append(np.tile(np.arange(z_size, self._rank), (receivers, 1)))
        self._places = np.hstack(places)
        self._rows = np.arange(receivers)[:, None]
        self._cells = (self._places[:, :, None] * (self._size + 1) + self._places[:, None]).ravel()
        self._own = np.arange(beams) * (2 * beams + 2)
        parts = np.array([1, 1j])
        z_slopes = np.einsum("ln,p,ij->nlipj", scaled.channels, parts, np.eye(beams), order="C")
        self._z_jacobian = z_slopes.view(float).reshape(units, z_size, -1).swapaxes(1, 2).copy()

    def enter(self, w: Complex) -> Point | None:
        """The point for beams `w` (N, M), with good scalars; None if it is not inside."""
        last: list[float] = []
        if self._feed_is_free:
            fill = self.scaled.fill(w).max()
            feed = min(fill / 0.9, (1 + fill) / 2)
            w, last = w / feed, [-2 * np.log(feed)]
        x = np.ascontiguousarray(w).view(float)
        log_theta = self._best_log_theta(x, np.exp(sum(last)))
        if self.reach is not None:
            total, disturbance = self._rates.log_powers(self._receive(x, 1.0, np.exp(log_theta)))
            rising = self.reach.rise > 0
            room = (total - disturbance - self.reach.floor)[rising] / self.reach.rise[rising]
            last = [room.min() - 0.1]
        return self.at(x, np.append(log_theta, last))

    def _best_log_theta(self, x: Real, noise: float) -> Real:
        if not self._thetas:
            return np.zeros(0)
        safe = np.log(2 * self.scaled.radii**2 * np.vdot(x, x) / noise + 1)
        grid = np.linspace(-8, safe + 4, 40)
        logs = self._rates.log_powers(self._receive(x, noise, np.exp(grid)))
        merit = logs[:, 0] - (1 - 0.02 * self._is_user) * logs[:, 1]
        return np.asarray(grid[np.nan_to_num(merit, nan=-np.inf).argmax(0), self._rows[:, 0]])

    def _receive(self, x: Real, noise: float, theta: Real) -> Received:
        w = x.view(complex)
        gram = w.conj().T @ w if self._thetas else _NO_GRAM
        return Received(self._conjugates @ w, noise, gram, theta)

    def _paid(self, x: Real, noise: float) -> float:
        """The amplifier's consumption over the circuit power."""
        share = 1 / noise if self.scaled.peak_limited else float(np.vdot(x, x))
        return self.scaled.power_cost * share

    def at(self, x: Real, s: Real) -> Point | None:
        """The point (x, s), or None if it is not strictly inside."""
        units = self._limit.barrier(x)
        if units is None or (self._feed_is_free and not 0 < s[-1] < 200):
            return None
        if self._thetas and np.abs(s[: self._thetas]).max() > 100:
            return None
        noise = float(np.exp(s[-1])) if self._feed_is_free else 1.0
        received = self._receive(x, noise, np.exp(s[: self._thetas]))
        log_powers = self._rates.log_powers(received)
        rates = log_powers[0] - log_powers[1]
        reach = self.reach
        slacks = rates - (
            self.scaled.required if reach is None else reach.floor + s[-1] * reach.rise
        )
        if not slacks.min() > 0:
            return None
        if self._thetas:
            # det(R' / noise) keeps R' definite, and theta / (1 + theta) keeps theta off zero.
            definite = np.exp(self._is_user * (log_powers[1] - x.shape[1] / 2 * np.log(noise)))
            slacks = np.concatenate([slacks, definite, received.theta / (1 + received.theta)])
        if self._feed_is_free:
            slacks = np.append(slacks, -np.expm1(-s[-1]))
        cost = -s[-1] if reach else np.log((1 + self._paid(x, noise)) / (rates @ self._is_user))
        barrier = self._unit_shares @ units[0] - np.log(slacks).sum()
        slacks = np.concatenate([slacks, units[1]])
        return Point(x, s, received, log_powers, rates, float(cost), float(barrier), slacks)

    def model(self, point: Point, mu: float, weights: Real) -> Model:
        """The gradient for barrier weight `mu`, and a primal-dual Hessian.

        In the Hessian each barrier has its own weight: its multiplier times its slack.
        """
        x, units = point.x, len(point.x)
        core_gradient, core = self._core_model(point, mu, weights)
        gradient, curvature = self._limit.derivatives(
            x, point.slacks[-units:], weights[-units:] * self._unit_shares
        )
        gradient *= (mu * self._unit_shares)[:, None]
        blocks, jacobian = curvature.blocks, self._z_jacobian
        if self.reach is None and not self.scaled.peak_limited:
            bend = 2 * self.scaled.power_cost / (1 + self._paid(x, 1.0))
            gradient += bend * x
            blocks = blocks + bend
        if isinstance(self._rates, WorstRates):
            basis = self._rates.gram_basis
            slopes = (2 * x.view(complex) @ basis).view(float).transpose(1, 2, 0)
            jacobian = np.concatenate([jacobian, slopes], axis=2)
            pull = np.tensordot(core_gradient[self._rank - len(basis) : self._rank], basis, 1)
            if blocks.ndim == 1:
                blocks = blocks[:, None, None] * np.eye(x.shape[1])
            blocks = blocks + (2 * np.eye(x.shape[1]).view(complex) @ pull).view(float)
        gradient += (jacobian.reshape(x.size, -1) @ core_gradient[: self._rank]).reshape(x.shape)
        curvature = UnitCurvature(blocks, curvature.normals)
        return Model(gradient, core_gradient[self._rank :], curvature, jacobian, core)

    def _core_model(self, point: Point, mu: float, weights: Real) -> tuple[Real, Real]:
        """Gradient and Hessian, in the core coordinates, of all but the units' own terms.

        The cost is log(consumption) - log(sum rate). The two outer products of gradients in its
        Hessian cancel at an optimum, and are left out.
        """
        count, size = len(point.rates), self._size
        slopes, bends = self._rates.derivatives(point.received, point.log_powers)
        slack = point.slacks[:count]
        worth = 0.0 if self.reach else self._is_user / (point.rates @ self._is_user)
        normals = np.zeros((count, size + 1))
        normals[self._rows, self._places] = slopes[0] - slopes[1]
        if self.reach:
            normals[:, size - 1] = -self.reach.rise
        gradient = -(worth + mu / slack) @ normals
        local = (worth + weights[:count] / slack)[:, None, None] * (bends[1] - bends[0])
        if self._thetas:
            local -= (weights[count : 2 * count] * self._is_user)[:, None, None] * bends[1]
            gradient -= mu * np.bincount(
                self._places.ravel(), (self._is_user[:, None] * slopes[1]).ravel(), size + 1
            )
        core = np.bincount(self._cells, local.ravel(), (size + 1) ** 2).reshape(size + 1, -1)
        core += (normals.T * (weights[:count] / slack**2)) @ normals

        if self._thetas:
            share = point.slacks[2 * count : 3 * count]
            thetas = self._rank + np.arange(count)
            gradient[thetas] -= mu * (1 - share)
            core[thetas, thetas] += weights[2 * count : 3 * count] * share * (1 - share)
        if self.reach:
            gradient[size - 1] -= 1
        elif self._feed_is_free:
            noise = point.received.noise
            paid = self._paid(point.x, noise)
            spare = float(np.expm1(point.s[-1]))
            gradient[size - 1] -= paid / (1 + paid) + mu / spare
            core[size - 1, size - 1] += (
                paid / (1 + paid) + weights[-len(point.x) - 1] * noise / spare**2
            )
            if self._thetas:
                gradient[size - 1] += mu * self.scaled.users * point.x.shape[1] / 2

        # A beam's phase changes nothing. Hold it, at the beam's own receiver.
        own = point.received.z.diagonal()
        turn = (
            (1j * own / (np.abs(own) ** 2 + 1e-3 * point.received.noise)).view(float).reshape(-1, 2)
        )
        pair = self._own[:, None] + np.arange(2)
        core[pair[:, :, None], pair[:, None, :]] += turn[:, :, None] * turn[:, None, :]
        return gradient[:size], core[:size, :size]
