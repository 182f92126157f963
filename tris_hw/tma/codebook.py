"""The +1 harmonics that one unit can make within its dwell and edge limits."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from tris_hw.model.arrays import Complex, Ints
from tris_hw.tma.harmonics import slot_weights

# Past this many sequences of one edge count a seeded sample stands in for all of them.
# Every sequence of 16 slots, 4 states and 4 edges fits.
_MAX_SEQUENCES = 160_000
_SAMPLE = 40_000
# With more states than this, as a varactor has, chance finds none of the strongest sequences.
_FEW_STATES = 16
_MOST_EDGES = 16
# Cells across the largest state's size; a cell keeps one point. Many states give so many points
# that a coarse grid loses little, and lets a sequence of few edges stand for its neighbours.
_FINE_GRID, _COARSE_GRID = 1e6, 200
# Up to these, trying every point takes less time than importing SciPy's tree.
_FEW_PAIRS = 20_000
_FEW_VALUES = 4_096


@dataclass(frozen=True, eq=False)
class Codebook:
    """The Q harmonics that a unit can make, each by the fewest edges and then the least carrier."""

    slots: int
    points: Complex
    """(Q,) complex amplitudes of the +1 harmonic."""
    edges: Ints
    """(Q, E) slots at which the state changes, padded with `slots`."""
    runs: Ints
    """(Q, E + 1) state before the first edge, and after each."""

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.points).max())

    @cached_property
    def reach(self) -> float:
        """The amplitude c_max that can be had at every phase, between the outermost points."""
        outer = self.points[np.abs(self.points) > 0.8 * self.peak]
        # The points repeat every slot's worth of phase, unless dwell limits thin them.
        phases = np.exp(-2j * np.pi * np.arange(192) / 192)
        return min(float((outer * phase).real.max()) for phase in phases)

    @cached_property
    def _tree(self) -> Any:
        return scipy.spatial.KDTree(_as_pairs(self.points), balanced_tree=False)

    @cached_property
    def _terms(self) -> tuple[Any, Any]:
        return 2 * _as_pairs(self.points).T.copy(), np.abs(self.points) ** 2

    def nearest(self, wanted: Complex) -> Ints:
        """Give the index of the point nearest to each wanted value, in the same shape."""
        if len(wanted) * len(self.points) <= _FEW_PAIRS and wanted.size <= _FEW_VALUES:
            # The least of |p|^2 - 2 Re(conj(w) p) is the least of |w - p|^2.
            twice_points, powers = self._terms
            overlap = _as_pairs(wanted) @ twice_points
            return np.asarray(np.subtract(powers, overlap, out=overlap).argmin(axis=-1))
        return np.asarray(self._tree.query(_as_pairs(wanted))[1])

    def neighbours(self, wanted: Complex, count: int) -> Ints:
        """Give the (..., count) indices of the points round each wanted value, nearest first."""
        ranks = range(1, min(count, len(self.points)) + 1)
        return np.asarray(self._tree.query(_as_pairs(wanted), k=ranks)[1])

    def harmonics(self, states: Complex, orders: Ints) -> Complex:
        """Give the (Q, len(orders)) harmonics of each point's sequence, for the book's states."""
        played = states[self.sequences(np.arange(len(self.points))[None])[0]]
        values: Complex = (slot_weights(self.slots, orders) @ played).T
        return values

    def sequences(self, chosen: Ints) -> Ints:
        """Turn (symbols, N) point indices into (symbols, slots, N) state indices."""
        passed = (self.edges[chosen][..., None] <= np.arange(self.slots)).sum(axis=-2)
        return np.take_along_axis(self.runs[chosen], passed, axis=-1).swapaxes(-1, -2)


def codebook(
    states: Complex, slots: int, max_edges: int | None = None, min_dwell: int = 1
) -> Codebook:
    """Build a unit's codebook. By default a period has up to one edge a state, but 4 to 16."""
    max_edges = min(max_edges or min(max(4, len(states)), _MOST_EDGES), slots // min_dwell)
    return _build(tuple(map(complex, states)), slots, max_edges, min_dwell)


@lru_cache(maxsize=8)
def _build(values: tuple[complex, ...], slots: int, max_edges: int, min_dwell: int) -> Codebook:
    states = np.array(values)
    many = len(states) > _FEW_STATES
    edges_by_count = [np.full((1, max_edges), slots)]
    runs_by_count = [np.zeros((1, max_edges + 1), dtype=np.int64)]
    for count in range(2, max_edges + 1):
        at, cycle = (_staircases if many else _patterns)(states, slots, count, min_dwell)
        padding = (0, 0), (0, max_edges - count)
        edges_by_count.append(np.pad(at, padding, constant_values=slots))
        runs_by_count.append(np.pad(np.column_stack([cycle[:, -1], cycle]), padding))
    edges, runs = np.concatenate(edges_by_count), np.concatenate(runs_by_count)

    bounds = np.pad(edges, ((0, 0), (1, 1)), constant_values=(0, slots))
    swept = np.concatenate([[0], np.cumsum(slot_weights(slots, 1))])
    points = np.einsum("qe,qe->q", states[runs], np.diff(swept[bounds]))
    carrier = np.abs(np.einsum("qe,qe->q", states[runs], np.diff(bounds))) / slots

    order = np.argsort(4 * (edges < slots).sum(axis=1) + carrier / np.abs(states).max())
    steps = _COARSE_GRID if many else _FINE_GRID
    grid = np.round(_as_pairs(points[order]) / np.abs(states).max() * steps).astype(np.int64)
    kept = order[np.unique(grid[:, 0] * 2**32 + grid[:, 1], return_index=True)[1]]
    return Codebook(slots, points[kept], edges[kept], runs[kept])


def _patterns(states: Complex, slots: int, count: int, min_dwell: int) -> tuple[Ints, Ints]:
    """List sequences of `count` edges, as (n, count) edge slots and the states switched to."""
    size = len(states)
    cycles = (size - 1) ** count + (-1) ** count * (size - 1)  # colourings of a ring
    slack = (min_dwell - 1) * np.arange(count)
    free_slots = slots - (min_dwell - 1) * count
    if cycles == 0:
        return np.zeros((0, count), dtype=np.int64), np.zeros((0, count), dtype=np.int64)
    if math.comb(free_slots, count) * cycles <= _MAX_SEQUENCES:
        at = np.array(list(itertools.combinations(range(free_slots), count)))
        cycle = _rings(np.array(list(itertools.product(range(size), repeat=count))))
        at, cycle = np.repeat(at, len(cycle), axis=0), np.tile(cycle, (len(at), 1))
    else:
        rng = np.random.default_rng(count)
        cycle = _sampled_cycles(states, count, rng)
        drawn = rng.integers(free_slots - count + 1, size=cycle.shape)
        at = np.sort(drawn, axis=1) + np.arange(count)
    at = at + slack
    # The next symbol may begin with any state, so the run before the first edge must last too.
    lasts = (at[:, 0] == 0) | (at[:, 0] >= min_dwell)
    return at[lasts], cycle[lasts]


def _staircases(states: Complex, slots: int, count: int, min_dwell: int) -> tuple[Ints, Ints]:
    """Sample sequences for many states: seeded phase ramps, from clean to scrambled.

    A run adds most to the harmonic in the state that leans furthest towards the ramp's phase. Two
    runs may then have the same state, which only saves an edge.
    """
    rng = np.random.default_rng(count)
    size = _SAMPLE if count <= 4 else _SAMPLE // 8
    even = (np.arange(count) + rng.random((size // 2, 1))) * slots // count
    drawn = rng.integers(slots - min_dwell * count + 1, size=even.shape)
    uneven = np.sort(drawn, axis=1) + min_dwell * np.arange(count)
    at = np.concatenate([even.astype(np.int64), uneven])
    at = at[((at[:, 0] == 0) | (at[:, 0] >= min_dwell)) & (at[:, -1] <= slots - min_dwell)]

    middles = (at + np.column_stack([at[:, 1:], at[:, 0] + slots])) / (2 * slots)
    scramble = rng.random((len(at), 1)) ** 2 * rng.uniform(-0.5, 0.5, at.shape)
    turns = middles + rng.random((len(at), 1)) + scramble
    bins = 8 * len(states)
    leaning = np.outer(np.exp(-2j * np.pi * np.arange(bins) / bins), states).real.argmax(axis=1)
    cycle = leaning[np.round(turns * bins).astype(np.int64) % bins]
    # Lossy states never lean furthest, yet they make the smallest harmonics.
    cycle[::4] = rng.integers(len(states), size=cycle[::4].shape)
    return at, cycle


def _sampled_cycles(states: Complex, count: int, rng: np.random.Generator) -> Ints:
    """Sample state cycles: half at random, and half in phase order, for the largest harmonics."""
    size = len(states)
    steps = rng.integers(1, size, size=(_SAMPLE // 2, count))
    walks = (rng.integers(size, size=(_SAMPLE // 2, 1)) + np.cumsum(steps, axis=1)) % size
    rising = np.sort(rng.random((_SAMPLE // 2, size)).argsort(axis=1)[:, :count], axis=1)
    turned = rising[:, np.arange(count) % min(count, size)] + walks[:, :1]
    return _rings(np.concatenate([walks, np.argsort(np.angle(states))[turned % size]]))


def _rings(cycles: Ints) -> Ints:
    """Keep the cycles in which every edge changes the state."""
    rings: Ints = cycles[np.all(cycles != np.roll(cycles, 1, axis=1), axis=1)]
    return rings


def _as_pairs(values: Complex) -> Any:
    return np.ascontiguousarray(values[..., None], dtype=complex).view(float)
