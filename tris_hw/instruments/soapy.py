"""Any software-defined radio (SDR) that SoapySDR reaches, as the feed, the receiver, or both."""

import contextlib
import math
import re
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.soapy_library import RX, TX, SoapyDevice
from tris_hw.instruments.soapy_streams import TONE_SAMPLES, Capturer, Sender
from tris_hw.model.arrays import Complex, Real

TIMEOUT_S = 5.0
_USUAL_RATE_HZ = 2.5e6
_MOST_SAMPLES = 1 << 24
_TRIAL_SAMPLES = 1024
_PATHS = {RX: "receiver", TX: "transmitter"}
_SETTINGS = {
    "Frequency": "frequency",
    "SampleRate": "sample rate",
    "Gain": "gain",
    "GainMode": "automatic gain",
    "Antenna": "antenna port",
}
_MOST_TUNING_ERROR_HZ = 300.0
_MOST_RATE_ERROR = 0.02

# Radios with the Pluto's chip, whose gain steps are true. Others read back the gain that they were
# given, and may be several dB from it, so they are used at one gain only.
_AD936X = re.compile(r"(?i)b2[01]\d|e3[12]\d|bladerf2")
_CLIPPING = 0.9  # filters after the converter round off a clipped peak

# The carrier is a tone away from the LO and its leakage, and well inside the radio's filters.
_TONE_SHARE = 0.27
_FURTHEST_TONE_HZ = 2e6
_MOST_TONE, _USUAL_TONE, _LEAST_TONE = 0.8, 0.5, 10**-2.5  # of full-scale power
_LEAKAGE, _IMAGE = 1e-4, 1e-3  # allowed for: of full-scale power, and of the tone's


