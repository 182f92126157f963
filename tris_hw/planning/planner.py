"""Making a plan: the best table for a set-up's requirements, or that of a user's own beams."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from tris_hw.errors import Infeasible, InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import from_db, to_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.model.setup import Scene, faults_of
from tris_hw.optimizer import Design, Problem, optimize
from tris_hw.planning.channels import Channels
from tris_hw.planning.performance import sinr, total_w
from tris_hw.planning.plan import Plan
from tris_hw.planning.problem import problem_for, solver_basis, with_margins
from tris_hw.planning.tables import least_feed_power_w, pilot_frame, reach, unit_weights
from tris_hw.planning.verdict import shortfalls
from tris_hw.tma.frame import Frame
from tris_hw.tma.static import static_beam

# Room for what quantisation and the feed's steps take from a requirement that binds.
_MARGIN = from_db(0.05)
_ROUNDS = 3


def make_plan(channels: Channels, progress: Progress, crest_factor: float = 1.0) -> Plan:
    """The best that the controller can do; raises `Infeasible`."""
    if not channels.setup.controller.modulates:
        return _best_static_plan(channels)
    return _best_modulated_plan(channels, progress, crest_factor)


def plan_of_beams(channels: Channels, beams: Complex) -> Plan:
    """`beams` are (N, streams) in sqrt(W), the users' first. They get the least feed power."""
    setup = channels.setup
    with faults_of("board"):
        setup.controller.require(setup.modulation.slots, 0.0)
    if not beams[channels.usable].any():
        raise InputError("the beams are zero at every unit that works. Give their real values.")
    if dark := np.flatnonzero(beams.any(axis=1) & ~channels.usable & (not channels.measured)).size:
        raise InputError(f"the beams use {dark} units that the horn does not light. Set them to 0.")
    feed_power_w = least_feed_power_w(channels, beams)
    if feed_power_w > setup.horn.max_power_w * (1 + 1e-5):
        scale = np.sqrt(setup.horn.max_power_w / feed_power_w)
        raise InputError(
            f"these beams need a feed of {to_dbm(feed_power_w):.2f} dBm at their peak, but "
            f"feed.max_power is {to_dbm(setup.horn.max_power_w):.2f} dBm. "
            f"Scale them down, by a factor of {0.999 * scale:.4g}, or allow more power."
        )
    plan = plan_of_weights(channels, unit_weights(channels, beams, feed_power_w), feed_power_w)
    return replace(plan, origin="given beams")


def plan_of_weights(channels: Channels, weights: Complex, feed_power_w: float) -> Plan:
    # A solver meets the limit only to rounding.
    feed_power_w = min(feed_power_w, channels.setup.horn.max_power_w)
    return Plan(channels, pilot_frame(channels, weights), weights, feed_power_w)


def with_peak_room(plan: Plan, crest_factor: float) -> Plan:
    """The same beams for users' symbols of that peak over rms amplitude: weaker, if need be."""
    channels, users, size = plan.channels, len(plan.setup.scene.users), np.abs(plan.weights)
    peak = np.max(crest_factor * size[:, :users].sum(axis=1) + size[:, users:].sum(axis=1))
    excess = float(peak / reach(channels))
    if excess <= 1 + 1e-6:
        return plan
    feed_power_w = min(plan.feed_power_w * excess**2, plan.setup.horn.max_power_w)
    cautions = plan.cautions
    if (lost_db := to_db(plan.feed_power_w * excess**2 / feed_power_w)) > 0.01:
        cautions += (
            f"The beams are {lost_db:.1f} dB weaker, to leave room for the symbols' peaks.",
        )
    fitted = plan_of_weights(channels, plan.weights / excess, feed_power_w)
    return replace(fitted, origin=plan.origin, cautions=cautions)


def static_plan(channels: Channels, indices: Ints) -> Plan:
    """That pattern of states, at the full feed power."""
    frame, weights = Frame(indices[None, None], 0.0), channels.states[indices][:, None]
    return Plan(channels, frame, weights, channels.setup.horn.max_power_w)


def solve(
    problem: Problem, progress: Progress, method: str = "fast", warm_start: Design | None = None
) -> Design:
    return optimize(
        problem,
        method,
        warm_start=warm_start,
        progress=lambda step, _: progress("Optimising", step, None),
    )


