"""A user's receiver. It knows its preamble and the nominal rates, and nothing of the payload."""

import numpy as np
from scipy.optimize import least_squares

from tris_hw.dsp.qam import Constellation
from tris_hw.dsp.spectrum import Capture
from tris_hw.model.arrays import Complex, Real

_TIMINGS = 8  # tried in a symbol
_LEAST_MATCH = 0.6  # noise alone reaches about 0.5 over a frame
# How far each may be off: the start in symbols, the clock as a fraction, radians a symbol.
_LEEWAY = np.array([0.2, 2e-4, 0.1])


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
    matched = _MatchedFilter(capture, offset_hz, symbol_rate_hz)
    start = _find_start(matched, preamble, symbols)
    if start is None:
        return None

    def received(errors: Real, count: int) -> Complex:
        late, stretch, turn = errors * _LEEWAY
        index = np.arange(count)
        values: Complex = matched(start + late + index * (1 + stretch)) * np.exp(-1j * turn * index)
        return values

    def equalised(errors: Real, known: Complex, count: int) -> Complex:
        values = received(errors, count)
        result: Complex = values * np.vdot(known, known) / np.vdot(known, values[: len(known)])
        return result

    def misfit(errors: Real, known: Complex) -> Real:
        error = equalised(errors, known, len(known)) - known
        return np.concatenate([error.real, error.imag, 0.05 * errors])

    # Each fit is good for twice its own length, so the decisions that extend it are sound.
    errors, known = np.zeros(3), preamble
    while True:
        errors = least_squares(misfit, errors, args=(known,), max_nfev=20).x
        payload = equalised(errors, known, min(2 * len(known), symbols))[len(preamble) :]
        if len(known) == symbols:
            return payload
        known = np.concatenate([preamble, constellation.points[constellation.decide(payload)]])


class _MatchedFilter:
    """Integrates over one symbol, which is whole periods: every other harmonic cancels."""

    def __init__(self, capture: Capture, offset_hz: float, symbol_rate_hz: float) -> None:
        time_s = np.arange(len(capture.iq)) / capture.sample_rate_hz
        signal_hz = capture.carrier_hz + offset_hz - capture.center_hz
        mixed = (capture.iq - capture.iq.mean()) * np.exp(-2j * np.pi * signal_hz * time_s)
        self._integral = np.cumsum(mixed)
        self._time = time_s * symbol_rate_hz

    def __call__(self, starts: Real) -> Complex:
        ends = np.interp([starts, starts + 1], self._time, self._integral)
        values: Complex = ends[1] - ends[0]
        return values


def _find_start(matched: _MatchedFilter, preamble: Complex, symbols: int) -> float | None:
    starts = 1 + np.arange(symbols * _TIMINGS) / _TIMINGS
    windows = matched(starts[:, None] + np.arange(len(preamble)))
    match = np.abs(windows @ preamble.conj()) / np.linalg.norm(windows, axis=1)
    found = match.max() >= _LEAST_MATCH * np.linalg.norm(preamble)
    return float(starts[match.argmax()]) if found else None
