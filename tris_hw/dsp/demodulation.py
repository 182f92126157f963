"""A user's receiver. It knows its preamble and the nominal rates, and nothing of the payload."""

import numpy as np

from tris_hw.dsp.qam import Constellation
from tris_hw.dsp.spectrum import Capture
from tris_hw.model.arrays import Complex, Real

_TIMINGS = 8  # tried in a symbol
_LEAST_MATCH = 0.68  # noise alone reaches about 0.6 over a frame and the offsets
_MOST_STRETCH = 2.5e-4  # of the controller's clock, from what the capture says
_REACHES = (0.3, 0.08, 0.02, 0.005, 0.001)  # symbols
_GROWTH = 4
_OFFSETS = 128  # tried in a span of the symbol rate

MOST_OFFSET = 0.25
"""How far the carrier may be from where the capture says, in symbol rates."""


def demodulate(
    capture: Capture,
    offset_hz: float,
    symbol_rate_hz: float,
    preamble: Complex,
    symbols: int,
    constellation: Constellation,
) -> Complex | None:
    """The equalised payload of one frame of `symbols`, or None if the preamble is not found.

    The capture must span two frames and two symbols, so that it holds a whole frame.
    """
    offset_hz *= capture.controller_clock
    symbol_rate_hz *= capture.controller_clock
    matched = _MatchedFilter(capture, offset_hz, symbol_rate_hz)
    found = _find_start(matched, preamble, symbols)
    if found is None:
        return None
    start, cycles_a_symbol = found
    if cycles_a_symbol:  # the other harmonics cancel only in a tuned filter
        tuned_hz = offset_hz + cycles_a_symbol * symbol_rate_hz
        matched = _MatchedFilter(capture, tuned_hz, symbol_rate_hz)

    sync, known = np.array([start, 0.0, 0.0]), preamble
    while len(known) < symbols:
        sync = _refined(matched, sync, known)
        # Further on than the fit reaches, only the constellation itself tells how the phase runs.
        trials = sync + np.outer(np.linspace(-1.5, 1.5, 101) / len(known), [0, 0, 1])
        values = _equalised(matched, trials, known, min(_GROWTH * len(known), symbols))
        decided = constellation.points[constellation.decide(values)]
        decided[:, : len(preamble)] = preamble
        best = np.linalg.norm(values - decided, axis=1).argmin()
        sync, known = trials[best], decided[best]
    return _equalised(matched, _refined(matched, sync, known)[None], known, symbols)[
        0, len(preamble) :
    ]


def _equalised(matched: "_MatchedFilter", syncs: Real, known: Complex, count: int) -> Complex:
    """Equalise `count` symbols for each sync: a start, a clock error and radians a symbol."""
    start, stretch, turn = syncs.T[..., None]
    index = np.arange(count)
    values = matched(start + index * (1 + stretch)) * np.exp(-1j * turn * index)
    gain = values[:, : len(known)] @ known.conj() / np.vdot(known, known)
    equalised: Complex = values / gain[:, None]
    return equalised


def _refined(matched: "_MatchedFilter", sync: Real, known: Complex) -> Real:
    """Refine a sync on ever finer grids: noise makes the misfit too rough for a gradient."""
    count = len(known)
    directions = np.array([[0, 0, 8 / count], [1, 0, 0], [-0.5, 1 / count, 0]])
    for reach in _REACHES:
        for direction in directions:
            trials = sync + np.linspace(-reach, reach, 9)[:, None] * direction
            trials = trials[np.abs(trials[:, 1]) <= _MOST_STRETCH]
            misfit = np.linalg.norm(_equalised(matched, trials, known, count) - known, axis=1)
            sync = trials[misfit.argmin()]
    return sync


class _MatchedFilter:
    """Integrates over one symbol, which is whole periods: every other harmonic cancels."""

    def __init__(self, capture: Capture, offset_hz: float, symbol_rate_hz: float) -> None:
        time_s = np.arange(len(capture.iq)) / capture.sample_rate_hz
        signal_hz = capture.carrier_hz + offset_hz - capture.center_hz
        cycles = signal_hz * time_s + capture.drift_hz_s / 2 * (time_s - time_s[-1] / 2) ** 2
        mixed = (capture.iq - capture.iq.mean()) * np.exp(-2j * np.pi * cycles)
        self._integral = np.cumsum(mixed)
        self._time = time_s * symbol_rate_hz

    def __call__(self, starts: Real) -> Complex:
        ends = np.interp([starts, starts + 1], self._time, self._integral)
        values: Complex = ends[1] - ends[0]
        return values


def _find_start(
    matched: _MatchedFilter, preamble: Complex, symbols: int
) -> tuple[float, float] | None:
    """Where the preamble begins, in symbols, and the carrier's offset in cycles a symbol."""
    starts = 1 + np.arange(symbols * _TIMINGS) / _TIMINGS
    windows = matched(starts[:, None] + np.arange(len(preamble)))
    offsets = np.arange(-MOST_OFFSET, MOST_OFFSET, 1 / _OFFSETS)
    turned = preamble[:, None] * np.exp(2j * np.pi * np.outer(np.arange(len(preamble)), offsets))
    match = np.abs(windows @ turned.conj()) / np.linalg.norm(windows, axis=1, keepdims=True)
    if match.max() < _LEAST_MATCH * np.linalg.norm(preamble):
        return None
    start, offset = np.unravel_index(match.argmax(), match.shape)
    return float(starts[start]), float(offsets[offset])
