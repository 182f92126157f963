"""The arithmetic of the closed loop: fit the channels to a measurement, and correct the beams.

A place's gains are the complex amplitudes of the streams there, in sqrt(W): the place's row of
`sqrt(feed power) * transfers @ weights`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.errors import Infeasible
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.decibels import from_db, to_db
from tris_hw.model.progress import Progress
from tris_hw.planning.channels import Channels, Corrections
from tris_hw.planning.performance import sinr
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan, plan_of_weights
from tris_hw.planning.problem import first_rows
from tris_hw.planning.tables import reach
from tris_hw.planning.verdict import Levels, judge, sector_shortfalls, shortfalls

_WEAK_STREAM = 1e-5  # a stream this much weaker than the rest teaches nothing
_CLOSE_POINTS = 1e-3  # channels that differ by less are steered as one
_RATE_MARGIN = from_db(0.2)
_NULL_ROOM = 0.25  # of its limit, which an avoided place may always get
PERTURBATIONS = 3
_PERTURBATION_SHARES = 0.03, 0.12  # least and most of the reach, rms over the units
_HOLDING_STEPS = 400
_YIELD = 0.02  # of a user's shortfall that is given up in each of those steps
_FEED_STEP = 0.1
_LEAK_COST = 3.0  # a leak counts this many times, since it grows with any further drive
_MISS_COST = 3.0  # dB of SINR that a dB of a missed requirement is worth
_FREE_MISS_DB = 0.05
_LEAST_GAIN_DB = 0.01
_CLEAR_GAIN_DB = 0.1


@dataclass(frozen=True)
class Merit:
    """How good a measured table is."""

    missed: int
    """The number of requirements that are missed by more than the tolerance."""
    score_db: float
    """The efficiency as a mean SINR, less a penalty for each missed requirement."""

    def beats(self, other: "Merit") -> bool:
        if self.missed != other.missed:
            return self.missed < other.missed
        return self.score_db > other.score_db + _LEAST_GAIN_DB


def merit(plan: Plan, levels: Levels, first: Plan) -> Merit:
    """Score a table by its absolute `levels`. The prediction stands in for any not measured."""
    scene = plan.setup.scene
    powers_w = np.where(np.isnan(levels.powers_w), plan.received_w(), levels.powers_w)
    if scene.users:
        prices = np.where(np.eye(*powers_w.shape), 1, _LEAK_COST)
        prices[:, -1] = 1  # the distortion
        mean_db = float(np.mean(10 * np.log10(1 + sinr(scene, prices * powers_w))))
        score_db = mean_db * first.consumed_w / plan.consumed_w
    else:
        score_db = to_db(first.feed_power_w / plan.feed_power_w)
    predicted = plan.predicted
    short = shortfalls(scene, powers_w)
    for name, ratio in sector_shortfalls(scene, powers_w, predicted).items():
        short[name] = max(short[name], ratio)
    misses_db = [to_db(max(ratio, 1)) for ratio in short.values()]
    score_db -= _MISS_COST * sum(max(miss_db - _FREE_MISS_DB, 0) for miss_db in misses_db)
    return Merit(len(judge(plan.setup, levels, predicted).missed), score_db)


def promises_more(plan: Plan, first: Plan, best: Merit) -> bool:
    """Tell whether a table that is not yet measured is predicted to clearly beat the best."""
    powers_w = plan.received_w()
    hoped = merit(plan, Levels(powers_w, np.zeros_like(powers_w), absolute=True), first)
    return replace(hoped, score_db=hoped.score_db - _CLEAR_GAIN_DB).beats(best)


def receiver_scale(plan: Plan, levels: Levels) -> float:
    """Give the factor that makes the levels absolute: 1, or else a fit to the prediction."""
    if levels.absolute:
        return 1.0
    measured = ~np.isnan(levels.powers_w)
    return float(plan.received_w()[measured].sum() / max(levels.powers_w[measured].sum(), 1e-300))


def perturbed_plans(plan: Plan, row: int, powers_w: Real) -> list[Plan]:
    """Make plans that add a known wave, at evenly spaced phases, to each stream's leak at a place.

    Args:
        row: the place's, in the scene.
        powers_w: (streams,) measured there.
    """
    channels, scene = plan.channels, plan.setup.scene
    towards = _steering(channels, channels.transfers_at(scene.points_m))[:, row]
    leaks = (np.arange(len(plan.streams)) != row) | (row >= len(scene.users))
    unit_size = np.sqrt(np.mean(np.abs(towards) ** 2))
    # A perturbation as large as the leak shows its phase best.
    shares = np.sqrt(np.maximum(powers_w, 0) / plan.feed_power_w) * unit_size / reach(channels)
    perturbation = np.outer(
        towards / unit_size, leaks * np.clip(shares, *_PERTURBATION_SHARES) * reach(channels)
    )
    return [
        plan_of_weights(
            channels, _within_reach(channels, plan.weights + turn * perturbation), plan.feed_power_w
        )
        for turn in np.exp(2j * np.pi * np.arange(PERTURBATIONS) / PERTURBATIONS)
    ]


def leak_phases(plan: Plan, row: int, perturbed: list[Plan], powers_w: Real) -> Complex:
    """Recover the (streams,) phase factors at a place from the powers of the `perturbed` plans.

    With gain m and perturbation d, the power is `|m|^2 + 2 Re(conj(m) d) + |d|^2`. Over evenly
    spaced phases only the middle term changes, so an error in the size of d does not matter.
    `powers_w` is (perturbations, streams).
    """
    transfer = plan.channels.transfers_at(plan.setup.scene.points_m)[row]
    expected = np.array([transfer @ _pilot_weights(each) for each in perturbed])
    gains = np.sum((powers_w - powers_w.mean(axis=0)) * (expected - expected.mean(axis=0)), axis=0)
    if row < len(plan.setup.scene.users):
        gains[row] = expected[0, row]
    phases: Complex = np.exp(1j * np.angle(gains))
    return phases


@dataclass(frozen=True, eq=False)
class Phases:
    """The measured phases of the streams' gains at one place."""

    factors: Complex
    """(streams,) complex factors of magnitude 1."""
    of_data: bool
    """True if from known data, and so up to a common phase. False if from perturbed pilots."""


