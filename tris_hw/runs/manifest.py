"""What a run records of its config and map, and the check that a later config still fits it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.model.setup import Setup
from tris_hw.runs.files import plain

_MAP_PARTS = {
    "grid": ("cells", "pitch_x_m", "pitch_y_m", "reflective"),
    "states": ("state_codes", "transmissions"),
    "wiring": ("pin_lane", "pin_bit", "active_low"),
}
# Addresses and paths may differ, as they do after a cable is plugged in again.
_MAY_CHANGE = {"controller", "uri", "resource", "prompt", "map", "timeout_s"}
_REMEDIES = {
    "calibration": "Run 'tris-hw calibrate' with this config.",
    "background": "Run 'tris-hw sense --empty' with this config.",
    "plan": "Make a new plan for this config.",
    "design": "Run 'tris-hw optimize' with this config.",
}


def config_record(config: Config, measured: MeasuredChannels | None = None) -> dict[str, Any]:
    """Give the keys of a manifest that say what the run was made from."""
    used: dict[str, Any] = {}
    if measured:
        used["calibration"] = {"run_dir": measured.source, "simulated": measured.simulated}
        used["calibration"] |= {"measured_at": measured.measured_at} if measured.measured_at else {}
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
    """Describe the firmware map in full, with its states' transmissions at the carrier."""
    board = setup.board
    values = board.transmissions(setup.carrier_hz)
    return {
        **{name: value for name, value in vars(board).items() if name != "states"},
        "state_names": [state.name for state in board.states],
        "state_codes": [state.code for state in board.states],
        "transmissions": np.column_stack([values.real, values.imag]),
    }


def optics_record(setup: Setup) -> dict[str, float]:
    """Give the settings of the horn and of the receiving antenna, by config key."""
    horn = setup.horn
    cuts = [horn.pattern.e_plane, horn.pattern.h_plane] if horn.pattern else [np.zeros(1)] * 2
    return {
        # A checksum: another pattern gives another sum.
        "feed.pattern": float(np.sum(cuts[0] + 2 * cuts[1]) / horn.gain),
        "feed.distance": horn.place.distance_m,
        "feed.azimuth": horn.place.azimuth_rad,
        "feed.elevation": horn.place.elevation_rad,
        "feed.gain": horn.gain,
        "scene.antenna_gain": setup.scene.antenna_gain,
    }


def made_for(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Give the set-up that a run recorded, in the form that `check_fit` takes."""
    settings, feed = manifest["config"], manifest["config"]["feed"]
    optics = manifest.get("optics") or {  # release 0.1 recorded these only within the config
        "feed.pattern": 0.0,
        "feed.distance": feed["distance_m"],
        "feed.azimuth": feed["azimuth_rad"],
        "feed.elevation": 0.0,
        "feed.gain": feed["gain"],
        "scene.antenna_gain": settings["scene"]["antenna_gain"],
    }
    return {"carrier_hz": settings["carrier_hz"], "map": manifest["map"], "optics": optics}


def remedy(kind: str) -> str:
    """Say what to do when a stored thing of that kind cannot be used."""
    resumed = f"Restore the settings from the manifest's config_text, or start a new {kind}."
    return _REMEDIES.get(kind, resumed)


def check_fit(
    name: object,
    kind: str,
    recorded: Mapping[str, Any],
    setup: Setup,
    strict: tuple[Mapping[str, Any], Mapping[str, Any]] | None = None,
) -> list[str]:
    """Refuse what was stored for another carrier or map, and warn of each lesser change.

    Args:
        name: its file or folder, for messages.
        kind: what messages call it, such as "plan" or "calibration".
        recorded: the `carrier_hz`, `map`, `optics` and any `places` that it was made for.
        strict: further settings, as they were and as they are. With these, any change is refused.
    """
    board, other = plain(map_record(setup)), None
    parts = [
        part
        for part, keys in _MAP_PARTS.items()
        if any(_changes(recorded["map"][key], board[key], key) for key in keys)
    ]
    if abs(recorded["carrier_hz"] - setup.carrier_hz) > 1:
        then_ghz, now_ghz = recorded["carrier_hz"] / 1e9, setup.carrier_hz / 1e9
        other = f"a carrier of {then_ghz:.9g} GHz, not {now_ghz:.9g} GHz"
    elif parts:
        names = f"{recorded['map']['name']} differs from {board['name']}"
        other = f"another map: {names} in its {' and '.join(parts)}"
    if other:
        raise InputError(f"{name}: is a {kind} for {other}. {remedy(kind)}")

    places = setup.scene.places
    changed = _changes(recorded["optics"], optics_record(setup)) + [
        f"the place of {place}"
        for place, then in recorded.get("places", {}).items()
        if place in places and not Place(*then).is_at(places[place])
    ]
    if strict:  # which may name a setting again, with its unit
        changed += [key for key in _changes(*plain(strict)) if not key.startswith(tuple(changed))]
    if strict and changed:
        raise InputError(
            f"{name}: since this {kind}, there is a change in {' and '.join(changed)}. "
            + remedy(kind)
        )
    return [f"{what} has changed since the {kind} was made. {remedy(kind)}" for what in changed]


def _changes(then: Any, now: Any, key: str = "") -> list[str]:
    """List the dotted keys whose values differ. A key that only one side has does not count."""
    if isinstance(then, dict) and isinstance(now, dict):
        names = [name for name in then if name in now and name not in _MAY_CHANGE]
        found = (_changes(then[name], now[name], f"{key}.{name}".lstrip(".")) for name in names)
        return [changed for each in found for changed in each]
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        same = then == now or not any(_changes(*pair, key) for pair in zip(then, now, strict=True))
    elif isinstance(then, float) and isinstance(now, float):
        # Relative for powers in watts, absolute for the rounding of a state that lies on an axis.
        same = math.isclose(then, now, rel_tol=1e-9, abs_tol=1e-12 * (key == "transmissions"))
    else:
        same = then == now
    return [] if same else [key]
