"""The problem in the units that solvers need: noise, required gain and mean unit limit are 1."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Real
from tris_hw.optimizer.problem import Problem

_FEW_TARGETS = 12
_NEWTON_COORDINATES = {False: 200, True: 130}  # by whether the peak is limited
_NEGLIGIBLE = 1e-7  # the share of a channel's amplitude that derivatives may leave out


@dataclass(frozen=True, eq=False)
class Scaled:
    """K users, T targets that need gain and A places to avoid, as L receivers of N lit units.

    A target is a receiver that wants every beam. Its "SINR" is its gain over the required gain,
    so it needs a "rate" of log 2. A place to avoid has the negative of that rate, and needs
    -log 2. Rates are in nats.

    Attributes:
        channels: (L, N).
        radii: (L,).
        required: (L,) least rates.
        users: K.
        targets: T.
        limits: (N,) amplitude limits, with a mean square of 1.
        crest_factor: None in the mean-power form.
        power_cost: consumption over circuit power is 1 + power_cost * x, where x is |W|^2 in the
            mean-power form and the share of the largest feed power in the peak-limited form.
        amplitude: sqrt(W) for a weight of 1.
        lit: which of the problem's units these are.
    """

    channels: Complex
    radii: Real
    required: Real
    users: int
    targets: int
    limits: Real
    crest_factor: float | None
    power_cost: float
    amplitude: float
    lit: Bools

    @classmethod
    @lru_cache(maxsize=1)  # a solve, its bound and its check all ask for the same one
    def of(cls, problem: Problem) -> "Scaled":
        lit = problem.unit_power_w > 0
        mean_limit_w = float(problem.unit_power_w[lit].mean())
        targets, avoided = problem.targets, problem.avoided
        asked = targets.power_w > 0
        channels = np.vstack([problem.h_users, targets.h[asked], avoided.h])
        radii = np.concatenate([problem.user_radius, targets.radius[asked], avoided.radius])
        reference_w = np.concatenate([problem.noise_w, targets.power_w[asked], avoided.power_w])
        required = np.append(problem.min_rate, [1.0] * asked.sum() + [-1.0] * len(avoided.h))
        gain = np.sqrt(mean_limit_w / reference_w)
        paid_w = problem.max_feed_power_w or mean_limit_w
        return cls(
            channels=channels[:, lit] * gain[:, None],
            radii=radii * gain,
            required=required * np.log(2),
            users=len(problem.h_users),
            targets=int(asked.sum()),
            limits=np.sqrt(problem.unit_power_w[lit] / mean_limit_w),
            crest_factor=None if problem.max_feed_power_w is None else problem.crest_factor,
            power_cost=problem.inefficiency * paid_w / problem.circuit_power_w,
            amplitude=mean_limit_w**0.5,
            lit=lit,
        )

    @cached_property
    def is_user(self) -> Bools:
        return np.arange(len(self.channels)) < self.users

    @cached_property
    def is_avoided(self) -> Bools:
        return np.arange(len(self.channels)) >= self.users + self.targets

    @cached_property
    def is_target(self) -> Bools:
        return ~(self.is_user | self.is_avoided)

    @cached_property
    def norms(self) -> Real:
        """The norm of each receiver's channel, of shape (L,)."""
        return np.asarray(np.linalg.norm(self.channels, axis=1))

    @cached_property
    def span(self) -> Complex:
        """An orthonormal basis (N, R) of the channels. A sector's rows need few vectors."""
        basis, sizes, _ = np.linalg.svd(self.channels.T / self.norms, full_matrices=False)
        return np.ascontiguousarray(basis[:, sizes > _NEGLIGIBLE])

    def relaxed(self) -> "Scaled":
        """Return a problem with mean limits and known channels in which no design does worse.

        Each error ball gives its weakest channel in line with the centre or, for a place to
        avoid, its strongest. At a share s of the feed power, beams radiate at most s * N.
        """
        stretched = 1 + np.where(self.is_avoided, 1, -1) * self.radii / self.norms
        power_cost = self.power_cost / (len(self.limits) if self.peak_limited else 1)
        channels = self.channels * stretched[:, None]
        return replace(
            self, channels=channels, radii=0 * self.radii, crest_factor=None, power_cost=power_cost
        )

    def only(self, kept: Bools) -> "Scaled":
        """Drop the requirements that are not `kept` (L,). All users keep their beams."""
        rows = kept | self.is_user
        return replace(
            self,
            channels=self.channels[rows],
            radii=self.radii[rows],
            required=(self.required * kept)[rows],
            targets=int(np.sum(kept & self.is_target)),
        )

    @property
    def has_many_targets(self) -> bool:
        """Whether there are many target rows, as for a sector. Extra starts then gain little."""
        return self.targets > _FEW_TARGETS

    @property
    def peak_limited(self) -> bool:
        return self.crest_factor is not None

    @cached_property
    def is_convex_at_fixed_rates(self) -> bool:
        """Whether channels are known and limits mean, so the semidefinite relaxation is tight."""
        return not (self.peak_limited or self.radii.any())

    @cached_property
    def suits_newton(self) -> bool:
        """Whether the barrier method is the quicker solver: known channels, and few of them."""
        most = _NEWTON_COORDINATES[self.peak_limited]
        return not self.radii.any() and 2 * (self.users + 1) * self.span.shape[1] <= most

    def crests(self, beams: int) -> Real:
        """Return the peak over rms symbol amplitude of each beam."""
        return np.where(np.arange(beams) < self.users, self.crest_factor or 1.0, 1.0)

    def fill(self, w: Complex) -> Real:
        """Return each unit's amplitude over its limit (N,), for the beams `w` (N, M)."""
        size = np.abs(w)
        used = size @ self.crests(w.shape[1]) if self.peak_limited else np.sqrt((size**2).sum(1))
        return np.asarray(used / self.limits)

    def best_amplitudes(self) -> Real:
        """Bound the root SINR (L,) that each receiver would have with the surface to itself.

        The error -radius * |h| / ||h|| shrinks every entry of h alike, and is in the ball.
        """
        size, shrink = np.abs(self.channels), 1 - self.radii / self.norms
        return np.asarray(shrink * (size @ self.limits) / self.crests(len(size)))

    def capacities(self) -> Real:
        """Return an upper bound (L,) on each receiver's rate."""
        return np.where(self.is_avoided, 0, np.log1p(self.best_amplitudes() ** 2))

    def from_watts(self, w: Complex) -> Complex:
        return w[self.lit] / self.amplitude

    def to_watts(self, w: Complex) -> tuple[Complex, Complex]:
        """Return the problem's `w_comm` and `w_sense` for the scaled beams `w`."""
        full = np.zeros((len(self.lit), w.shape[1]), complex)
        full[self.lit] = self.amplitude * w
        return full[:, : self.users], full[:, self.users :]
