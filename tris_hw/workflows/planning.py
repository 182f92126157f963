"""Making a plan: the best table that a controller can play for a lab's requirements."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from tris_hw.config.lab import Config
from tris_hw.errors import Infeasible, InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import from_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.optimizer import Design
from tris_hw.tma.frame import Frame
from tris_hw.tma.pilots import pilot_symbols
from tris_hw.tma.static import static_beam
from tris_hw.workflows.channels import Channels
from tris_hw.workflows.design import (
    least_feed_power_w,
    modulate,
    problem_for,
    solve,
    unit_weights,
    with_margins,
)
from tris_hw.workflows.performance import shortfalls, sinr, target_gain_w
from tris_hw.workflows.plan import Plan

# Room for what quantisation and the feed's steps take from a requirement that binds.
_MARGIN = from_db(0.05)
_ROUNDS = 3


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
    plans: list[Plan] = []
    for _ in range(_ROUNDS):
        try:
            earlier = plans[-1].design if plans else None
            raised = with_margins(problem, *margins)
            design = solve(raised, config.where_required, progress, warm_start=earlier)
        except Infeasible:
            break
        plans.append(_compiled(channels, design))
        short = _shortfalls(plans[-1])
        if short.max() <= 1:
            return plans[-1]
        worst = np.array([max(short[:-1]), short[-1]])
        margins *= np.where(worst > 1, worst * _MARGIN, 1)
    if not plans:
        with _noting_radii(channels):
            plans.append(_compiled(channels, solve(problem, config.where_required, progress)))
    plan = min(plans, key=lambda plan: _shortfalls(plan).max())
    if _shortfalls(plan).max() > config.lab.requirements.tolerance:
        cause = "The beams meet it, but the switching sequences are too coarse: with them"
        advice = "Use more modulation.slots or max_edges and the joint mapping, or ask for less."
        raise _out_of_reach(config, plan.stream_powers_w(config.lab.places.values()), cause, advice)
    return plan


def _shortfalls(plan: Plan) -> Real:
    lab = plan.channels.config.lab
    return shortfalls(lab, plan.stream_powers_w(lab.places.values()))


@contextmanager
def _noting_radii(channels: Channels) -> Iterator[None]:
    try:
        yield
    except Infeasible as error:
        if channels.calibration:
            shares = ", ".join(
                f"{channels.radius(place) / np.linalg.norm(channels.h(place)):.0%} at {name}"
                for name, place in channels.config.lab.places.items()
            )
            error.add_note(
                f"That is for the worst case within the error radii: {shares}. "
                "A calibration with more feed power has smaller ones."
            )
        raise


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
    cause, advice = "With the best static pattern", "Ask for less, or allow more power."
    raise _out_of_reach(channels.config, powers_w, cause, advice, not lab.requirements.csi_error)


def _out_of_reach(
    config: Config, powers_w: Real, cause: str, advice: str, proven: bool = False
) -> Infeasible:
    """Names the requirement that these predicted powers miss by most."""
    lab, worst = config.lab, int(shortfalls(config.lab, powers_w).argmax())
    if worst < len(lab.scene.users):
        key, user, required = "min_rate", worst, lab.min_rates[worst]
        best = float(np.log2(1 + sinr(lab, powers_w)[worst]))
        asked, found = f"{required:.4g} bit/s/Hz for user {worst + 1}", f"{best:.4g} bit/s/Hz"
    else:
        key, user, required = "min_target_gain_w", None, lab.requirements.min_target_gain_w
        best = target_gain_w(lab, powers_w)
        asked, found = f"{to_dbm(required):.2f} dBm", f"{to_dbm(best):.2f} dBm"
    where = config.where_required(key)
    message = f"{where}: {asked} is out of reach. {cause}, {found} is attainable. {advice}"
    return Infeasible(message, key, required, best, proven, user)
