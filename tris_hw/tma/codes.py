"""Frames in which each unit sends a Hadamard code of its own, for calibration."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.board import FirmwareMap
from tris_hw.tma.frame import Frame

_SLOTS = 2  # a square wave needs no more
_REPEATS = 2
_LONGEST_CODE = 256
_SHORTEST_CODE = 16
# Symbols in which no unit switches. The codes fill every other dimension, so these alone tell
# where a frame begins, and they do so whatever the channel is.
_SILENCES = 8

LEAST_SLOTS = _SLOTS * (_SHORTEST_CODE + _SILENCES)


@dataclass(frozen=True, eq=False)
class CodeFrame:
    frame: Frame
    units: Ints
    """(G,) the units that send."""
    pin: int
    """The pin that they switch."""

    @property
    def orders(self) -> Ints:
        """The lines round both first harmonics, clear of the carrier and its phase noise."""
        upper = np.arange(self.frame.periods // 4, 7 * self.frame.periods // 4)
        return np.concatenate([-upper[::-1], upper])

    def signatures(self, states: Complex) -> Complex:
        """(K, G) each sending unit's share of each line."""
        own = Frame(self.frame.indices[..., self.units], self.frame.slot_rate_hz, _REPEATS)
        return own.lines(states, np.eye(len(self.units), dtype=complex), self.orders).T


def code_frames(
    board: FirmwareMap, states: Complex, strength: Real, frequency_hz: float, max_slots: int
) -> list[CodeFrame]:
    """Frames that try every pin of every unit.

    Where one frame cannot hold all units, the best lit by `strength` (N,) send in each,
    and so tie the frames' phases together.
    """
    length = _SHORTEST_CODE
    while (
        length < min(board.units, _LONGEST_CODE) and _SLOTS * (2 * length + _SILENCES) <= max_slots
    ):
        length *= 2
    groups = [np.arange(board.units)]
    if board.units > length:
        anchors, rest = np.split(np.argsort(-strength, kind="stable"), [length // 4])
        parts = np.array_split(rest, -(-len(rest) // (length - len(anchors))))
        groups = [np.concatenate([anchors, part]) for part in parts]
    return [
        CodeFrame(
            Frame(_coded(board, pair, units, length), _SLOTS * frequency_hz, _REPEATS), units, pin
        )
        for pin, pair in pin_pairs(board, states).items()
        for units in groups
    ]


def pin_pairs(board: FirmwareMap, states: Complex) -> dict[int, tuple[int, int]]:
    """For each pin, two states far apart that differ in it and in as few others as can be."""
    codes = [state.code for state in board.states]
    ranked = sorted(
        itertools.combinations(range(len(codes)), 2),
        key=lambda pair: (
            (codes[pair[0]] ^ codes[pair[1]]).bit_count(),
            -abs(states[pair[0]] - states[pair[1]]),
        ),
    )
    pairs: dict[int, tuple[int, int]] = {}
    for (a, b), pin in itertools.product(ranked, range(board.pins_per_unit)):
        if (codes[a] ^ codes[b]) >> pin & 1 and abs(states[a] - states[b]) > 1e-3:
            pairs.setdefault(pin, (a, b))
    return pairs


def _coded(board: FirmwareMap, pair: tuple[int, int], units: Ints, length: int) -> Ints:
    rng = np.random.default_rng(length)
    # Random signs spread the power over the symbols; plain rows would form beams.
    signs = rng.choice([-1, 1], (length, 1)) * rng.choice([-1, 1], len(units))
    codes = scipy.linalg.hadamard(length)[rng.permutation(length), : len(units)] * signs
    sending = np.sort(rng.permutation(length + _SILENCES)[:length])
    indices = np.full((length + _SILENCES, _SLOTS, board.units), pair[0])
    square = np.stack([codes > 0, codes < 0], axis=1)
    indices[np.ix_(sending, np.arange(_SLOTS), units)] = np.where(square, *pair)
    return indices
