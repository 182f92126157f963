"""Lines of text to and from one VISA resource, with each reply matched to its query."""

import contextlib
import logging
import socket
import time
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, NoReturn

from tris_hw.errors import DeviceError, InputError
from tris_hw.locks import DeviceTaken

_BLANKS = "\0 \t\r\n"
_LINE_ENDS = "\0\r\n"
_LONGEST_LINE = 1024
_MOST_STRAY_LINES = 8
_REFUSAL_S = 3.0  # Windows tries for 2 s before it reports a refusal
_PACKAGES = {
    "USB": (("usb",), "`pip install pyusb libusb-package`"),
    "GPIB": (
        ("gpib_ctypes", "gpib"),
        "`pip install gpib-ctypes`, and the adapter's driver (NI-488.2 or linux-gpib)",
    ),
}
"""For each bus, the modules of which pyvisa-py needs one, and how to get it."""

_wire = logging.getLogger("tris_hw.wire")


@dataclass(frozen=True)
class LinkSettings:
    """How an instrument is talked to. None leaves the choice to the driver.

    Attributes:
        timeout_s: the longest wait for a reply, beyond the time that a sweep takes.
        read_termination: what ends a reply. By default, whichever of LF, CR and NUL comes.
        write_termination: what ends a command.
        baud: of a serial port; 9600 by default.
        delay_s: a pause after each command, for an instrument that loses them otherwise.
    """

    timeout_s: float | None = None
    read_termination: str | None = None
    write_termination: str = "\n"
    baud: int | None = None
    delay_s: float = 0.0


