"""What a manifest records of the config and the map."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tris_hw.config.lab import Config

if TYPE_CHECKING:
    from tris_hw.runs.calibration import Calibration


def run_details(config: Config, calibration: "Calibration | None" = None) -> dict[str, Any]:
    used = {}
    if calibration:
        folder = calibration.run_dir.resolve()
        used["calibration"] = {"run_dir": folder, "simulated": calibration.simulated}
    return used | {
        "simulated": not config.on_hardware,  # until the devices have said what they are
        "seed": config.lab.bench.seed,
        "config_path": config.document.path.resolve(),
        "config_text": config.document.text,
        "config": config.lab.model_dump(),
        "map": map_record(config),
        "devices": {},
    }


def map_record(config: Config) -> dict[str, Any]:
    """The map in full, with its states at the carrier."""
    board = config.board
    values = board.transmissions(config.lab.carrier_hz)
    return {
        **{name: value for name, value in vars(board).items() if name != "states"},
        "state_names": [state.name for state in board.states],
        "state_codes": [state.code for state in board.states],
        "transmissions": np.column_stack([values.real, values.imag]),
    }


def map_differences(config: Config, recorded: dict[str, Any]) -> list[str]:
    """What differs from a recorded map, of the things that change the field."""
    physical = {
        "grid": ("cells", "pitch_x_m", "pitch_y_m", "reflective"),
        "states": ("state_codes", "transmissions"),
        "wiring": ("pin_lane", "pin_bit", "active_low"),
    }
    present = map_record(config)

    def same(key: str) -> bool:
        ours, theirs = (np.asarray(record[key], dtype=float) for record in (present, recorded))
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-9, atol=1e-12)

    return [part for part, keys in physical.items() if not all(map(same, keys))]
