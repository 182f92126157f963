"""Reach one radio through SoapySDR's C interface, with a bound on every wait.

The library is called through ctypes, because its own Python binding is not on PyPI.
"""

import ctypes
import ctypes.util
import logging
import os
import queue
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from functools import cache
from typing import Any, TypeVar

from tris_hw.errors import DeviceError, InputError
from tris_hw.locks import DeviceTaken
from tris_hw.model.stopwatch import Stopwatch

TX, RX = 0, 1
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7

POLL_S = 0.1
CHECK_CABLE = "Check its cable; if that is sound, unplug it for a few seconds."

_OPENING_S = 60.0  # a USRP loads its FPGA first
_WARNINGS_ONLY = 4
_USB_USRPS = ("b200", "b100", "usrp1")
_INSTALL = (
    "Install SoapySDR 0.8 and your radio's module (Debian and Ubuntu: `apt install "
    "--no-install-recommends soapysdr-module-hackrf`, or -uhd, -lms7, -bladerf, -rtlsdr), or put "
    "the library's path in TRIS_HW_SOAPY_LIBRARY."
)

Result = TypeVar("Result")
_wire = logging.getLogger("tris_hw.wire")


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


_PATH = (c_int, c_size_t)  # a direction and a channel
_FLAGS, _TIME, _SIZE = POINTER(c_int), POINTER(ctypes.c_longlong), POINTER(c_size_t)
# For each function of a device: its result, and then its arguments after the device itself.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getHardwareKey": (c_void_p,),
    "getHardwareInfo": (_Kwargs,),
    "getNumChannels": (c_size_t, c_int),
    **dict.fromkeys(("getFullDuplex", "hasGainMode", "getGainMode"), (c_bool, *_PATH)),
    **dict.fromkeys(("getFrequency", "getSampleRate", "getGain"), (c_double, *_PATH)),
    **dict.fromkeys(("setSampleRate", "setBandwidth", "setGain"), (c_int, *_PATH, c_double)),
    **dict.fromkeys(("getFrequencyRange", "getBandwidthRange"), (POINTER(_Range), *_PATH, _SIZE)),
    "getGainRange": (_Range, *_PATH),
    "setGainMode": (c_int, *_PATH, c_bool),
    "setFrequency": (c_int, *_PATH, c_double, c_void_p),
    "getAntenna": (c_void_p, *_PATH),
    "setAntenna": (c_int, *_PATH, c_char_p),
    "getNativeStreamFormat": (c_void_p, *_PATH, POINTER(c_double)),
    "setupStream": (c_void_p, c_int, c_char_p, _SIZE, c_size_t, c_void_p),
    "closeStream": (c_int, c_void_p),
    "getStreamMTU": (c_size_t, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, ctypes.c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, ctypes.c_longlong),
    "readStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, _FLAGS, _TIME, ctypes.c_long),
    "writeStream": (
        *(c_int, c_void_p, POINTER(c_void_p), c_size_t),
        *(_FLAGS, ctypes.c_longlong, ctypes.c_long),
    ),
    "readStreamStatus": (c_int, c_void_p, _SIZE, _FLAGS, _TIME, ctypes.c_long),
}


@cache
def _library() -> ctypes.CDLL:
    path = os.environ.get("TRIS_HW_SOAPY_LIBRARY") or ctypes.util.find_library("SoapySDR")
    if not path:
        raise DeviceError(f"the SoapySDR library is not installed. {_INSTALL}")
    try:
        library = ctypes.CDLL(path)
        library.SoapySDR_getABIVersion.restype = c_char_p
        version = library.SoapySDR_getABIVersion().decode()
    except (OSError, AttributeError) as error:
        raise DeviceError(f"the SoapySDR library cannot be loaded ({error}). {_INSTALL}") from error
    if not re.match(r"0\.8\b", version):  # setupStream takes other arguments in 0.7
        raise DeviceError(f"SoapySDR {version} is not supported. {_INSTALL}")
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, f"SoapySDRDevice_{name}")
        function.restype, function.argtypes = result, [c_void_p, *arguments]
    library.SoapySDRDevice_makeStrArgs.restype = c_void_p
    library.SoapySDRDevice_lastError.restype = c_char_p
    library.SoapySDR_free.argtypes = [c_void_p]
    library.SoapySDR_setLogLevel(_WARNINGS_ONLY)
    return library


