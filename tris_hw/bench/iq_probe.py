"""Measuring with a receiver that gives samples: tuning, gain ranging and line powers."""

import math
from collections.abc import Sequence

import numpy as np

from tris_hw.bench.probe import CARRIER_TOLERANCE, CONTROLLER_TOLERANCE, Reading, no_carrier
from tris_hw.dsp.lines import line_powers
from tris_hw.dsp.spectrum import Capture, Spectrum
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.base import IqReceiver
from tris_hw.model.arrays import Complex, Ints

MAX_HARMONIC = 5

_LEAST_RATE_HZ = 2.5e6  # a Pluto needs no FIR filter above 2.083 MS/s
_LEAST_SAMPLES = 2**18
_MOST_SAMPLES = 2**23  # what a Pluto holds in one buffer, with room to spare
_GLANCE_SAMPLES = 2**14
_FRAMES_A_CAPTURE = 32  # keeps neighbouring lines over 70 dB apart
_CLIPPED, _AIM, _TOO_SMALL = 0.995, 0.3, 0.04  # of full scale
_RANGING_STEPS = 8
_DRIFT_HZ = 500.0  # of a separate feed, from one capture to the next


class IqProbe:
    def __init__(
        self, receiver: IqReceiver, carrier_hz: float, modulation_hz: float, power_offset: float
    ) -> None:
        self._receiver, self._power_offset = receiver, power_offset
        self._nominal_hz = self._carrier_hz = carrier_hz
        self._rate_hz = max(_LEAST_RATE_HZ, 50 * modulation_hz)
        # The LO stands off, between harmonics, so that neither its DC spur nor any line's image
        # falls on a line, and the radio's tracking does not take the -1 harmonic for an image.
        self._lo_offset_hz = (
            math.ceil(0.12 * self._rate_hz / modulation_hz) + 0.37
        ) * modulation_hz
        self._drift_hz = 10.0  # the synthesisers' steps
        self._tuning: dict[float, tuple[float, float]] = {}
        self._gain_db: float | None = None

    def find_carrier(self) -> None:
        width_hz = min(CARRIER_TOLERANCE * self._nominal_hz, 0.19 * self._rate_hz)
        self._carrier_hz, self._drift_hz = self._nominal_hz, _DRIFT_HZ
        capture = self.capture(0.0, lo_offset_hz=1.05 * width_hz + 10e3)
        spectrum = Spectrum(capture, (-width_hz, width_hz))
        found_hz = spectrum.lock(np.zeros(1), width_hz)
        if abs(spectrum.at(found_hz)[0]) ** 2 < 100 * spectrum.noise_w((-width_hz, width_hz)):
            raise no_carrier(self._nominal_hz)
        self._carrier_hz += float(found_hz[0])

    def read(self, spacing_hz: float, bands: Sequence[Ints]) -> Reading:
        capture = self.capture_frames(spacing_hz)
        powers = []
        for orders in bands:
            offsets_hz = orders * spacing_hz
            leeway_hz = self._drift_hz + CONTROLLER_TOLERANCE * np.abs(offsets_hz).max()
            leeway_hz = min(leeway_hz, 0.4 * spacing_hz) if spacing_hz else leeway_hz
            margin_hz = max(4 * spacing_hz, 2e3)
            span_hz = offsets_hz.min() - margin_hz, offsets_hz.max() + margin_hz
            spectrum = Spectrum(capture, span_hz)
            found_hz = spectrum.lock(offsets_hz, leeway_hz)
            powers.append(line_powers(spectrum, found_hz, margin_hz / 2))
            power_w, sigma_w = powers[-1].total()
            if len(powers) == 1 and self._drift_hz == _DRIFT_HZ and power_w > 10 * sigma_w:
                drift_hz = float(np.mean(found_hz - offsets_hz))
                self._carrier_hz += drift_hz
        return Reading(powers, capture)

    def read_comb(self, spacing_hz: float, orders: Ints) -> tuple[Complex, Capture]:
        """Complex amplitudes of lines on both sides of the carrier."""
        capture = self.capture_frames(spacing_hz, 2 * _LEAST_SAMPLES)
        offsets_hz = orders * spacing_hz
        reach_hz = 1.01 * np.abs(offsets_hz).max() + spacing_hz
        spectrum = Spectrum(capture, (-reach_hz, reach_hz))
        leeway_hz = min(self._drift_hz, spacing_hz / 2)
        return spectrum.at(spectrum.lock(offsets_hz, leeway_hz, CONTROLLER_TOLERANCE)), capture

    def capture_frames(self, spacing_hz: float, least: int = _LEAST_SAMPLES) -> Capture:
        duration_s = _FRAMES_A_CAPTURE / spacing_hz if spacing_hz else 0.0
        return self.capture(max(duration_s, least / self._rate_hz))

    def capture(self, duration_s: float, lo_offset_hz: float | None = None) -> Capture:
        """At least so long, unclipped, and scaled to the power at the probe."""
        wanted = max(_LEAST_SAMPLES, round(duration_s * self._rate_hz))
        if wanted > _MOST_SAMPLES:
            raise InputError(
                f"this needs a capture of {duration_s:.1f} s, more than one buffer holds. "
                "Raise modulation.frequency, or lower modulation.periods_per_symbol."
            )
        center_hz, rate_hz = self._tune(self._carrier_hz - (lo_offset_hz or self._lo_offset_hz))
        if self._gain_db is None:
            self._gain_db = round(sum(self._receiver.gain_range_db()) / 2)
            self._ranged(_GLANCE_SAMPLES, steps=1)
        iq, gain_db = self._ranged(1 << (wanted - 1).bit_length(), _RANGING_STEPS)
        if _peak(iq) >= _CLIPPED:
            raise DeviceError(
                f"the receiver clips even at {gain_db:g} dB of gain. "
                "Put an attenuator before it, or lower feed.max_power."
            )
        scale = math.sqrt(1e-3 * self._power_offset) * 10 ** (-gain_db / 20)
        return Capture(iq * np.float32(scale), rate_hz, center_hz, self._carrier_hz)

    def _tune(self, center_hz: float) -> tuple[float, float]:
        center_hz = round(center_hz, -3)  # a drifting carrier is no reason to retune
        if center_hz not in self._tuning:
            self._tuning = {center_hz: self._receiver.tune(center_hz, self._rate_hz)}
        return self._tuning[center_hz]

    def _ranged(self, samples: int, steps: int) -> tuple[Complex, float]:
        """The last capture taken, and its gain. The gain that is kept suits the next one."""
        low_db, high_db = self._receiver.gain_range_db()
        assert self._gain_db is not None
        for _ in range(steps):
            gain_db = self._gain_db
            iq = self._receiver.read(samples, gain_db)
            peak = _peak(iq)
            if peak >= _CLIPPED:
                high_db = max(gain_db - 1, low_db)  # or a burst could keep it hunting
            change_db = -18 if peak >= _CLIPPED else 20 * math.log10(_AIM / max(peak, 1e-4))
            self._gain_db = min(max(round(gain_db + change_db), low_db), high_db)
            if _TOO_SMALL < peak < _CLIPPED or self._gain_db == gain_db:
                break
        return iq, gain_db


def _peak(iq: Complex) -> float:
    """I and Q clip apart."""
    return float(max(np.abs(iq.real).max(), np.abs(iq.imag).max()))
