"""Reaching a Pluto through libiio and pyadi-iio, and saying why when that fails."""

import errno
import logging
import re
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.read_ahead import read_ahead
from tris_hw.locks import DeviceTaken

_URI = re.compile(r"(ip|usb|serial):[^\s:][!-~]*", re.ASCII)
_INSTALL = (
    "Install libiio 0.24 to 0.26 (Debian and Ubuntu: `apt install libiio0`; macOS and Windows: "
    "github.com/analogdevicesinc/libiio/releases), and `pip install 'pylibiio>=0.25,<1'`."
)
_BUSY = "is in use by another program. Close that program (GNU Radio, SDR++, another tris-hw)."
_FORBIDDEN = "may not be opened by this user. Install the Pluto's udev rules, or use an ip: URI."
_SILENT = "stopped answering. Check its cable; if that is sound, unplug it for a few seconds."
_HINTS = {
    errno.EBUSY: _BUSY,
    errno.EACCES: _FORBIDDEN,
    errno.EPERM: _FORBIDDEN,
    errno.ECONNREFUSED: "refused the connection. Check the address, and wait until it has booted.",
    errno.EPIPE: _SILENT,
    errno.ECONNRESET: _SILENT,
    errno.ETIMEDOUT: "did not answer in time. Check its cable and its address.",
    errno.EINVAL: "refused a setting. Run with --trace to see which.",
    errno.ENOMEM: "has no room for a capture of this length. Ask for fewer samples.",
}
_TRIAL_SAMPLES = 1024
_RELEASE_WAITS_S = (0.05, 0.2)
"""iiod frees a buffer a little after its client has closed it."""
_KERNEL_BLOCKS, _BLOCKS_AHEAD = 32, 4

_wire = logging.getLogger("tris_hw.wire")


def libiio_problem() -> str | None:
    """Say why no Pluto can be driven from this installation, or return None if one can."""
    try:
        import iio
    except ImportError as error:
        return f"the Python binding of libiio cannot be imported ({error}). {_INSTALL}"
    except (OSError, AttributeError, TypeError) as error:
        from ctypes.util import find_library

        if find_library("iio") is None and find_library("libiio.dll") is None:
            return f"the libiio C library, which a Pluto needs, is not installed. {_INSTALL}"
        return f"the libiio C library does not match its Python binding ({error}). {_INSTALL}"
    if iio.version[0] != 0:
        return f"libiio {iio.version[0]}.{iio.version[1]} is not supported. {_INSTALL}"
    return None


def explain(uri: str, error: OSError) -> DeviceError:
    unknown = f"cannot be reached ({error.strerror or error}). Check its cable and its address."
    kind = DeviceTaken if error.errno == errno.EBUSY else DeviceError
    return kind(f"the Pluto at {uri} {_HINTS.get(error.errno or 0, unknown)}")


