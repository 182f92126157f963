"""What all SCPI instruments share: headers in long or short form, and a silent error queue."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import cache

from tris_sim.link import Connection
from tris_sim.room import Room

NO_VALUE = 9.91e37
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*(|HZ|KHZ|MHZ|GHZ|DBM)")
_MULTIPLIERS = {"KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}

Handler = Callable[[str], object]
"""Takes the argument. What a query's handler returns is the reply."""


def number(argument: str) -> float:
    found = _QUANTITY.fullmatch(argument)
    if found is None or not math.isfinite(float(found[1])):
        raise ValueError(argument)
    return float(found[1]) * _MULTIPLIERS.get(found[2], 1)


def switch(argument: str) -> bool:
    return {"ON": True, "1": True, "OFF": False, "0": False}[argument]


def identity(model: str, vendor: str) -> str:
    return f"tris-sim,{model} ({vendor} dialect),0,1"


@cache
def _header(notation: str) -> re.Pattern[str]:
    """From a manual's notation, such as `[SOURce:]FREQuency[:CW]?`."""
    pattern = notation.replace("?", r"\?").replace("*", r"\*").replace("[", "(").replace("]", ")?")
    return re.compile(":?" + re.sub("[a-z]+", lambda tail: f"({tail[0].upper()})?", pattern))


class Instrument:
    """A bad command gets no reply, and takes the rest of its line with it.

    Attributes:
        model: what it calls itself.
        terminator: what ends each reply.
    """

    def __init__(self, room: Room, kind: str, vendor: str) -> None:
        self.room = room
        self.model, self.terminator = kind, b"\n"
        self._notations: dict[str, str] = {}
        self._errors: deque[str] = deque(maxlen=20)
        self.handlers: dict[str, Handler] = {
            "*IDN?": lambda _: identity(self.model, vendor),
            "*CLS": lambda _: self._errors.clear(),
            "*OPC?": lambda _: 1,
            "SYSTem:ERRor[:NEXT]?": lambda _: (
                self._errors.popleft() if self._errors else '+0,"No error"'
            ),
        }
        # As an earlier user may have left it.
        self._errors.append('-410,"Query INTERRUPTED"')

    def converse(self, connection: Connection) -> None:
        while True:
            line = connection.command()
            if reply := self.answer(line):
                connection.reply(reply)

    def answer(self, line: str) -> bytes:
        """Obey one line, and give what is sent back, if anything."""
        with self.room.lock:
            replies = self._run(line.upper())
        return ";".join(replies).encode("ascii") + self.terminator if replies else b""

    def clamp(self, value: float, low: float, high: float) -> float:
        """As instruments do: take the nearest limit, and only queue an error."""
        if not low <= value <= high:
            self._errors.append('-222,"Data out of range"')
        return min(max(value, low), high)

    def _notation_of(self, header: str) -> str | None:
        if self._notations.get(header) not in self.handlers:
            self._notations[header] = next(
                (notation for notation in self.handlers if _header(notation).fullmatch(header)), ""
            )
        return self._notations[header] or None

    def _run(self, line: str) -> list[str]:
        replies = []
        for command in line.split(";"):
            header, _, argument = command.strip().partition(" ")
            notation = self._notation_of(header)
            if notation is None:
                self._errors.append('-113,"Undefined header"')
                break
            try:
                result = self.handlers[notation](argument.strip())
            except (ValueError, KeyError):
                self._errors.append('-224,"Illegal parameter value"')
                break
            if header.endswith("?"):
                replies.append(f"{result:+.11E}" if isinstance(result, float) else str(result))
        return replies
