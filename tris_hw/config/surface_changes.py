"""Applies the `surface` keys that change a firmware map: its grid, pitch, bits and loss."""

import math
from dataclasses import replace

import numpy as np

from tris_hw.config.lab_schema import Surface
from tris_hw.errors import InputError
from tris_hw.formats.limits import MAX_UNITS
from tris_hw.model.board import FirmwareMap, State
from tris_hw.model.decibels import to_db

_MOST_LANES = 64


def changed_map(board: FirmwareMap, surface: Surface, carrier_hz: float) -> FirmwareMap:
    """Give the map as the keys change it. Its name then lists the changes."""
    changes = []
    if surface.bits:
        board = replace(board, states=_ideal_states(board, surface.bits, carrier_hz), safe_state=0)
    if surface.grid or surface.bits:
        board = _rewired(board, surface.grid, surface.bits or board.pins_per_unit)
        changes += [f"{board.columns}x{board.rows}"] if surface.grid else []
        changes += [f"{surface.bits} bit"] if surface.bits else []
    if surface.pitch_m:
        board = replace(board, pitch_x_m=surface.pitch_m, pitch_y_m=surface.pitch_m)
        changes.append(f"pitch {1e3 * surface.pitch_m:g} mm")
    if surface.loss:
        factor = 1 / math.sqrt(surface.loss) / np.abs(board.transmissions(carrier_hz)).max()
        states = tuple(replace(state, values=factor * state.values) for state in board.states)
        board = replace(board, states=states)
        changes.append(f"loss {to_db(surface.loss):.4g} dB")
    return replace(board, name=f"{board.name} as {', '.join(changes)}") if changes else board


def _ideal_states(board: FirmwareMap, bits: int, carrier_hz: float) -> tuple[State, ...]:
    """Make evenly spaced phases, with the mean power transmission of the map's own states."""
    size = math.sqrt(np.mean(np.abs(board.transmissions(carrier_hz)) ** 2))
    turns = np.arange(2**bits) / 2**bits
    return tuple(
        State(f"deg{360 * turn:g}", code, np.array([size * np.exp(2j * np.pi * turn)]))
        for code, turn in enumerate(turns)
    )


def _rewired(board: FirmwareMap, grid: tuple[int, int] | None, pins: int) -> FirmwareMap:
    """Make up a raster wiring, for a full grid of that size or else for the map's own cells."""
    columns, rows = grid or (board.columns, board.rows)
    if columns * rows > MAX_UNITS:
        raise InputError(
            f"{columns} x {rows} cells are over the limit of {MAX_UNITS:,}. Give a smaller grid."
        )
    cells = np.argwhere(np.ones((columns, rows))) if grid else board.cells
    lanes = min(columns, _MOST_LANES) if grid else board.lanes
    per_lane = math.ceil(len(cells) / lanes)
    lane, slot = np.divmod(np.arange(len(cells))[:, None], per_lane)
    return replace(
        board,
        columns=columns,
        rows=rows,
        cells=cells,
        lanes=lanes,
        bits_per_lane=per_lane * pins,
        pin_lane=np.repeat(lane, pins, axis=1),
        pin_bit=slot * pins + np.arange(pins),
        active_low=np.zeros(pins, dtype=bool),
    )
