"""Opening a serial port, with a hint for each way in which that fails."""

import contextlib
import errno
import os
import socket
import sys
from collections.abc import Callable
from typing import Any

import serial
from serial.urlhandler import protocol_socket

from tris_hw.errors import DeviceError, InputError
from tris_hw.locks import DeviceTaken

PORT_ERRORS: tuple[type[Exception], ...] = (serial.SerialException, OSError)
"""What a vanished port raises, depending on the call."""

if sys.platform != "win32":
    import termios

    PORT_ERRORS += (termios.error,)

_MISSING = "there is no such port. Check the cable; `python -m serial.tools.list_ports` lists them."
_BUSY = "another program is using the port. Close that program (a terminal, another tris-hw)."
_FORBIDDEN = (
    "you have no permission to open the port. Join the group that owns it (as a rule dialout or "
    "uucp), then log in again."
)
_REFUSED = (
    "the connection was refused. Start the server (for the simulator: `tris-hw sim serve`) and "
    "check the port number."
)
_HINTS = {
    errno.ENOENT: _MISSING,
    errno.ENODEV: _MISSING,
    errno.ENXIO: _MISSING,
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,  # another program holds the lock that `exclusive` asks for
    errno.EACCES: _FORBIDDEN,
    errno.EPERM: _FORBIDDEN,
}


class _SocketPort(protocol_socket.Serial):
    """pyserial's `socket://`, less its byte-wise reads, Nagle delays and 0.3 s sleep on closing."""

    _socket: socket.socket

    def open(self) -> None:
        super().open()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def in_waiting(self) -> int:
        return super().in_waiting and len(self._socket.recv(4096, socket.MSG_PEEK))

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            with contextlib.suppress(OSError):
                self._socket.close()


def open_port(port: str, baud: int, timeout_s: float, read_s: float | None = None) -> serial.Serial:
    """Open a device name or a pyserial URL, 8N1. `timeout_s` bounds each write and each read.

    `read_s` sets another bound for the reads.
    """
    if baud <= 0:
        raise InputError(f"{port}: the baud rate must be positive, not {baud}.")
    make: Callable[..., Any] = (
        _SocketPort if port.lower().startswith("socket://") else serial.serial_for_url
    )
    # pyserial's RFC 2217 client takes no write timeout; that of its socket bounds a write.
    write_timeout_s = None if port.lower().startswith("rfc2217://") else timeout_s
    read_s = read_s or timeout_s
    try:
        opened: serial.Serial = make(
            port, baudrate=baud, timeout=read_s, write_timeout=write_timeout_s, exclusive=True
        )
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"{port}: {error}. Check the port's name and its baud rate.") from error
    except PORT_ERRORS as error:
        hint = _hint(error)
        kind = DeviceTaken if hint in (_BUSY, _REFUSED) else DeviceError
        raise kind(f"{port}: {hint}") from error
    return opened


def write(port: serial.Serial, data: bytes) -> None:
    """Send the bytes, and leave it to the reply to show whether they arrived."""
    # pyserial also reports a timeout if the host stalls during a write that succeeds.
    with contextlib.suppress(serial.SerialTimeoutException):
        port.write(data)


def canonical_port(port: str) -> str:
    """One spelling of a port, so that all who name it meet at the same lock."""
    spelt = os.path.realpath(port) if port.startswith("/") else port.lower()
    return spelt.replace("localhost", "127.0.0.1")


def _hint(error: Exception) -> str:
    if isinstance(error.__context__, ConnectionRefusedError):
        return _REFUSED
    if isinstance(error, OSError) and error.errno in _HINTS:
        return _HINTS[error.errno]
    # On Windows pyserial keeps only the text, and a port in use is "access denied".
    if "FileNotFoundError" in str(error):
        return _MISSING
    if "PermissionError" in str(error):
        return _BUSY
    return (
        f"the port cannot be opened ({error}). "
        "Give a serial port such as /dev/ttyUSB1 or COM4, or socket://HOST:PORT."
    )
