"""Synchronises to the data that leaks from the surface into a probe beside it.

The probe gets `y_t = j^turn_t L(entry_t) c(t)`, with weak echoes and noise. The host knows which
entries it sent, but not when they played, nor each entry's leakage L, nor the radios' slow gain c.
"""

from dataclasses import dataclass, replace

import numpy as np

from tris_hw.dsp.matched_filter import MatchedFilter, Samples, Sync
from tris_hw.model.arrays import Complex, Ints, Real

_TIMING_PHASES = 8
_PAIR_GAPS = 16  # symbols with one entry, up to so far apart, show where in the data they are
_CANDIDATES = 4
_TIMING_STEPS, _TIMING_GOOD = 4, 2e-3
_SEGMENT_SYMBOLS = 24
_LEAST_EXPLAINED = 0.6
_MOST_DIP = 0.6  # of the gain's amplitude: more is lost samples, or a pause of the data


@dataclass(frozen=True, eq=False)
class Leakage:
    """The fit `y_t = levels[group_t] * gains[t]` to T symbols in G groups."""

    levels: Complex
    """(G,) each group's leakage and clutter."""
    gains: Complex
    """(T,) the radios' common gain, which is constant within each segment."""
    residual: Complex
    """(T,) what is left, with the gain's phase taken out."""
    noise: float
    """The residual's variance, allowing for what the fit has absorbed."""
    freedom: int
    """The residual's degrees of freedom."""


@dataclass(frozen=True, eq=False)
class AlignedSymbols:
    values: Complex
    """(T,) the received symbols, less their quarter turns and the frequency offset."""
    first: int
    """The place of the first of them among the indices that were sent."""
    sync: Sync
    """The timing and the frequency that were found."""


def sums_by(labels: Ints, values: Complex, count: int = 0) -> Complex:
    """Add up the values that have each label."""
    return np.bincount(labels, values.real, count) + 1j * np.bincount(labels, values.imag, count)


