"""The codebook that carries data: one modulation period for each joint symbol of the users.

The controller holds the codebook, and the host streams only an index for each symbol. Starting a
period a quarter later turns every user's symbol by 90 degrees, so where the controller can do that,
only the joint symbols with user 1 in the first quadrant need an entry.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.dsp.qam import CONSTELLATIONS, QPSK, Constellation
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import to_db
from tris_hw.model.setup import Modulation, Setup, SetupError, faults_of
from tris_hw.model.table import Codebook
from tris_hw.planning.plan import Plan
from tris_hw.planning.tables import modulate
from tris_hw.tma import harmonic
from tris_hw.tma.frame import Frame


@dataclass(frozen=True, eq=False)
class DataCodebook:
    """A plan's beams, compiled for every joint symbol.

    Attributes:
        frame: has one symbol for each entry.
        symbols: (entries, streams) what each entry sends, for the users and then for sensing.
        index_of: the index to stream, with one axis for each user's word, and then one for each
            random QPSK word that only the sensing streams use.
    """

    plan: Plan
    constellation: Constellation
    frame: Frame
    symbols: Complex
    index_of: Ints
    quarter_turns: bool

    @property
    def for_controller(self) -> Codebook:
        return Codebook(self.frame.table(self.plan.setup.board), self.quarter_turns)

    def indices(self, user_symbols: Complex, rng: np.random.Generator) -> Ints:
        """Give the (n,) indices that send the (n, users) points of the constellation."""
        words = self.constellation.decide(user_symbols).T
        random = rng.integers(4, size=(self.index_of.ndim - len(words), words.shape[1]))
        indices: Ints = self.index_of[*words, *random]
        return indices


def make_codebook(plan: Plan, constellation: Constellation) -> DataCodebook:
    """Compile a plan that has room for the constellation's peaks, or say what would fit."""
    setup, users = plan.setup, len(plan.setup.scene.users)
    sensing = len(plan.streams) - users
    require_codebook(setup, constellation, sensing)
    alphabets = [constellation] * users + [QPSK] * _random_words(users, sensing)
    sizes = [2**alphabet.bits for alphabet in alphabets]
    words = np.indices(sizes).reshape(len(sizes), -1)
    joint = np.column_stack([a.points[word] for a, word in zip(alphabets, words, strict=True)])

    turns = 4 if has_quarter_turns(setup) else 1
    joint = joint[quadrants_of(joint[:, 0]) == 0] if turns == 4 else joint
    index_of = np.empty(sizes, dtype=np.int64)
    for turn in range(turns):
        turned = zip(alphabets, joint.T * 1j**turn, strict=True)
        index_of[*(a.decide(points) for a, points in turned)] = turns * np.arange(len(joint)) + turn

    symbols = np.hstack([joint[:, :users], _sensing_symbols(joint, users, sensing)])
    frame = modulate(plan.channels, plan.precode(symbols))
    return DataCodebook(plan, constellation, frame, symbols, index_of, turns == 4)


def require_codebook(setup: Setup, constellation: Constellation, sensing: int = 0) -> None:
    """Refuse a codebook that the controller cannot stream, and name those that it can."""
    users = len(setup.scene.users)
    try:
        _require(setup, constellation, users, sensing)
    except InputError as error:
        if not setup.controller.stream_bit_s:
            raise SetupError(str(error), "board") from None
        options = _what_fits(setup, constellation, sensing)
        advice = f" These would fit: {'; '.join(options)}." if options else ""
        asked = f"{constellation.label} for {_users(users)} cannot be streamed"
        with faults_of("modulation"):
            raise InputError(f"{asked}: {error}{advice}") from None


def predicted_fields(plan: Plan, frame: Frame) -> Complex:
    """Predict the +1 harmonic (symbols, places) at the scene's places, in sqrt(W)."""
    channels = plan.channels
    transfers = channels.transfers_at(plan.setup.scene.points_m)
    sent = harmonic(channels.states[frame.indices])
    fields: Complex = np.sqrt(plan.feed_power_w) * sent @ transfers.T
    return fields


