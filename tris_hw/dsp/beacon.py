"""Finds the carrier frequency and the controller's clock error from a square-wave beacon.

Whatever the room does, a surface that alternates between two patterns makes two equal lines, one
to each side of the carrier. Their middle is the carrier, and their distance gives the clock.
"""

import numpy as np

from tris_hw.dsp.comb import Comb
from tris_hw.dsp.spectrum import Span, Spectrum

CLOCK_RANGE = 0.012
"""The relative clock error that is searched: the protocol's 1 %, and a margin."""

_SIDEBANDS = np.array([-1, 1])
_LINES = np.array([-1, 0, 1])
_LEAST_SIDEBAND = 15.0  # times the noise, in both
_LEAST_CARRIER = 30.0


def find_beacon(spectrum: Spectrum, span_hz: Span, beacon_hz: float) -> Comb | None:
    """Find the carrier, with the beacon's true frequency, nominally `beacon_hz`, as the spacing.

    With a `beacon_hz` of 0 it is a lone carrier. The strongest line in the span must be one of the
    three, and the spectrum must reach twice `beacon_hz` beyond the span. None if none is found.
    """
    strongest_hz = spectrum.strongest_hz(span_hz)
    if not beacon_hz:
        alone = Comb(spectrum, strongest_hz, 0.0).refined(_LINES[1:2], stretch=False)
        return alone if _snr(alone, 0) > _LEAST_CARRIER else None

    reach_hz = CLOCK_RANGE * beacon_hz
    spacings_hz = beacon_hz + np.arange(-reach_hz, reach_hz, spectrum.step_hz / 2)
    carriers_hz = strongest_hz - _LINES[:, None] * spacings_hz
    lower, middle, upper = spectrum.rough_power_w(carriers_hz + _LINES[:, None, None] * spacings_hz)
    held_w = middle + 2 * np.minimum(lower, upper)
    role, spacing = np.unravel_index(held_w.argmax(), held_w.shape)
    comb = Comb(spectrum, float(carriers_hz[role, spacing]), float(spacings_hz[spacing]))
    comb = comb.refined(_LINES)
    if min(_snr(comb, order) for order in _SIDEBANDS) < _LEAST_SIDEBAND:
        return None
    # Beyond the range, the skirt of one line can pass for the other.
    weaker_w, stronger_w = np.sort(np.abs(comb.amplitudes(_SIDEBANDS)) ** 2)
    for offset_hz in comb.offsets_hz(_SIDEBANDS):
        near_hz = offset_hz - 0.2 * beacon_hz, offset_hz + 0.2 * beacon_hz
        peak_hz = np.array([spectrum.strongest_hz(near_hz)])
        stronger_w = max(stronger_w, spectrum.rough_power_w(peak_hz)[0])
    return comb if stronger_w < 4 * weaker_w else None


def _snr(comb: Comb, order: int) -> float:
    """Give a line's SNR against the noise beside it, which a strong carrier's skirt may raise."""
    line = np.array([order])
    return float(np.abs(comb.amplitudes(line)[0]) ** 2 / comb.noise_w(line))
