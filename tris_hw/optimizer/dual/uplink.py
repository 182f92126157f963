"""What given SINRs cost once the limits have prices. docs/optimizer-maths.md has the derivation.

With B = diag(units) - sum_t price_t a_t a_t^H + sum_a price_a b_a b_a^H, beams W cost
tr(W^H B W). The least cost of the SINRs is the total power of a virtual uplink with noise B.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Ints, Real
from tris_hw.optimizer.scaled import Scaled

_DEFINITE = 1e-6  # how far from singular B is kept, relative to the units' prices


@dataclass(frozen=True)
class Prices:
    """In nats for a unit of power.

    Attributes:
        units: (N,) with the amplifier's share.
        places: (T + A,).
    """

    scaled: Scaled
    units: Real
    places: Real

    @cached_property
    def gram(self) -> Complex:
        """The users' Gram matrix H^H B^-1 H, of shape (K, K)."""
        users = self.scaled.users
        return self.gram_of_all(np.zeros(users))[:users, :users]

    def gram_of_all(self, powers: Real) -> Complex:
        """Return H^H A^-1 H (L, L), where A is B plus what the users send at `powers` (K,)."""
        return with_powers(self._overlaps, self._weights(powers))

    @cached_property
    def target_load(self) -> float:
        """A multiple of the targets' prices that is below 1 if B is positive definite."""
        scaled, gram = self.scaled, self._overlaps
        if scaled.is_avoided.any():
            gram = with_powers(gram, self._weights(np.zeros(scaled.users)) * scaled.is_avoided)
        rows = slice(scaled.users, scaled.users + scaled.targets)
        roots = np.sqrt(self.places[: scaled.targets])
        return float(np.linalg.eigvalsh(roots[:, None] * gram[rows, rows] * roots).max(initial=0))

    def definite(self, load: float = 1 - _DEFINITE) -> "Prices":
        """Lower the targets' prices, if need be, to a `target_load` of `load`."""
        if self.target_load <= load:
            return self
        places = self.places.copy()
        places[: self.scaled.targets] *= load / self.target_load
        return Prices(self.scaled, self.units, places)

    def beams(self, powers: Real) -> Complex:
        """Return the uplink's receive beams (N, K) at `powers`: the cheapest ones to send."""
        scaled, weights = self.scaled, self._weights(powers)
        mixing = np.linalg.inv(np.eye(len(weights)) + weights[:, None] * self._overlaps)
        return np.asarray((scaled.channels.T / self.units[:, None]) @ mixing[:, : scaled.users])

    @cached_property
    def _overlaps(self) -> Complex:
        """The receivers' Gram matrix H^H diag(units)^-1 H, of shape (L, L)."""
        return np.asarray((self.scaled.channels.conj() / self.units) @ self.scaled.channels.T)

    def _weights(self, powers: Real) -> Real:
        """Return the weight (L,) of each receiver's h h^H in the uplink's covariance."""
        targets = self.scaled.targets
        return np.concatenate([powers, -self.places[:targets], self.places[targets:]])


@dataclass(frozen=True)
class Rows:
    """Arrays that share their first axis."""

    def __getitem__(self, which: Ints | Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class PriceTable(Rows):
    """S sets of `Prices`, each with uplink `powers` (S, K) and the `gram` (S, K, K) at those."""

    units: Real
    places: Real
    powers: Real
    gram: Complex

    @classmethod
    def of(cls, prices: Prices) -> "PriceTable":
        """Make a table of one row, for prices at which B is positive definite."""
        silent = np.zeros((1, prices.scaled.users))
        return cls(prices.units[None], prices.places[None], silent, prices.gram[None])


def with_powers(gram: Complex, powers: Real) -> Complex:
    """Return H^H (A + H diag(powers) H^H)^-1 H (..., K, K), given `gram` = H^H A^-1 H."""
    return np.linalg.solve(np.eye(gram.shape[-1]) + gram * powers[..., None, :], gram)


@dataclass(frozen=True)
class Uplink:
    """S uplinks side by side, each at its own powers q.

    Attributes:
        powers: (S, K).
        gram: (S, K, K) H^H A^-1 H, where A is B plus what the users send.
        gains: (S, K) its diagonal.
        costs: (S, K) sigma: the power that each user needs for an SINR of 1.
        leaks: (S, K, K) the slope of user k's cost in user i's power.
    """

    powers: Real
    gram: Complex
    gains: Real
    costs: Real
    leaks: Real

    @classmethod
    def at(cls, powers: Real, gram: Complex, gram_powers: Real | float = 0.0) -> "Uplink":
        """Make the uplink from the `gram` at the powers `gram_powers`."""
        return cls.of(powers, with_powers(gram, powers - gram_powers))

    @classmethod
    def of(cls, powers: Real, gram: Complex) -> "Uplink":
        """Make the uplink at `powers` from the `gram` at those same powers."""
        gains = np.einsum("skk->sk", gram).real
        leaks = (
            (gram.real**2 + gram.imag**2) / gains[:, :, None] ** 2 * (1 - np.eye(gains.shape[1]))
        )
        return cls(powers, gram, gains, 1 / gains - powers, leaks)

    def moved(self, powers: Real) -> "Uplink":
        return Uplink.at(powers, self.gram, self.powers)

    def powers_for(self, sinr: Real) -> Real:
        """Return the powers (S, K) that give `sinr`. If none do, they are not all positive."""
        noise = self.costs - np.vecdot(self.leaks, self.powers[:, None])
        system = np.eye(sinr.shape[1]) - sinr[:, :, None] * self.leaks
        return np.asarray(np.linalg.solve(system, (sinr * noise)[:, :, None])[:, :, 0])
