"""The limits of a controller, which a plan must keep to."""

import math
from dataclasses import dataclass, field

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.table import bits_for

_MOST_INDEX_BITS = 16
_MOST_SYMBOLS_A_SECOND = 250e3
"""The FPGA's buffer then lasts 0.13 s, which still bridges a lost request."""

LEAST_PERIOD_SLOTS = 4
LEAST_PAYLOAD = 16
"""The fewest symbols that give an EVM."""


@dataclass(frozen=True)
class Capabilities:
    """What a controller can play. One that holds a single slot cannot modulate in time."""

    max_slots: int
    max_slot_rate_hz: float
    stream_bit_s: float = field(default=0.0, compare=False)
    """The bits of codebook indices that it takes in a second; 0 if it cannot stream."""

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

    def require_stream(
        self,
        entries: int,
        period_slots: int,
        slot_rate_hz: float,
        repeats: int,
        quarter_turns: bool,
    ) -> None:
        """Raise `InputError`, with the limit, unless such a codebook can be streamed."""
        if not self.stream_bit_s:
            raise InputError(
                "this controller cannot stream data: that needs version 2 of the serial protocol. "
                "To upgrade the reference FPGA or an Arduino, run `tris-hw firmware build` for "
                "your map and flash the result. Other firmware needs the commands STREAM and "
                "DATA of the manual's protocol page, and a plug-in's driver a `stream` method."
            )
        if period_slots < 2 or (quarter_turns and period_slots % 4):
            raise InputError(
                f"a codebook with periods of {period_slots} slots cannot be streamed. Set "
                "modulation.slots to 2 or more, and to a multiple of 4 for quarter turns."
            )
        size = entries * (4 if quarter_turns else 1)
        if entries * period_slots > self.max_slots or bits_for(size) > _MOST_INDEX_BITS:
            most = min(self.max_slots // period_slots, 2**_MOST_INDEX_BITS * entries // size)
            raise InputError(
                f"the codebook has {entries:,} entries of {period_slots} slots, but the controller "
                f"holds {most:,}. Use fewer users, a smaller constellation or fewer "
                "modulation.slots."
            )
        self.require(entries * period_slots, slot_rate_hz)
        rate_hz = slot_rate_hz / (period_slots * max(repeats, 1))
        most_hz = min(self.stream_bit_s / bits_for(size), _MOST_SYMBOLS_A_SECOND)
        if rate_hz > most_hz * (1 + 1e-9):
            raise InputError(
                f"the stream has {rate_hz:,.0f} symbols a second, but the controller's serial line "
                f"carries {most_hz:,.0f} with indices of {bits_for(size)} bits. Divide "
                f"modulation.frequency by {_factor(rate_hz / most_hz)} or more, or raise "
                "modulation.periods_per_symbol."
            )


def _factor(ratio: float) -> str:
    """Format a ratio rounded up, so that following the advice is enough."""
    return f"{np.ceil(100 * ratio - 1e-9) / 100:g}"


STEPPED = Capabilities(max_slots=2**16, max_slot_rate_hz=math.inf)
"""The limits of any controller whose tables the host holds and shows slot by slot."""
