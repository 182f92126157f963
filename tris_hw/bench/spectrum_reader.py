"""Checked readings from a spectrum analyser, line by line.

An analyser cannot follow a carrier while it reads, so a reading counts only if the lines stood in
the same place before it and after it.
"""

import math
from collections.abc import Sequence

import numpy as np

from tris_hw.bench.readers import CARRIER_TOLERANCE, Controls, PowerReader, Reading, SuspectReading
from tris_hw.bench.self_check import SelfCheck, Tuning
from tris_hw.dsp.beacon import CLOCK_RANGE
from tris_hw.dsp.lines import Powers
from tris_hw.instruments.base import PowerReceiver
from tris_hw.model.arrays import Ints, Real

_SWEEPS = 8
_STATIC_SPACING_HZ = 1500.0  # a lone carrier is read as if it had neighbours this far away
_FILTERS_A_SPACING = 10
_MOST_MISS = 0.12  # of a Gaussian filter's width: 0.17 dB
_MOST_SWING = 0.1  # of a line's amplitude from sweep to sweep, beyond the noise
_NEAR_HZ = 2e3  # the span of a first look, at where a line last was
_HEARD_SIGMAS = 6.0


class SpectrumReader(PowerReader):
    """A spectrum analyser gives each line's power, and no phase."""

    def __init__(
        self, bench: Controls, receiver: PowerReceiver, power_offset: float, one_radio: bool
    ) -> None:
        self._receiver, self._power_offset = receiver, power_offset
        self._check, self._spacing_hz = SelfCheck(bench, one_radio), _STATIC_SPACING_HZ

    def forget(self, *, moved: bool) -> None:
        self._check.forget(moved=moved)

    def powers(self, bands: Sequence[Ints]) -> Reading:
        spacing_hz = self._check.line_spacing_hz
        self._spacing_hz = spacing_hz or _STATIC_SPACING_HZ

        def lines_hz(tuning: Tuning, orders: Ints) -> Real:
            return tuning.carrier_hz + orders * spacing_hz * (tuning.clock or 1.0)

        def read(before: Tuning) -> tuple[Reading, bool]:
            powers = self._powers([lines_hz(before, orders) for orders in bands])
            after, orders = self._check.acquire(self._locate), np.concatenate(bands)
            moved_hz = np.abs(lines_hz(after, orders) - lines_hz(before, orders)).max()
            if moved_hz > _MOST_MISS * self._filter_hz:
                raise SuspectReading(
                    f"the lines moved by {moved_hz:,.1f} Hz during a reading, too far for the "
                    f"analyser's {self._filter_hz:g} Hz filter. Lock the feed and the analyser to "
                    "one reference, let the feed warm up, or use an IQ receiver."
                )
            return Reading(powers), _is_heard(powers[0])

        return self._check.checked(self._locate, read)

    @property
    def _filter_hz(self) -> float:
        """The resolution bandwidth is from the 1-3-10 series, which every analyser has."""
        most_hz = self._spacing_hz / _FILTERS_A_SPACING
        decade_hz = 10.0 ** math.floor(math.log10(most_hz))
        return 3 * decade_hz if most_hz >= 3 * decade_hz else decade_hz

    def _powers(self, bands_hz: list[Real], steady: bool = True) -> list[Powers]:
        """Each sweep visits every band, so that no dropout can cover one band and no other."""
        gap_hz = self._spacing_hz / 2  # half-way between the lines there is only noise
        bands_hz = [np.append(hz, [hz.min() - gap_hz, hz.max() + gap_hz]) for hz in bands_hz]
        readings_w = self._power_offset * self._receiver.powers_w(
            np.concatenate(bands_hz), self._filter_hz, _SWEEPS
        )
        powers = []
        for band_w in np.split(readings_w, np.cumsum([len(hz) for hz in bands_hz])[:-1], axis=1):
            lines_w, noise_w = band_w[:, :-2], band_w[:, -2:].mean()
            sizes = np.sqrt(lines_w)
            most_swing = _MOST_SWING * sizes.max(axis=0) + 8 * math.sqrt(noise_w)
            if steady and np.any(np.ptp(sizes, axis=0) > most_swing):
                raise SuspectReading(
                    "a line's level jumps from sweep to sweep. The feed drops out or drifts, or "
                    "something else transmits there. Check the cables, and lock the feed and the "
                    "analyser to one reference."
                )
            powers.append(Powers.less_noise(lines_w.mean(0), noise_w, _SWEEPS))
        return powers

    def _locate(self, last: Tuning, beacon_hz: float) -> Tuning | None:
        if last.clock or not beacon_hz:
            apart_hz = beacon_hz * (last.clock or 1.0)
            span_hz = min(_NEAR_HZ, beacon_hz / 2) if beacon_hz else _NEAR_HZ
            if near := self._find(last.carrier_hz, apart_hz, beacon_hz, span_hz):
                return near
        span_hz = 2 * CARRIER_TOLERANCE * self._check.nominal_hz + 2.1 * beacon_hz
        strongest_hz, strongest_w = self._peak(last.carrier_hz, span_hz)
        if not beacon_hz:
            return self._find(strongest_hz, 0.0, 0.0, _NEAR_HZ)
        # The strongest line is the carrier or either sideband.
        span_hz = 4 * CLOCK_RANGE * beacon_hz
        powers_w = {
            order: self._peak(strongest_hz + order * beacon_hz, span_hz)[1]
            if order
            else strongest_w
            for order in range(-2, 3)
        }
        middle = max(
            (-1, 0, 1), key=lambda at: powers_w[at] + 2 * min(powers_w[at - 1], powers_w[at + 1])
        )
        return self._find(strongest_hz + middle * beacon_hz, beacon_hz, beacon_hz, span_hz)

    def _find(
        self, carrier_hz: float, apart_hz: float, beacon_hz: float, span_hz: float
    ) -> Tuning | None:
        """Find the tuning from a lone carrier or both sidebands, each near where it is due."""
        sides = (-1, 1) if beacon_hz else (0,)
        expected_hz = carrier_hz + apart_hz * np.array(sides)
        found_hz = np.array([self._peak(line_hz, span_hz)[0] for line_hz in expected_hz])
        if np.abs(found_hz - expected_hz).max() > 0.499 * span_hz:
            return None  # the skirt of a line beyond the span
        (lines,) = self._powers([found_hz], steady=False)
        weakest = int(lines.power_w.argmin())
        if not _is_heard(lines.part(slice(weakest, weakest + 1))):
            return None
        if lines.power_w.max() > 3 * lines.power_w.min():
            return None
        clock = float(np.ptp(found_hz)) / (2 * beacon_hz) if beacon_hz else None
        return Tuning(float(found_hz.mean()), clock)

    def _peak(self, center_hz: float, span_hz: float) -> tuple[float, float]:
        """Zooms in until the strongest line is placed well within the reading's filter."""
        while True:
            center_hz, power_w = self._receiver.find_peak(center_hz, span_hz)
            if span_hz <= max(20 * self._filter_hz, 100.0):
                return center_hz, power_w
            span_hz = max(span_hz / 20, 100.0)


def _is_heard(powers: Powers) -> bool:
    power_w, sigma_w = powers.total()
    return power_w > _HEARD_SIGMAS * sigma_w
