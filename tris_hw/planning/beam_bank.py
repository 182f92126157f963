"""A codebook that carries the users' data with a sensing beam in any of many directions.

Every entry gives the users the same symbols at the same level, and spends what is left of each
unit's peak on one beam. So a beam is steered by the choice of index alone, with no upload.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import from_db
from tris_hw.model.scene import LIGHT_SPEED_M_S
from tris_hw.model.setup import Setup
from tris_hw.model.table import Codebook
from tris_hw.planning.data_codebook import has_quarter_turns
from tris_hw.planning.plan import Plan
from tris_hw.planning.sectors import MEASURED, sector_grid
from tris_hw.planning.sensing import aperture_for, focus_m
from tris_hw.planning.tables import modulate, reach
from tris_hw.planning.verdict import shortfalls
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import harmonic

USERS_BACKOFF = from_db(-1.0)
"""The users' power, over that of the plan, if their requirements leave room for it."""
SEARCH_SHARE = 0.3
"""The share of the symbols whose beams go on searching while targets are followed."""

_WIDEST_SINE = math.sin(math.radians(62))
_STEP, _COARSEST_STEP = 0.4, 0.6  # beamwidths from one beam to the next
_STREAMED_ROWS, _LOOPED_ROWS = 5, 13
_LOOPED_JOINTS, _MOST_LOOPED_BEAMS = 2, 256
_SEARCH_STEP, _SEARCH_HEIGHT = 0.6, 0.45  # beamwidths
_SPREAD, _LEAST_WEIGHT = 0.42, 0.22  # of the beams round a target: beamwidths, and of the nearest
_ROUNDING = from_db(0.1)
_ADMM_STEPS, _PROJECTIONS = 40, 12


