"""Frames in which each unit sends a Hadamard code of its own, for calibration."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.board import FirmwareMap
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import spectrum

_SLOTS = 2  # a square wave needs no more
_REPEATS = 2
_LONGEST_CODE = 256
_SHORTEST_CODE = 16
# Few units get longer codes than they need, while that does not make the capture longer.
_SPARE_CODE, _SPARE_FRAME_S = 128, 6.5e-3
# Symbols in which no unit switches. The codes may fill every other dimension, so these alone tell
# where a frame begins, and they do so whatever the channel is.
_SILENCES = 8
_LEAST_STEP = 0.3  # of the largest; noise would hide a smaller one, such as a DAC's low bit

LEAST_SLOTS = _SLOTS * (_SHORTEST_CODE + _SILENCES)


@dataclass(frozen=True, eq=False)
class CodeFrame:
    frame: Frame
    units: Ints
    """(G,) the units that send."""
    pin: int
    """The pin that they switch."""
    amplitudes: Complex
    """(symbols, G) amplitude of each unit's square wave, in orthogonal columns; 0 in a silence."""
    beams: Real
    """(symbols, B) 1 in the symbols that hold each beam, in which no code is sent; else 0."""

    @property
    def orders(self) -> Ints:
        """The lines round both first harmonics, clear of the carrier and its phase noise."""
        periods = self.frame.periods
        upper = np.arange(periods // 4, 7 * periods // 4)
        return np.concatenate([upper - 2 * periods, upper])

    @property
    def pulses(self) -> Complex:
        """The (3, K) line spectra of three pulse shapes in the first symbol alone.

        They are its square wave, that wave's slope with frequency (1 at the +1 harmonic), and a
        constant level.
        """
        waves = np.zeros((2, _SLOTS * self.frame.periods), dtype=complex)
        waves[:, : _SLOTS * _REPEATS] = np.tile([[1, -1], [1, 1]], _REPEATS)
        square, level = spectrum(waves, self.orders)
        return np.array([square, square * self.orders / self.frame.periods, level])


class Codes:
    """Any number of sounding code sets, each of which switches `pins` of every unit.

    Frames are made as they are asked for, and are the same each time. Where one cannot hold all
    units, the most strongly illuminated send in each, and so tie the frames' phases together.

    Args:
        states: (S,) the transmissions of the board's states.
        strength: (N,) how strongly each unit is illuminated.
        frequency_hz: of the square waves.
        max_slots: what the controller holds; at least `LEAST_SLOTS`.
    """

    def __init__(
        self,
        board: FirmwareMap,
        states: Complex,
        strength: Real,
        frequency_hz: float,
        max_slots: int,
    ) -> None:
        self.board, self.frequency_hz = board, frequency_hz
        self._states, self._strength = states, strength
        self._steered: dict[tuple[int, int], Ints] = {}
        pairs = _detectable(pin_pairs(board, states), states)
        self._pairs = {pin: _like_pairs(board, states, pair) for pin, pair in pairs.items()}
        self.pins = sorted(self._pairs)  # those that change a state enough to be detected
        brisk = _SPARE_FRAME_S * frequency_hz >= _REPEATS * (_SPARE_CODE + _SILENCES)
        wanted = min(max(board.units, _SPARE_CODE if brisk else 0), _LONGEST_CODE)
        length = _SHORTEST_CODE
        while length < wanted and _SLOTS * (2 * length + _SILENCES) <= max_slots:
            length *= 2
        self._length, self._groups = length, [np.arange(board.units)]
        self.symbols = length + _SILENCES  # of a frame, without any beams
        self._beams: Ints = np.zeros((0, _SLOTS, board.units), dtype=int)
        self._beam_of_symbol: Ints = np.zeros(0, dtype=int)
        if board.units > length:
            anchors, rest = np.split(np.argsort(-strength, kind="stable"), [length // 4])
            parts = np.array_split(rest, -(-len(rest) // (length - len(anchors))))
            self._groups = [np.concatenate([anchors, part]) for part in parts]

    def room_for_beams(self, max_slots: int) -> int:
        """Count the symbols that beams may add. They at most double a frame, and its capture."""
        return min(self.symbols, max_slots // _SLOTS - self.symbols)

    def with_beams(self, beams: Ints, counts: Ints) -> "Codes":
        """Copy the codes, ending each frame with the beams (B, 2, N) for (B,) symbols each."""
        codes = copy.copy(self)
        codes._beams = beams[counts > 0]
        codes._beam_of_symbol = np.repeat(np.arange(len(codes._beams)), counts[counts > 0])
        return codes

    @property
    def code_share(self) -> float:
        """The share of a frame's symbols that carry codes and not beams."""
        return self.symbols / (self.symbols + len(self._beam_of_symbol))

    @property
    def frames_a_set(self) -> int:
        return len(self.pins) * len(self._groups)

    @property
    def first_frame(self) -> Frame:
        return next(self.frames(0)).frame

    def frames(self, code_set: int) -> Iterator[CodeFrame]:
        """Yield the frames of one code set. Sets are numbered from 0."""
        rng = np.random.default_rng([self._length, code_set])
        for pin, units in itertools.product(self.pins, self._groups):
            columns: Ints = rng.permutation(self._length)[: len(units)]
            if 2 * len(units) <= self._length:  # then all units are in one frame
                if (code_set, pin) not in self._steered:
                    cells, strength = self.board.cells, self._strength
                    self._steered[code_set, pin] = _steered(columns, self._length, cells, strength)
                columns = self._steered[code_set, pin]
            yield self._coded(pin, units, columns, rng)

    def _coded(self, pin: int, units: Ints, columns: Ints, rng: np.random.Generator) -> CodeFrame:
        board, length, symbols = self.board, self._length, self.symbols
        # Random signs spread the power over the symbols; plain rows would form beams.
        flips = rng.choice([-1, 1], (length, 1)) * rng.choice([-1, 1], len(units))
        signs = np.zeros((symbols, len(units)), dtype=int)
        sending = np.sort(rng.permutation(symbols)[:length])
        signs[sending] = scipy.linalg.hadamard(length)[rng.permutation(length)][:, columns] * flips

        # A unit that does not switch holds a random state. Were all alike, they would form a beam,
        # and their coupling would bias the others in the same way in every set.
        held = rng.integers(len(self._states), size=board.units)
        indices = np.tile(held.astype(np.min_scalar_type(len(self._states))), (symbols, _SLOTS, 1))
        first, second = rng.choice(self._pairs[pin], len(units)).T
        square = np.stack([signs > 0, signs < 0], axis=1)
        square[~signs.any(axis=1)] = rng.random((_SILENCES, 1, len(units))) < 0.5
        indices[:, :, units] = np.where(square, first, second)
        swing = (self._states[first] - self._states[second]) / 2

        which = self._beam_of_symbol
        indices = np.concatenate([indices, self._beams[which].astype(indices.dtype)])
        amplitudes = np.pad(signs * swing, [(0, len(which)), (0, 0)])
        beams = np.pad(np.eye(len(self._beams))[which], [(symbols, 0), (0, 0)])
        frame = Frame(indices, _SLOTS * self.frequency_hz, _REPEATS)
        return CodeFrame(frame, units, pin, amplitudes, beams)


def pin_pairs(board: FirmwareMap, states: Complex) -> dict[int, tuple[int, int]]:
    """Pick for each pin two well-separated states that differ in it, and in the fewest others."""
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


def _detectable(pairs: dict[int, tuple[int, int]], states: Complex) -> dict[int, tuple[int, int]]:
    steps = {pin: abs(states[a] - states[b]) for pin, (a, b) in pairs.items()}
    return {pin: pairs[pin] for pin in pairs if steps[pin] >= _LEAST_STEP * max(steps.values())}


def _like_pairs(board: FirmwareMap, states: Complex, pair: tuple[int, int]) -> Ints:
    """List the (pairs, 2) states that differ in the same pins as `pair`, and by about as much."""
    codes = np.array([state.code for state in board.states])
    same_pins = codes[:, None] ^ codes == codes[pair[0]] ^ codes[pair[1]]
    as_far = np.abs(states[:, None] - states) > 0.8 * abs(states[pair[0]] - states[pair[1]])
    return np.argwhere(np.triu(same_pins & as_far))


def _steered(columns: Ints, length: int, cells: Ints, strength: Real) -> Ints:
    """Reassign the Hadamard `columns` (G,) so that coupling's products fall on unused codes.

    A wave that couples through three units carries the product of their codes, which is the column
    at the exclusive-or of theirs. Where there are columns to spare, the products of neighbours are
    steered to those, so that they are not taken for another unit.
    """
    columns = columns.copy()
    apart = np.sum((cells[:, None] - cells) ** 2, axis=2)
    coupled = np.where((apart > 0) & (apart <= 2), 1 / np.maximum(apart, 1) ** 2, 0)
    paths = np.triu(coupled[:, :, None] * coupled[:, None, :], 1)
    triples = np.argwhere(paths)
    powers = paths[paths > 0] * np.sum(strength[triples[:, 1:]] ** 2, axis=1)
    for unit in 2 * list(range(len(cells))):
        own, others = (triples == unit).any(axis=1), np.delete(columns, unit)
        products = np.bitwise_xor.reduce(columns[triples], axis=1)
        partners = np.bincount(products[own] ^ columns[unit], powers[own], length)
        caused = partners[others[:, None] ^ np.arange(length)].sum(axis=0)
        harm = caused + np.bincount(products[~own], powers[~own], length)
        free = np.setdiff1d(np.arange(length), others, assume_unique=True)
        columns[unit] = free[harm[free].argmin()]
    return columns
