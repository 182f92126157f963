"""An ADALM-Pluto as the feed, the receiver, or both."""

import contextlib
import math
import traceback
from collections.abc import Generator, Iterator

import numpy as np

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments import pluto_state as state
from tris_hw.instruments.base import LiveOutput
from tris_hw.instruments.libiio import Radio, explain, libiio_problem
from tris_hw.model.arrays import Complex, Real

__all__ = ["Pluto", "libiio_problem"]

TIMEOUT_S = 3.0
_RATE_RANGE_HZ = (521e3, 61.44e6)
_MOST_SAMPLES = 1 << 24
_TRIAL_SAMPLES = 1024
_RECEIVER_CONTROLS = ("gain_control_mode_chan0", "rx_hardwaregain_chan0", "rx_rf_bandwidth")
_RX_FULL_SCALE = 2047

# The carrier is a tone of the DDS, away from the LO and its leakage. Unlike a cyclic buffer, the
# DDS needs no open connection, so a carrier can outlive the program.
_TONE_SHARE = 0.36
_FURTHEST_TONE_HZ = 2e6
_USUAL_RATE_HZ = 2_500_000
_PHASE_STEPS = 1 << 16
_SCALE_STEPS = 1 << 14

_MOST_ATTENUATION_DB = 89.75
_ATTENUATOR_STEP_DB = 0.25
_HEADROOM_DB = 3.0
_LEAKAGE_ALLOWANCE_DB = 0.003
_RANGE_DB = _MOST_ATTENUATION_DB + 2 * _HEADROOM_DB


