"""A vector network analyser as both feed and receiver: port 1 to the horn, the probe to port 2."""

import math
from collections.abc import Mapping

import numpy as np

from tris_hw.errors import DeviceError
from tris_hw.instruments.generator import Generator
from tris_hw.instruments.visa import NO_VALUE
from tris_hw.instruments.visa_link import LinkSettings
from tris_hw.model.arrays import Complex

# A linear sweep this narrow is one frequency for any room, and every analyser has it. Their CW
# modes differ, and a PNA's least span is 70 Hz.
CARRIER_SPAN_HZ = 100.0
CARRIER_POINTS = 11
BAND_POINTS = 201

_SETUP_S = 10.0
_SWEEP_MARGIN = 2.0
_LONGEST_SWEEP_S = 600.0


class NetworkAnalyser(Generator):
    """A `Feed` and a `NetworkReceiver`.

    It is never preset, since a preset switches the output on, at the maker's level and over the
    whole range. Each setting that counts is made, and read back, while the output is off.

    Args:
        path_gain: the power at the horn over the power at port 1.
        bandwidth_hz: of the IF filter.
        span_hz: of the band round the carrier; None for the carrier alone.
        points: of a sweep; by default 11 for the carrier and 201 for a band.
    """

    _KIND = "network analyser"
    _PATIENCE = 3

    def __init__(
        self,
        resource: str,
        *,
        vendor: str = "generic",
        commands: Mapping[str, str] | None = None,
        path_gain: float = 1.0,
        link: LinkSettings | None = None,
        bandwidth_hz: float = 1e3,
        span_hz: float | None = None,
        points: int | None = None,
    ) -> None:
        self._bandwidth_hz, self._span_hz = bandwidth_hz, span_hz or CARRIER_SPAN_HZ
        self._points = points or (BAND_POINTS if span_hz else CARRIER_POINTS)
        self.offsets_hz = np.linspace(-0.5, 0.5, self._points) * self._span_hz
        self.sweep_s = 0.0
        self._last_trace = ""
        super().__init__(resource, vendor=vendor, commands=commands, path_gain=path_gain, link=link)

    def try_receiver(self) -> None:
        """Ask all that a run will ask, but for a trace. Changes no setting."""
        self._sweep_settings()
        self._number(self._line("read_sweep_time"), unit="s")

    def sweep(self) -> Complex:
        if self._sending is None:
            raise DeviceError(f"{self._name} is not sending. Switch the feed on first.")
        patience_s = _SWEEP_MARGIN * self.sweep_s
        self._number(self._line("sweep"), self._line("wait"), patience_s=patience_s)
        trace = self._link.ask(self._line("read_trace"))
        try:
            parts = np.array(trace.split(","), dtype=float)
        except ValueError:
            parts = np.zeros(0)
        if len(parts) != 2 * self._points or not np.all(np.abs(parts) < NO_VALUE):
            self._link.disconnect()
            raise DeviceError(
                f"{self._name} answered {trace[:40]!r} to `{self._line('read_trace')}`, which is "
                f"not {self._points} complex points. Check that its vendor is set right, and that "
                "nobody uses its keys."
            )
        if trace == self._last_trace:  # noise makes any two sweeps differ
            raise DeviceError(
                f"{self._name} gave the same trace twice, so `{self._line('sweep')}` starts no "
                "sweep. Check that its vendor is set right; override any command that differs."
            )
        self._last_trace = trace
        s21: Complex = parts.view(complex)
        return s21 * math.sqrt(1e-3 * 10 ** (self._sending[1] / 10))

    def _prepare(self, carrier_hz: float) -> None:
        for step in ("trace", "single", "plain", "setup"):
            self._set(self._line(step), self._line("off"), patience_s=_SETUP_S)
        self._set(
            self._line("span", hz=CARRIER_SPAN_HZ),  # or the old span may push the centre aside
            self._line("frequency", hz=carrier_hz),
            self._line("span", hz=self._span_hz),
            self._line("points", points=self._points),
            self._line("bandwidth", hz=self._bandwidth_hz),
        )
        if change := self._sweep_change():
            raise DeviceError(
                f"{self._name} did not take its settings: {change}. Check its range, and that its "
                "vendor is set right."
            )
        self.sweep_s = self._number(self._line("read_sweep_time"), unit="s")
        if not 0 <= self.sweep_s <= _LONGEST_SWEEP_S:
            raise DeviceError(
                f"{self._name} would take {self.sweep_s:g} s for one sweep. Raise "
                "bench.vna.bandwidth, or lower bench.vna.points."
            )

    def _change_from(self, frequency_hz: float, level_dbm: float) -> str | None:
        return super()._change_from(frequency_hz, level_dbm) or self._sweep_change()

    def _sweep_change(self) -> str | None:
        span_hz, points = self._sweep_settings()
        if abs(span_hz - self._span_hz) > 1 or points != self._points:
            return (
                f"it sweeps {points:g} points over {span_hz:,.0f} Hz, and not {self._points} over "
                f"{self._span_hz:,.0f} Hz"
            )
        return None

    def _sweep_settings(self) -> tuple[float, float]:
        span_hz = self._number(self._line("read_span"), unit="Hz")
        return span_hz, self._number(self._line("read_points"))

    def _is_modulated(self) -> bool:
        return False
