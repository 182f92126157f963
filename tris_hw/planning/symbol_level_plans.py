"""Makes a plan whose data is precoded symbol by symbol."""

from dataclasses import replace

import numpy as np

from tris_hw.dsp.qam import Constellation
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.decibels import to_db
from tris_hw.model.setup import Setup, faults_of
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan, SymbolLevel, compile_known_data
from tris_hw.planning.problem import channel_rows, solver_basis
from tris_hw.planning.refusals import out_of_reach
from tris_hw.planning.symbol_level.precoder import Precoder
from tris_hw.planning.symbol_level.search import Search, require_searchable
from tris_hw.planning.symbol_level.worst_case import worst_case_w
from tris_hw.planning.tables import data_symbols, pilot_backoff, pilot_frame, reach
from tris_hw.planning.verdict import shortfalls


def require_symbol_level(setup: Setup, constellation: Constellation) -> None:
    """Refuse a set-up that symbol-level precoding cannot serve, before any time is spent on it."""
    scene, users = setup.scene, len(setup.scene.users)
    unsupported = {
        "a scene with no users": not users,
        "several targets": len(scene.targets) > 1,
        "a target's uncertainty": any(not each.sector.is_point for each in scene.targets),
        "places to avoid": scene.avoided,
        "requirements.max_harmonic": setup.requirements.max_harmonic,
        "a network analyser's stepped tables": setup.modulation.stepped,
    }
    with faults_of("design"):
        if found := [what for what, is_there in unsupported.items() if is_there]:
            raise InputError(
                f"symbol-level does not take {' or '.join(found)}. Use the optimal method."
            )
        require_searchable(users, constellation)
        if (room := len(data_symbols(setup, users))) < (needed := max(16, 4 * users)):
            raise InputError(
                f"symbol-level is judged on {needed} or more known symbols, and this bench has "
                f"room for {room}. Use fewer modulation.slots, or a higher modulation.frequency."
            )


def symbol_level_plan(
    channels: Channels, linear: Plan | None, constellation: Constellation
) -> Plan:
    """Raise all gains of the `linear` plan by one factor, at its feed power, or raise `Infeasible`.

    With no linear plan, the feed is at its limit and the gains follow the users' least SINRs.
    """
    setup, scene, transfers = channels.setup, channels.setup.scene, _transfers(channels)
    if linear:
        feed_power_w, gains = linear.feed_power_w, np.diagonal(transfers @ linear.weights)
    else:
        feed_power_w = setup.horn.max_power_w
        gains = np.sqrt(
            [max(user.min_sinr, 1) * scene.noise_w / feed_power_w for user in scene.users]
        )
    shape = Precoder(transfers, gains[: len(scene.users)] + 0j, reach(channels))
    search = Search(shape, constellation)
    plan = _best(search, channels, feed_power_w, constellation)
    powers_w = _worst_case_w(plan)
    if missed := [name for name, ratio in shortfalls(scene, powers_w).items() if ratio > 1]:
        advice = "The optimal method meets it." if linear else "Ask for less, or allow more power."
        if len(missed) > 1:
            advice = f"That design falls short at {', '.join(missed)}. {advice}"
        advice += " That is for the worst case: see design.margin." * channels.has_margin
        raise out_of_reach(scene, powers_w, "With symbol-level precoding", advice)

    level = plan.symbol_level
    assert level is not None
    least = _least_target_w(setup) / feed_power_w
    factor = search.bound(level.precoder, least, channels.states, setup.modulation.slots)
    gain_db = _level_db(plan) - _level_db(linear) if linear else None
    plan = replace(plan, symbol_level=replace(level, gain_db=gain_db, bound_db=to_db(factor**2)))
    if linear and (plan.predicted.energy_efficiency or 0) < (
        linear.predicted.energy_efficiency or 0
    ):
        caution = "Here design.method: optimal is predicted to be more efficient than symbol-level."
        return replace(plan, cautions=(caution,))
    return plan


def redesigned(plan: Plan) -> Plan:
    """Design again on the plan's channels, as refining fitted them, with its gains' proportions."""
    level = plan.symbol_level
    assert level is not None
    shape = Precoder(_transfers(plan.channels), level.precoder.gains, level.precoder.reach)
    search = Search(shape, level.constellation, rotate=False)
    found = _best(search, plan.channels, plan.feed_power_w, level.constellation)
    return replace(found, origin=plan.origin, cautions=plan.cautions)


def _best(
    search: Search, channels: Channels, feed_power_w: float, constellation: Constellation
) -> Plan:
    def compiled(precoder: Precoder) -> Plan:
        weights = compile_known_data(channels, precoder).weights
        frame = pilot_frame(channels, pilot_backoff(channels, weights) * weights)
        level = SymbolLevel(precoder, constellation)
        return Plan(channels, frame, weights, feed_power_w, symbol_level=level)

    def delivered(precoder: Precoder) -> float:
        return float(_worst_case_w(compiled(precoder))[-1].sum()) / feed_power_w

    return compiled(search.best(_least_target_w(channels.setup) / feed_power_w, delivered))


def _worst_case_w(plan: Plan) -> Real:
    channels, scene, data = plan.channels, plan.setup.scene, plan.known_data
    basis = solver_basis(channels)
    sent = np.sqrt(plan.feed_power_w) * basis * (data.symbols @ data.weights.T + data.errors)
    radii = channel_rows(channels, basis, scene.points_m)[1]
    return worst_case_w(plan.received_w(), radii, sent, len(scene.users))


def _transfers(channels: Channels) -> Complex:
    return channels.transfers_at(channels.setup.scene.points_m) * channels.usable


def _least_target_w(setup: Setup) -> float:
    return sum(target.min_gain_w for target in setup.scene.targets)


def _level_db(plan: Plan) -> float:
    """Give the power of the users' own streams together, as the compiled data delivers them."""
    return to_db(float(np.trace(plan.received_w()[: len(plan.setup.scene.users)])))