def fitted(plan: Plan, levels: Levels, phases: Mapping[int, Phases], simulated: bool) -> Plan:
    """Give the same table, with the least change to its channels that explains the measurement.

    Args:
        levels: on the absolute scale.
        phases: by row. A place that has none keeps the predicted ones.
    """
    channels, scene = plan.channels, plan.setup.scene
    transfers = channels.transfers_at(scene.points_m)
    shares = np.maximum(levels.powers_w, 0) / plan.feed_power_w
    rows = np.flatnonzero(~np.isnan(shares[:, 0]))
    prior = np.abs(channels.illumination) ** 2  # a unit's error goes with its illumination
    for row in rows:
        if plan.symbol_level and row >= len(scene.users):
            # The streams are only a part of what this target gets, so its level is fitted whole.
            predicted_w = plan.received_w()[row].sum()
            transfers[row] *= np.sqrt(plan.feed_power_w * shares[row].sum() / predicted_w)
            shares[row, -1] = 0
            continue
        found = phases.get(int(row))
        weights = plan.known_data.weights if found and found.of_data else _pilot_weights(plan)
        expected = transfers[row] @ weights
        factors = found.factors if found else np.exp(1j * np.angle(expected))
        gains = np.sqrt(shares[row, :-1]) * factors
        if found and found.of_data:
            gains *= np.exp(1j * np.angle(np.vdot(gains, expected)))
        transfers[row] += _least_inverse(weights.T, prior, _WEAK_STREAM) @ (gains - expected)
    places = list(scene.places.values())
    corrections = Corrections(
        tuple(places[row] for row in rows),
        transfers[rows],
        np.maximum(shares[:, -1] - plan.quantisation_w() / plan.feed_power_w, 0)[rows],
        simulated,
    )
    return replace(
        plan,
        channels=replace(channels, corrections=corrections),
        design=None,
        origin="given beams" if plan.origin == "given beams" else "refinement",
    )


def aim_for(first: Plan, measured: Plan, progress: Progress) -> Plan:
    """Choose the plan whose predicted levels refining aims for. `measured` is `first`, fitted.

    The optimiser designs again, for the level that each place really gets and with no margin for
    a calibration's error. It is not shown the leaks: it would take their correction for a path
    that it can use. A user's own beams stay the aim, as do those for requirements out of reach.
    """
    scene, known = first.setup.scene, measured.channels.corrections
    if first.origin == "given beams" or known is None:
        return first
    served = len(scene.users) + len(scene.targets)
    ratios = np.ones(len(scene.places))
    ratios[:served] = (measured.received_w().sum(axis=1) / first.received_w().sum(axis=1))[:served]
    rows = [at for at, place in enumerate(scene.places.values()) if place in known.places]
    levelled = np.sqrt(ratios[rows, None]) * first.channels.transfers(known.places)
    try:
        return make_plan(
            replace(first.channels, corrections=replace(known, transfers=levelled)), progress
        )
    except Infeasible:
        return first