def device_arguments(address: str) -> dict[str, str]:
    """Parse SoapySDR's `key=value` list, and refuse one that would start a search of the network.

    `Device::make` runs the search of every installed module, unless `driver` names one.
    """
    pairs = [item.partition("=") for item in address.split(",") if item.strip()]
    arguments = {key.strip(): value.strip() for key, _, value in pairs}
    module = arguments.get("driver")
    if not module or not address.isprintable():
        raise InputError(
            f"{address!r} does not name a SoapySDR module, so every module would search for "
            "radios. Write it like driver=hackrf,serial=457863c8."
        )
    if module == "remote":
        raise InputError(
            "SoapyRemote is not supported, since it announces itself on the network. "
            "Run tris-hw on the computer that has the radio."
        )
    if module == "plutosdr":
        raise InputError(
            "SoapySDR's module for the Pluto may search the network. Drop 'driver: soapy', and "
            "write the uri like ip:192.168.2.1."
        )
    if module == "uhd" and not (arguments.get("addr") or arguments.get("type") in _USB_USRPS):
        raise InputError(
            f"with {address!r}, UHD would search the network. Add type=b200 for a USRP on USB, or "
            "the addr= of one on Ethernet."
        )
    return arguments


class SoapyDevice:
    """An open radio. A thread of its own makes each call, so that a hung module cannot hang us."""

    def __init__(self, address: str, channel: int, timeout_s: float) -> None:
        arguments = device_arguments(address)
        self.name, self.channel, self.timeout_s = f"the SDR at {address}", channel, timeout_s
        self._library, self._handle = _library(), None
        self._streams: list[int] = []
        self._closed = False
        self._jobs = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()
        threading.Thread(target=self._work, name="SoapySDR", daemon=True).start()
        try:
            self.run(lambda: self._make(arguments), max(timeout_s, _OPENING_S))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the streams and the radio. If a call hangs, that happens once it has ended."""
        if not self._closed:
            self._closed, done = True, Future[None]()
            self._jobs.put((done, self._unmake))
            self._jobs.put(None)
            try:
                done.result(self.timeout_s)
            except (TimeoutError, DeviceError) as error:
                _wire.debug("%s did not close: %r", self.name, error)

    def run(self, job: Callable[[], Result], wait_s: float | None = None) -> Result:
        """Run a job on the device's thread. One that has not begun in time never runs."""
        future, waited = Future[Result](), Stopwatch(3 * POLL_S)
        self._jobs.put((future, job))
        try:
            while not wait([future], POLL_S).done:
                if waited.elapsed_s() > (wait_s or self.timeout_s):
                    raise DeviceError(f"{self.name} did not answer in time. {CHECK_CABLE}")
            return future.result()
        finally:
            future.cancel()

    def call_here(self, function: str, *arguments: Any) -> Any:
        """Call the library on this thread, and raise what the radio's module threw."""
        result = getattr(self._library, f"SoapySDRDevice_{function}")(self._handle, *arguments)
        if self._library.SoapySDRDevice_lastStatus():
            raise DeviceError(
                f"{self.name} failed in {function} ({self._last_error()}). Check its cable, and "
                "run with --trace to see its settings."
            )
        return result

    def call(self, function: str, *arguments: Any) -> Any:
        result = self.run(lambda: self.call_here(function, *arguments))
        _wire.debug("%s: %s%s -> %s", self.name, function, arguments, result)
        return result

    def get(self, setting: str, direction: int) -> Any:
        result = self.call(f"get{setting}", direction, self.channel)
        return self._text(result) if setting == "Antenna" else result

    def set(self, setting: str, direction: int, value: float | str) -> None:
        values = [value.encode() if isinstance(value, str) else value]
        tuning_arguments = [None] * (setting == "Frequency")
        self.call(f"set{setting}", direction, self.channel, *values, *tuning_arguments)

    def has(self, direction: int) -> bool:
        return bool(self.channel < self.call("getNumChannels", direction))

    def limits(self, setting: str, direction: int) -> tuple[float, float] | None:
        """Return the least and the greatest value of a setting, or None if it has no range."""
        if setting == "Gain":
            gain = self.get("GainRange", direction)
            return gain.minimum, gain.maximum
        count = c_size_t()
        found = self.call(f"get{setting}Range", direction, self.channel, byref(count))
        ends = [end for span in found[: count.value] for end in (span.minimum, span.maximum)]
        self._library.SoapySDR_free(found)
        return (min(ends), max(ends)) if ends else None

    def hardware(self) -> tuple[str, dict[str, str]]:
        """Return the radio's model, and all else that it tells about itself."""
        model, info = self._text(self.call("getHardwareKey")), self.call("getHardwareInfo")
        keys, values = (
            [text.decode(errors="replace") for text in texts[: info.size]]
            for texts in (info.keys, info.values)
        )
        self._library.SoapySDRKwargs_clear(byref(info))
        return model, dict(zip(keys, values, strict=True))

    def native_format(self, direction: int) -> tuple[str, float]:
        """Return the format of the radio's own samples, and their full scale in steps."""
        steps = c_double()
        name = self.call("getNativeStreamFormat", direction, self.channel, byref(steps))
        return self._text(name), steps.value

    def open_stream(self, direction: int, sample_format: str) -> int:
        def setup() -> int:
            channels = byref(c_size_t(self.channel))
            arguments = direction, sample_format.encode(), channels, 1, None
            self._streams.append(self.call_here("setupStream", *arguments))
            return self._streams[-1]

        return self.run(setup)

    def close_stream(self, stream: int) -> None:
        self.run(lambda: self._close_stream(stream))

    def activate(self, stream: int) -> None:
        if code := self.call("activateStream", stream, 0, 0, 0):
            raise DeviceError(
                f"{self.name} did not start its stream (SoapySDR error {code}). Unplug it for a "
                "few seconds."
            )

    def _close_stream(self, stream: int) -> None:
        self._streams.remove(stream)
        try:
            self.call_here("deactivateStream", stream, 0, 0)
        finally:
            self.call_here("closeStream", stream)

    def _make(self, arguments: dict[str, str]) -> None:
        markup = ",".join(f"{key}={value}" for key, value in arguments.items())
        self._handle = self._library.SoapySDRDevice_makeStrArgs(markup.encode())
        if self._handle:
            return
        cause = self._last_error()
        if cause.endswith("make() no match"):
            raise DeviceError(f"SoapySDR has no module named {arguments['driver']!r}. {_INSTALL}")
        kind = DeviceTaken if re.search(r"(?i)busy|in use|claim", cause) else DeviceError
        raise kind(
            f"{self.name} cannot be opened ({cause}). Check its cable, its serial number and its "
            "udev rules, and close any other program that uses it."
        )

    def _unmake(self) -> None:
        for stream in list(self._streams):
            try:
                self._close_stream(stream)
            except DeviceError as error:
                _wire.debug("%s", error)
        if self._handle:
            self.call_here("unmake")

    def _text(self, pointer: int | None) -> str:
        text = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
        self._library.SoapySDR_free(pointer)
        return text

    def _last_error(self) -> str:
        return " ".join(self._library.SoapySDRDevice_lastError().decode(errors="replace").split())

    def _work(self) -> None:
        while queued := self._jobs.get():
            future, job = queued
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
