"""The limits of a controller, which a plan must keep to."""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.errors import InputError

LEAST_PERIOD_SLOTS = 4
LEAST_PAYLOAD = 16
"""The fewest symbols that give an EVM."""


@dataclass(frozen=True)
class Capabilities:
    """What a controller can play. One that holds a single slot cannot modulate in time."""

    max_slots: int
    max_slot_rate_hz: float

    @property
    def modulates(self) -> bool:
        return self.max_slots > 1

    def require(self, slots: int, slot_rate_hz: float, symbols: int = 0, payload: int = 0) -> None:
        """Raise `InputError`, with the limit, unless such a table can be played.

        For the advice, `symbols` is how many periods of modulation.slots the table has, if it is
        made of such, and `payload` is how many of those the user asked to send.
        """
        if slots > 1 and not self.modulates:
            raise InputError(
                "this controller holds one static pattern, so it cannot switch in time (TMA). "
                "Ask it for a single static beam, use a controller with sequence memory, or step "
                "through the table with a network analyser (bench.vna and modulation.stepped)."
            )
        if slots > self.max_slots:
            steps = ["use a controller with more memory"]
            if symbols and (fewer := self.max_slots // symbols) >= LEAST_PERIOD_SLOTS:
                steps.insert(0, f"set modulation.slots to {fewer} or less")
            room = self.max_slots * symbols // slots - (symbols - payload)
            if payload and room >= LEAST_PAYLOAD:
                steps.insert(0, f"send at most {room:,} symbols")
            raise InputError(
                f"the table has {slots:,} slots, but the controller holds {self.max_slots:,}. "
                f"{', or '.join(steps).capitalize()}."
            )
        if slots > 1 and slot_rate_hz > self.max_slot_rate_hz * (1 + 1e-9):
            raise InputError(
                f"the table needs {slot_rate_hz:,.0f} slots a second, but the controller's limit "
                f"is {self.max_slot_rate_hz:,.0f}. That rate is modulation.frequency times "
                f"modulation.slots: divide it by {_factor(slot_rate_hz / self.max_slot_rate_hz)} "
                "or more."
            )


def _factor(ratio: float) -> str:
    """Format a ratio rounded up, so that following the advice is enough."""
    return f"{np.ceil(100 * ratio - 1e-9) / 100:g}"


STEPPED = Capabilities(max_slots=2**16, max_slot_rate_hz=math.inf)
"""The limits of any controller whose tables the host holds and shows slot by slot."""
