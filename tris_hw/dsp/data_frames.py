"""Checks a capture of a few data frames, which has no sharp lines but repeats frame by frame."""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from tris_hw.dsp.drift import MOST_DRIFT_HZ_S
from tris_hw.dsp.spectrum import Capture
from tris_hw.model.arrays import Complex

_RINGING_SYMBOLS = 4  # at each end of a filtered capture
_GAP = 0.04  # symbol rates to each side of the data's first null


@dataclass(frozen=True)
class Repetition:
    """How the data's main band compares with itself one frame later. The noise is left in."""

    same_w: float
    differing_w: float
    most_differing_w: float
    """The largest squared difference of amplitudes at any instant, where a dropout shows."""
    noise_w: float
    noise_sigma: float
    """The relative uncertainty of `noise_w`."""


class DataFrames:
    """The band within `reach_hz` of `offset_hz` from the carrier, with the drift removed.

    Attributes:
        drift_hz_s: what was taken out; 0 unless the carrier `may_drift`.
    """

    def __init__(
        self, capture: Capture, offset_hz: float, reach_hz: float, frame_s: float, may_drift: bool
    ) -> None:
        self._frame_s, duration_s = frame_s, capture.duration_s
        middle = round((capture.carrier_hz + offset_hz - capture.center_hz) * duration_s)
        half = 1 << int((reach_hz + MOST_DRIFT_HZ_S * duration_s / 2) * duration_s).bit_length()
        bins = fft.ifftshift(np.arange(-half, half))
        self._bins = fft.fft(capture.iq, norm="forward").take(middle + bins, mode="wrap")
        self._offsets_hz = bins / duration_s
        self._time_s = np.arange(2 * half) / (2 * half) * duration_s
        self._overlap = self._time_s + frame_s < duration_s
        self.drift_hz_s = self._find_drift() if may_drift else 0.0
        chirp = np.exp(-1j * np.pi * self.drift_hz_s * (self._time_s - duration_s / 2) ** 2)
        self._bins = fft.fft(fft.ifft(self._bins) * chirp)

    def middle_hz(self, symbol_hz: float, leeway_hz: float) -> float:
        """Find the true centre of the data's band, within `leeway_hz` of the expected one."""
        shape = np.sinc(self._offsets_hz / symbol_hz) ** 2
        held = fft.ifft(fft.fft(np.abs(self._bins) ** 2) * fft.fft(shape)).real
        return float(self._offsets_hz[(held * (np.abs(self._offsets_hz) <= leeway_hz)).argmax()])

    def repetition(self, symbol_hz: float, middle_hz: float) -> Repetition:
        symbols = np.abs(self._offsets_hz - middle_hz) / symbol_hz
        band = symbols <= 0.5
        ringing = int(_RINGING_SYMBOLS / symbol_hz / self._time_s[1])
        first, later = (part[ringing:-ringing] for part in self._pair(self._bins * band))
        same_w = float(abs(np.vdot(first, later))) / len(first)
        total_w = float(np.mean(np.abs(first) ** 2 + np.abs(later) ** 2)) / 2
        # Data fills the band and its sides, but leaves a gap one symbol rate from its middle.
        gaps_w = np.abs(self._bins[np.abs(symbols - 1) <= _GAP]) ** 2
        return Repetition(
            same_w,
            total_w - same_w,
            float(np.max((np.abs(first) - np.abs(later)) ** 2)),
            float(np.median(gaps_w) / np.log(2) * band.sum()),
            1.5 / np.sqrt(len(gaps_w)),
        )

    def _pair(self, bins: Complex) -> tuple[Complex, Complex]:
        """Give the samples that repeat one frame later, and their repetitions."""
        advanced = bins * np.exp(2j * np.pi * self._offsets_hz * self._frame_s)
        first, later = fft.ifft([bins, advanced], norm="forward")[:, self._overlap]
        return first, later

    def _find_drift(self) -> float:
        """Estimate the drift from the tone that is left when each frame demodulates the next."""
        first, later = self._pair(self._bins)
        points = 16 * len(self._bins)
        tone = np.abs(fft.fft(later * first.conj(), points))
        drifts_hz_s = fft.fftfreq(points, self._time_s[1]) / self._frame_s
        best = int((tone * (np.abs(drifts_hz_s) <= MOST_DRIFT_HZ_S)).argmax())
        below, here, above = tone.take([best - 1, best, best + 1], mode="wrap")
        vertex = (above - below) / (2 * (2 * here - below - above))
        return float(drifts_hz_s[best] + np.clip(vertex, -1, 1) * drifts_hz_s[1])
