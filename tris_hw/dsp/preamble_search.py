"""Finding a known preamble in time and frequency, beside the carrier and the other harmonics."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.dsp.matched_filter import MatchedFilter, Samples, Sync, mixing_phasors
from tris_hw.model.arrays import Complex

_FALSE_ALARMS = 1e-4  # in one search of noise, or of other data
_CANDIDATES = 4
_ROWS_AT_ONCE = 32
_DELAYS = np.linspace(-0.5, 0.5, 17)  # symbols
_TURNS = np.linspace(-1, 1, 33)  # cycles over the whole preamble


@dataclass(frozen=True)
class Match:
    """`share` is the part of the received symbols' power that the preamble explains, 0 to 1."""

    sync: Sync
    share: float


class PreambleSearch:
    """Tries `starts` symbols of time, and `reach` symbol rates to each side in frequency."""

    def __init__(self, preamble: Complex, period: float, starts: int, reach: float) -> None:
        from scipy import fft

        self._preamble, self._period, self._starts = preamble, period, starts
        count = len(preamble)
        self.window = fft.next_fast_len(math.ceil((starts + count + 2) * period))
        symbols = self.window / period

        # The main lobe of the symbols' spectrum. No other harmonic's centre lies within it.
        size = fft.next_fast_len(math.ceil(2 * symbols))
        self._band = np.arange(size) - size // 2
        rates = self._band / symbols
        spectrum = np.polyval(preamble[::-1], np.exp(-2j * np.pi * rates))
        pulse = np.sinc(rates) * np.exp(-1j * np.pi * rates)
        self._template = (spectrum * pulse).conj().astype(np.complex64)

        step = max(int(symbols / (1.5 * count)), 1)
        rows = math.ceil(reach * symbols / step)
        self._shifts = step * np.arange(-rows, rows + 1)
        self._least_share = _least_share(count, 4 * len(self._shifts) * size)
        self._turned = preamble.conj()[:, None] * np.exp(
            -2j * np.pi * np.outer(np.arange(count), _TURNS) / count
        )

    def find(self, samples: Samples, around: Sync) -> Sync | None:
        """Search from `around.start` on, and to each side of `around.frequency`."""
        from scipy import fft

        first = math.floor(around.start)
        iq = samples.cut(first, self.window)
        if around.drift:
            iq *= mixing_phasors(around.drift / 2 * np.arange(self.window, dtype=float) ** 2)
        bins = round(around.frequency * self.window) + self._shifts
        spectrum = fft.fft(iq, norm="forward")
        wanted = np.arange(bins[0] + self._band[0], bins[-1] + self._band[-1] + 1)
        bands = np.lib.stride_tricks.sliding_window_view(
            spectrum.take(wanted, mode="wrap"), len(self._band)
        )
        samples_a_lag = self.window / len(self._band)
        lags = math.ceil((self._starts + 1) * self._period / samples_a_lag)
        peaks, means, delays = np.empty((3, len(bins)))
        for row in range(0, len(bins), _ROWS_AT_ONCE):
            rows = slice(row, row + _ROWS_AT_ONCE)
            weighted = bands[bins[rows] - bins[0]] * self._template
            size = np.abs(fft.ifft(weighted, overwrite_x=True, norm="forward"))
            peaks[rows], delays[rows] = size[:, :lags].max(axis=1), size[:, :lags].argmax(axis=1)
            means[rows] = size.mean(axis=1)

        # A strong carrier raises a whole row, so a peak is judged against its row. The signal's
        # sidelobes and some higher harmonics hold the preamble too, so the strongest goes first.
        contrast = peaks / np.maximum(means, 1e-30)
        standing_out = np.flatnonzero((contrast >= 0.75 * contrast.max()) & (peaks > 0))
        for best in standing_out[np.argsort(-peaks[standing_out])][:_CANDIDATES]:
            delay = delays[best] * samples_a_lag
            frequency = bins[best] / self.window + around.drift * delay
            match = self.refine(samples, replace(around, start=first + delay, frequency=frequency))
            if match.share >= self._least_share:
                return match.sync
        return None

    def confirms(self, samples: Samples, expected: Sync) -> bool:
        """Check that the preamble stands where it was predicted, in time and in frequency."""
        match, count = self.refine(samples, expected), len(self._preamble)
        return (
            match.share >= _least_share(count, 100)
            and abs(match.sync.start - expected.start) < 0.2 * expected.period
            and abs(match.sync.frequency - expected.frequency) * expected.period < 0.3 / count
        )

    def refine(self, samples: Samples, rough: Sync) -> Match:
        """Find the best match within half a symbol, and within one cycle over the preamble."""
        count = len(self._preamble)
        symbols = MatchedFilter(samples, rough, count)(_DELAYS[:, None] + np.arange(count + 1))
        explained = np.abs(symbols @ self._turned) ** 2 / count
        delay, turn = np.unravel_index(explained.argmax(), explained.shape)
        found = replace(
            rough,
            start=rough.start + float(_DELAYS[delay]) * rough.period,
            frequency=rough.frequency + float(_TURNS[turn]) / count / rough.period,
        )
        power = np.sum(np.abs(symbols[delay]) ** 2)
        return Match(found, float(explained[delay, turn] / power) if power > 0 else 0.0)


def _least_share(symbols: int, trials: int) -> float:
    """Set the threshold. Noise passes a share s with the chance (1 - s) ** (symbols - 1)."""
    return float(1 - (_FALSE_ALARMS / trials) ** (1 / (symbols - 1)))
