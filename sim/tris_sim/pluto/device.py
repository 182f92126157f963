"""The state of a Pluto: its attributes, its buffers, and what they do to the room."""

import errno
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from tris_sim import radio
from tris_sim.knob import Knob
from tris_sim.pluto import transmitter
from tris_sim.pluto.fir import LOW_RATE_FIR, Fir
from tris_sim.reception import Reception
from tris_sim.room import Room, Tone

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
UNFILTERED_RATE_HZ = 25_000_000 // 12
TX_GAIN_RANGE_DB = (-89.75, 0.0)
PLL_STEP_HZ = 80e6 / 8_388_593
FAINTEST_AMPLITUDE = 1e-6
RECALIBRATION_STEP_HZ = 100e6

Address = tuple[str, ...]
"""The words that name an attribute in a command: device, [direction, channel,] attribute."""


@dataclass(frozen=True)
class Attribute:
    """`write` raises `ValueError` for a value that the device refuses."""

    read: Callable[[], object]
    write: Callable[[str], None] | None = None


@dataclass
class _Buffer:
    owners: set[object]
    cyclic: bool
    filled: deque[radio.Exposure] = field(default_factory=deque)
    reception: Reception | None = None


def _within(value: float, limits: tuple[float, float]) -> float:
    if not limits[0] <= value <= limits[1]:
        raise ValueError(value)
    return value


def _one_of(value: str, *choices: str) -> str:
    if value not in choices:
        raise ValueError(value)
    return value


