"""What a run records of its config and map, and how a later config differs from that."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tris_hw.config.lab import Config
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.setup import Setup


def config_record(config: Config, measured: MeasuredChannels | None = None) -> dict[str, Any]:
    """The keys of a manifest that say what the run was made from."""
    used = {}
    if measured:
        used["calibration"] = {"run_dir": measured.source, "simulated": measured.simulated}
    return used | {
        "simulated": not config.on_hardware,  # until the devices have said what they are
        "seed": config.settings.bench.seed,
        "config_path": config.document.path and config.document.path.resolve(),
        "config_text": config.document.text,
        "config": config.settings.model_dump(),
        "map": map_record(config.setup),
        "optics": optics_record(config.setup),
        "devices": {},
    }


def map_record(setup: Setup) -> dict[str, Any]:
    """The map in full, with its states at the carrier."""
    board = setup.board
    values = board.transmissions(setup.carrier_hz)
    return {
        **{name: value for name, value in vars(board).items() if name != "states"},
        "state_names": [state.name for state in board.states],
        "state_codes": [state.code for state in board.states],
        "transmissions": np.column_stack([values.real, values.imag]),
    }


def map_differences(setup: Setup, recorded: Mapping[str, Any]) -> list[str]:
    """What differs from a recorded map, of the things that change the field."""
    physical = {
        "grid": ("cells", "pitch_x_m", "pitch_y_m", "reflective"),
        "states": ("state_codes", "transmissions"),
        "wiring": ("pin_lane", "pin_bit", "active_low"),
    }
    present = map_record(setup)

    def same(key: str) -> bool:
        ours, theirs = (np.asarray(record[key], dtype=float) for record in (present, recorded))
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-9, atol=1e-12)

    return [part for part, keys in physical.items() if not all(map(same, keys))]


def mismatch(setup: Setup, carrier_hz: float, recorded_map: Mapping[str, Any]) -> str | None:
    """Why what was made for that carrier and map cannot serve this set-up, if it cannot."""
    if abs(carrier_hz - setup.carrier_hz) > 1:
        return f"a carrier of {carrier_hz / 1e9:.9g} GHz, not {setup.carrier_hz / 1e9:.9g} GHz"
    if differences := map_differences(setup, recorded_map):
        return (
            f"another map: {recorded_map['name']} differs from {setup.board.name} "
            f"in its {' and '.join(differences)}"
        )
    return None


def optics_record(setup: Setup) -> dict[str, float]:
    """By config key, the settings that light the surface and that listen to it."""
    horn = setup.horn
    cuts = [horn.pattern.e_plane, horn.pattern.h_plane] if horn.pattern else [np.zeros(1)] * 2
    return {
        # Any figure that another pattern would change.
        "feed.pattern": float(np.sum(cuts[0] + 2 * cuts[1]) / horn.gain),
        "feed.distance": horn.place.distance_m,
        "feed.azimuth": horn.place.azimuth_rad,
        "feed.elevation": horn.place.elevation_rad,
        "feed.gain": horn.gain,
        "scene.antenna_gain": setup.scene.antenna_gain,
    }


def recorded_optics(manifest: Mapping[str, Any]) -> dict[str, float]:
    """A run's `optics_record`. Release 0.1 had it only within the config."""
    settings, feed = manifest["config"], manifest["config"]["feed"]
    return manifest.get("optics") or {
        "feed.pattern": 0.0,
        "feed.distance": feed["distance_m"],
        "feed.azimuth": feed["azimuth_rad"],
        "feed.elevation": 0.0,
        "feed.gain": feed["gain"],
        "scene.antenna_gain": settings["scene"]["antenna_gain"],
    }


def changed_optics(setup: Setup, then: Mapping[str, float]) -> list[str]:
    """The keys whose values differ from those of an earlier `optics_record`."""
    now = optics_record(setup)
    return [key for key, value in then.items() if not np.isclose(now[key], value, 1e-9, 0)]
