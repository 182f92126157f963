"""A VISA instrument that is driven by the named commands of a dialect."""

import contextlib
import logging
import re
from collections.abc import Callable, Mapping
from typing import Any

from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.dialects import resolve

TIMEOUT_S = 3.0
_NO_VALUE = 9e37
"""SCPI sends 9.91E37 for "no value" and 9.9E37 for infinity."""
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*[A-Za-z]*")
_NO_ERROR = re.compile(r"\+?0\b|no error", re.IGNORECASE)

_wire = logging.getLogger("tris_hw.wire")


class VisaInstrument:
    """After any fault the connection is dropped, so that a late reply is never taken for the next.

    The next call connects again.
    """

    def __init__(
        self, kind: str, resource: str, vendor: str, commands: Mapping[str, str] | None
    ) -> None:
        self._templates = resolve(kind, vendor, commands)
        self._resource = resource
        self._name = f"the {kind} at {resource}"
        self._is_socket = resource.upper().endswith("::SOCKET")
        self._session: Any = None
        self._closed = self._out_of_step = False
        identify = self._line("identify")
        self.identity = self._ask(identify) if identify else f"{kind} at {resource}"
        self.simulated = self.identity.startswith("tris-sim,")

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def _line(self, name: str, **values: float) -> str:
        return self._templates[name].format(**values)

    def _set(self, *lines: str) -> None:
        """Send commands, and raise what the instrument, which is silent about it, made of them."""
        query = self._line("error")
        # Without an error queue, any query at least proves that the commands have been read.
        reply = self._ask(self._line("clear"), *lines, query or self._line("identify"))
        if query and not _NO_ERROR.match(reply):
            sent = "; ".join(line for line in lines if line)
            raise DeviceError(
                f"{self._name} answered {reply} to `{sent}`. Check that the values are within its "
                "range, and that its vendor is set right; override any command that differs."
            )

    def _number(self, *lines: str, patience_s: float = 0.0) -> float:
        reply = self._ask(*lines, patience_s=patience_s)
        found = _NUMBER.fullmatch(reply)
        if found is None or abs(float(found[1])) >= _NO_VALUE:
            self._disconnect()
            raise DeviceError(
                f"{self._name} answered {reply!r} to `{lines[-1]}`, which is no reading. Check "
                "that its vendor is set right; override any command that differs."
            )
        return float(found[1])

    def _insist(self, action: Callable[[], None]) -> None:
        """For what makes the bench safe: a second try, on a new connection."""
        try:
            action()
        except DeviceError:
            self._disconnect()
            action()

    def _ask(self, *lines: str, patience_s: float = 0.0) -> str:
        """Send the lines that are not empty, and return the reply to the last, if that is one."""
        import pyvisa

        messages = [line for line in lines if line]
        if not messages:
            return ""
        timeout_s = TIMEOUT_S + patience_s
        try:
            session = self._connect()
            session.timeout = 1000 * timeout_s
            _wire.debug("%s <- %s", self._resource, " | ".join(messages))
            # In one packet on a socket: a second small write would wait 40 ms for an ACK.
            for message in ["\n".join(messages)] if self._is_socket else messages:
                session.write(message)
            reply = str(session.read()).strip("\0 \t\r\n") if lines[-1] else ""
        except BaseException as error:
            self._disconnect()
            if isinstance(error, pyvisa.Error | OSError):
                raise DeviceError(self._explain(error, messages[-1], timeout_s)) from error
            raise
        _wire.debug("%s -> %s", self._resource, reply)
        return reply

    def _connect(self) -> Any:
        import pyvisa

        if self._closed:
            raise DeviceError(f"{self._name} has been closed. Open it again.")
        if self._session is not None:
            return self._session
        try:
            pyvisa.rname.parse_resource_name(self._resource)
        except ValueError as error:
            raise InputError(
                f"{self._resource!r} is not a VISA resource name. Write it like "
                "TCPIP::192.0.2.7::5025::SOCKET, GPIB0::7::INSTR or ASRL3::INSTR."
            ) from error
        try:
            self._session = pyvisa.ResourceManager().open_resource(
                self._resource,
                open_timeout=round(1000 * TIMEOUT_S),
                read_termination="\n",
                write_termination="\n",
                encoding="latin-1",
            )
        except Exception as error:  # pyvisa-py raises plain Exception and ValueError too
            raise DeviceError(
                f"{self._name} cannot be opened ({' '.join(str(error).split())}). Check its "
                "address and cable; `pyvisa-info` lists the interfaces that are installed."
            ) from error
        if self._out_of_step and not self._is_socket:
            # A bus keeps a late reply for the next session. On a dead socket `clear` never ends.
            with contextlib.suppress(pyvisa.Error, NotImplementedError):
                self._session.clear()
        return self._session

    def _disconnect(self) -> None:
        session, self._session, self._out_of_step = self._session, None, True
        if session is not None:
            with contextlib.suppress(Exception):  # it is gone either way
                session.close()

    def _explain(self, error: Exception, query: str, timeout_s: float) -> str:
        if isinstance(error, ConnectionRefusedError):
            return (
                f"{self._name} refused the connection. Check that it is on, that remote control "
                "is enabled, and the port number."
            )
        if getattr(error, "abbreviation", None) == "VI_ERROR_TMO":
            return (
                f"{self._name} did not answer `{query}` within {timeout_s:.3g} s. Check its cable, "
                "and that its vendor is set right: an unknown query gets no reply."
            )
        return f"the link to {self._name} was lost ({error}). Check its cable and its power."
