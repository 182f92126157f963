"""The function that the fast method minimises: a cost plus mu times the barriers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.limits import MeanLimit, PeakLimit
from tris_hw.optimizer.fast.rates import KnownRates, Received, WorstRates
from tris_hw.optimizer.scaled import Scaled

_ZOOMS = 5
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
        cost: -t, or minus the log of the efficiency in nats a circuit power. With no users it is
            the log of the amplifier's consumption.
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


def floors(scaled: Scaled) -> Real:
    """(L,) the rates that the barriers keep above.

    A barrier at 0 would jam a user that is best left dark, so a user who asks for nothing gets
    a floor below 0. If nobody asks, the strongest keeps one, since the cost needs some rate.
    """
    least = np.where(scaled.required != 0, scaled.required, -1.0)
    if scaled.users and not scaled.required[: scaled.users].any():
        least[np.argmax(scaled.best_amplitudes()[: scaled.users])] = 0
    return least


class Merit:
    """The cost and the barriers, for M beams.

    With `priorities` (K,), the efficiency counts each user's rate that many times.
    """

    def __init__(
        self, scaled: Scaled, beams: int, reach: Reach | None = None, priorities: Real | None = None
    ) -> None:
        self.scaled, self.reach = scaled, reach
        receivers = len(scaled.channels)
        self._conjugates = scaled.channels.conj()
        self.signs = np.where(scaled.is_avoided, -1.0, 1.0)
        self.has_edge = (~scaled.is_target).astype(float)  # where R' could turn indefinite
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
        robust = bool(scaled.radii.any())
        self.rates = WorstRates(scaled, beams) if robust else KnownRates(scaled, beams)
        self._floors = floors(scaled)
        self.thetas = receivers * robust
        # The units together weigh as much as one requirement, so the gap does not grow with N.
        # So do the targets, and the places to avoid, or a sector's many rows would rule the path.
        self.unit_shares = scaled.limits / scaled.limits.sum()
        rows = np.ones(receivers)
        for group in (scaled.is_target, scaled.is_avoided):
            rows[group] = 1 / max(group.sum(), 1)
        self._core_shares = np.append(np.tile(rows, 3 if robust else 1), [1.0] * self.feed_is_free)
        self.shares = np.append(self._core_shares, self.unit_shares)

    def enter(self, w: Complex) -> Point | None:
        """The point for beams `w` (N, M), with good scalars; None if it is not inside."""
        last: list[float] = []
        if self.feed_is_free:
            fill = self.scaled.fill(w).max()
            feed = min(fill / 0.9, (1 + fill) / 2)
            w, last = w / feed, [-2 * np.log(feed)]
        x = np.ascontiguousarray(w).view(float)
        for log_theta in self._log_thetas(x, np.exp(sum(last))):
            if self.reach is not None:
                received = self._receive(x, 1.0, np.exp(log_theta))
                rates = self.signs * np.subtract(*self.rates.log_powers(received))
                rising = self.reach.rise > 0
                last = [np.min((rates - self.reach.floor)[rising] / self.reach.rise[rising]) - 0.1]
            if point := self.at(x, np.append(log_theta, last)):
                return point
        return None

    def _log_thetas(self, x: Real, noise: float) -> Iterator[Real]:
        """First a choice with room to move, then ever better ones, for beams that need them."""
        if not self.thetas:
            yield np.zeros(0)
            return
        safe = np.log(2 * self.scaled.radii**2 * np.vdot(x, x) / noise + 1)
        grid, each = np.linspace(-8, safe + 4, 41), range(self.thetas)
        for zoom in range(_ZOOMS):
            logs = self.rates.log_powers(self._receive(x, noise, np.exp(grid)))
            rates = np.nan_to_num(self.signs * (logs[:, 0] - logs[:, 1]), nan=-np.inf)
            if zoom == 0:
                room = self.has_edge * np.nan_to_num(logs[:, 1])
                yield grid[(rates + 0.02 * room).argmax(0), each]
            best, spacing = grid[rates.argmax(0), each], grid[1] - grid[0]
            yield best
            grid = np.linspace(best - spacing, best + spacing, 41)

    def _receive(self, x: Real, noise: float, theta: Real) -> Received:
        w = x.view(complex)
        gram = w.conj().T @ w if self.thetas else _NO_GRAM
        return Received(self._conjugates @ w, noise, gram, theta)

    def rate_worth(self, point: Point) -> Real:
        """(L,) how much the cost falls for a nat more at each receiver."""
        if self.reach or not self.circuits:
            return np.zeros(len(self.priorities))
        return np.asarray(self.priorities / (point.rates @ self.priorities))

    def paid(self, x: Real, noise: float) -> float:
        """The amplifier's consumption over the circuit power."""
        share = 1 / noise if self.scaled.peak_limited else float(np.vdot(x, x))
        return self.scaled.power_cost * share

    def at(self, x: Real, s: Real) -> Point | None:
        """The point (x, s), or None if it is not strictly inside."""
        units = self.limit.barrier(x)
        if units is None or (self.feed_is_free and not 0 < s[-1] < 200):
            return None
        if self.thetas and np.abs(s[: self.thetas]).max() > 100:
            return None
        noise = float(np.exp(s[-1])) if self.feed_is_free else 1.0
        received = self._receive(x, noise, np.exp(s[: self.thetas]))
        log_powers = self.rates.log_powers(received)
        rates = self.signs * (log_powers[0] - log_powers[1])
        worth = rates @ self.priorities if self.circuits else 1.0
        reach = self.reach
        slacks = rates - (self._floors if reach is None else reach.floor + s[-1] * reach.rise)
        if not (slacks.min() > 0 and (reach or worth > 0)):
            return None
        if self.thetas:
            # det(R' / noise) keeps R' definite, and theta / (1 + theta)^2 keeps theta finite.
            definite = np.exp(self.has_edge * (log_powers[1] - x.shape[1] / 2 * np.log(noise)))
            slacks = np.concatenate([slacks, definite, received.theta / (1 + received.theta) ** 2])
        if self.feed_is_free:
            slacks = np.append(slacks, -np.expm1(-s[-1]))
        cost = -s[-1] if reach else np.log((self.circuits + self.paid(x, noise)) / worth)
        barrier = self.unit_shares @ units[0] - self._core_shares @ np.log(slacks)
        slacks = np.concatenate([slacks, units[1]])
        return Point(x, s, received, log_powers, rates, float(cost), float(barrier), slacks)
