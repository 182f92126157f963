"""The function that the barrier method minimises: a cost plus mu times the barriers."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.limits import MeanLimit, PeakLimit
from tris_hw.optimizer.fast.newton import identity
from tris_hw.optimizer.scaled import Scaled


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
        s: t for a `Reach`, or else the log noise if the feed power is free, or else empty.
        z: (L, M) what each receiver hears of each beam.
        log_powers: (2, L) of all that each receiver hears, and of its interference and noise.
        rates: (L,) in nats.
        cost: -t, or minus the log of the efficiency in nats a circuit power. With no users it is
            the log of the amplifier's consumption.
        slacks: of the requirements (L), the feed's limit if its power is free, and the units (N).
    """

    x: Real
    s: Real
    z: Complex
    noise: float
    log_powers: Real
    rates: Real
    cost: float
    barrier: float
    slacks: Real

    @property
    def beams(self) -> Complex:
        """The beams (N, M) at the feed power that is chosen."""
        return np.asarray(self.x.view(complex) / np.sqrt(self.noise))


def floors(scaled: Scaled) -> Real:
    """Return the rates (L,) that the barriers keep above.

    A barrier at 0 would jam a user that is best left dark, so a user who asks for nothing gets
    a floor below 0. If nobody asks, the strongest keeps one, since the cost needs some rate.
    """
    least = np.where(scaled.required != 0, scaled.required, -1.0)
    if scaled.users and not scaled.required[: scaled.users].any():
        least[np.argmax(scaled.best_amplitudes()[: scaled.users])] = 0
    return least


class Merit:
    """Evaluates the cost and the barriers for M beams, with known channels.

    With `priorities` (K,), the efficiency counts each user's rate that many times.
    """

    def __init__(
        self, scaled: Scaled, beams: int, reach: Reach | None = None, priorities: Real | None = None
    ) -> None:
        self.scaled, self.reach = scaled, reach
        receivers = len(scaled.channels)
        self._conjugates = scaled.channels.conj()
        self._signs = np.where(scaled.is_avoided, -1.0, 1.0)
        heard = np.ones((2, receivers, beams))  # 1 for the beams that count in each log power
        heard[1] = scaled.is_user[:, None] * (1 - np.eye(receivers, beams))
        self._heard = np.repeat(heard, 2, axis=2)
        self._bend = np.concatenate([2 * self._heard, np.ones((2, receivers, 1))], axis=2)
        self.circuits = float(scaled.users > 0)  # they change nothing if there is no rate to gain
        self.priorities = scaled.is_user.astype(float)
        if priorities is not None:
            self.priorities[: scaled.users] = priorities
        self.feed_is_free = scaled.peak_limited and reach is None
        self.limit = (
            PeakLimit(scaled.limits, scaled.crests(beams))
            if scaled.peak_limited
            else MeanLimit(scaled.limits)
        )
        self._floors = floors(scaled)
        # The units together weigh as much as one requirement, so the gap does not grow with N.
        # So do the targets, and the places to avoid, or a sector's many rows would rule the path.
        self.unit_shares = scaled.limits / scaled.limits.sum()
        rows = np.ones(receivers)
        for group in (scaled.is_target, scaled.is_avoided):
            rows[group] = 1 / max(group.sum(), 1)
        self._core_shares = np.append(rows, [1.0] * self.feed_is_free)
        self.shares = np.append(self._core_shares, self.unit_shares)

    def enter(self, w: Complex) -> Point | None:
        """Return the point for the beams `w` (N, M), with a good scalar; None if it is outside."""
        s: list[float] = []
        if self.feed_is_free:
            fill = self.scaled.fill(w).max()
            feed = min(fill / 0.9, (1 + fill) / 2)
            w, s = w / feed, [-2 * np.log(feed)]
        if self.reach is not None:
            rates = self._signs * np.subtract(*self._log_powers(self._conjugates @ w, 1.0))
            rising = self.reach.rise > 0
            s = [np.min((rates - self.reach.floor)[rising] / self.reach.rise[rising]) - 0.1]
        return self.at(np.ascontiguousarray(w).view(float), np.array(s))

    def _log_powers(self, z: Complex, noise: float) -> Real:
        return np.asarray(np.log(noise + np.vecdot(self._heard, z.view(float) ** 2)))

    def rate_derivatives(self, point: Point) -> tuple[Real, Real]:
        """Return each rate's gradient and Hessian in its receiver's z (as reals) and log noise."""
        bend = self._bend * np.exp(-point.log_powers)[:, :, None]
        bend[:, :, -1] *= point.noise
        slope = bend.copy()
        slope[:, :, :-1] *= point.z.view(float)
        bends = bend[..., None] * identity(bend.shape[2]) - slope[..., None] * slope[..., None, :]
        signs = self._signs[:, None]
        return signs * (slope[0] - slope[1]), signs[:, None] * (bends[0] - bends[1])

    def rate_worth(self, point: Point) -> Real:
        """Return how much the cost falls for a nat more at each receiver (L,)."""
        if self.reach or not self.circuits:
            return np.zeros(len(self.priorities))
        return np.asarray(self.priorities / (point.rates @ self.priorities))

    def paid(self, x: Real, noise: float) -> float:
        """Return the amplifier's consumption over the circuit power."""
        share = 1 / noise if self.scaled.peak_limited else float(np.vdot(x, x))
        return self.scaled.power_cost * share

    def at(self, x: Real, s: Real) -> Point | None:
        """Return the point (x, s), or None if it is not strictly inside."""
        units = self.limit.barrier(x)
        if units is None or (self.feed_is_free and not 0 < s[-1] < 200):
            return None
        noise = float(np.exp(s[-1])) if self.feed_is_free else 1.0
        z = self._conjugates @ x.view(complex)
        log_powers = self._log_powers(z, noise)
        rates = self._signs * (log_powers[0] - log_powers[1])
        worth = rates @ self.priorities if self.circuits else 1.0
        reach = self.reach
        slacks = rates - (self._floors if reach is None else reach.floor + s[-1] * reach.rise)
        if not (slacks.min() > 0 and (reach or worth > 0)):
            return None
        if self.feed_is_free:
            slacks = np.append(slacks, -np.expm1(-s[-1]))
        cost = -s[-1] if reach else np.log((self.circuits + self.paid(x, noise)) / worth)
        barrier = self.unit_shares @ units[0] - self._core_shares @ np.log(slacks)
        slacks = np.concatenate([slacks, units[1]])
        return Point(x, s, z, noise, log_powers, rates, float(cost), float(barrier), slacks)