class Pluto:
    """An ADALM-Pluto that is driven as a `Feed` and an `IqReceiver`.

    `tx_full_scale_w` is the power at the horn for a full-scale tone at 0 dB of attenuation.
    `timeout_s` bounds each wait for the radio. After a fault the connection is dropped; the next
    call connects again.
    """

    def __init__(self, uri: str, *, tx_full_scale_w: float, timeout_s: float | None = None) -> None:
        if not 0 < tx_full_scale_w < math.inf:
            raise InputError(
                f"the Pluto's full-scale power is {tx_full_scale_w} W. Give one above zero."
            )
        self._uri = uri
        self._name = f"the Pluto at {uri}"
        self._full_scale_w = tx_full_scale_w
        self._radio: Radio | None = None
        self._timeout_s = timeout_s or TIMEOUT_S
        self._closed = False
        self._rate_hz: int | None = None
        self._carrier_hz: float | None = None
        self._sending: state.Settings | None = None
        self._receiving: state.Settings | None = None
        with self._connected() as radio:
            about = radio.context.attrs
        self.identity = ", ".join(
            about.get(key, "unknown") for key in ("hw_model", "hw_serial", "fw_version")
        )
        self.simulated = "tris_sim" in about

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def check_carrier(self, carrier_hz: float) -> None:
        """Raise `InputError` unless both paths reach this frequency. Changes nothing."""
        with self._connected() as radio:
            self._require_range(radio, carrier_hz, "rx_lo")
            self._require_range(radio, carrier_hz, "tx_lo")

    def carrier_range_hz(self) -> tuple[float, float]:
        """Give the lowest and the highest frequency that both paths reach."""
        with self._connected() as radio:
            rx, tx = radio.limits("rx_lo.frequency"), radio.limits("tx_lo.frequency")
        return max(rx[0], tx[0]), min(rx[1], tx[1])

    def try_feed(self) -> None:
        """Ask all that sending will ask, and look for the DDS. Changes no output."""
        with self._connected() as radio:
            self._require_dds(state.has_dds(radio))
            state.read(radio, [*state.SENDING, "tx_rf_bandwidth"])

    def try_receiver(self) -> None:
        """Ask all that receiving will ask, and take a capture. Changes no output."""
        with self._connected() as radio:
            radio.limits("rx.hardwaregain")
            state.read(radio, _RECEIVER_CONTROLS)
            if state.is_awake(state.read(radio, state.RECEIVING)):
                radio.capture(_TRIAL_SAMPLES)

    def live_output(self) -> LiveOutput | None:
        """Say what the radio is sending now, or None if its transmitter is powered down."""
        with self._connected() as radio:
            if not state.is_transmitting(radio):
                return None
            # Without a tone it sends its LO's leakage, or another program's samples.
            if not (scale := state.tone_scale(radio)):
                return LiveOutput(float(radio.get("tx_lo")), None)
            gain = 10 ** (float(radio.get("tx_hardwaregain_chan0")) / 10)
            return LiveOutput(_held_carrier_hz(radio), self._full_scale_w * gain * scale**2)

    def on(self, carrier_hz: float, power_w: float) -> float:
        gain_db, scale = self._levels(power_w)
        rate_hz = self._rate_hz or _USUAL_RATE_HZ
        self._require_feed_rate(rate_hz)
        with self._connected() as radio:
            self._require_range(radio, carrier_hz, "tx_lo")
        with self._off_if_failed(), self._connected() as radio:
            _mute(radio)
            self._require_dds(state.has_dds(radio))
            state.prepare(radio, rate_hz)
            self._send(radio, carrier_hz, gain_db, scale)
        return self._full_scale_w * math.pow(10, gain_db / 10) * scale**2

    def confirm_on(self) -> None:
        """Raise `DeviceError` unless the radio is still set as `on` left it."""
        if self._sending is None:
            raise DeviceError(f"{self._name} is not sending. Switch the feed on first.")
        with self._connected() as radio:
            self._require_unchanged(radio, self._sending, "sends the carrier")

    def off(self) -> None:
        try:
            self._power_down()
        except DeviceError:
            self._power_down()

    def tune(self, center_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        if not _RATE_RANGE_HZ[0] <= sample_rate_hz <= _RATE_RANGE_HZ[1]:
            raise InputError(
                f"{sample_rate_hz / 1e6:g} MS/s is outside the range of {self._name} "
                "(0.521 to 61.44 MS/s). Choose a rate within it."
            )
        with self._connected() as radio:
            self._require_range(radio, center_hz, "rx_lo")
            rate_hz = round(sample_rate_hz)
            if not state.is_prepared(radio, rate_hz):
                self._prepare_around_carrier(radio, rate_hz)
            radio.set("gain_control_mode_chan0", "manual")
            radio.set("rx_lo", round(center_hz))
            self._rate_hz, self._receiving = rate_hz, state.read(radio, state.RECEIVING)
            return float(self._receiving["rx_lo"]), float(self._receiving["sample_rate"])

    def gain_range_db(self) -> tuple[float, float]:
        with self._connected() as radio:
            return radio.limits("rx.hardwaregain")

    def read(self, samples: int, gain_db: float) -> Complex:
        with self._ready_to_receive(samples, gain_db) as radio:
            raw = radio.capture(int(samples))
        return self._scaled(raw, samples)

    def blocks(self, samples: int, gain_db: float) -> Generator[Complex, None, None]:
        with (
            self._ready_to_receive(samples, gain_db) as radio,
            contextlib.closing(radio.blocks(int(samples))) as blocks,
            contextlib.suppress(GeneratorExit),  # the caller has enough, which is no fault
        ):
            for raw in blocks:
                yield self._scaled(raw, samples)

    @contextlib.contextmanager
    def _ready_to_receive(self, samples: int, gain_db: float) -> Iterator[Radio]:
        low_db, high_db = self.gain_range_db()
        if not (low_db <= gain_db <= high_db and gain_db == round(gain_db)):
            raise InputError(
                f"{self._name} has no gain of {gain_db:g} dB at this frequency. Choose a whole "
                f"number from {low_db:g} to {high_db:g} dB."
            )
        if not 1 <= samples <= _MOST_SAMPLES:
            raise InputError(
                f"{self._name} cannot capture {samples:,} samples without a gap. "
                f"Ask for 1 to {_MOST_SAMPLES:,}."
            )
        with self._connected() as radio:
            radio.set("gain_control_mode_chan0", "manual")
            self._set_checked(radio, "rx_hardwaregain_chan0", float(gain_db))
            # The time to fill the buffer, and to move it over USB at a slow 1 MS/s.
            wait_s = self._timeout_s + samples / radio.get("sample_rate") + samples / 1e6
            radio.context.set_timeout(round(1000 * wait_s))
            yield radio
            radio.context.set_timeout(round(1000 * self._timeout_s))
            gain = {"gain_control_mode_chan0": "manual", "rx_hardwaregain_chan0": gain_db}
            self._require_unchanged(radio, (self._receiving or {}) | gain, "receives")

    def _scaled(self, raw: Complex, samples: int) -> Complex:
        if len(raw) != samples:
            raise DeviceError(
                f"{self._name} gave {len(raw):,} of {samples:,} samples. Close any other program "
                "that uses it, since one that starts or stops cuts a capture short. Otherwise "
                "check its cable."
            )
        parts: Real = np.asarray(raw, dtype=complex).view(float) / _RX_FULL_SCALE
        np.clip(parts, -1, 1, out=parts)
        return parts.view(complex)

    def _levels(self, power_w: float) -> tuple[float, float]:
        """Choose the attenuator's gain in dB, and the tone's scale, for just under `power_w`."""
        least_w = self._full_scale_w * 10 ** (-_RANGE_DB / 10)
        if not least_w <= power_w <= self._full_scale_w * (1 + 1e-9):
            raise InputError(
                f"{self._name} cannot put {1e3 * power_w:.4g} mW into the horn: its range is "
                f"{1e3 * least_w:.4g} to {1e3 * self._full_scale_w:.4g} mW. Ask for a power within "
                "it, or change the amplifier or attenuator and the stated full-scale power."
            )
        below_db = 10 * math.log10(self._full_scale_w / power_w) + _LEAKAGE_ALLOWANCE_DB
        steps = max(below_db - _HEADROOM_DB, 0) // _ATTENUATOR_STEP_DB
        attenuation_db = min(steps * _ATTENUATOR_STEP_DB, _MOST_ATTENUATION_DB)
        scale = 10 ** ((attenuation_db - below_db) / 20)
        return 0.0 - attenuation_db, math.floor(scale * _SCALE_STEPS) / _SCALE_STEPS

    def _send(self, radio: Radio, carrier_hz: float, gain_db: float, scale: float) -> None:
        """Start the carrier from a muted transmitter, and open the attenuator last of all."""
        radio.set("tx_lo.powerdown", 0)
        rate_hz = radio.get("sample_rate")
        # The Linux driver floors f * 65535 / rate and makes it odd; the logic then turns once in
        # 65536. So the step is chosen here, and the LO makes up the rest.
        step = round(min(_TONE_SHARE, _FURTHEST_TONE_HZ / rate_hz) * _PHASE_STEPS) | 1
        offset_hz = step * rate_hz / _PHASE_STEPS
        side = 1 if carrier_hz - offset_hz >= radio.limits("tx_lo.frequency")[0] else -1
        radio.set("tx_lo", round(carrier_hz - side * offset_hz))
        radio.tone(side * round((step + 0.5) * rate_hz / (_PHASE_STEPS - 1)), round(scale, 6))
        self._set_checked(radio, "tx_hardwaregain_chan0", gain_db)
        self._carrier_hz, self._sending = carrier_hz, state.read(radio, state.SENDING)

    def _prepare_around_carrier(self, radio: Radio, rate_hz: int) -> None:
        """Both paths share a clock and a calibration, so a carrier is muted, then placed anew."""
        if self._sending is not None:
            self._require_unchanged(radio, self._sending, "sends the carrier")
        scale = state.tone_scale(radio)
        if scale:
            self._require_feed_rate(rate_hz)
            carrier_hz = self._carrier_hz or _held_carrier_hz(radio)
            gain_db = float(radio.get("tx_hardwaregain_chan0"))
        _mute(radio)
        state.prepare(radio, rate_hz)
        if scale:
            self._send(radio, carrier_hz, gain_db, scale)

    def _require_unchanged(self, radio: Radio, settings: state.Settings, task: str) -> None:
        if changes := state.changes(radio, settings):
            raise DeviceError(
                f"{self._name} no longer {task} as it was set to: {'; '.join(changes)}. It has "
                "restarted, or another program uses it. Check its power, and close that program."
            )

    def _require_dds(self, present: bool) -> None:
        if not present:
            raise DeviceError(
                f"{self._name} cannot send a carrier: its firmware has no DDS. Load Analog "
                "Devices' firmware, or give bench.feed another radio or a generator."
            )

    def _power_down(self) -> None:
        self._carrier_hz = self._sending = None
        with self._connected() as radio:
            radio.set("tx_lo.powerdown", 1)
            _mute(radio)
            if not int(radio.get("tx_lo.powerdown")):
                raise DeviceError(f"{self._name} did not power its transmitter down. Unplug it.")

    def _set_checked(self, radio: Radio, name: str, gain_db: float) -> None:
        radio.set(name, gain_db)
        set_db = radio.get(name)
        if set_db != gain_db:
            raise DeviceError(
                f"{self._name} has a gain of {set_db:g} dB after being set to {gain_db:g} dB. "
                "Close any other program that uses it."
            )

    def _require_range(self, radio: Radio, frequency_hz: float, lo: str) -> None:
        low_hz, high_hz = radio.limits(f"{lo}.frequency")
        if not low_hz <= frequency_hz <= high_hz:
            unlock = high_hz < 6e9 and 70e6 <= frequency_hz <= 6e9
            raise InputError(
                f"{frequency_hz / 1e9:.7g} GHz is outside the range of {self._name} "
                f"({low_hz / 1e6:g} MHz to {high_hz / 1e9:g} GHz). "
                + ("Switch it to AD9364 mode or change" if unlock else "Change")
                + " the carrier."
            )

    def _require_feed_rate(self, rate_hz: float) -> None:
        if rate_hz < state.LEAST_UNFILTERED_RATE_HZ:
            raise InputError(
                f"at {rate_hz / 1e6:g} MS/s {self._name} needs its FIR filter, which changes the "
                "power that it sends. Sample at 2.084 MS/s or more while it feeds."
            )

    def _disconnect(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            radio.close()

    @contextlib.contextmanager
    def _off_if_failed(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with contextlib.suppress(DeviceError):
                self.off()
            raise

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Radio]:
        if self._closed:
            raise DeviceError(f"{self._name} has been closed. Open it again.")
        try:
            if self._radio is None:
                self._radio = Radio(self._uri, self._timeout_s)
            yield self._radio
        except InputError:
            raise
        except BaseException as error:
            # A buffer that a traceback keeps alive holds the radio busy, and crashes the
            # interpreter if it is collected after its context.
            traceback.clear_frames(error.__traceback__)
            self._disconnect()
            if isinstance(error, OSError):
                raise explain(self._uri, error) from error
            raise


def open_radio(address: str, *, full_scale_w: float, timeout_s: float | None) -> Pluto:
    """Connect for `driver: pluto`, which is the default for a `uri`."""
    return Pluto(address, tx_full_scale_w=full_scale_w, timeout_s=timeout_s)


def _mute(radio: Radio) -> None:
    radio.set("tx_hardwaregain_chan0", -_MOST_ATTENUATION_DB)
    radio.set("dds_scales", [0] * 4)


def _held_carrier_hz(radio: Radio) -> float:
    """Work out the frequency of a carrier that an earlier program left on."""
    rate_hz = radio.get("sample_rate")
    step = round(int(radio.get("tone_i.frequency")) * (_PHASE_STEPS - 1) / rate_hz)
    side = 1 if int(radio.get("tone_i.phase")) > 45_000 else -1
    return float(radio.get("tx_lo") + side * step * rate_hz / _PHASE_STEPS)