class SimPluto:
    """Starts as an earlier program might leave it: LO powered down, but a strong tone set up.

    Attributes:
        fir_on: whether `fir` is in both paths. The usual one halves the transmitted amplitude.
        tx_lo_down, rx_lo_down: an LO that is powered down, and that tuning does not wake.
        ensm_mode: the chip's state. It sends and receives only in "fdd".
        has_dds: False for a firmware built without one, whose settings all read back as 0.
        tx_gain_db: the attenuator.
        calibrations_db: the attenuator's gain at each transmit calibration so far. The chip then
            sends a test tone, which is left out of the room, since its level is not published.
    """

    fir = Knob[Fir]()
    fir_on = Knob[bool]()
    tx_lo_down = Knob[bool]()
    ensm_mode = Knob[str]()
    has_dds = Knob[bool]()
    tx_gain_db = Knob[float]()

    def __init__(self, room: Room, mode: str, tx_full_scale_w: float) -> None:
        """With a `tx_full_scale_w` of 0, nothing joins its transmit port to the horn."""
        self.room = room
        self.mode = mode
        self._full_scale_w = tx_full_scale_w
        self._rx_lo_hz, self._tx_lo_hz = 2.4e9, 2.45e9
        self._rate_hz = 30_720_000
        self._divider = {ADC: 1, DAC: 1}
        self._rx_gain_db, self._tx_gain_db = 71, -10.0
        self._gain_mode = "slow_attack"
        self._tx_lo_down, self.rx_lo_down, self._ensm_mode = True, False, "fdd"
        self._has_dds = self._dds_on = True
        self._fir, self._fir_on = LOW_RATE_FIR, False
        self._bandwidths_hz = {"rx": 18_000_000, "tx": 18_000_000}
        self._calibrated_at_hz = self._tx_lo_hz
        self.calibrations_db: list[float] = []
        self._oscillators = [
            transmitter.Oscillator(100_000, phase, scale)
            for phase, scale in ((90_000, 0.9), (90_000, 0.0), (0, 0.9), (0, 0.0))
        ]
        self._looped: transmitter.Spectrum = {}
        self._buffers: dict[str, _Buffer] = {}
        self._kernel_buffers = {ADC: 4, DAC: 4}
        self.attributes = self._phy_attributes() | self._converter_attributes()

    def write(self, address: Address, value: str) -> None:
        write = self.attributes[address].write
        if write is None:
            raise OSError(errno.EACCES, "read only")
        write(value)
        self._radiate()

    def set_kernel_buffers(self, device: str, count: int) -> None:
        """While a buffer is open the kernel refuses this, yet iiod reports success."""
        count = int(_within(count, (1, 64)))
        if device not in self._buffers:
            self._kernel_buffers[device] = count

    def open(self, device: str, owner: object, samples: int, cyclic: bool) -> None:
        """Clients share a device's buffer, unless either wants a cyclic one."""
        shared = self._buffers.get(device)
        if shared and (cyclic or shared.cyclic):
            raise OSError(errno.EBUSY, "in use")
        if not 0 < samples <= radio.MOST_SAMPLES:
            raise OSError(errno.ENOMEM, "too large")
        self._make_buffer(device, {owner} | (shared.owners if shared else set()), cyclic)

    def close(self, owner: object) -> None:
        for device in [name for name, buffer in self._buffers.items() if owner in buffer.owners]:
            buffer = self._buffers.pop(device)
            if others := buffer.owners - {owner}:
                self._make_buffer(device, others, buffer.cyclic)
            elif device == DAC:
                self._looped = {}
                self._radiate()

    def _make_buffer(self, device: str, owners: set[object], cyclic: bool) -> None:
        """iiod makes the buffer anew whenever a client comes or goes."""
        self._buffers[device] = buffer = _Buffer(owners, cyclic)
        if device == ADC and not cyclic:
            # The kernel fills all its blocks at once, then each again as soon as it is read.
            buffer.filled.extend([self._expose()] * self._kernel_buffers[device])

    def pull(self, owner: object, size: int) -> bytes:
        """With one kernel block the radio stops while that is read. With more it leaves no gap."""
        buffer, count = self._owned(ADC, owner), int(_within(size // 4, (1, radio.MOST_SAMPLES)))
        buffer.filled.append(self._expose())
        if len(buffer.filled) > 2 or self.room.pacer.stream:
            buffer.reception = buffer.reception or Reception(lambda: buffer.filled[0])
            iq = buffer.reception.take(count)
            taken, following = buffer.filled.popleft(), buffer.filled[0]
            if (taken.carriers, taken.gain_db) != (following.carriers, following.gain_db):
                buffer.reception = None  # it has made samples ahead, with the old settings
        else:
            iq = buffer.filled.popleft().develop(count)
        return np.rint(iq.view(np.float32) * radio.FULL_SCALE).astype("<i2").tobytes()

    def push(self, owner: object, payload: bytes) -> None:
        cyclic = self._owned(DAC, owner).cyclic
        if self._looped:
            raise OSError(errno.EBUSY, "already looping")
        self._dds_on, self._looped = False, transmitter.buffer_spectrum(payload)
        self._radiate()
        if not cyclic:
            self._looped = {}
            self._radiate()

    def _owned(self, device: str, owner: object) -> _Buffer:
        if device not in self._buffers or owner not in self._buffers[device].owners:
            raise OSError(errno.EBADF, "not open")
        return self._buffers[device]

    def _rate_of(self, converter: str) -> int:
        return self._rate_hz // self._divider[converter]

    def _expose(self) -> radio.Exposure:
        gain_db = self._rx_gain_db + (20 * math.log10(self._fir.rx_gain) if self._fir_on else 0)
        exposure = radio.Exposure.now(self.room, self._rx_lo_hz, self._rate_of(ADC), gain_db)
        deaf = self.rx_lo_down or self._ensm_mode != "fdd"
        return replace(exposure, carriers=[]) if deaf else exposure

    def _radiate(self) -> None:
        truth, rate_hz = self.room.truth, self._rate_of(DAC)
        dds = transmitter.dds_spectrum(self._oscillators, rate_hz)
        source = (dds if self._has_dds else {}) if self._dds_on else self._looped
        fir_gain = self._fir.tx_gain if self._fir_on else 1.0
        spectrum = {cycles: fir_gain * size for cycles, size in source.items()}
        spectrum[0] = spectrum.get(0, 0) + truth.lo_leakage
        silent = self._tx_lo_down or self._ensm_mode != "fdd"
        power_w = 0 if silent else self._full_scale_w * 10 ** (self._tx_gain_db / 10)
        tones = [
            Tone((self._tx_lo_hz + cycles * rate_hz) * truth.pluto_clock, power_w * abs(size) ** 2)
            for cycles, size in spectrum.items()
            if power_w and abs(size) > FAINTEST_AMPLITUDE
        ]
        self.room.radiate(self, tones)

    def _synthesise(self, text: str) -> float:
        """The nearest frequency that the fractional PLL makes, from a VCO above 6 GHz."""
        asked_hz = _within(int(text), radio.LO_RANGE_HZ[self.mode])
        if not self.room.truth.real_radio:
            return asked_hz
        step_hz: float = PLL_STEP_HZ / 2 ** max(1, math.ceil(math.log2(6e9 / asked_hz)))
        return round(asked_hz / step_hz) * step_hz

    def _rate_range_hz(self) -> tuple[int, int]:
        low, high = radio.SAMPLE_RATE_RANGE_HZ
        return low if self._fir_on else UNFILTERED_RATE_HZ, high

    def _set_rx_lo(self, text: str) -> None:
        self._rx_lo_hz = self._synthesise(text)
        low, high = radio.gain_range_db(self._rx_lo_hz)
        self._rx_gain_db = min(max(self._rx_gain_db, low), high)

    def _set_rx_gain(self, text: str) -> None:
        gain_db = int(_within(float(text), radio.gain_range_db(self._rx_lo_hz)))
        if self._gain_mode == "manual":
            self._rx_gain_db = gain_db

    def _set_fir(self, text: str) -> None:
        enable = _one_of(text, "0", "1") == "1"
        if not enable and self._rate_hz < UNFILTERED_RATE_HZ:
            raise ValueError(text)
        if enable != self._fir_on:
            self._fir_on = enable
            self._calibrate()

    def _set_rate(self, text: str) -> None:
        self._rate_hz = int(_within(int(text), self._rate_range_hz()))
        self._calibrate()

    def _set_tx_lo(self, text: str) -> None:
        self._tx_lo_hz = self._synthesise(text)
        if abs(self._tx_lo_hz - self._calibrated_at_hz) > RECALIBRATION_STEP_HZ:
            self._calibrate()

    def _bandwidth(self, path: str) -> Attribute:
        def write(text: str) -> None:
            if int(text) != self._bandwidths_hz[path]:
                self._bandwidths_hz[path] = int(text)
                self._calibrate()  # of the transmitter, whichever path was changed

        return Attribute(lambda: self._bandwidths_hz[path], write)

    def _calibrate(self) -> None:
        self._calibrated_at_hz = self._tx_lo_hz
        self.calibrations_db.append(self._tx_gain_db)

    def _field(
        self, name: str, parse: Callable[[str], object], show: Callable[..., object] = str
    ) -> Attribute:
        return Attribute(
            lambda: show(getattr(self, name)), lambda text: setattr(self, name, parse(text))
        )

    def _phy_attributes(self) -> dict[Address, Attribute]:
        rx, tx = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
        rx_lo, tx_lo = (PHY, "OUTPUT", "altvoltage0"), (PHY, "OUTPUT", "altvoltage1")
        span = "[{} 1 {}]".format
        lo_range = Attribute(lambda: span(*radio.LO_RANGE_HZ[self.mode]))
        rate = Attribute(lambda: self._rate_hz, self._set_rate)
        gain_modes = ("manual", "fast_attack", "slow_attack", "hybrid")
        paths = ("BBPLL", 32), ("DAC", 4), ("T2", 4), ("T1", 2), ("TF", 1), ("TXSAMP", 1)
        return {
            (*rx_lo, "frequency"): Attribute(lambda: int(self._rx_lo_hz), self._set_rx_lo),
            (*rx_lo, "frequency_available"): lo_range,
            (*rx_lo, "powerdown"): self._field("rx_lo_down", lambda t: bool(int(t)), int),
            (*tx_lo, "frequency"): Attribute(lambda: int(self._tx_lo_hz), self._set_tx_lo),
            (*tx_lo, "frequency_available"): lo_range,
            (*tx_lo, "powerdown"): self._field("_tx_lo_down", lambda t: bool(int(t)), int),
            (*rx, "gain_control_mode"): self._field(
                "_gain_mode", lambda t: _one_of(t, *gain_modes)
            ),
            (*rx, "hardwaregain"): Attribute(lambda: f"{self._rx_gain_db:f} dB", self._set_rx_gain),
            (*rx, "hardwaregain_available"): Attribute(
                lambda: span(*radio.gain_range_db(self._rx_lo_hz))
            ),
            (*rx, "rf_bandwidth"): self._bandwidth("rx"),
            (*rx, "sampling_frequency"): rate,
            (*rx, "sampling_frequency_available"): Attribute(lambda: span(*self._rate_range_hz())),
            (*tx, "hardwaregain"): self._field(
                "_tx_gain_db",
                lambda text: int(4 * _within(float(text), TX_GAIN_RANGE_DB)) / 4,
                "{:f} dB".format,
            ),
            (*tx, "rf_bandwidth"): self._bandwidth("tx"),
            (*tx, "sampling_frequency"): rate,
            (PHY, "INPUT", "out", "voltage_filter_fir_en"): Attribute(
                lambda: int(self._fir_on), self._set_fir
            ),
            (PHY, "filter_fir_config"): self._field(
                "_fir", Fir.parse, "FIR Rx: {0.taps},4 Tx: {0.taps},4".format
            ),
            (PHY, "ensm_mode"): self._field(
                "_ensm_mode", lambda text: _one_of(text, "sleep", "wait", "alert", "fdd")
            ),
            (PHY, "tx_path_rates"): Attribute(
                lambda: " ".join(f"{name}:{times * self._rate_hz}" for name, times in paths)
            ),
            (PHY, "DEBUG", "loopback"): _memory(0),
        }

    def _converter_attributes(self) -> dict[Address, Attribute]:
        attributes: dict[Address, Attribute] = {}
        for converter, direction in ((ADC, "INPUT"), (DAC, "OUTPUT")):
            for channel in ("voltage0", "voltage1"):
                for name, attribute in self._fpga_filter(converter).items():
                    attributes[converter, direction, channel, name] = attribute
        for index, oscillator in enumerate(self._oscillators):
            for name, attribute in self._dds(oscillator).items():
                attributes[DAC, "OUTPUT", f"altvoltage{index}", name] = attribute
        return attributes

    def _fpga_filter(self, converter: str) -> dict[str, Attribute]:
        def choose(text: str) -> None:
            self._divider[converter] = {self._rate_hz: 1, self._rate_hz // 8: 8}[int(text)]

        rates = Attribute(lambda: f"{self._rate_hz} {self._rate_hz // 8} ")
        return {
            "sampling_frequency": Attribute(lambda: self._rate_of(converter), choose),
            "sampling_frequency_available": rates,
        }

    def _dds(self, oscillator: transmitter.Oscillator) -> dict[str, Attribute]:
        def set_frequency(text: str) -> None:
            oscillator.asked_hz = int(_within(int(text), (0, self._rate_of(DAC) / 2)))

        def set_phase(text: str) -> None:
            oscillator.phase_mdeg = int(_within(int(text), (0, 360_000)))

        def set_scale(text: str) -> None:
            steps = transmitter.SCALE_STEPS
            oscillator.scale = round(_within(float(text), (-1, 1)) * steps) / steps

        return {
            "frequency": Attribute(
                lambda: self._has_dds * oscillator.reported_hz(self._rate_of(DAC)), set_frequency
            ),
            "phase": Attribute(lambda: self._has_dds * oscillator.phase_mdeg, set_phase),
            "scale": Attribute(lambda: f"{self._has_dds * oscillator.scale:f}", set_scale),
            # One switch for all four: any channel's `raw` moves it.
            "raw": self._field("_dds_on", lambda text: bool(int(text)), int),
        }


def _memory(first: int) -> Attribute:
    """A whole number that reads back, but changes nothing in the simulation."""
    values = [first]
    return Attribute(lambda: values[0], lambda text: values.__setitem__(0, int(text)))
