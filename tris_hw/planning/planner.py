"""Makes a plan: the best table for a set-up's requirements, or that of a user's own beams."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tris_hw.dsp.qam import QPSK, Constellation
from tris_hw.errors import Infeasible, InputError
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.decibels import from_db, to_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.model.setup import SetupError, faults_of
from tris_hw.optimizer import Design
from tris_hw.optimizer.design import amended
from tris_hw.planning.baselines import baseline_design
from tris_hw.planning.beams import BETWEEN_ROWS, Designer
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.problem import solver_basis
from tris_hw.planning.refusals import out_of_reach, refusal
from tris_hw.planning.symbol_level_plans import require_symbol_level, symbol_level_plan
from tris_hw.planning.tables import least_feed_power_w, pilot_frame, reach, unit_weights
from tris_hw.planning.verdict import Levels, judge, shortfalls
from tris_hw.tma.frame import Frame
from tris_hw.tma.static import static_beam

# Room for what quantisation and the feed's steps take from a requirement that binds.
_MARGIN = from_db(0.05)
_ROUNDS = 4
_HARMONIC_BISECTIONS = 4


def make_plan(channels: Channels, progress: Progress, constellation: Constellation = QPSK) -> Plan:
    """Design a plan by the set-up's method, or raise `Infeasible`. Only a baseline may miss."""
    if not channels.usable.any():
        raise SetupError("no active unit works and is illuminated. Use a larger part.", "design")
    crest_factor = 1.0 if constellation == QPSK else constellation.crest_factor
    if channels.setup.design.method == "symbol-level":
        require_symbol_level(channels.setup, constellation)
        linear = None
        with suppress(Infeasible):
            linear = _best_modulated_plan(channels, progress, crest_factor)
        progress("Precoding the joint symbols", 0, None)
        return symbol_level_plan(channels, linear, constellation)
    if channels.setup.design.is_baseline:
        return _baseline_plan(channels, progress, crest_factor)
    if not channels.setup.controller.modulates:
        return _best_static_plan(channels)
    if limit := channels.setup.requirements.max_harmonic:
        return _best_quiet_plan(channels, progress, crest_factor, limit)
    return _best_modulated_plan(channels, progress, crest_factor)


def plan_of_beams(channels: Channels, beams: Complex) -> Plan:
    """Compile (N, streams) beams in sqrt(W), the users' first, at the least feed power."""
    setup = channels.setup
    with faults_of("board"):
        setup.controller.require(setup.modulation.slots, 0.0, symbols=1)
    if idle := np.count_nonzero(beams.any(axis=1) & ~setup.active_units):
        raise InputError(
            f"the beams use {idle} units outside design.active. Set them to 0, or drop that key."
        )
    if not beams[channels.usable].any():
        raise InputError("the beams are zero at every unit that works. Give their real values.")
    if dark := np.flatnonzero(beams.any(axis=1) & ~channels.usable & (not channels.measured)).size:
        raise InputError(
            f"the beams use {dark} units that the horn does not illuminate. Set them to 0."
        )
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
    """Back the beams off, if need be, for users' symbols of that peak-to-rms amplitude ratio."""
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
    """Make a plan that holds one pattern of states, at the full feed power."""
    frame, weights = Frame(indices[None, None], 0.0), channels.states[indices][:, None]
    return Plan(channels, frame, weights, channels.setup.horn.max_power_w)


def _baseline_plan(channels: Channels, progress: Progress, crest_factor: float) -> Plan:
    """Compile a baseline as it comes, and say which requirements it is predicted to miss."""
    setup = channels.setup
    design = baseline_design(channels, progress, crest_factor)
    plan = _compiled(channels, channels.illumination, design)
    powers_w = plan.worst_w()
    if missed := judge(setup, Levels(powers_w, np.zeros_like(powers_w), absolute=True)).missed:
        caution = f"The {setup.design.method} baseline is predicted to miss {'; '.join(missed)}."
        return replace(plan, cautions=(caution,))
    return plan


