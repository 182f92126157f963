"""Estimates and removes the linear frequency drift of a carrier within one capture."""

import numpy as np
from numpy import fft

from tris_hw.dsp.spectrum import Capture, Span, Spectrum
from tris_hw.model.arrays import Complex, Real

MOST_DRIFT_HZ_S = 1000.0

_LEAST_BINS = 2048  # searched to each side of the strongest line
_MOST_TRIALS = 64  # with more, a search over parts of the capture comes first
_PARTS = 4
_LEAST_SIGMAS = 4.0


def find_drift(capture: Capture, spectrum: Spectrum, span_hz: Span) -> float:
    """Find the drift in Hz/s whose removal makes the lines round the strongest one sharpest.

    It is 0 where the capture is too short or too noisy to show any.
    """
    step = 0.5 / capture.duration_s**2
    if 2 * step > MOST_DRIFT_HZ_S:
        return 0.0
    half_hz = max(_LEAST_BINS * spectrum.resolution_hz, MOST_DRIFT_HZ_S * capture.duration_s)
    middle_hz = spectrum.strongest_hz(span_hz)
    near_hz = middle_hz - half_hz, middle_hz + half_hz
    near = Spectrum(capture, near_hz)
    samples = (near.samples / np.sqrt(near.noise_w(near_hz))).astype(np.complex64)

    trials = _grid(MOST_DRIFT_HZ_S, step)
    if len(trials) > _MOST_TRIALS:
        coarse = _grid(MOST_DRIFT_HZ_S, step * _PARTS**2)
        best = coarse[_sharpness(samples, near.time_s, coarse, _PARTS).argmax()]
        trials = best + _grid(step * _PARTS**2, step)
    sharpness = _sharpness(samples, near.time_s, trials)
    # The square of an exponential variable of mean 1 has a variance of 20.
    if sharpness.max() - sharpness.min() < _LEAST_SIGMAS * np.sqrt(20 * len(samples)):
        return 0.0
    best = trials[sharpness.argmax()]
    below, here, above = _sharpness(samples, near.time_s, best + step * np.array([-1, 0, 1]))
    if 2 * here > below + above:
        best += step * np.clip((above - below) / (2 * (2 * here - below - above)), -1, 1)
    return float(best)


def without_drift(spectrum: Spectrum, drift_hz_s: float) -> Spectrum:
    """Remove a linear drift, which leaves each line at its frequency in mid-capture."""
    return spectrum.unwound(np.pi * drift_hz_s * spectrum.time_s**2) if drift_hz_s else spectrum


def _grid(limit: float, step: float) -> Real:
    steps = int(np.ceil(limit / step))
    return step * np.arange(-steps, steps + 1.0)


def _sharpness(samples: Complex, time_s: Real, drifts_hz_s: Real, parts: int = 1) -> Real:
    """Sum the squares of the bins' powers after removing each of some evenly spaced drifts."""

    def chirp(drift_hz_s: float) -> Complex:
        return np.asarray(np.exp(-1j * np.pi * drift_hz_s * time_s**2), dtype=np.complex64)

    steady, onward = samples * chirp(drifts_hz_s[0]), chirp(drifts_hz_s[1] - drifts_hz_s[0])
    sums = []
    for _ in drifts_hz_s:
        # Twice the bins make the sum the same wherever a line falls among them.
        bins = fft.fft(steady.reshape(parts, -1), 2 * len(samples) // parts)
        sums.append(np.sum(np.abs(bins).astype(float) ** 4) / 2)
        steady *= onward
    return np.array(sums)