def segments_of(symbols: int, length: int) -> Ints:
    """Label each symbol with its segment. All segments have about that length."""
    return np.arange(symbols) * max(symbols // length, 1) // symbols


def fit_leakage(values: Complex, groups: Ints, segments: Ints) -> Leakage:
    """Fit each group's level and each segment's gain in turn, by least squares."""
    gains = np.ones(len(values), dtype=complex)
    for _ in range(4):
        weights = np.maximum(np.bincount(groups, np.abs(gains) ** 2), 1e-30)
        levels = sums_by(groups, values * gains.conj()) / weights
        model = levels[groups]
        powers = np.maximum(np.bincount(segments, np.abs(model) ** 2), 1e-60)
        gains = (sums_by(segments, values * model.conj()) / powers)[segments]
    residual = (values - model * gains) * np.exp(-1j * np.angle(gains))
    freedom = max(len(values) - int(np.count_nonzero(levels)) - int(segments[-1]), 1)
    return Leakage(levels, gains, residual, float(np.sum(np.abs(residual) ** 2) / freedom), freedom)


def align(iq: Complex, expected: Sync, entries: Ints, turns: Ints) -> AlignedSymbols | None:
    """Find the samples' symbols among those that were sent. None if they are not there, whole.

    Args:
        expected: the symbol period, to 300 ppm, and the frequency, to a tenth of the symbol rate.
        entries: the codebook entry of each symbol that was sent, and `turns` its quarter turns.
    """
    count = int(len(iq) / expected.period) - 4
    if not 4 * _SEGMENT_SYMBOLS <= count <= len(entries) or not np.isfinite(iq).all():
        return None
    received = MatchedFilter(Samples(iq), replace(expected, start=0.0), count + 4)
    edges = np.arange(count + 1.0)
    edges += 2 + _timing_phase(received, edges)
    segments, time = segments_of(count, _SEGMENT_SYMBOLS), np.arange(count) - count / 2
    symbols = received(edges)
    for first in _likely_starts(symbols, entries, turns):
        groups, turned = entries[first : first + count], 1j ** turns[first : first + count]
        cycles = _frequency(symbols / turned, groups)
        turned = turned * np.exp(2j * np.pi * cycles * time)
        fit = fit_leakage(symbols / turned, groups, segments)
        if fit.noise < (1 - _LEAST_EXPLAINED) * np.mean(np.abs(symbols) ** 2):
            break
    else:
        return None
    for _ in range(_TIMING_STEPS):
        late, slope = _timing_error(fit, groups, turned)
        if abs(late) + abs(slope) < _TIMING_GOOD:
            break
        edges -= late + slope * np.linspace(-1, 1, count + 1)
        symbols = received(edges)
        fit = fit_leakage(symbols / turned, groups, segments)
    sizes = np.abs(fit.gains)
    if sizes.min() < _MOST_DIP * np.median(sizes):
        return None
    period = expected.period * (edges[-1] - edges[0]) / count
    sync = Sync(edges[0] * expected.period, period, expected.frequency + cycles / period)
    return AlignedSymbols(symbols / turned, first, sync)


def _timing_phase(received: MatchedFilter, edges: Real) -> float:
    """Find the symbols' edges, from -0.5 to 0.5, as where the filter gives the most power."""
    phases = np.arange(_TIMING_PHASES) / _TIMING_PHASES
    powers = np.mean(np.abs(received(edges + 1 + phases[:, None])) ** 2, axis=1)
    return float(np.angle(powers @ np.exp(2j * np.pi * phases)) / (2 * np.pi))


def _likely_starts(symbols: Complex, entries: Ints, turns: Ints) -> list[int]:
    """Correlate the phase steps between symbols of one entry, which need no knowledge of L."""
    size, starts = -(-len(entries) // 1024) * 1024, len(entries) - len(symbols) + 1
    # Roots even out the entries, some of which leak far more than others.
    evened = symbols / np.sqrt(np.maximum(np.abs(symbols), 1e-30))
    phasors = 1j**turns
    steps, known = np.zeros((2, _PAIR_GAPS, size), dtype=np.complex64)
    for row, gap in enumerate(range(1, _PAIR_GAPS + 1)):
        step = evened[gap:] * evened[:-gap].conj()
        steps[row, : len(step)] = step - step.mean()
        pairs = np.flatnonzero(entries[gap:] == entries[:-gap])
        known[row, pairs] = phasors[pairs + gap] / phasors[pairs]
    by_gap = np.fft.ifft(np.fft.fft(known) * np.fft.fft(steps).conj())[:, :starts]
    offsets = np.arange(-4, 5)[:, None] / (2.5 * _PAIR_GAPS)  # in symbol rates
    turning = np.exp(2j * np.pi * offsets * np.arange(1, _PAIR_GAPS + 1)).astype(np.complex64)
    scores = (turning @ by_gap).real.max(axis=0)
    return [int(start) for start in np.argsort(-scores)[:_CANDIDATES]]


def _frequency(values: Complex, groups: Ints) -> float:
    """Give the cycles a symbol that best explain the steps from each entry's use to its next."""
    order = np.argsort(groups, kind="stable")
    same = groups[order[1:]] == groups[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    size = 1 << (8 * len(values)).bit_length()
    by_gap = sums_by(later - earlier, values[later] * values[earlier].conj(), size)
    return float((np.fft.fft(by_gap).real.argmax() / size + 0.5) % 1 - 0.5)


def _timing_error(fit: Leakage, groups: Ints, turned: Complex) -> tuple[float, float]:
    """Give how late the filter is in the middle, in symbols, and how much more at the end.

    A late filter takes in a share of the next symbol, and an early one of the last.
    """
    model = fit.levels[groups] * np.abs(fit.gains) * turned
    leaks = ((fit.residual * turned)[1:-1] * (model[2:] - model[:-2]).conj()).real
    leaks /= np.mean(np.abs(model) ** 2)
    return float(leaks.mean()), float(3 * np.mean(leaks * np.linspace(-1, 1, len(leaks))))
