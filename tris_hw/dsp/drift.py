"""How a carrier moves within one capture."""

from dataclasses import dataclass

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
    """The hertz a second that make the lines round the span's strongest one sharpest.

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
    """Each line stands where it was half-way through the capture."""
    return spectrum.unwound(np.pi * drift_hz_s * spectrum.time_s**2) if drift_hz_s else spectrum


@dataclass(frozen=True)
class Repetition:
    """How the signal in a band compares with itself one period later. All with the noise in."""

    same_w: float
    differing_w: float
    most_differing_w: float
    """The largest squared difference of amplitudes at any instant, which a dropout shows in."""
    samples: int
    """Independent ones."""


def repetition(capture: Capture, span_hz: Span, period_s: float) -> Repetition:
    count, duration_s = len(capture.iq), capture.duration_s
    edges = (np.array(span_hz) + capture.carrier_hz - capture.center_hz) * duration_s
    band = fft.fft(capture.iq, norm="forward")[np.arange(*edges.astype(int)) % count]
    time_s = np.arange(2 * len(band)) / (2 * len(band)) * duration_s

    def samples(delay_s: float) -> Complex:
        ramp = np.exp(2j * np.pi * np.arange(len(band)) * delay_s / duration_s)
        drift = np.pi * capture.drift_hz_s * (time_s + delay_s - duration_s / 2) ** 2
        values: Complex = fft.ifft(band * ramp, len(time_s), norm="forward") * np.exp(-1j * drift)
        return values[time_s + period_s < duration_s][8:-8]  # the ends ring

    first, later = samples(0.0), samples(period_s)
    same_w = float(abs(np.vdot(first, later))) / len(first)
    total_w = float(np.mean(np.abs(first) ** 2 + np.abs(later) ** 2)) / 2
    most_w = float(np.max((np.abs(first) - np.abs(later)) ** 2))
    return Repetition(same_w, total_w - same_w, most_w, len(first) // 2)


def _grid(limit: float, step: float) -> Real:
    steps = int(np.ceil(limit / step))
    return step * np.arange(-steps, steps + 1.0)


def _sharpness(samples: Complex, time_s: Real, drifts_hz_s: Real, parts: int = 1) -> Real:
    """The sum of the squared powers of the bins, for each of evenly spaced drifts."""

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
