"""A spectrum analyser as the probe's receiver."""

import math
import time
from collections.abc import Mapping

import numpy as np

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.visa import Refused, VisaInstrument
from tris_hw.instruments.visa_link import LinkSettings
from tris_hw.model.arrays import Real

_BANDWIDTHS_HZ = [digit * 10.0**power for power in range(7) for digit in (1, 3)][:-1]
"""The 1-3-10 series up to 1 MHz, which every analyser offers. It may round another value up."""
_VIDEO_RATIO = 3
_BANDWIDTHS_A_SPAN = 100
_ZOOM = 20
_NARROWEST_ZOOM_HZ = 100.0
_SWEEP_MARGIN = 1.5
_LONGEST_SWEEP_S = 600.0
_HIGHEST_DBM = 40.0


class Analyser(VisaInstrument):
    """A `PowerReceiver`. The first measurement resets the analyser, then sends `setup`."""

    _PATIENCE = 5  # it falls silent for seconds whenever it aligns itself

    def __init__(
        self,
        resource: str,
        *,
        vendor: str = "generic",
        commands: Mapping[str, str] | None = None,
        link: LinkSettings | None = None,
    ) -> None:
        self._prepared_on: int | None = None
        self._narrowest_hz = _BANDWIDTHS_HZ[0]
        super().__init__("analyser", resource, vendor, commands, link)

    def find_peak(self, center_hz: float, span_hz: float) -> tuple[float, float]:
        if not (0 < span_hz < math.inf and 0 < center_hz < math.inf):
            raise InputError(
                f"{self._name} cannot search {span_hz} Hz about {center_hz} Hz. "
                "Give values above zero."
            )
        # On the flat top of a wide filter, noise moves the peak; a second, closer look pins it.
        for width_hz in (span_hz, min(span_hz, max(span_hz / _ZOOM, _NARROWEST_ZOOM_HZ))):
            most_hz = max(width_hz / _BANDWIDTHS_A_SPAN, _BANDWIDTHS_HZ[0])
            sweep_s = self._configure(center_hz, width_hz, most_hz, "peak_detector")
            self._sweep(sweep_s)
            self._set(self._line("marker_to_peak"))
            center_hz = self._number(self._line("read_marker_frequency"), unit="Hz")
        return center_hz, self._marker_w()

    def powers_w(self, frequencies_hz: Real, bandwidth_hz: float, sweeps: int) -> Real:
        frequencies_hz = np.asarray(frequencies_hz, dtype=float)
        if not (sweeps >= 1 and np.all(np.isfinite(frequencies_hz) & (frequencies_hz > 0))):
            raise InputError(
                f"{self._name} cannot read {sweeps} sweeps at {frequencies_hz} Hz. "
                "Give values above zero."
            )
        powers_w = np.empty((sweeps, len(frequencies_hz)))
        if not powers_w.size:
            return powers_w
        # Zero span puts the filter on the line itself, where a trace has only its nearest point;
        # and unlike a peak, a sample of noise has the noise's mean power.
        sweep_s = self._configure(frequencies_hz[0], 0.0, bandwidth_hz, "sample_detector")
        for sweep, line in np.ndindex(powers_w.shape):
            self._set(self._line("center", hz=float(frequencies_hz[line])))
            self._sweep(sweep_s)
            powers_w[sweep, line] = self._marker_w()
        return powers_w

    def _configure(self, center_hz: float, span_hz: float, most_hz: float, detector: str) -> float:
        """Set the widest filter within `most_hz`, and return the time that a sweep takes."""
        if not most_hz >= _BANDWIDTHS_HZ[0]:
            raise InputError(f"{self._name} has no filter of {most_hz:g} Hz. Ask for 1 Hz or more.")
        if self._prepared_on != self._link.disconnections:  # after one, it may have restarted
            self._set(*map(self._line, ("reset", "setup", "single", "marker_on")))
            self._prepared_on = self._link.disconnections
        self._set(
            self._line("span", hz=span_hz), self._line("center", hz=center_hz), self._line(detector)
        )
        self._set_filter(max(width for width in _BANDWIDTHS_HZ if width <= most_hz))
        set_hz = self._number(self._line("read_bandwidth"), unit="Hz")
        # A search only loses detail with a wider filter; a reading would take in the next line.
        if not span_hz and set_hz > most_hz:
            raise DeviceError(
                f"{self._name} set a resolution bandwidth of {set_hz:g} Hz, but the lines need "
                f"{most_hz:g} Hz or less. Raise the modulation frequency, or use an IQ receiver."
            )
        sweep_s = self._number(self._line("read_sweep_time"), unit="s")
        if not 0 <= sweep_s <= _LONGEST_SWEEP_S:
            raise DeviceError(
                f"{self._name} would take {sweep_s:g} s for one sweep. Set its sweep time to "
                "automatic."
            )
        return sweep_s

    def _set_filter(self, wanted_hz: float) -> None:
        """That one, or the narrowest that this analyser has. Not all can be asked which that is."""
        refusals = []
        for width_hz in _BANDWIDTHS_HZ:
            if width_hz < max(wanted_hz, self._narrowest_hz):
                continue
            try:
                self._set(
                    self._line("bandwidth", hz=width_hz),
                    self._line("video_bandwidth", hz=_VIDEO_RATIO * width_hz),
                )
            except Refused as refusal:
                refusals.append(refusal)
                continue
            if refusals:
                self._narrowest_hz = width_hz
            return
        raise refusals[0]

    def _sweep(self, sweep_s: float) -> None:
        wait = self._line("wait")
        if wait:
            self._number(self._line("sweep"), wait, patience_s=_SWEEP_MARGIN * sweep_s)
        else:
            self._set(self._line("sweep"))
            time.sleep(_SWEEP_MARGIN * sweep_s)

    def _marker_w(self) -> float:
        level_dbm = self._number(self._line("read_marker_level"), unit="dBm")
        if level_dbm > _HIGHEST_DBM:
            raise DeviceError(
                f"{self._name} reads {level_dbm:g}, which cannot be dBm. Set its unit to dBm."
            )
        return 1e-3 * math.pow(10, level_dbm / 10)
