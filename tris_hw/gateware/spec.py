"""The numbers from which a controller is generated."""

import math
from dataclasses import dataclass

from tris_hw.errors import InputError
from tris_hw.model.board import FirmwareMap
from tris_hw.model.registers import ShiftLimit, shift_limit
from tris_hw.protocol.messages import DEFAULT_BAUD, SPEAKS_VERSION_2, VERSION, Hello, safe_checksum

CLOCK_HZ = 36_000_000
"""From 12 MHz by the PLL; 1 Mbaud and 800,000 slots a second both divide it."""
MAX_LANES = 16
MAX_BANK_BYTES = 2**16
"""Two of the iCE40UP5K's four RAM blocks."""
LATCH_CYCLES = 4
"""The least after a slot's last bit: a pause, two cycles of latch, a pause."""
SUPPLY_V = 3.3

_MAX_BITS_PER_LANE = 1024
_MAX_CYCLES_PER_BIT = 8
_SLOWEST_LIMIT_HZ = 100
_WINDOW = 32


@dataclass(frozen=True)
class Spec:
    """Making one raises `InputError` if the controller cannot give what the map asks."""

    board: FirmwareMap
    clock_hz: int = CLOCK_HZ
    baud: int = DEFAULT_BAUD

    def __post_init__(self) -> None:
        faults = self._faults()
        if faults:
            raise InputError(
                f"the map {self.board.name} does not fit the reference controller. "
                + " ".join(faults)
            )

    @property
    def uart_divider(self) -> int:
        return round(self.clock_hz / self.baud)

    @property
    def step_bytes(self) -> int:
        """Bytes of the image for one pulse of the shift clock."""
        return (self.board.lanes + 7) // 8

    @property
    def slot_bytes(self) -> int:
        return self.step_bytes * self.board.bits_per_lane

    @property
    def bank_bytes(self) -> int:
        return self.slot_bytes * self.board.memory_slots

    @property
    def min_divider(self) -> int:
        return int(self.clock_hz / self.board.max_slot_rate_hz)

    @property
    def cycles_per_bit(self) -> int:
        """As slow as the map's fastest slot rate allows, to ease the wiring."""
        room = (self.min_divider - self._latch_cycles) // self.board.bits_per_lane
        return min(room, max(_MAX_CYCLES_PER_BIT, self._least_cycles_per_bit))

    @property
    def shift_limit(self) -> ShiftLimit | None:
        return shift_limit(self.board, SUPPLY_V)

    @property
    def latch_pulse_cycles(self) -> int:
        return max(2, math.ceil(self._least_cycles_per_bit / 2))

    @property
    def _latch_cycles(self) -> int:
        return LATCH_CYCLES + self.latch_pulse_cycles - 2

    @property
    def _least_cycles_per_bit(self) -> int:
        limit = self.shift_limit
        return math.ceil(self.clock_hz / limit.clock_hz - 1e-9) if limit else 1

    @property
    def hello(self) -> Hello:
        return Hello(
            version=VERSION,
            flags=SPEAKS_VERSION_2,
            window=_WINDOW,
            lanes=self.board.lanes,
            bits_per_lane=self.board.bits_per_lane,
            memory_slots=self.board.memory_slots,
            clock_hz=self.clock_hz,
            min_divider=self.min_divider,
            safe_checksum=safe_checksum(self.board.safe_levels()),
            name=b"tris-reference",
        )

    def _faults(self) -> list[str]:
        board, faults = self.board, []
        if board.controller != "tris":
            return [f"It is for the controller {board.controller!r}; choose a map for 'tris'."]
        if board.lanes > MAX_LANES:
            faults.append(
                f"It has {board.lanes} lanes and the limit is {MAX_LANES}: chain some of them."
            )
        if board.bits_per_lane > _MAX_BITS_PER_LANE:
            faults.append(
                f"It has {board.bits_per_lane:,} bits a lane and the limit is "
                f"{_MAX_BITS_PER_LANE:,}: use more lanes."
            )
        if self.bank_bytes > MAX_BANK_BYTES:
            faults.append(
                f"A bank holds {MAX_BANK_BYTES // self.slot_bytes:,} of its slots, not "
                f"{board.memory_slots:,}: lower limits.memory_slots."
            )
        if self.cycles_per_bit < self._least_cycles_per_bit:
            faults.append(self._too_fast())
        if board.max_slot_rate_hz < _SLOWEST_LIMIT_HZ:
            # STOP waits out the shortest slot, and its reply must beat the host's timeout.
            faults.append(f"Raise limits.max_slot_rate to {_SLOWEST_LIMIT_HZ} Hz or more.")
        return faults

    def _too_fast(self) -> str:
        board, least = self.board, self._least_cycles_per_bit
        limit_hz = self.clock_hz // (board.bits_per_lane * least + self._latch_cycles)
        cause, advice = "", "lower limits.max_slot_rate or use more lanes"
        if least > 1 and (limit := self.shift_limit):
            cause = f"The shift clock is held to {limit.clock_hz / 1e6:.3g} MHz by {limit.source}. "
            advice = "lower limits.max_slot_rate, or use more lanes or faster registers"
        return (
            f"{cause}Lanes of {board.bits_per_lane} bits allow {limit_hz:,} slots a second, not "
            f"{board.max_slot_rate_hz:,.0f}: {advice}."
        )