def _best_modulated_plan(channels: Channels, progress: Progress, crest_factor: float) -> Plan:
    """Raise the margins until the table, and not only the design, meets the requirements."""
    scene = channels.setup.scene
    designer = Designer(channels, solver_basis(channels), progress, crest_factor)
    groups = {
        "min_rate": [user.name for user in scene.users],
        "min_target_gain_w": [target.name for target in scene.targets],
        "max_avoid_w": [area.name for area in scene.avoided],
    }
    margins = {"min_rate": _MARGIN} | {
        key: _MARGIN if all(area.sector.is_point for area in areas) else _MARGIN * BETWEEN_ROWS
        for key, areas in (("min_target_gain_w", scene.targets), ("max_avoid_w", scene.avoided))
    }
    plans: list[Plan] = []
    for _ in range(_ROUNDS):
        try:
            plans.append(_compiled(channels, designer.basis, designer.solve(margins)))
        except Infeasible:
            break
        short = shortfalls(scene, plans[-1].worst_w())
        if max(short.values()) <= 1:
            return plans[-1]
        for key, names in groups.items():
            if (worst := max((short[name] for name in names), default=0)) > 1:
                margins[key] *= worst * _MARGIN
    if not plans:
        plans.append(_compiled(channels, designer.basis, best_design(designer)))
    plan = min(plans, key=_worst_shortfall)
    if _worst_shortfall(plan) > channels.setup.requirements.tolerance:
        cause = "The beams meet it, but the switching sequences are too coarse: with them"
        advice = "Use more modulation.slots or max_edges and the joint mapping, or ask for less."
        raise out_of_reach(scene, plan.worst_w(), cause, advice)
    return plan


def _best_quiet_plan(
    channels: Channels, progress: Progress, crest_factor: float, limit: float
) -> Plan:
    """Keep the other harmonics within the limit, or refuse with a limit that was seen to hold."""
    setup = channels.setup

    def limited_to(ratio: float | None) -> Channels:
        requirements = replace(setup.requirements, max_harmonic=ratio)
        return replace(channels, setup=replace(setup, requirements=requirements))

    def strongest(plan: Plan) -> float:
        return max(plan.strongest_harmonics().values())

    def holding(asked: Channels, ratio: float) -> Plan | None:
        try:
            plan = _best_modulated_plan(asked, progress, crest_factor)
        except Infeasible:
            return None
        return plan if strongest(plan) <= ratio else None

    def holds_at(tenths_db: int) -> bool:
        return bool(holding(limited_to(from_db(tenths_db / 10)), from_db(tenths_db / 10)))

    floor = 1 / (setup.modulation.slots - 1) ** 2
    if limit >= floor and (plan := holding(channels, limit)):
        return plan
    # If another requirement is at fault, this names it.
    free = _best_modulated_plan(limited_to(None), progress, crest_factor)
    low, high = math.floor(10 * to_db(max(limit, floor))), math.ceil(10 * to_db(strongest(free)))
    high, step = max(high, low + 1), 10
    while not holds_at(high):  # a limit that no symbol comes near leaves the sequences alone
        low, high, step = high, high + step, 2 * step
        if step > 1000:
            high = 200
            break
    for _ in range(_HARMONIC_BISECTIONS):
        if (middle := (low + high) // 2) > low:
            low, high = (low, middle) if holds_at(middle) else (middle, high)
    advice = "Allow more, or use more modulation.slots or a board with more states."
    if setup.modulation.mapping != "joint":
        advice = "Only modulation.mapping: joint chooses its sequences for this."
    raise Infeasible(
        f"max_harmonic: {to_db(limit):.4g} dB is out of reach. With the other requirements kept, "
        f"{high / 10:.1f} dB is attainable. {advice}",
        "max_harmonic",
        limit,
        from_db(high / 10),
        limit < floor,
    )


def best_design(designer: Designer) -> Design:
    """Design with no margins, or raise an `Infeasible` in terms of what the user asked for."""
    try:
        return designer.solve({})
    except Infeasible as error:
        raise refusal(designer, error) from None


def _worst_shortfall(plan: Plan) -> float:
    return max(shortfalls(plan.setup.scene, plan.worst_w()).values())


def _compiled(channels: Channels, basis: Complex, design: Design) -> Plan:
    """Compile a design into a plan, and restate its beams as the waves that the units radiate."""
    to_waves = np.divide(
        channels.illumination, basis, out=np.zeros_like(basis), where=channels.usable
    )[:, None]
    design = amended(design, w_comm=to_waves * design.w_comm, w_sense=to_waves * design.w_sense)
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
    powers_w = np.maximum(np.sqrt(plan.worst_w()) - radius * sent, 0) ** 2
    if max(shortfalls(scene, powers_w).values()) <= 1:
        return plan
    # The pattern is the best there is for the centre; it was not chosen for errors or a sector.
    proven = max(shortfalls(scene, plan.place_powers_w()).values()) > 1 and not channels.measured
    cause, advice = "With the best static pattern", "Ask for less, or allow more power."
    raise out_of_reach(scene, powers_w, cause, advice, proven)