@dataclass(frozen=True, eq=False)
class BeamBank:
    """B beams, each with J joint symbols of the K users. Entry `b * J + j` has both.

    Attributes:
        plan: whose users' levels are kept, to within `USERS_BACKOFF`.
        aims: (B, 2) u and v of each beam.
        beamwidths: (2,) in u and in v.
        quadrants: (B * J, K) each user's QPSK symbol, as `exp(j pi (quadrant + 0.5) / 2)`.
        streams: whether each beam has every joint symbol, and the controller can stream them all.
    """

    plan: Plan
    aims: Real
    beamwidths: Real
    quadrants: Ints
    frame: Frame
    streams: bool

    @property
    def setup(self) -> Setup:
        return self.plan.setup

    @property
    def joints(self) -> int:
        return len(self.quadrants) // len(self.aims)

    @property
    def turns(self) -> int:
        """The number of indices that each entry has: 4 with quarter turns, and else 1."""
        return _turns(self.setup)

    @cached_property
    def harmonics(self) -> Complex:
        """The (entries, N) +1 harmonic of each unit."""
        return harmonic(self.plan.channels.states[self.frame.indices])

    @cached_property
    def codebook(self) -> Codebook:
        return Codebook(self.frame.table(self.setup.board), self.turns == 4)

    def shares(self, targets: Sequence[Real]) -> Real:
        """Share the symbols among the (B,) beams, for targets at these (2,) u and v.

        The beams round a target light it, and their differences give its direction.
        """
        shares = self._searching * (SEARCH_SHARE if targets else 1)
        for target in targets:
            distances = np.sum(((self.aims - target) / self.beamwidths) ** 2, axis=1)
            weights = np.exp((distances.min() - distances) / (2 * _SPREAD**2))
            weights *= weights > _LEAST_WEIGHT
            shares += (1 - SEARCH_SHARE) / len(targets) * weights / weights.sum()
        return shares

    def draw_beams(self, shares: Real, symbols: int, rng: np.random.Generator) -> Ints:
        """Give each symbol a beam, in those shares and in a random order. Each plays twice."""
        pairs = (symbols + 1) // 2
        beams = np.searchsorted(np.cumsum(shares), (np.arange(pairs) + rng.random()) / pairs)
        return np.repeat(rng.permutation(np.minimum(beams, len(shares) - 1)), 2)[:symbols]

    def indices(self, beams: Ints, quadrants: Ints, rng: np.random.Generator) -> Ints:
        """Give the (n,) indices that send the users' (n, K) symbols with those (n,) beams."""
        turns: Ints = np.zeros(len(beams), dtype=np.int64)
        if self.turns == 4:
            turns = quadrants[:, 0] if quadrants.size else rng.integers(4, size=len(beams))
            quadrants = (quadrants[:, 1:] - turns[:, None]) % 4
        joints = quadrants @ 4 ** np.arange(quadrants.shape[1])
        return np.asarray((beams * self.joints + joints) * self.turns + turns)

    def looped(self, indices: Ints) -> Frame:
        """Write indices out as a table, for a controller to play in a loop."""
        entries, turns = np.divmod(indices, self.turns)
        slots = self.frame.slots
        order = (np.arange(slots) + turns[:, None] * (slots // 4)) % slots
        return replace(self.frame, indices=self.frame.indices[entries[:, None], order])

    @cached_property
    def _searching(self) -> Real:
        """Equal shares for a sparse set of beams that covers the middle rows."""
        scaled = (self.aims - [0, _middle_v(self.setup)]) / self.beamwidths
        chosen: list[int] = []
        # The outer rows come first, since two rows that differ tell the elevation.
        for beam in np.argsort(-np.abs(scaled[:, 1]).round(6), kind="stable"):
            nearest = np.linalg.norm(scaled[chosen] - scaled[beam], axis=1).min(initial=np.inf)
            if abs(scaled[beam, 1]) < _SEARCH_HEIGHT and nearest > _SEARCH_STEP:
                chosen.append(int(beam))
        return np.bincount(chosen, minlength=len(scaled)) / len(chosen)


def make_bank(plan: Plan, streamed: bool) -> BeamBank:
    """Compile a bank round a plan. If `streamed` cannot be had, the bank is one for loops."""
    setup, channels = plan.setup, plan.channels
    users, rng = len(setup.scene.users), np.random.default_rng(22)
    beamwidths = aperture_for(channels).beamwidths
    aims = streamed_aims(setup, beamwidths) if streamed else None
    if streams := aims is not None:
        digits = np.arange(_joints(setup))[:, None] // 4 ** np.arange(users) % 4
        quadrants = np.tile(np.roll(digits, _turns(setup) == 4, axis=1), (len(aims), 1))
    else:
        aims = _lattice(setup, beamwidths, _MOST_LOOPED_BEAMS, _LOOPED_ROWS, math.inf)
        assert aims is not None
        quadrants = rng.integers(4, size=(_LOOPED_JOINTS * len(aims), users))
    sensing = rng.integers(4, size=(len(quadrants), len(plan.streams) - users))
    symbols = np.exp(0.5j * np.pi * (np.hstack([quadrants, sensing]) + 0.5))
    level = math.sqrt(_backoff(plan) * plan.feed_power_w / setup.horn.max_power_w)
    depths = np.sqrt(np.maximum(1 - np.sum(aims**2, axis=1), 0.01))
    towards = channels.transfers_at(focus_m(setup) * np.column_stack([aims, depths]))
    wanted = strongest_beams(
        level * symbols @ plan.weights.T,
        channels.transfers_at(_held_points_m(setup)) * channels.usable,
        np.repeat(towards * channels.usable, len(quadrants) // len(aims), axis=0),
        reach(channels),
    )
    at_once = max(setup.controller.max_slots // setup.modulation.slots, 1)
    frames = [
        modulate(channels, wanted[at : at + at_once]) for at in range(0, len(wanted), at_once)
    ]
    frame = replace(frames[0], indices=np.concatenate([each.indices for each in frames]))
    return BeamBank(plan, aims, beamwidths, quadrants, frame, streams)


def streamed_aims(setup: Setup, beamwidths: Real) -> Real | None:
    """Lay out as many beams as the controller can stream. None if they would leave gaps."""
    modulation, joints = setup.modulation, _joints(setup)
    most = setup.controller.max_slots // modulation.slots // joints
    while (aims := _lattice(setup, beamwidths, most, _STREAMED_ROWS, _COARSEST_STEP)) is not None:
        try:
            setup.controller.require_stream(
                len(aims) * joints,
                modulation.slots,
                modulation.slot_rate_hz,
                modulation.periods_per_symbol,
                _turns(setup) == 4,
            )
        except InputError:
            most //= 2  # one bit less in each index
        else:
            return aims
    return None


def strongest_beams(start: Complex, held: Complex, towards: Complex, peak: float) -> Complex:
    """Raise each symbol's field in one direction, and keep it as it is at the held places.

    For each row this maximises `Re(exp(-j phi) towards . x)` with `held @ x = held @ start` and
    `|x_n| <= peak`, by ADMM. The phase phi is that which `start` already has there.

    Args:
        start: (E, N) +1 harmonics within the peak.
        held: (P, N) transfers to the places whose fields must not change.
        towards: (E, N) transfers in each symbol's direction.
    """
    basis = held
    if len(held):
        _, sizes, rows = np.linalg.svd(held / np.linalg.norm(held, axis=1)[:, None], False)
        basis = rows[sizes > 3e-3 * sizes[0]]

    def kept(x: Complex) -> Complex:
        return np.asarray(x - (x - start) @ basis.T @ basis.conj())

    def clipped(x: Complex) -> Complex:
        return np.asarray(x * (peak / np.maximum(np.abs(x), peak)))

    pull = towards.conj() * np.exp(1j * np.angle(np.sum(towards * start, axis=1)))[:, None]
    pull *= peak / np.sqrt(np.mean(np.abs(pull) ** 2, axis=1, keepdims=True))
    x, excess = start, np.zeros_like(start)
    for _ in range(_ADMM_STEPS):
        free = kept(x - excess + pull) + excess
        x = clipped(free)
        excess = free - x
    for _ in range(_PROJECTIONS):
        x = clipped(kept(x))
    return x


def _turns(setup: Setup) -> int:
    return 4 if has_quarter_turns(setup) else 1


def _joints(setup: Setup) -> int:
    return max(4 ** len(setup.scene.users) // _turns(setup), 1)


def _middle_v(setup: Setup) -> float:
    targets = setup.scene.targets
    return math.sin(targets[0].sector.centre.elevation_rad) if targets else 0.0


def _lattice(
    setup: Setup, beamwidths: Real, most: int, most_rows: int, coarsest_step: float
) -> Real | None:
    """Give the (B, 2) aims of staggered rows of beams, or None if `most` would leave gaps."""
    widest = min(_WIDEST_SINE, math.pi / _phase_step(setup))
    columns = 1 + math.ceil(2 * widest / (_STEP * beamwidths[0]))
    rows = min(most // columns, most_rows, 1 + 2 * int(0.7 / (_STEP * beamwidths[1])))
    if rows < 2 and setup.board.rows > 1:  # two rows that take turns
        rows, columns = 2, most // 2
    if (
        not rows
        or 2 * widest > min(rows, 2) * columns * coarsest_step * beamwidths[0]
        or columns < 2
    ):
        return None
    row, column = np.indices((rows, columns)).reshape(2, -1)
    u = widest * (2 * (column + row % 2 / 2) / (columns - 0.5) - 1)
    v = _middle_v(setup) + _STEP * beamwidths[1] * (row - (rows - 1) / 2)
    return np.asarray(np.column_stack([u, v])[np.hypot(u, v) < 0.97])


def _phase_step(setup: Setup) -> float:
    """Give the phase between neighbouring columns for a beam along the surface."""
    return 2 * math.pi * setup.board.pitch_x_m * setup.carrier_hz / LIGHT_SPEED_M_S


def _held_points_m(setup: Setup) -> Real:
    """List the users, the targets after the first, and the avoided sectors."""
    scene = setup.scene
    areas = scene.areas[bool(scene.targets) :]
    grids = [sector_grid(setup, area.sector, MEASURED).reshape(-1, 3) for area in areas]
    return np.vstack([scene.points_m[: len(scene.users)], *grids])


def _backoff(plan: Plan) -> float:
    """Lower the plan's levels only as far as every held requirement allows."""
    setup, scene = plan.setup, plan.setup.scene
    if plan.feed_power_w < USERS_BACKOFF * setup.horn.max_power_w:
        return 1.0  # the rest of the feed's power is room enough
    short = shortfalls(scene, plan.worst_w())
    held = [user.name for user in scene.users] + [target.name for target in scene.targets[1:]]
    tightest = max((short[name] for name in held), default=0)
    return float(np.clip(_ROUNDING * tightest, USERS_BACKOFF, 1))
