"""A compiled table, and what its exact spectrum predicts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tris_hw.errors import Infeasible, InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import from_db, to_dbm
from tris_hw.model.scene import Place
from tris_hw.optimizer import Design
from tris_hw.tma.frame import Frame
from tris_hw.tma.pilots import harmonic_lines, pilot_droop, pilot_lines, pilot_symbols
from tris_hw.tma.static import static_beam
from tris_hw.workflows.channels import Channels
from tris_hw.workflows.design import (
    Progress,
    least_feed_power_w,
    modulate,
    problem_for,
    solve,
    unit_weights,
    with_margins,
)
from tris_hw.workflows.performance import shortfalls, sinr

# Room for what quantisation and the feed's steps take from a requirement that binds.
_MARGIN = from_db(0.05)
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Plan:
    """A frame in which each stream is one line: tone pilots, or a static beam's carrier."""

    channels: Channels
    frame: Frame
    weights: Complex
    """(N, streams) each unit's share of each stream."""
    feed_power_w: float
    design: Design | None = None

    @property
    def streams(self) -> list[str]:
        users = len(self.channels.config.lab.scene.users)
        sensing = self.weights.shape[1] - users
        names = ["sensing"] if sensing == 1 else [f"sensing {i + 1}" for i in range(sensing)]
        return [f"user {k + 1}" for k in range(users)] + names

    @property
    def lines(self) -> Ints:
        return pilot_lines(self.frame, self.weights.shape[1])

    @property
    def droop(self) -> Real:
        return pilot_droop(self.frame, self.weights.shape[1])

    def stream_powers_w(self, places: Iterable[Place]) -> Real:
        """(P, streams) predicted."""
        return self._line_powers_w(places, self.lines) / self.droop

    def harmonic_power_w(self, places: Iterable[Place], order: int) -> Real:
        """(P,) predicted within half the symbol rate of that harmonic."""
        total: Real = self._line_powers_w(places, harmonic_lines(self.frame, order)).sum(axis=1)
        return total

    def arrays(self) -> dict[str, Any]:
        """The content of plan.npz."""
        return {
            "indices": self.frame.indices.astype(np.uint8),
            "slot_rate_hz": self.frame.slot_rate_hz,
            "repeats": self.frame.repeats,
            "feed_power_w": self.feed_power_w,
            "streams": self.streams,
            "weights": self.weights,
            "illumination": self.channels.illumination,
            "history": self.design.history if self.design else [],
        }

    def _line_powers_w(self, places: Iterable[Place], orders: Ints) -> Real:
        lines = self.frame.lines(self.channels.states, self.channels.transfers(places), orders)
        powers_w: Real = self.feed_power_w * np.abs(lines) ** 2
        return powers_w


def make_plan(channels: Channels, progress: Progress, crest_factor: float = 1.0) -> Plan:
    """The best that the controller can do. Touches no device; raises `Infeasible`."""
    if not channels.config.capabilities.modulates:
        return _static_plan(channels)
    return _modulated_plan(channels, progress, crest_factor)


def _modulated_plan(channels: Channels, progress: Progress, crest_factor: float) -> Plan:
    """Asks for a little more until the table, and not only the design, meets the requirements."""
    config = channels.config
    problem = problem_for(config, channels.calibration, crest_factor)
    margins = np.full(2, _MARGIN)
    plan = None
    for _ in range(_ROUNDS):
        try:
            earlier = plan.design if plan else None
            design = solve(config, with_margins(problem, *margins), progress, warm_start=earlier)
        except Infeasible:
            return plan or _compiled(channels, solve(config, problem, progress))
        plan = _compiled(channels, design)
        short = shortfalls(config.lab, plan.stream_powers_w(config.lab.places.values()))
        worst = np.array([max(short[:-1]), short[-1]])
        if worst.max() <= 1:
            break
        margins *= np.where(worst > 1, worst * _MARGIN, 1)
    assert plan is not None
    return plan


def plan_of_beams(channels: Channels, w_comm: Complex, w_sense: Complex) -> Plan:
    """A user's own beams, in sqrt(W), at the least feed power that can make them."""
    lab = channels.config.lab
    with channels.config.blame("surface", "map"):
        channels.config.capabilities.require(lab.modulation.slots, 0.0)
    wanted = channels.config.board.units, len(lab.scene.users)
    if w_comm.shape != wanted or not w_comm.any():
        found = f"is {w_comm.shape[0]} x {w_comm.shape[1]}" if w_comm.any() else "is all zero"
        raise InputError(
            f"w_comm {found}. Give one row for each of the map's {wanted[0]} units, "
            f"and one column for each of the config's {wanted[1]} users."
        )
    beams = np.hstack([w_comm, w_sense])
    feed_power_w = least_feed_power_w(channels, beams)
    if feed_power_w > lab.feed.max_power_w * (1 + 1e-5):
        raise InputError(
            f"these beams need a feed of {to_dbm(feed_power_w):.2f} dBm at their peak, but "
            f"feed.max_power is {to_dbm(lab.feed.max_power_w):.2f} dBm. "
            "Scale them down, or allow more power."
        )
    return _piloted(channels, beams[channels.usable], feed_power_w)


def _compiled(channels: Channels, design: Design) -> Plan:
    assert design.feed_power_w is not None
    beams = np.hstack([design.w_comm, design.w_sense])
    return replace(_piloted(channels, beams, design.feed_power_w), design=design)


def _piloted(channels: Channels, beams: Complex, feed_power_w: float) -> Plan:
    config = channels.config
    weights = unit_weights(channels, beams, feed_power_w)
    frame = modulate(channels, pilot_symbols(weights.shape[1]) @ weights.T)
    with config.blame("modulation"):
        config.capabilities.require(frame.symbols * frame.slots, frame.slot_rate_hz)
    # A solver meets the limit only to rounding.
    return Plan(channels, frame, weights, min(feed_power_w, config.lab.feed.max_power_w))


def static_plan(channels: Channels, indices: Ints) -> Plan:
    """That pattern, at the full feed power."""
    frame, weights = Frame(indices[None, None], 0.0), channels.states[indices][:, None]
    return Plan(channels, frame, weights, channels.config.lab.feed.max_power_w)


def _static_plan(channels: Channels) -> Plan:
    lab = channels.config.lab
    (place,) = lab.places.values()
    plan = static_plan(channels, static_beam(channels.transfer(place), channels.states))
    sent = np.sqrt(plan.feed_power_w) * np.linalg.norm(channels.basis * plan.weights[:, 0])
    powers_w = (
        np.maximum(np.sqrt(plan.stream_powers_w([place])) - channels.radius(place) * sent, 0) ** 2
    )
    if max(shortfalls(lab, powers_w)) <= 1:
        return plan
    if lab.scene.target:
        key, required, best = (
            "min_target_gain_w",
            lab.requirements.min_target_gain_w,
            powers_w.item(),
        )
        asked, found = f"{to_dbm(required):.2f} dBm", f"{to_dbm(best):.2f} dBm"
    else:
        key, required, best = "min_rate", lab.min_rates[0], np.log2(1 + sinr(lab, powers_w).item())
        asked, found = f"{required:.4g} bit/s/Hz", f"{best:.4g} bit/s/Hz"
    where = channels.config.document.where(("requirements", key.removesuffix("_w")))
    raise Infeasible(
        f"{where}: {asked} is out of reach. With the best static pattern, {found} is attainable. "
        "Ask for less, or allow more power.",
        key,
        required,
        best,
        proven=not lab.requirements.csi_error,
    )
