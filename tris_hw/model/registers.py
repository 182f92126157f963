"""How fast a board's shift registers may be clocked."""

from dataclasses import dataclass

from tris_hw.model.board import FirmwareMap

_OUTPUTS = 8


@dataclass(frozen=True)
class _Timing:
    """A data sheet's worst case from -40 to 85 C, with a load of 50 pF."""

    clock_hz: float
    pulse_s: float
    """The least width of a shift-clock or latch pulse, high or low."""
    data_setup_s: float
    latch_setup_s: float
    """The set-up time from the last shift to the latch."""
    carry_delay_s: float
    """The delay from the shift clock to the serial output, which feeds the next register."""


# By the least supply in volts at which they hold. The 74HC595 has no column for 3.3 V.
_DATA_SHEETS = {
    "74HC595": {
        2.0: _Timing(5e6, 100e-9, 125e-9, 94e-9, 200e-9),
        4.5: _Timing(25e6, 20e-9, 25e-9, 19e-9, 40e-9),
    },
    # Not yet compared with a data sheet, as the manual says.
    "74AHC595": {3.0: _Timing(50e6, 5e-9, 3.5e-9, 8.5e-9, 18.5e-9)},
}


@dataclass(frozen=True)
class ShiftLimit:
    """The fastest shift clock, for a 50 % duty cycle with data that changes on the falling edge.

    A controller keeps to it if each pulse and each set-up time lasts half a period or more.
    """

    clock_hz: float
    source: str
    """The part or the map key that sets the limit, in words for a message."""


def register_limit(part: str, supply_v: float, bits_per_lane: int) -> ShiftLimit:
    """Give the fastest shift clock of one chain of these registers, from their data sheet."""
    columns = _DATA_SHEETS[part]
    timing = columns[max(volts for volts in columns if volts <= supply_v)]
    half_s = max(timing.pulse_s, timing.data_setup_s, timing.latch_setup_s)
    period_s = max(1 / timing.clock_hz, 2 * half_s)
    if bits_per_lane > _OUTPUTS:
        period_s = max(period_s, timing.carry_delay_s + timing.data_setup_s)
    return ShiftLimit(1 / period_s, f"a {part} at {supply_v:g} V")


def shift_limit(board: FirmwareMap, supply_v: float) -> ShiftLimit | None:
    """Give the lower of the register's limit and the map's own, or None if the map has neither."""
    limits = []
    if board.register:
        limits.append(register_limit(board.register, supply_v, board.bits_per_lane))
    if board.max_shift_clock_hz:
        limits.append(ShiftLimit(board.max_shift_clock_hz, "limits.max_shift_clock"))
    return min(limits, key=lambda limit: limit.clock_hz, default=None)
