"""The firmware map: all that is particular to one surface board."""

from dataclasses import dataclass

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Bools, Complex, Ints, Real

MAX_STATES = 256


@dataclass(frozen=True)
class Gap:
    """An open frequency interval in which a state's measured data cannot be trusted."""

    low_hz: float
    high_hz: float
    cause: str


@dataclass(frozen=True, eq=False)
class State:
    """One state of a unit. Bit p of `code` is the logical value of the unit's pin p."""

    name: str
    code: int
    values: Complex
    """(F,) transmission at each of `frequencies_hz`, or (1,) if it does not depend on them."""
    frequencies_hz: Real | None = None
    gaps: tuple[Gap, ...] = ()

    def transmission(self, carrier_hz: float) -> complex:
        if self.frequencies_hz is None:
            return complex(self.values[0])
        for gap in self.gaps:
            if gap.low_hz * (1 + 1e-9) < carrier_hz < gap.high_hz * (1 - 1e-9):
                raise InputError(
                    f"{carrier_hz / 1e9:g} GHz needs a bad point of the map's state {self.name!r}: "
                    f"{gap.cause} Measure it again, or remove that row."
                )
        low, high = self.frequencies_hz[0], self.frequencies_hz[-1]
        if not low * (1 - 1e-9) <= carrier_hz <= high * (1 + 1e-9):
            raise InputError(
                f"{carrier_hz / 1e9:g} GHz is outside the data of the map's state {self.name!r} "
                f"({low / 1e9:g} to {high / 1e9:g} GHz). Change the carrier or extend the map."
            )
        # Size and phase apart: a straight line between phasors would cut through the circle.
        size = np.interp(carrier_hz, self.frequencies_hz, np.abs(self.values))
        phase = np.interp(carrier_hz, self.frequencies_hz, np.unwrap(np.angle(self.values)))
        return complex(size * np.exp(1j * phase))


@dataclass(frozen=True, eq=False)
class FirmwareMap:
    """A board with N units, each driven by P pins.

    Seen from the users' side, column 0 is on the left and row 0 at the bottom. Units are numbered
    up each column in turn, passing over absent cells. A lane is one chain of shift registers; its
    bit 0 is the output nearest to the controller, and so is shifted last.
    """

    name: str
    description: str
    controller: str
    """Name of the driver, in the entry-point group `tris_hw.controllers`."""
    reflective: bool
    columns: int
    rows: int
    pitch_x_m: float
    pitch_y_m: float
    cells: Ints
    """(N, 2) column and row of each unit."""
    states: tuple[State, ...]
    safe_state: int
    lanes: int
    bits_per_lane: int
    pin_lane: Ints
    """(N, P) lane that drives each pin."""
    pin_bit: Ints
    """(N, P) position of each pin's bit within its lane."""
    active_low: Bools
    """(P,) whether a logical 1 on the pin is a low level."""
    max_slot_rate_hz: float
    min_dwell_s: float
    memory_slots: int
    """Slots that one bank of the controller holds."""
    register: str | None = None
    """Part number of the shift registers, if the map gives it."""
    max_shift_clock_hz: float | None = None
    controller_board: str | None = None
    """The target of `firmware build` whose firmware runs the surface, if the map gives it."""
    warnings: tuple[str, ...] = ()
    """Warnings that arose while the states' data files were read."""

    @property
    def units(self) -> int:
        return len(self.cells)

    @property
    def pins_per_unit(self) -> int:
        return len(self.active_low)

    def central(self, columns: int, rows: int) -> Bools:
        """Tell for each of the N units whether it lies in the central part of that size."""
        part = np.array([columns, rows])
        from_corner = self.cells - (np.array([self.columns, self.rows]) - part) // 2
        inside: Bools = np.all((from_corner >= 0) & (from_corner < part), axis=1)
        return inside

    def transmissions(self, carrier_hz: float) -> Complex:
        """Give each state's complex transmission at the carrier, as (S,)."""
        return np.array([state.transmission(carrier_hz) for state in self.states])

    def pack(self, indices: Ints) -> Bools:
        """Turn state indices (slots, N) into pin levels (slots, lanes, bits), unused ones low."""
        codes = np.array([state.code for state in self.states])
        logical = (codes[:, None] >> np.arange(self.pins_per_unit) & 1).astype(bool)
        levels = np.zeros((len(indices), self.lanes, self.bits_per_lane), dtype=bool)
        levels[:, self.pin_lane, self.pin_bit] = (logical ^ self.active_low)[indices]
        return levels

    def safe_levels(self) -> Bools:
        """Give the (lanes, bits) pin levels that put every unit in the safe state."""
        levels: Bools = self.pack(np.full((1, self.units), self.safe_state))[0]
        return levels
