"""A vector network analyser as both feed and receiver: port 1 to the horn, the probe to port 2."""

import math
import time
from collections.abc import Iterable, Mapping

import numpy as np

from tris_hw.errors import DeviceError
from tris_hw.instruments.dialects import spoken_dialect
from tris_hw.instruments.generator import Generator
from tris_hw.instruments.visa import NO_VALUE
from tris_hw.instruments.visa_link import LinkSettings
from tris_hw.instruments.vna_settings import FAMILIES, Setting, normalised
from tris_hw.model.arrays import Complex

# A linear sweep this narrow is one frequency for any room, and every analyser has it. Their CW
# modes differ, and a PNA's least span is 70 Hz.
CARRIER_SPAN_HZ = 100.0
CARRIER_POINTS = 11
BAND_POINTS = 201

_SETUP_S = 10.0
_SWEEP_MARGIN = 2.0
_LONGEST_SWEEP_S = 600.0
_POINT_PERIODS = 1.18  # of the IF bandwidth, by Copper Mountain's own estimate
_TRIGGERS = 3
_LEAST_WAIT_S = 0.02
_MOST_CHANNELS = 1000


class NetworkAnalyser(Generator):
    """A vector network analyser (VNA) that is driven as a `Feed` and a `NetworkReceiver`.

    It is never preset, since a preset switches the output on, at the maker's level and over the
    whole range. Each setting that counts is made, and read back, while the output is off.

    Args:
        path_gain: the power at the horn over the power at port 1.
        bandwidth_hz: the IF bandwidth.
        span_hz: the width of the band round the carrier; None for the carrier alone.
        points: the points in a sweep; by default 11 for the carrier and 201 for a band.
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
        self._last_trace: Complex | None = None
        self._as_prepared: dict[Setting, str] = {}
        self._lists_channels = False
        super().__init__(resource, vendor=vendor, commands=commands, path_gain=path_gain, link=link)
        self._family = FAMILIES[spoken_dialect(self._KIND, vendor, self.identity)]

    def try_receiver(self) -> None:
        """Ask all that a run will ask, but for a trace. Changes no setting."""
        self._sweep_settings()
        self._sweep_time_s()
        self._read(self._own_settings() + self._other_channels())
        if not self._line("setup"):  # which may well switch them off
            self._read_port_levels()

    def sweep(self) -> Complex:
        if self._sending is None:
            raise DeviceError(f"{self._name} is not sending. Switch the feed on first.")
        # Forgotten meanwhile: after a fault, the analyser may hold a trace that was never read.
        last, self._last_trace = self._last_trace, None
        for _ in range(_TRIGGERS):
            patience_s = _SWEEP_MARGIN * self.sweep_s
            self._number(self._line("sweep"), self._line("wait"), patience_s=patience_s)
            last, is_new = self._finished_trace(last)
            if is_new:
                self._last_trace = last
                return last * math.sqrt(1e-3 * 10 ** (self._sending[1] / 10))
        raise DeviceError(
            f"{self._name} gave the same trace twice, in whole or in part, so "
            f"`{self._line('sweep')}` makes no whole sweep. Check that its vendor is set right; "
            "override any command that differs."
        )

    def _finished_trace(self, last: Complex | None) -> tuple[Complex, bool]:
        """Read the trace until its ends are new, and say whether they are.

        An analyser may report a sweep complete while its last points are still the old sweep's.
        Noise makes any two readings of a point differ, so such points can be told.
        """
        trace, whole_s = self._trace(), max(self.sweep_s, _LEAST_WAIT_S)
        if last is None:  # with nothing to compare, only waiting makes sure
            time.sleep(_SWEEP_MARGIN * whole_s)
            return self._trace(), True
        for wait_s in (2 * self.sweep_s / self._points, whole_s, whole_s):
            if _has_new_ends(trace, last):
                break
            time.sleep(wait_s)
            trace = self._trace()
        return trace, _has_new_ends(trace, last)

    def _trace(self) -> Complex:
        reply = self._link.ask(self._line("read_trace"))
        try:
            parts = np.array(reply.split(","), dtype=float)
        except ValueError:
            parts = np.zeros(0)
        if len(parts) != 2 * self._points or not np.all(np.abs(parts) < NO_VALUE):
            self._link.disconnect()
            raise DeviceError(
                f"{self._name} answered {reply[:40]!r} to `{self._line('read_trace')}`, which is "
                f"not {self._points} complex points. Check that its vendor is set right, and that "
                "nobody uses its keys."
            )
        return parts.view(complex)

    def _prepare(self, carrier_hz: float) -> None:
        self._last_trace = None
        for step in ("trace", "single", "plain"):
            self._set(self._line(step), self._line("off"), patience_s=_SETUP_S)
        own, channels = self._own_settings(), self._other_channels()
        for setting in own + channels:
            if setting.command and not setting.is_right(self._link.ask(setting.query)):
                self._set(setting.command, self._line("off"), patience_s=_SETUP_S)
        if channels:
            self._set(self._family.abort)
        self._set(self._line("setup"), self._line("off"), patience_s=_SETUP_S)
        # `setup` may have recalled a state, with channels of its own.
        self._as_prepared = self._read_port_levels() | self._read(own + self._other_channels())
        for setting, reply in self._as_prepared.items():
            if setting.affects_output and not setting.is_right(reply):
                raise DeviceError(
                    f"{self._name} answers {reply} to `{setting.query}`, so {setting.name} would "
                    "change what it sends, and its output was left off. Check that "
                    "bench.vna.commands does not set this. Otherwise take the horn's cable off, "
                    "and preset the analyser."
                )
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
        self.sweep_s = self._sweep_time_s()
        if not 0 <= self.sweep_s <= _LONGEST_SWEEP_S:
            raise DeviceError(
                f"{self._name} would take {self.sweep_s:g} s for one sweep. Raise "
                "bench.vna.bandwidth, or lower bench.vna.points."
            )

    def _own_settings(self) -> list[Setting]:
        """List those of channel 1's settings that this model has, with its options."""
        return [setting for setting in self._family.settings if self._knows(setting.query)]

    def _other_channels(self) -> list[Setting]:
        """List the setting that holds each channel but the first."""
        self._lists_channels = self._knows(self._family.list_channels)
        return [self._family.other_channel(n) for n in self._channel_numbers() if n > 1]

    def _channel_numbers(self) -> list[int]:
        if not self._lists_channels:
            return []
        query = self._family.list_channels
        reply = self._link.ask(query)
        fields = [field for field in normalised(reply).split(",") if field]
        try:
            if not fields or int(fields[0]) <= _MOST_CHANNELS:
                return self._family.channel_numbers(fields)
        except (ValueError, IndexError):
            pass
        self._link.disconnect()
        raise DeviceError(
            f"{self._name} answered {reply!r} to `{query}`, which does not tell its channels. "
            "Check that its vendor is set right."
        )

    def _read(self, settings: Iterable[Setting]) -> dict[Setting, str]:
        return {setting: self._link.ask(setting.query) for setting in settings}

    def _read_port_levels(self) -> dict[Setting, str]:
        """Read port 1's power offset and power calibration, and refuse either if it is in force.

        They are not switched off unasked. One that lowers the level may have been counted in
        `path_gain`, and without it the horn would get more than its limit.
        """
        replies = {}
        for name, template, clear in (
            ("a power offset", "read_power_offset", self._family.clear_offset),
            (
                "a source power calibration",
                "read_power_calibration",
                self._family.clear_calibration,
            ),
        ):
            setting = Setting(f"{name} on port 1", self._line(template), "0(,CPAD[A-Z]*)?")
            if not (setting.query and self._knows(setting.query)):
                continue
            reply = replies[setting] = self._link.ask(setting.query)
            if not setting.is_right(reply):
                by_command = f', or set bench.vna.commands.setup to "{clear}"' if clear else ""
                raise DeviceError(
                    f"{self._name} has {setting.name} (`{setting.query}` gives {reply}), so the "
                    f"port would not send the level that is set. Switch it off{by_command}. Then "
                    "check that bench.feed.path_gain is the gain from the bare port to the horn."
                )
        return replies

    def _sweep_time_s(self) -> float:
        if query := self._line("read_sweep_time"):
            return self._number(query, unit="s")
        return _POINT_PERIODS * self._points / self._bandwidth_hz

    def _change_from(self, frequency_hz: float, level_dbm: float) -> str | None:
        return (
            super()._change_from(frequency_hz, level_dbm)
            or self._sweep_change()
            or self._setting_change()
        )

    def _setting_change(self) -> str | None:
        for setting, now in self._read(self._as_prepared).items():
            if now != (was := self._as_prepared[setting]):
                return f"{setting.name} went from {was} to {now}"
        for number in self._channel_numbers():
            if number > 1 and self._family.other_channel(number) not in self._as_prepared:
                return f"it has a new channel {number}"
        return None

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


def _has_new_ends(trace: Complex, last: Complex) -> bool:
    return bool(trace[0] != last[0] and trace[-1] != last[-1])