class Radio:
    """An `adi.Pluto` whose settings are traced, and cannot be misspelt without notice."""

    def __init__(self, uri: str, timeout_s: float) -> None:
        """Raises `OSError` if the link fails."""
        # With no address, libiio would search the network and take any radio that it found.
        if not (_URI.fullmatch(uri) and uri.isascii()):
            raise InputError(
                f"{uri!r} does not name one Pluto. Write it like ip:192.168.2.1 or usb:1.4.5."
            )
        problem = libiio_problem()
        if problem:
            raise DeviceError(problem)
        import adi
        import iio

        self._uri = uri
        # Opened apart, since pyadi-iio turns every failure into "No device found".
        self.context = iio.Context(uri)
        self.context.set_timeout(round(1000 * timeout_s))
        names = ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")
        self._phy, self._adc, dac = devices = [self.context.find_device(name) for name in names]
        if any(device is None for device in devices):
            raise DeviceError(f"the device at {uri} is not a Pluto. Check the address.")
        self._channels = {
            "chip": self._phy,
            "fir": self._phy.find_channel("out", False),
            "rx": self._phy.find_channel("voltage0", False),
            "rx_lo": self._phy.find_channel("altvoltage0", True),
            "tx_lo": self._phy.find_channel("altvoltage1", True),
            "tone_i": dac.find_channel("TX1_I_F1", True),
        }
        self.has_dds_channels = self._channels["tone_i"] is not None
        self._sdr = adi.Pluto(uri_ctx=self.context)

    def get(self, name: str) -> Any:
        """Read a property of `adi.Pluto`, or as `channel.attribute`, the text of one it lacks."""
        channel, _, attribute = name.rpartition(".")
        value = (
            self._channels[channel].attrs[attribute].value if channel else getattr(self._sdr, name)
        )
        _wire.debug("%s -> %s = %s", self._uri, name, value)
        return value

    def set(self, name: str, value: object) -> None:
        _wire.debug("%s <- %s = %s", self._uri, name, value)
        channel, _, attribute = name.rpartition(".")
        if channel:
            self._channels[channel].attrs[attribute].value = str(value)
        else:
            getattr(type(self._sdr), name).fset(self._sdr, value)

    def limits(self, name: str) -> tuple[float, float]:
        low, _, high = self.get(f"{name}_available").strip("[] ").split()
        return float(low), float(high)

    def tone(self, frequency_hz: int, scale: float) -> None:
        _wire.debug("%s <- tone of %d Hz, scale %f", self._uri, frequency_hz, scale)
        self._sdr.dds_single_tone(frequency_hz, scale)

    def capture(self, samples: int) -> Any:
        """Read raw samples from a buffer that exists only for this call, so that none is stale.

        Raises `OSError` with EBUSY if another program is receiving from the radio.
        """
        _wire.debug("%s <- capture of %d samples", self._uri, samples)
        self._adc.set_kernel_buffers_count(1)
        # Signals reach only the main thread. There, a Ctrl-C would leak a buffer that is being
        # made, and be swallowed by the finaliser of one that is being destroyed.
        with ThreadPoolExecutor(1) as aside:
            aside.submit(int).result()  # the thread is known to the pool before it has real work
            aside.submit(_require_sole_use, self._adc).result()
            return aside.submit(_capture, self._sdr, samples).result()

    def blocks(self, samples: int) -> Generator[Any, None, None]:
        """Give raw blocks from one buffer, whose kernel blocks the radio fills in turn."""
        _wire.debug("%s <- blocks of %d samples", self._uri, samples)
        self._adc.set_kernel_buffers_count(_KERNEL_BLOCKS)
        with ThreadPoolExecutor(1) as aside:
            aside.submit(_require_sole_use, self._adc).result()
        self._sdr.rx_buffer_size = samples
        return read_ahead(self._sdr.rx, self._sdr.rx_destroy_buffer, _BLOCKS_AHEAD)

    def close(self) -> None:
        """libiio frees a context with its last reference, and USB admits only one at a time."""
        vars(self).clear()


def _require_sole_use(adc: Any) -> None:
    """iiod shares a receive buffer among all its clients, and tells none of them.

    But it grants a cyclic buffer only to a client that is alone, so asking for one finds the rest.
    """
    import iio

    for channel in adc.channels:
        if channel.id in ("voltage0", "voltage1"):
            channel.enabled = True
    for wait_s in (*_RELEASE_WAITS_S, None):
        try:
            iio.Buffer(adc, _TRIAL_SAMPLES, cyclic=True)  # destroyed at once, and never read
            return
        except OSError as error:
            if error.errno in (errno.EPERM, errno.EINVAL, errno.ENOSYS):
                return  # this firmware has no cyclic receive buffer, so there is no telling
            if error.errno != errno.EBUSY or wait_s is None:
                raise
            time.sleep(wait_s)


def _capture(sdr: Any, samples: int) -> Any:
    sdr.rx_buffer_size = samples
    try:
        return sdr.rx()
    finally:
        sdr.rx_destroy_buffer()