def _best_modulated_plan(channels: Channels, progress: Progress, crest_factor: float) -> Plan:
    """Asks for a little more until the table, and not only the design, meets the requirements."""
    scene, basis = channels.setup.scene, solver_basis(channels)
    problem = problem_for(channels, basis, crest_factor)
    margins, design = np.full(2, _MARGIN), None
    plans: list[Plan] = []
    for _ in range(_ROUNDS):
        try:
            design = solve(with_margins(problem, *margins), progress, warm_start=design)
        except Infeasible:
            break
        plans.append(_compiled(channels, basis, design))
        short = shortfalls(scene, plans[-1].place_powers_w())
        if max(short.values()) <= 1:
            return plans[-1]
        worst = np.array(
            [
                max((short[each.name] for each in group), default=0)
                for group in (scene.users, scene.areas)
            ]
        )
        margins *= np.where(worst > 1, worst * _MARGIN, 1)
    if not plans:
        with _noting_radii(channels):
            plans.append(_compiled(channels, basis, solve(problem, progress)))
    plan = min(plans, key=_worst_shortfall)
    if _worst_shortfall(plan) > channels.setup.requirements.tolerance:
        cause = "The beams meet it, but the switching sequences are too coarse: with them"
        advice = "Use more modulation.slots or max_edges and the joint mapping, or ask for less."
        raise _out_of_reach(scene, plan.place_powers_w(), cause, advice)
    return plan


def _worst_shortfall(plan: Plan) -> float:
    return max(shortfalls(plan.setup.scene, plan.place_powers_w()).values())


@contextmanager
def _noting_radii(channels: Channels) -> Iterator[None]:
    try:
        yield
    except Infeasible as error:
        if channels.measured:
            scene = channels.setup.scene
            radii = zip(channels.relative_radii(scene.points_m), scene.places, strict=True)
            shares = ", ".join(f"{share:.0%} at {name}" for share, name in radii)
            error.add_note(
                f"That is for the worst case within the error radii: {shares}. "
                "A calibration with more feed power has smaller ones."
            )
        raise


def _compiled(channels: Channels, basis: Complex, design: Design) -> Plan:
    """The plan's design has the waves that the units radiate, whatever the solver's basis was."""
    to_waves = np.divide(
        channels.illumination, basis, out=np.zeros_like(basis), where=channels.usable
    )[:, None]
    design = replace(design, w_comm=to_waves * design.w_comm, w_sense=to_waves * design.w_sense)
    assert design.feed_power_w is not None
    weights = unit_weights(
        channels, np.hstack([design.w_comm, design.w_sense]), design.feed_power_w
    )
    return replace(plan_of_weights(channels, weights, design.feed_power_w), design=design)


def _best_static_plan(channels: Channels) -> Plan:
    scene = channels.setup.scene
    (transfer,) = channels.transfers_at(scene.points_m)
    plan = static_plan(channels, static_beam(transfer, channels.states))
    basis, usable = solver_basis(channels), channels.usable
    radius = channels.relative_radii(scene.points_m) * np.linalg.norm(
        transfer[usable] / basis[usable]
    )
    sent = np.sqrt(plan.feed_power_w) * np.linalg.norm(basis * plan.weights[:, 0])
    powers_w = np.maximum(np.sqrt(plan.place_powers_w()) - radius * sent, 0) ** 2
    if max(shortfalls(scene, powers_w).values()) <= 1:
        return plan
    cause, advice = "With the best static pattern", "Ask for less, or allow more power."
    raise _out_of_reach(scene, powers_w, cause, advice, proven=not radius.any())


def _out_of_reach(
    scene: Scene, powers_w: Real, cause: str, advice: str, proven: bool = False
) -> Infeasible:
    """Names the requirement that these predicted powers miss by most."""
    short = shortfalls(scene, powers_w)
    name = max(short, key=short.__getitem__)
    row = scene.row(name)
    if row < len(scene.users):
        key, user, required = "min_rate", row, scene.users[row].min_rate
        best = float(np.log2(1 + sinr(scene, powers_w)[row]))
        asked, found = f"{required:.4g} bit/s/Hz for {name}", f"{best:.4g} bit/s/Hz"
    else:
        key, user, required = "min_target_gain_w", None, scene.targets[0].min_gain_w
        best = total_w(scene, powers_w, name)
        asked, found = f"{to_dbm(required):.2f} dBm", f"{to_dbm(best):.2f} dBm"
    message = f"{key}: {asked} is out of reach. {cause}, {found} is attainable. {advice}"
    return Infeasible(message, key, required, best, proven, user)