def corrected(plan: Plan, aim: Plan) -> Plan:
    """Change the weights as little as gives what `aim` predicts, on the plan's own channels.

    It alternates between the gains that are wanted and the units' limits. The users' own streams
    give way, down to their least rates; after that the feed rises, up to its limit.
    """
    channels, setup = plan.channels, plan.setup
    points, aimed, least, most = _goals(plan, aim)
    transfers = channels.transfers_at(points)
    steering = _steering(channels, transfers)
    users, served = len(setup.scene.users), len(least)
    own, most_feed = np.diag_indices(users), np.sqrt(setup.horn.max_power_w)

    weights, feed = plan.weights, np.sqrt(plan.feed_power_w)
    asked = np.abs(feed * transfers @ weights)[own]
    for step in range(_HOLDING_STEPS):
        gains = feed * transfers @ weights
        sizes = np.maximum(np.linalg.norm(gains, axis=1), 1e-150)
        sizes[:users] = np.maximum(np.abs(gains[own]), 1e-150)
        asked = np.maximum(asked - _YIELD * np.maximum(asked - sizes[:users], 0), least[:users])
        goals = np.concatenate([np.maximum(sizes[:served], [*asked, *least[users:]]), most])
        goals[served:] = np.minimum(goals[served:], sizes[served:])
        wanted = gains * (goals / sizes)[:, None]
        wanted[:users] = np.where(np.eye(users, len(plan.streams)), wanted[:users], aimed[:users])
        weights = _within_reach(channels, weights + steering @ (wanted - gains) / feed)
        if step > _HOLDING_STEPS // 2:
            feed = min(feed * np.max(least / sizes[:served], initial=1) ** _FEED_STEP, most_feed)
    if not users:  # there is nobody to give what is spare to
        feed = min(feed * np.max(least / sizes[:served]), most_feed)
    compiled = plan_of_weights(channels, weights, float(feed**2))
    return replace(compiled, origin=plan.origin, cautions=plan.cautions)


def _goals(plan: Plan, aim: Plan) -> tuple[Real, Complex, Real, Real]:
    """Give the points to hold, a few for each sector: the users', the targets', then the avoided.

    Also the gains that `aim` predicts there; the least size of each user's own gain, and of each
    target point's gains together; and the most at each avoided point.
    """
    scene, rows = plan.setup.scene, first_rows(plan.setup)
    users, distortion_w = len(scene.users), plan.received_w()[:, -1]
    points = np.vstack([scene.points_m[:users], *(rows[area.name] for area in scene.areas)])
    aimed = np.sqrt(aim.feed_power_w) * aim.channels.transfers_at(points) @ aim.weights
    avoided = [area for area in scene.avoided for _ in rows[area.name]]
    aimed_w, served = np.sum(np.abs(aimed) ** 2, axis=1), len(points) - len(avoided)

    own_w = np.abs(np.diagonal(aimed[:users])) ** 2
    floor_w = scene.noise_w + distortion_w[:users] + aimed_w[:users] - own_w
    needed_w = floor_w * [user.min_sinr for user in scene.users]
    least_w = np.append(
        _RATE_MARGIN * np.minimum(needed_w, _RATE_MARGIN * own_w), aimed_w[users:served]
    )
    limits_w = np.array([area.max_power_w for area in avoided])
    most_w = np.clip(aimed_w[served:], _NULL_ROOM * limits_w, limits_w)
    most_w -= distortion_w[[scene.row(area.name) for area in avoided]]
    return points, aimed, np.sqrt(least_w), np.sqrt(np.maximum(most_w, 0))


def _pilot_weights(plan: Plan) -> Complex:
    """Give the (N, streams) weights that the pilots' lines show, in phase with `plan.weights`."""
    bins = plan.lines - plan.frame.periods
    held = np.sqrt(plan.droop) * np.exp(-1j * np.pi * bins / plan.frame.symbols)
    weights: Complex = plan.unit_lines(plan.lines) / held
    return weights


def _steering(channels: Channels, transfers: Complex) -> Complex:
    """Give the (N, P) least-norm weights with a gain of about 1 at one point, and 0 at the rest."""
    sizes = np.linalg.norm(transfers, axis=1)
    inverse = _least_inverse(transfers / sizes[:, None], 1.0 * channels.usable, _CLOSE_POINTS)
    steering: Complex = inverse / sizes
    return steering


def _least_inverse(matrix: Complex, freedom: Real, damping: float) -> Complex:
    """Give a damped (N, R) right inverse of `matrix`, with each unit weighted by its `freedom`."""
    spread = freedom[:, None] * matrix.conj().T
    gram = matrix @ spread
    gram += damping * np.trace(gram).real * np.eye(len(gram))
    inverse: Complex = spread @ np.linalg.inv(gram)
    return inverse


def _within_reach(channels: Channels, weights: Complex) -> Complex:
    """Project the weights so that each unit's magnitudes add up to no more than its reach.

    That takes the same amount off each stream. Scaling them instead would, step by step, spread
    every unit over all the streams, which wastes its reach.
    """
    sizes = np.abs(weights)
    excess = np.cumsum(-np.sort(-sizes, axis=1), axis=1) - reach(channels)
    cut = np.max(excess / np.arange(1, sizes.shape[1] + 1), axis=1, keepdims=True, initial=0)
    fitting: Complex = weights * np.maximum(1 - cut / np.maximum(sizes, 1e-150), 0)
    return fitting
