"""Predicts what a track gives the users and the targets, and keeps the averages over its time."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Ints, Real
from tris_hw.model.setup import Avoided
from tris_hw.planning.beam_bank import BeamBank
from tris_hw.planning.sectors import OPTIMISED, sector_grid
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import harmonic
from tris_hw.tma.suppression import other_orders


@dataclass(frozen=True, eq=False)
class Service:
    """What a mixture of a bank's entries gives, apart from the followed targets' gains."""

    rates: Real
    """(users,) each user's spectral efficiency, in bit/s/Hz."""
    drawn_w: float
    unmet: list[str]
    """The requirements that it misses, by their keys or their places' names."""


class ServiceModel:
    """Predicts from the compiled entries of a bank. `uses` is always each entry's (E,) share."""

    def __init__(self, bank: BeamBank) -> None:
        self._bank, self._setup, channels = bank, bank.setup, bank.plan.channels
        setup, scene = bank.setup, bank.setup.scene
        self._power_w, users = setup.horn.max_power_w, len(scene.users)
        to_users = channels.transfers_at(scene.points_m[:users])
        symbols = np.exp(0.5j * np.pi * (bank.quadrants + 0.5))
        self._at_users = np.sqrt(self._power_w) * bank.harmonics @ to_users.T / symbols
        self._areas = [
            (area, self._powers_w(sector_grid(setup, area.sector, OPTIMISED).reshape(-1, 3)))
            for area in scene.areas[bool(scene.targets) :]
        ]
        indices = bank.frame.indices
        edges = np.count_nonzero(indices != np.roll(indices, 1, axis=1), axis=(1, 2))
        # A unit's state differs about every other time from one symbol's end to the next's start.
        per_symbol = bank.frame.repeats * edges + setup.board.units / 2
        self._edges_per_s = per_symbol * setup.modulation.symbol_rate_hz

    def uses(self, entries: Ints) -> Real:
        return np.bincount(entries, minlength=len(self._at_users)) / len(entries)

    def gains_w(self, uses: Real, points_m: Real) -> Real:
        """Give the (P,) mean power that reaches the points (P, 3)."""
        return np.asarray(uses @ self._powers_w(points_m))

    def service(self, uses: Real, followed_m: Real) -> Service:
        """Judge the requirements, with the followed targets at the points (T, 3)."""
        setup, scene, tolerance = self._setup, self._setup.scene, self._setup.requirements.tolerance
        levels = uses @ self._at_users
        sinr = np.abs(levels) ** 2 / (uses @ np.abs(self._at_users - levels) ** 2 + scene.noise_w)
        users = zip(scene.users, sinr, strict=True)
        unmet = [user.name for user, ratio in users if tolerance * ratio < user.min_sinr]
        for area, powers_w in self._areas:
            if (
                (uses @ powers_w).max() > tolerance * area.max_power_w
                if isinstance(area, Avoided)
                else tolerance * (uses @ powers_w).min() < area.min_gain_w
            ):
                unmet.append(area.name)
        if limit := setup.requirements.max_harmonic:
            fixed_m = np.delete(scene.points_m, len(scene.users), axis=0)
            served_m = np.vstack([fixed_m[: len(scene.users) + len(scene.targets) - 1], followed_m])
            if self._strongest_harmonic(uses, served_m) > tolerance * limit:
                unmet.append("requirements.max_harmonic")
        drawn_w = setup.power.consumed_w(self._power_w, float(uses @ self._edges_per_s))
        return Service(np.log2(1 + sinr), drawn_w, unmet)

    def paused(self, frame: Frame | None) -> Service:
        """Give the service while the users' data does not play."""
        drawn_w = self._setup.power.consumed_w(self._power_w, frame.edges_per_s() if frame else 0)
        return Service(np.zeros(len(self._setup.scene.users)), drawn_w, [])

    def _powers_w(self, points_m: Real) -> Real:
        transfers = self._bank.plan.channels.transfers_at(points_m)
        return np.asarray(self._power_w * np.abs(self._bank.harmonics @ transfers.T) ** 2)

    def _strongest_harmonic(self, uses: Real, points_m: Real) -> float:
        channels, frame, used = self._bank.plan.channels, self._bank.frame, uses > 0
        fields = channels.states[frame.indices[used]] @ channels.transfers_at(points_m).T
        orders = [1, *other_orders(frame.slots)]
        powers = np.array([uses[used] @ np.abs(harmonic(fields, m)) ** 2 for m in orders])
        return float((powers[1:] / np.maximum(powers[0], 1e-300)).max(initial=0))