class VisaLink:
    """A link to one instrument, which connects when first asked and again after any fault.

    `identify` is a query whose reply never changes, or empty if there is none.
    """

    def __init__(
        self, name: str, resource: str, settings: LinkSettings, timeout_s: float, identify: str
    ) -> None:
        self.disconnections = 0
        self._identity = ""
        self._name, self._resource, self._settings = name, resource, settings
        self._timeout_s = settings.timeout_s or timeout_s
        self._identify = identify
        self._is_socket = resource.upper().endswith("::SOCKET")
        self._is_serial = resource.upper().startswith("ASRL")
        self._session: Any = None
        self._closed = self._in_step = self._knows_line_end = False

    def ask(self, *lines: str, patience_s: float = 0.0) -> str:
        """Send the lines that are not empty, and return the reply to the last, if that is one."""
        *commands, query = lines
        if not any(lines):
            return ""
        timeout_s, awaited = self._timeout_s + patience_s, query
        try:
            self._connect().timeout = 1000 * timeout_s
            if query and not self._in_step:
                self._write(*commands)  # an order to stop must not wait for any reply
                commands, awaited = [], self._identify or query
                self._get_in_step()
                awaited = query
            self._write(*commands, query)
            return self._reply(query) if query else ""
        except BaseException as error:
            self._fail(error, awaited, timeout_s)

    def read(self, query: str) -> str:
        """Return the reply to a query that has been sent already, behind another."""
        try:
            return self._reply(query)
        except BaseException as error:
            self._fail(error, query, self._timeout_s)

    def disconnect(self) -> None:
        session, self._session = self._session, None
        self.disconnections += 1
        self._in_step = False
        if session is not None:
            with contextlib.suppress(Exception):  # it is gone either way
                session.close()

    def close(self) -> None:
        self._closed = True
        self.disconnect()

    def _fail(self, error: BaseException, awaited: str, timeout_s: float) -> NoReturn:
        import pyvisa

        self.disconnect()
        if isinstance(error, pyvisa.Error | OSError):
            raise self._explain(error, awaited, timeout_s) from error
        raise error

    def _get_in_step(self) -> None:
        """Pass over a reply that is still to come, to this program or to an earlier one."""
        import pyvisa

        if self._identify and (self._is_socket or self._is_serial):
            # A serial line keeps such a reply, even behind a network adapter. It is past once
            # two questions have had the same answer.
            replies = []
            for _ in range(2):
                self._write(self._identify)
                replies.append(self._reply(self._identify))
            while replies[-1] != replies[-2]:
                if len(replies) > _MOST_STRAY_LINES:
                    raise self._babbles(replies[-1])
                replies.append(self._reply(self._identify))
            self._identity = replies[-1]
        elif self.disconnections and self._is_serial:
            with contextlib.suppress(pyvisa.VisaIOError):
                self._read_line()
        self._in_step = True

    def _write(self, *lines: str) -> None:
        messages, settings = [line for line in lines if line], self._settings
        if not messages:
            return
        _wire.debug("%s <- %s", self._resource, " | ".join(messages))
        if self._is_socket and not settings.delay_s:
            # In one packet: a second small write would wait 40 ms for an ACK.
            messages = [settings.write_termination.join(messages)]
        for message in messages:
            self._session.write(message)
            if settings.delay_s:
                time.sleep(settings.delay_s)

    def _reply(self, query: str) -> str:
        # Some controllers acknowledge each order, and getting in step can leave an answer over.
        stray = {"OK", self._identity if query != self._identify else "OK"} - {""}
        for _ in range(_MOST_STRAY_LINES):
            line = self._read_line()
            if line not in stray:
                return line
        raise self._babbles(line)

    def _read_line(self) -> str:
        line = str(self._session.read() if self._knows_line_end else self._learn_line_end())
        line = line.strip(_BLANKS)
        _wire.debug("%s -> %s", self._resource, line)
        return line

    def _learn_line_end(self) -> str:
        """Read one reply a byte at a time, to see how this instrument ends them."""
        line = ""
        for _ in range(_LONGEST_LINE):
            character = self._session.read_bytes(1).decode("latin-1")
            if character in _LINE_ENDS and line.strip(_BLANKS):
                self._session.read_termination, self._knows_line_end = character, True
                return line
            line += character
        raise self._babbles(line[:40])

    def _connect(self) -> Any:
        import pyvisa

        if self._closed:
            raise DeviceError(f"{self._name} has been closed. Open it again.")
        if self._session is None:
            settings, is_stream = self._settings, self._is_socket or self._is_serial
            self._session = self._open(
                open_timeout=round(1000 * self._timeout_s),
                read_termination=settings.read_termination or "\n",
                write_termination=settings.write_termination,
                encoding="latin-1",
                **({"baud_rate": settings.baud} if settings.baud else {}),
            )
            self._knows_line_end = bool(settings.read_termination) or not is_stream
            if self.disconnections and not is_stream:
                # A bus keeps a late reply for the next session.
                with contextlib.suppress(pyvisa.Error, NotImplementedError):
                    self._session.clear()
        return self._session

    def _open(self, **attributes: Any) -> Any:
        import pyvisa

        try:
            address: Any = pyvisa.rname.parse_resource_name(self._resource)
        except ValueError as error:
            raise InputError(
                f"{self._resource!r} is not a VISA resource name. Write it like "
                "TCPIP::192.0.2.7::5025::SOCKET, GPIB0::7::INSTR or ASRL3::INSTR."
            ) from error
        try:
            manager = pyvisa.ResourceManager()
            if manager.visalib.library_path == "py":
                self._require_package(address.interface_type)
            return manager.open_resource(self._resource, **attributes)
        except DeviceError:
            raise
        except Exception as error:  # pyvisa-py raises plain Exception and ValueError too
            cause = " ".join(str(error).split())
            if any(word in cause.lower() for word in ("busy", "locked", "access is denied")):
                raise DeviceTaken(
                    f"{self._name} is in use by another program ({cause}). Close that program."
                ) from error
            if self._is_socket and self._refuses(address.host_address, address.port):
                raise self._refused() from error
            raise DeviceError(
                f"{self._name} cannot be opened ({cause}). Check its address and cable; "
                "`pyvisa-info` lists the interfaces that are installed."
            ) from error

    def _refuses(self, host: str, port: str) -> bool:
        """Connect once more, to tell a refusal from silence.

        On Windows pyvisa-py reports both as a timeout, and a vendor's VISA both as "not found".
        """
        try:
            socket.create_connection((host, int(port)), _REFUSAL_S).close()
        except (OSError, ValueError, OverflowError) as error:
            return isinstance(error, ConnectionRefusedError)
        return False

    def _refused(self) -> DeviceTaken:
        return DeviceTaken(
            f"{self._name} refused the connection. Check that it is on, that remote control "
            "is enabled, that no other program is connected, and the port number."
        )

    def _require_package(self, bus: str) -> None:
        if bus in _PACKAGES and not any(map(find_spec, _PACKAGES[bus][0])):
            raise DeviceError(
                f"{self._name} needs {bus} support, which is not installed. Get it with "
                f"{_PACKAGES[bus][1]}; or install a vendor's VISA library."
            )

    def _babbles(self, sample: str) -> DeviceError:
        return DeviceError(
            f"{self._name} keeps sending what was not asked for, such as {sample!r}. Check its "
            "address, its vendor, and its `baud` and `read_termination`."
        )

    def _explain(self, error: Exception, query: str, timeout_s: float) -> DeviceError:
        if isinstance(error, ConnectionRefusedError):
            return self._refused()
        if getattr(error, "abbreviation", None) == "VI_ERROR_TMO":
            line = ", its `baud`" if self._is_serial else ""
            return DeviceError(
                f"{self._name} did not answer `{query}` within {timeout_s:.3g} s. Check its "
                f"cable{line}, and that its vendor is set right: an unknown query gets no reply. "
                "If it is only slow, raise its `timeout`."
            )
        return DeviceError(
            f"the link to {self._name} was lost ({error}). Check its cable and its power."
        )