class SoapyRadio:
    """A `Feed` and an `IqReceiver`. After a fault it is closed, and the next call opens it again.

    Its carrier is streamed from this program, so closing it ends that carrier.

    Args:
        address: SoapySDR's arguments, such as "driver=hackrf,serial=457863c8".
        full_scale_w: the power at the horn for a tone of amplitude 1 at `tx_gain`.
        timeout_s: bounds each wait for the radio.
        rx_gain: the one receive gain to use, in dB. A radio with an AD936x can do without.
        tx_gain: the transmit gain at which `full_scale_w` was measured, in dB. A feed needs it.
        rx_antenna, tx_antenna: the ports to use, by the module's names for them.
        channel: the channel to use in both directions.
    """

    carrier_needs_host = True

    def __init__(
        self,
        address: str,
        *,
        full_scale_w: float,
        timeout_s: float | None = None,
        rx_gain: float | str | None = None,
        tx_gain: float | str | None = None,
        rx_antenna: str | None = None,
        tx_antenna: str | None = None,
        channel: int = 0,
    ) -> None:
        if type(channel) is not int or not 0 <= channel < 64:
            raise InputError(f"options.channel is {channel!r}. Give a whole number from 0.")
        self._address, self._channel, self._timeout_s = address, channel, timeout_s or TIMEOUT_S
        self._name = f"the SDR at {address}"
        self._full_scale_w = full_scale_w
        self._gains_db = {RX: _decibels("rx_gain", rx_gain), TX: _decibels("tx_gain", tx_gain)}
        self._antennas = {RX: rx_antenna, TX: tx_antenna}
        self._device: SoapyDevice | None = None
        self._capturer: Capturer | None = None
        self._sender: Sender | None = None
        self._closed = self._known_silent = False
        self._used: set[int] = set()
        self._settings: dict[int, dict[str, Any]] = {}
        self._rate_hz = _USUAL_RATE_HZ
        self._carrier: tuple[float, float] | None = None
        try:
            with self._connected() as device:
                model, about = device.hardware()
                self._paths = [direction for direction in (RX, TX) if device.has(direction)]
                if not self._paths:
                    raise InputError(f"{self._name} has no channel {channel}. Choose a lower one.")
                self._full_duplex = len(self._paths) == 2 and device.get("FullDuplex", RX)
        except BaseException:
            self._disconnect()
            raise
        told = [value for key, value in about.items() if re.search(r"(?i)serial|version", key)]
        self.identity = ", ".join([f"{model} through SoapySDR", *dict.fromkeys(told)])
        self.simulated = "tris_sim" in about
        self._true_gain_steps = bool(_AD936X.match(model))

    def close(self) -> None:
        if self._carrier:
            with contextlib.suppress(DeviceError):
                self.off()
        self._closed = True
        self._disconnect()

    def carrier_range_hz(self) -> tuple[float, float]:
        """Return the lowest and the highest frequency that the paths in use all reach."""
        paths = [path for path in self._paths if path == RX or self._gains_db[TX] is not None]
        with self._connected() as device:
            spans = [span for path in paths if (span := device.limits("Frequency", path))]
        lows, highs = zip((0.0, math.inf), *spans, strict=True)
        return max(lows), min(highs)

    def check_carrier(self, carrier_hz: float) -> None:
        low_hz, high_hz = self.carrier_range_hz()
        if not low_hz <= carrier_hz <= high_hz:
            raise InputError(
                f"{carrier_hz / 1e9:.7g} GHz is outside the range of {self._name} "
                f"({low_hz / 1e6:g} MHz to {high_hz / 1e9:g} GHz). Change the carrier, or add a "
                "converter."
            )

    def try_feed(self) -> None:
        """Check the radio and its options for sending, and change no output."""
        self._use(TX)
        self._stated_gain_db(TX)
        with self._connected() as device:
            _read_settings(device, TX)

    def try_receiver(self) -> None:
        """Check the radio and its options for receiving, and take a capture."""
        self._use(RX)
        gain_db = self.gain_range_db()[0]
        with self._connected() as device:
            self._choose_antenna(device, RX)
            self._set_gain(device, RX, gain_db)
            rate_hz = device.get("SampleRate", RX) or self._set_rate(device, RX, self._rate_hz)
            self._receiving(device).capture(_TRIAL_SAMPLES, rate_hz)

    def on(self, carrier_hz: float, power_w: float) -> float:
        self._use(TX)
        self.check_carrier(carrier_hz)
        gain_db, full_scale_w = self._transmit_gain(power_w)
        self.off()
        try:
            with self._connected() as device:
                self._known_silent = False
                if self._full_duplex:  # some modules make no stream while another runs
                    self._receiving(device)
                self._choose_antenna(device, TX)
                rate_hz = self._set_rate(device, TX, self._rate_hz)
                # An odd number of cycles spreads the converter's rounding over every frequency.
                cycles = round(min(_TONE_SHARE, _FURTHEST_TONE_HZ / rate_hz) * TONE_SAMPLES) | 1
                if carrier_hz - cycles * rate_hz / TONE_SAMPLES < self.carrier_range_hz()[0]:
                    cycles = -cycles
                self._set_frequency(device, TX, carrier_hz - cycles * rate_hz / TONE_SAMPLES)
                self._sender = sender = Sender(device)
                # The gain is read back while the stream still holds only zeros.
                self._set_gain(device, TX, gain_db)
                block, share = sender.tone(
                    cycles, (power_w / full_scale_w - _LEAKAGE) / (1 + _IMAGE)
                )
                sender.repeat(block)
                self._carrier, self._settings[TX] = (
                    (carrier_hz, power_w),
                    _read_settings(device, TX),
                )
        except BaseException:
            with contextlib.suppress(DeviceError):
                self.off()
            raise
        return full_scale_w * share

    def confirm_on(self) -> None:
        """Raise `DeviceError` unless the tone still flows, and the radio is as `on` left it."""
        if self._sender is None:
            raise DeviceError(f"{self._name} is not sending. Switch the feed on first.")
        with self._connected() as device:
            self._sender.require_running()
            self._require_unchanged(device, TX)

    def had_gap(self) -> bool:
        with self._connected():
            return bool(self._sender and self._sender.underflowed())

    def off(self) -> None:
        self._carrier = None
        if TX in self._paths:
            try:
                self._silence()
            except DeviceError:
                self._silence()

    def tune(self, center_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        self._use(RX)
        self.check_carrier(center_hz)
        # Both paths may share one clock, so a carrier is stopped for a new rate, and placed anew.
        carrier = self._carrier if sample_rate_hz != self._rate_hz else None
        if carrier:
            self.confirm_on()
            self.off()
        with self._connected() as device:
            if RX not in self._settings or sample_rate_hz != self._rate_hz:
                self._choose_antenna(device, RX)
                self._set_rate(device, RX, sample_rate_hz)
                self._rate_hz = sample_rate_hz
            self._set_frequency(device, RX, center_hz)
        if carrier:
            self.on(*carrier)
        with self._connected() as device:
            self._settings[RX] = settings = _read_settings(device, RX)
        return settings["Frequency"], settings["SampleRate"]

    def gain_range_db(self) -> tuple[float, float]:
        if self._gains_db[RX] is None and self._true_gain_steps:
            low_db, high_db = self._gain_limits_db(RX)
            return math.ceil(low_db), math.floor(high_db)
        return (self._stated_gain_db(RX),) * 2

    def read(self, samples: int, gain_db: float) -> Complex:
        with self._ready_to_receive(samples, gain_db) as (capturer, rate_hz):
            parts = capturer.capture(samples, rate_hz).astype(float)
        with self._connected() as device:
            steps = device.native_format(RX)[1]
        if self._gains_db[RX] is not None and 0 < steps * parts.std(axis=0).max() < 1:
            raise DeviceError(
                f"at {gain_db:g} dB of gain, what {self._name} receives is under one step of its "
                "converter, so its levels would be wrong. Raise options.rx_gain, and measure the "
                "reference again."
            )
        return _with_clipping_shown(parts)

    def blocks(self, samples: int, gain_db: float) -> Generator[Complex, None, None]:
        with (
            self._ready_to_receive(samples, gain_db) as (capturer, rate_hz),
            contextlib.closing(capturer.blocks(samples, rate_hz)) as blocks,
            contextlib.suppress(GeneratorExit),  # the caller has enough, which is no fault
        ):
            for parts in blocks:
                yield _with_clipping_shown(parts.astype(float))

    @contextlib.contextmanager
    def _ready_to_receive(self, samples: int, gain_db: float) -> Iterator[tuple[Capturer, float]]:
        low_db, high_db = self.gain_range_db()
        if not (low_db <= gain_db <= high_db and 1 <= samples <= _MOST_SAMPLES):
            raise InputError(
                f"{self._name} cannot capture {samples:,} samples at {gain_db:g} dB of gain. Ask "
                f"for 1 to {_MOST_SAMPLES:,}, at {low_db:g} to {high_db:g} dB."
            )
        if RX not in self._settings:
            raise DeviceError(f"{self._name} is not tuned, or has lost its tuning. Tune it first.")
        with self._connected() as device:
            self._settings[RX] |= {"Gain": self._set_gain(device, RX, gain_db), "GainMode": False}
            yield self._receiving(device), self._settings[RX]["SampleRate"]
            self._require_unchanged(device, RX)

    def _receiving(self, device: SoapyDevice) -> Capturer:
        self._capturer = self._capturer or Capturer(device)
        return self._capturer

    def _use(self, direction: int) -> None:
        if direction not in self._paths:
            raise InputError(
                f"{self._name} has no {_PATHS[direction]}. Give bench."
                f"{'feed' if direction == TX else 'receiver'} another radio or instrument."
            )
        if self._used - {direction} and not self._full_duplex:
            raise InputError(
                f"{self._name} cannot send and receive at once. Give bench.feed a second radio or "
                "a generator."
            )
        self._used.add(direction)

    def _gain_limits_db(self, direction: int) -> tuple[float, float]:
        with self._connected() as device:
            return device.limits("Gain", direction) or (0.0, 0.0)

    def _stated_gain_db(self, direction: int) -> float:
        gain_db, (low_db, high_db) = self._gains_db[direction], self._gain_limits_db(direction)
        if gain_db is not None and low_db <= gain_db <= high_db:
            return gain_db
        needs = {
            RX: "options.rx_gain: the one gain at which it receives, so that its levels compare",
            TX: "options.tx_gain: the gain at which bench.feed.full_scale_power was measured",
        }
        given = "" if gain_db is None else f", not {gain_db:g} dB"
        raise InputError(
            f"{self._name} needs {needs[direction]}. Give {low_db:g} to {high_db:g} dB{given}."
        )

    def _transmit_gain(self, power_w: float) -> tuple[float, float]:
        """Choose the gain for this power, and return it with the full-scale power at that gain."""
        gain_db = self._stated_gain_db(TX)
        spare_db = math.floor(gain_db - self._gain_limits_db(TX)[0]) * self._true_gain_steps
        most_w = _MOST_TONE * self._full_scale_w
        least_w = _LEAST_TONE * self._full_scale_w * 10 ** (-spare_db / 10)
        if not least_w <= power_w <= most_w:
            raise InputError(
                f"{self._name} cannot put {1e3 * power_w:.4g} mW into the horn: at {gain_db:g} dB "
                f"of gain its range is {1e3 * least_w:.4g} to {1e3 * most_w:.4g} mW. Ask for a "
                "power within it, or change options.tx_gain and measure the full-scale power again."
            )
        below_db = math.floor(10 * math.log10(_USUAL_TONE * self._full_scale_w / power_w))
        below_db = min(max(below_db, 0), spare_db)
        return gain_db - below_db, self._full_scale_w * 10 ** (-below_db / 10)

    def _silence(self) -> None:
        """Turn the gain down, and end the stream on zeros, even one that another program left."""
        with self._connected() as device:
            least_db = self._gain_limits_db(TX)[0]
            device.set("Gain", TX, least_db)
            if not self._known_silent:
                if not device.get("SampleRate", TX):  # a HackRF has none when it is opened
                    device.set("SampleRate", TX, _USUAL_RATE_HZ)
                self._sender = self._sender or Sender(device)
                self._sender.close()
                self._sender, self._known_silent = None, True
            if (gain_db := device.get("Gain", TX)) > least_db + 1:
                raise DeviceError(
                    f"{self._name} keeps a transmit gain of {gain_db:g} dB. Unplug it."
                )

    def _choose_antenna(self, device: SoapyDevice, direction: int) -> None:
        if (port := self._antennas[direction]) is not None:
            device.set("Antenna", direction, str(port))
            if (found := device.get("Antenna", direction)) != str(port):
                raise InputError(
                    f"the {_PATHS[direction]} of {self._name} uses the port {found!r}, not "
                    f"{port!r}. Give the port's name as 'SoapySDRUtil --probe' lists it."
                )

    def _set_rate(self, device: SoapyDevice, direction: int, rate_hz: float) -> float:
        if device.get("SampleRate", direction) != rate_hz:
            device.set("SampleRate", direction, rate_hz)
        found_hz = float(device.get("SampleRate", direction))
        if not abs(found_hz / rate_hz - 1) <= _MOST_RATE_ERROR:
            raise InputError(
                f"{self._name} runs at {found_hz / 1e6:g} MS/s when it is asked for "
                f"{rate_hz / 1e6:g} MS/s. A run needs 50 times modulation.frequency, and at least "
                "2.5 MS/s. Change that frequency, or use another radio."
            )
        if widths_hz := device.limits("Bandwidth", direction):
            device.set("Bandwidth", direction, float(np.clip(found_hz, *widths_hz)))
        return found_hz

    def _set_frequency(self, device: SoapyDevice, direction: int, frequency_hz: float) -> None:
        device.set("Frequency", direction, frequency_hz)
        found_hz = device.get("Frequency", direction)
        if not abs(found_hz - frequency_hz) <= _MOST_TUNING_ERROR_HZ:
            raise DeviceError(
                f"the {_PATHS[direction]} of {self._name} tunes to {found_hz / 1e6:.10g} MHz when "
                f"it is asked for {frequency_hz / 1e6:.10g} MHz. Choose a carrier that it reaches."
            )

    def _set_gain(self, device: SoapyDevice, direction: int, gain_db: float) -> float:
        if direction == RX and device.call("hasGainMode", RX, device.channel):
            device.set("GainMode", RX, False)
        device.set("Gain", direction, gain_db)
        found_db = float(device.get("Gain", direction))
        # A radio that is used at one gain rounds it as it did when its levels were measured.
        if not abs(found_db - gain_db) <= (0.001 if self._true_gain_steps else 1.0):
            raise DeviceError(
                f"the {_PATHS[direction]} of {self._name} has a gain of {found_db:g} dB after "
                f"being set to {gain_db:g} dB. In its options, give a gain that it has at this "
                "frequency, in whole dB."
            )
        return found_db

    def _require_unchanged(self, device: SoapyDevice, direction: int) -> None:
        now = _read_settings(device, direction)
        changes = [
            f"its {_SETTINGS[name]} went from {was} to {now[name]}"
            for name, was in self._settings[direction].items()
            if now[name] != was
        ]
        if changes:
            raise DeviceError(
                f"the {_PATHS[direction]} of {self._name} is no longer as it was set: "
                f"{'; '.join(changes)}. It has restarted, or another program uses it. Check its "
                "power, and close that program."
            )

    def _disconnect(self) -> None:
        device, sender = self._device, self._sender
        self._device = self._capturer = self._sender = None
        self._settings.clear()
        # A radio cannot be closed under a write that hangs, so it is then left open.
        if device and (sender is None or sender.halt()):
            device.close()

    @contextlib.contextmanager
    def _connected(self) -> Iterator[SoapyDevice]:
        if self._closed:
            raise DeviceError(f"{self._name} has been closed. Open it again.")
        try:
            if self._device is None:
                self._device = SoapyDevice(self._address, self._channel, self._timeout_s)
            yield self._device
        except DeviceError:
            self._disconnect()
            raise


open_radio = SoapyRadio


def _with_clipping_shown(parts: Real) -> Complex:
    np.copysign(1, parts, out=parts, where=np.abs(parts) >= _CLIPPING)
    return parts.view(complex)[:, 0]


def _read_settings(device: SoapyDevice, direction: int) -> dict[str, Any]:
    names = [name for name in _SETTINGS if name != "GainMode" or direction == RX]
    return {name: device.get(name, direction) for name in names}


def _decibels(option: str, value: object) -> float | None:
    if value is None:
        return None
    if not (number := re.fullmatch(r"(?i)([+-]?\d{1,3}(?:\.\d+)?) *(?:db)?", str(value).strip())):
        raise InputError(
            f"options.{option} is {value!r}, which is not a gain. Write it like 30 dB."
        )
    return float(number[1])
