"""A VISA instrument that is driven by the named commands of a dialect."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from tris_hw.errors import DeviceError
from tris_hw.instruments.dialects import resolve
from tris_hw.instruments.visa_link import LinkSettings, VisaLink

T = TypeVar("T")

TIMEOUT_S = 3.0
NO_VALUE = 9e37
"""SCPI sends 9.91E37 for "no value" and 9.9E37 for infinity."""
# Decimals may come in groups of three, as on a display: 3.500 000 000 00GHz.
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.(?:\d{3} )*\d*|\d+|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z]*)", re.ASCII
)
_NO_ERROR = re.compile(r"\+?0\b|no error", re.IGNORECASE)
_SUFFIXES: dict[str, dict[str, float]] = {
    "": {},
    "Hz": {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "dBm": {"dbm": 1},
    "s": {"s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "V": {"v": 1, "vdc": 1, "mv": 1e-3},
    "A": {"a": 1, "adc": 1, "ma": 1e-3, "ua": 1e-6},
    "deg": {"deg": 1, "dg": 1, "degree": 1, "degrees": 1},
}


class Refused(DeviceError):
    """The instrument put an error in its queue. The link is sound."""


class VisaInstrument:
    """After any fault the connection is dropped, so that a late reply is never taken for the next.

    The next call connects again.
    """

    _PATIENCE = 1
    """The instrument's usual timeout is this multiple of `TIMEOUT_S`."""

    def __init__(
        self,
        kind: str,
        resource: str,
        vendor: str,
        commands: Mapping[str, str] | None,
        link: LinkSettings | None,
    ) -> None:
        self._templates = resolve(kind, vendor, commands)
        self._name = f"the {kind} at {resource}"
        identify, timeout_s = self._line("identify"), self._PATIENCE * TIMEOUT_S
        self._link = VisaLink(self._name, resource, link or LinkSettings(), timeout_s, identify)
        self.identity = f"{kind} at {resource}"
        if identify:  # one that is not opened cannot be made safe
            self.identity = self._insist(lambda: self._link.ask(identify))
        self.simulated = self.identity.startswith("tris-sim,")
        self._templates = resolve(kind, vendor, commands, self.identity)

    def close(self) -> None:
        self._link.close()

    def _line(self, name: str, **values: float) -> str:
        return self._templates[name].format(**values)

    def _set(self, *lines: str, patience_s: float = 0.0) -> None:
        """Send commands, and raise what the instrument, which is silent about it, made of them."""
        query = self._line("error")
        # Without an error queue, any query at least proves that the commands have been read.
        reply = self._link.ask(
            self._line("clear"), *lines, query or self._line("identify"), patience_s=patience_s
        )
        if query and not _NO_ERROR.match(reply):
            sent = "; ".join(line for line in lines if line)
            raise Refused(
                f"{self._name} answered {reply} to `{sent}`. Check that the values are within its "
                "range, and that its vendor is set right; override any command that differs."
            )

    def _knows(self, query: str) -> bool:
        """Find out whether the instrument has this query, without waiting for a timeout."""
        identify, error = self._line("identify"), self._line("error")
        if not (identify and error):
            return True  # there is no telling, so a query that it lacks ends in a timeout
        if self._link.ask(self._line("clear"), query, identify) != self.identity:
            self._link.read(identify)
            return True
        # On a bus, the second query discards the answer to the first: error -410.
        reply = self._link.ask(error)
        return bool(_NO_ERROR.match(reply)) or reply.startswith("-410")

    def _number(self, *lines: str, unit: str = "", patience_s: float = 0.0) -> float:
        """Read the reply to the last line in `unit`, whichever multiple of that it came in."""
        reply = self._link.ask(*lines, patience_s=patience_s)
        found, sizes = _NUMBER.fullmatch(reply), {"": 1.0} | _SUFFIXES[unit]
        if found and found[2].lower() in sizes:
            value = float(found[1].replace(" ", ""))
            if abs(value) < NO_VALUE:
                return value * sizes[found[2].lower()]
        self._link.disconnect()
        raise DeviceError(
            f"{self._name} answered {reply!r} to `{lines[-1]}`, which is no reading"
            f"{f' in {unit}' if unit else ''}. Check that its vendor is set right; override any "
            "command that differs."
        )

    def _insist(self, action: Callable[[], T]) -> T:
        """Try an action that makes the bench safe, and if it fails, again on a new connection."""
        try:
            return action()
        except DeviceError:
            self._link.disconnect()
            return action()
