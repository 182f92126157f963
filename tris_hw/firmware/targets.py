"""What each kind of microcontroller board can do for a map, and on which pins."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from tris_hw.errors import InputError
from tris_hw.model.board import FirmwareMap
from tris_hw.model.registers import ShiftLimit, shift_limit
from tris_hw.protocol.messages import DEFAULT_BAUD, pack_image

_GOES_TO = {
    "shift_clock": "SRCLK of every register",
    "latch": "RCLK of every register",
    "output_enable_n": "/OE of every register, with 10 kΩ to their supply",
    "frame_sync": "a scope or an analyser's trigger (optional)",
}


@dataclass(frozen=True)
class Target(ABC):
    """Making one raises `InputError` if the board cannot give what the map asks."""

    board: FirmwareMap

    name: ClassVar[str]
    title: ClassVar[str]
    sketch: ClassVar[str]
    """The file of sources/ that becomes the .ino file."""
    port_sources: ClassVar[tuple[str, ...]]
    chip: ClassVar[str | None]
    """As avr-gcc names it, if the chip is known and so a hex file can be made."""
    supply_v: ClassVar[float]
    clock_hz: ClassVar[int]
    baud: ClassVar[int]
    lap_cycles: ClassVar[int]
    """Longer slots are counted in laps. The shortest slot must fit in one."""
    least_half_bit_cycles: ClassVar[int]
    max_bits_per_lane: ClassVar[int]
    max_bank_bytes: ClassVar[int]
    control_pins: ClassVar[tuple[int, int, int, int]]
    lane_pins: ClassVar[tuple[int, ...]]

    def __post_init__(self) -> None:
        if faults := self._faults():
            raise InputError(
                f"the map {self.board.name} does not fit {self.title}. " + " ".join(faults)
            )

    @property
    def safe_image(self) -> bytes:
        return pack_image(self.board.safe_levels()[None])

    @property
    def bank_bytes(self) -> int:
        return len(self.safe_image) * self.board.memory_slots

    @property
    def min_divider(self) -> int:
        return max(1, int(self.clock_hz / self.board.max_slot_rate_hz))

    @property
    def shift_limit(self) -> ShiftLimit | None:
        return shift_limit(self.board, self.supply_v)

    @property
    def half_bit_cycles(self) -> int:
        """No pulse and no set-up time is shorter."""
        needed = self.clock_hz / self.shift_limit.clock_hz / 2 if self.shift_limit else 0
        return max(self.least_half_bit_cycles, math.ceil(needed - 1e-9))

    @property
    @abstractmethod
    def max_slot_rate_hz(self) -> float | None:
        """What the firmware will offer; None if only the running board can tell."""

    def pinout_table(self) -> str:
        """Markdown."""
        lanes = self.lane_pins[: self.board.lanes]
        rows = [
            *(
                (f"lane{n}", pin, f"SER of lane {n}'s first register")
                for n, pin in enumerate(lanes)
            ),
            *zip(_GOES_TO, self.control_pins, _GOES_TO.values(), strict=True),
        ]
        lines = [f"| {signal} | {pin} | {goes_to} |\n" for signal, pin, goes_to in rows]
        return "| Signal | Arduino pin | Goes to |\n|---|---|---|\n" + "".join(lines)

    def _faults(self) -> list[str]:
        board, faults = self.board, []
        if board.controller != "tris":
            return [f"It is for the controller {board.controller!r}; choose a map for 'tris'."]
        if board.lanes > len(self.lane_pins):
            faults.append(
                f"It has {board.lanes} lanes, and there are pins for {len(self.lane_pins)}: "
                "chain some of them."
            )
        if board.bits_per_lane > self.max_bits_per_lane:
            faults.append(
                f"Its lanes of {board.bits_per_lane:,} bits are longer than "
                f"{self.max_bits_per_lane:,}: use more lanes."
            )
        if self.bank_bytes > self.max_bank_bytes:
            slots = self.max_bank_bytes // len(self.safe_image)
            faults.append(
                f"There is memory for {slots:,} of its slots, not {board.memory_slots:,}: "
                "lower limits.memory_slots."
            )
        if self.min_divider > self.lap_cycles:
            least_hz = math.ceil(self.clock_hz / self.lap_cycles)
            faults.append(f"Raise limits.max_slot_rate to {least_hz} Hz or more.")
        return faults


class Mega(Target):
    name = "arduino-mega"
    title = "an Arduino Mega 2560"
    sketch = "mega.ino"
    port_sources = ("mega.c",)
    chip = "atmega2560"
    supply_v = 5.0
    clock_hz = 16_000_000
    baud = DEFAULT_BAUD
    lap_cycles = 2**15
    least_half_bit_cycles = 2
    max_bits_per_lane = 256
    max_bank_bytes = (8192 - 1024) // 2  # 1 KiB is for two frames, the state and the stack
    control_pins = (53, 52, 51, 50)
    lane_pins = (*range(22, 30), *range(37, 29, -1))

    _TICK_CYCLES = 225
    """The timer's interrupt without its shifting, where a frame begins."""
    _SLOTS_SHARE = 0.72
    """Of the processor. Receiving takes 23 %, and VERIFY needs as much to answer in time."""

    @property
    def max_slot_rate_hz(self) -> float:
        return self.clock_hz / self.min_divider

    @property
    def needed_cycles(self) -> int:
        """The shortest slot that is still kept while a table arrives at the full baud rate."""
        step_cycles = 3 + 2 * self.half_bit_cycles + 3 * (self.board.lanes > 8)
        shift_cycles = self.half_bit_cycles + self.board.bits_per_lane * step_cycles
        return math.ceil((self._TICK_CYCLES + shift_cycles) / self._SLOTS_SHARE)

    def _faults(self) -> list[str]:
        faults = super()._faults()
        if self.board.controller == "tris" and self.min_divider < self.needed_cycles:
            limit = self.shift_limit if self.half_bit_cycles > self.least_half_bit_cycles else None
            cause = f", shifted as {limit.source} allows," if limit else ""
            faults.append(
                f"Lanes of {self.board.bits_per_lane} bits{cause} reach "
                f"{self.clock_hz // self.needed_cycles:,} slots a second, not "
                f"{self.board.max_slot_rate_hz:,.0f}: lower limits.max_slot_rate."
            )
        if faults:
            faults.append("The map tris-8x8-1bit-mega is one to start from.")
        return faults


class PlainArduino(Target):
    name = "arduino"
    title = "the plain Arduino sketch"
    sketch = "arduino.ino"
    port_sources = ()
    chip = None
    supply_v = 3.3
    clock_hz = 1_000_000  # micros()
    baud = 115_200
    lap_cycles = 10_000
    least_half_bit_cycles = 1
    max_bits_per_lane = 1024
    max_bank_bytes = 2**16
    control_pins = (2, 3, 4, 5)
    lane_pins = tuple(range(6, 38))

    @property
    def max_slot_rate_hz(self) -> None:
        return None


TARGETS: dict[str, type[Mega | PlainArduino]] = {kind.name: kind for kind in (Mega, PlainArduino)}
