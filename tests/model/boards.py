"""Boards made without the map loader."""

from dataclasses import replace

import numpy as np

from tris_hw.model.board import FirmwareMap, State

CARRIER_HZ = 3.5e9
WAVELENGTH_M = 299_792_458 / CARRIER_HZ


def grid(columns, rows, pitch_m=WAVELENGTH_M / 2, **changes):
    cells = np.array([(column, row) for column in range(columns) for row in range(rows)])
    board = FirmwareMap(
        name="test",
        description="",
        controller="tris",
        reflective=False,
        columns=columns,
        rows=rows,
        pitch_x_m=pitch_m,
        pitch_y_m=pitch_m,
        cells=cells,
        states=(State("off", 0, np.array([1 + 0j])), State("on", 1, np.array([-1 + 0j]))),
        safe_state=0,
        lanes=columns,
        bits_per_lane=rows,
        pin_lane=cells[:, :1],
        pin_bit=cells[:, 1:],
        active_low=np.array([False]),
        max_slot_rate_hz=1e6,
        min_dwell_s=0.0,
        memory_slots=1024,
    )
    return replace(board, **changes)