def predicted_evm_db(plan: Plan, frame: Frame, symbols: Complex) -> list[float]:
    """Predict one over each user's SINR, with the other streams and the quantisation counted."""
    scene = plan.setup.scene
    own = symbols[:, : len(scene.users)]
    field = predicted_fields(plan, frame)[:, : len(scene.users)]
    gain = np.sum(own.conj() * field, axis=0) / np.sum(np.abs(own) ** 2, axis=0)
    disturbance_w: Real = np.mean(np.abs(field - gain * own) ** 2, axis=0) + scene.noise_w
    return [to_db(ratio) for ratio in disturbance_w / np.abs(gain) ** 2]


def quadrants_of(points: Complex) -> Ints:
    quadrants: Ints = np.floor(np.angle(points) / (np.pi / 2)).astype(np.int64) % 4
    return quadrants


def _sensing_symbols(joint: Complex, users: int, sensing: int) -> Complex:
    """Make QPSK for the sensing streams from the quadrants q of the joint symbol, as j ** (c . q).

    With distinct vectors c that are no user's own, all streams are uncorrelated, so their powers
    add up at the target as designed. With sum(c) = 1 modulo 4, a quarter turn turns them too.
    """
    own = np.eye(joint.shape[1], dtype=int)[:users].tolist()
    every = map(list, itertools.product(range(4), repeat=joint.shape[1]))
    usable = (c for c in every if sum(c) % 4 == 1 and c not in own)
    mixes = np.array(list(itertools.islice(usable, sensing))).reshape(sensing, joint.shape[1])
    symbols: Complex = np.exp(0.5j * np.pi * (quadrants_of(joint) @ mixes.T + 0.5))
    return symbols


def _random_words(users: int, sensing: int) -> int:
    """Count the random words that it takes for `_sensing_symbols` to have enough vectors."""
    return next(n for n in itertools.count() if 4 ** (users + n - 1) - users >= sensing)


def has_quarter_turns(setup: Setup) -> bool:
    """A turned period begins within a run of one state, which could then break the dwell time."""
    modulation = setup.modulation
    return modulation.slots % 4 == 0 and modulation.dwell_slots(setup.board.min_dwell_s) == 1


def _require(setup: Setup, constellation: Constellation, users: int, sensing: int) -> None:
    modulation, turns = setup.modulation, has_quarter_turns(setup)
    joint_symbols = 2 ** (constellation.bits * users) * 4 ** _random_words(users, sensing)
    setup.controller.require_stream(
        joint_symbols // (4 if turns else 1),
        modulation.slots,
        modulation.slot_rate_hz,
        modulation.periods_per_symbol,
        turns,
    )


def _what_fits(setup: Setup, constellation: Constellation, sensing: int) -> list[str]:
    """List the nearest smaller constellation, number of users, and slower or coarser timing."""
    users, given = len(setup.scene.users), setup.modulation

    def fits(points: Constellation, count: int, timing: Modulation = given) -> bool:
        try:
            _require(replace(setup, modulation=timing), points, count, sensing)
        except InputError:
            return False
        return True

    def changes(timing: Modulation) -> str:
        keys = [
            key for key in ("slots", "periods_per_symbol") if vars(timing)[key] != vars(given)[key]
        ]
        return " with ".join(f"modulation.{key}: {vars(timing)[key]}" for key in keys)

    timings = (
        replace(given, slots=slots, periods_per_symbol=periods)
        for slots in range(given.slots, 3, -1)
        for periods in range(given.periods_per_symbol, 33)
    )
    choices = (
        (f"--modulation {c.name}" for c in reversed(CONSTELLATIONS.values()) if fits(c, users)),
        (_users(count) for count in range(users - 1, 0, -1) if fits(constellation, count)),
        (changes(timing) for timing in timings if fits(constellation, users, timing)),
    )
    return [nearest for choice in choices if (nearest := next(choice, None))]


def _users(count: int) -> str:
    return f"{count} user{'' if count == 1 else 's'}"
