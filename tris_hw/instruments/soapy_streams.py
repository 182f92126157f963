"""A SoapySDR radio's two streams: gapless captures from one, and an endless tone into the other."""

import threading
from collections.abc import Generator
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np
from numpy.typing import NDArray

from tris_hw.errors import DeviceError
from tris_hw.instruments import soapy_library as soapy
from tris_hw.instruments.read_ahead import read_ahead
from tris_hw.instruments.soapy_library import CHECK_CABLE, POLL_S, SoapyDevice
from tris_hw.model.stopwatch import Stopwatch

TONE_SAMPLES = 2**15
_POLL_US = round(1e6 * POLL_S)
_MOST_GAPS = 4
_LEAST_STALE_SAMPLES = 2**16  # twice what a USRP's USB buffers hold
_SETTLING_S = 0.005
_BLOCKS_AHEAD = 8
_MOST_EVENTS = 2000

Samples = NDArray[np.float32] | NDArray[np.int8]
"""(count, 2) I and Q, in the stream's format."""


class Capturer:
    """The receive stream, which runs only during a capture or while its blocks are taken."""

    def __init__(self, device: SoapyDevice) -> None:
        self._device = device
        self._stream = device.open_stream(soapy.RX, "CF32")
        # A stream that is started again first gives what was left of its last run.
        self._stale = max(device.call("getStreamMTU", self._stream), _LEAST_STALE_SAMPLES)

    def capture(self, samples: int, rate_hz: float) -> NDArray[np.float32]:
        """Return (samples, 2) I and Q, all taken after this call, with no gap that is reported."""
        device, skipped = self._device, self._stale + round(_SETTLING_S * rate_hz)
        parts = np.empty((skipped + samples, 2), dtype=np.float32)
        # Each try may take as long as a slow USB link needs, at 1 MS/s.
        wait_s = device.timeout_s + _MOST_GAPS * len(parts) * (1 / rate_hz + 1e-6)
        abandoned = threading.Event()

        def fill_and_stop() -> None:
            try:
                self._fill(parts, skipped, rate_hz, abandoned)
            finally:
                device.call_here("deactivateStream", self._stream, 0, 0)

        device.activate(self._stream)
        try:
            device.run(fill_and_stop, wait_s)
        finally:
            abandoned.set()
        return parts[skipped:]

    def blocks(self, samples: int, rate_hz: float) -> Generator[NDArray[np.float32], None, None]:
        """Give consecutive (samples, 2) blocks of I and Q. Samples that are lost are left out."""
        device, stopping = self._device, threading.Event()
        stale = self._stale + round(_SETTLING_S * rate_hz)

        def fetch() -> NDArray[np.float32]:
            nonlocal stale
            parts, stale = np.empty((stale + samples, 2), dtype=np.float32), 0
            wait_s = device.timeout_s + len(parts) * (1 / rate_hz + 1e-6)
            device.run(lambda: self._fill(parts, len(parts), rate_hz, stopping), wait_s)
            return parts[-samples:]

        def finish() -> None:
            stopping.set()
            device.call("deactivateStream", self._stream, 0, 0)

        device.activate(self._stream)
        yield from read_ahead(fetch, finish, _BLOCKS_AHEAD)

    def _fill(
        self, parts: NDArray[np.float32], skipped: int, rate_hz: float, abandoned: threading.Event
    ) -> None:
        device, filled, gaps = self._device, 0, 0
        due_ns, silence = None, Stopwatch(3 * POLL_S)
        while filled < len(parts) and not abandoned.is_set():
            flags, time_ns = c_int(), c_longlong()
            space = byref(c_void_p(parts[filled:].ctypes.data)), len(parts) - filled
            count = device.call_here(
                "readStream", self._stream, *space, byref(flags), byref(time_ns), _POLL_US
            )
            lost = count in (soapy.OVERFLOW, soapy.CORRUPTION)
            if count > 0:
                stamped = flags.value & soapy.HAS_TIME
                if stamped and due_ns is not None:
                    lost = abs(time_ns.value - due_ns) > 0.5e9 / rate_hz
                lost |= bool(flags.value & soapy.END_ABRUPT)
                due_ns = time_ns.value + round(1e9 * count / rate_hz) if stamped else None
                silence = Stopwatch(3 * POLL_S)
            elif silence.elapsed_s() > device.timeout_s / 2 or not (
                lost or count in (0, soapy.TIMEOUT)
            ):
                raise DeviceError(
                    f"{device.name} gives no samples (SoapySDR error {count}). {CHECK_CABLE}"
                )
            # A gap lies before the samples that show it, or with END_ABRUPT after them.
            gap_at = filled + max(count, 0) * bool(flags.value & soapy.END_ABRUPT)
            filled += max(count, 0)
            if lost and gap_at > skipped:
                filled, gaps, due_ns = 0, gaps + 1, None
            if gaps == _MOST_GAPS:
                raise DeviceError(
                    f"{device.name} dropped samples in {gaps} captures running, at "
                    f"{rate_hz / 1e6:g} MS/s. Give it a USB port of its own, close other "
                    "programs, or lower modulation.frequency."
                )


