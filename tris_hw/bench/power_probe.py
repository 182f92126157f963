"""Measuring with a spectrum analyser, line by line."""

from collections.abc import Sequence

import numpy as np

from tris_hw.bench.probe import CARRIER_TOLERANCE, Reading, no_carrier
from tris_hw.dsp.lines import Powers
from tris_hw.instruments.base import PowerReceiver
from tris_hw.model.arrays import Ints

_SWEEPS = 8
_STATIC_SPACING_HZ = 1500.0  # a lone carrier is read as if it had neighbours this far away
_FILTERS_A_SPACING = 10


class PowerProbe:
    def __init__(self, receiver: PowerReceiver, carrier_hz: float, power_offset: float) -> None:
        self._receiver, self._power_offset = receiver, power_offset
        self._nominal_hz = self._carrier_hz = carrier_hz

    def find_carrier(self) -> None:
        self._carrier_hz, span_hz = self._nominal_hz, 2 * CARRIER_TOLERANCE * self._nominal_hz
        while span_hz > 500:
            self._carrier_hz, _ = self._receiver.find_peak(self._carrier_hz, span_hz)
            span_hz /= 20
        power_w, sigma_w = self.read(0.0, [np.zeros(1, dtype=int)]).bands[0].total()
        if power_w < 5 * sigma_w:
            raise no_carrier(self._nominal_hz)

    def read(self, spacing_hz: float, bands: Sequence[Ints]) -> Reading:
        return Reading([self._band(spacing_hz or _STATIC_SPACING_HZ, orders) for orders in bands])

    def _band(self, spacing_hz: float, orders: Ints) -> Powers:
        # Half-way between the lines there is only noise.
        positions = np.concatenate([orders, [orders.min() - 0.5, orders.max() + 0.5]])
        readings_w = self._power_offset * self._receiver.powers_w(
            self._carrier_hz + positions * spacing_hz, spacing_hz / _FILTERS_A_SPACING, _SWEEPS
        )
        return Powers.less_noise(readings_w[:, :-2].mean(0), readings_w[:, -2:].mean(), _SWEEPS)