class Sender:
    """The transmit stream. It is silent until `repeat`, and a thread then keeps it fed."""

    def __init__(self, device: SoapyDevice) -> None:
        self._device = device
        # A HackRF's module cuts floats down to whole steps, which would cost up to half a dB.
        self._eight_bits = device.native_format(soapy.TX)[0] == "CS8"
        self._stream = device.open_stream(soapy.TX, "CS8" if self._eight_bits else "CF32")
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._fault: DeviceError | None = None
        device.activate(self._stream)
        self._send_silence()

    def tone(self, cycles: int, most_power: float) -> tuple[Samples, float]:
        """Make a block of whole cycles, and give its power, as a share of full scale."""
        phase_rad = 2 * np.pi * cycles * np.arange(TONE_SAMPLES) / TONE_SAMPLES
        parts = np.sqrt(most_power) * np.column_stack([np.cos(phase_rad), np.sin(phase_rad)])
        if not self._eight_bits:
            return parts.astype(np.float32), most_power
        while (power := 2 * np.mean(np.rint(127 * parts) ** 2) / 127**2) > most_power:
            parts *= 0.9995
        return np.rint(127 * parts).astype(np.int8), float(power)

    def repeat(self, block: Samples) -> None:
        """Send the block over and over, and return once the radio has taken the first."""
        self._send(block)
        self._thread = threading.Thread(
            target=self._keep_sending, args=(block,), name="SoapySDR carrier", daemon=True
        )
        self._thread.start()

    def require_running(self) -> None:
        """Raise the fault that ended the thread, if there was one."""
        if self._fault:
            raise self._fault

    def underflowed(self) -> bool:
        """Tell whether the radio has reported a gap in the tone since this was last asked."""

        def drain() -> bool:
            found, outputs = False, (byref(c_size_t()), byref(c_int()), byref(c_longlong()))
            for _ in range(_MOST_EVENTS):
                code = self._device.call_here("readStreamStatus", self._stream, *outputs, 0)
                if code in (soapy.TIMEOUT, soapy.NOT_SUPPORTED):
                    break
                found |= code < 0
            return found

        return self._device.run(drain)

    def halt(self) -> bool:
        """Stop feeding the stream, and tell whether the thread that did so has ended."""
        self._stopping.set()
        if self._thread:
            self._thread.join(self._device.timeout_s)
        return not (self._thread and self._thread.is_alive())

    def close(self) -> None:
        """End on zeros, since a LimeSDR holds its last sample, which is a carrier at its LO."""
        if not self.halt():
            raise self._stalled(soapy.TIMEOUT)
        self._send_silence(soapy.END_BURST)
        self._device.close_stream(self._stream)

    def _send_silence(self, flags: int = 0) -> None:
        if self._eight_bits:
            self._send(np.zeros((TONE_SAMPLES, 2), dtype=np.int8), flags)
        else:
            self._send(np.zeros((TONE_SAMPLES, 2), dtype=np.float32), flags)

    def _send(self, block: Samples, flags: int = 0) -> None:
        self._device.run(lambda: self._write(block, flags))

    def _keep_sending(self, block: Samples) -> None:
        try:
            while not self._stopping.is_set():
                self._write(block)
        except DeviceError as error:
            self._fault = error

    def _write(self, block: Samples, flags: int = 0) -> None:
        sent, waited = 0, Stopwatch(3 * POLL_S)
        while sent < len(block):
            rest = byref(c_void_p(block[sent:].ctypes.data)), len(block) - sent
            count = self._device.call_here(
                "writeStream", self._stream, *rest, byref(c_int(flags)), 0, _POLL_US
            )
            may_pass = count in (0, soapy.TIMEOUT, soapy.UNDERFLOW)
            late = waited.elapsed_s() > self._device.timeout_s / 2
            if count <= 0 and (late or not may_pass):
                raise self._stalled(count)
            sent += max(count, 0)

    def _stalled(self, code: int) -> DeviceError:
        return DeviceError(
            f"{self._device.name} no longer takes the carrier's samples (SoapySDR error {code}). "
            f"{CHECK_CABLE}"
        )
