"""A calibration, as it is stored in its run folder."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.scene import Place
from tris_hw.runs.details import map_differences
from tris_hw.runs.folder import RunFolder


@dataclass(frozen=True, eq=False)
class Calibration:
    """What was measured of N units from P places."""

    run_dir: Path
    simulated: bool
    summary: dict[str, Any]
    """The content of result.json."""
    places: list[Place]
    transfers: Complex
    """(P, N) conj(h_n) g_n, each row up to one phase; 0 for a stuck unit."""
    radii: Real
    """(P,) bound on the norm of each row's error."""
    unit_errors: Complex
    """(N,) each unit over its model; 0 for a stuck one."""
    stuck_units: Ints
    cautions: list[str] = field(default_factory=list)
    """How the config that it was loaded for differs from the one that it was made with."""


def load_calibration(folder: Path, config: Config) -> Calibration:
    """Refuses one that did not finish, or that is of another map or carrier."""
    run = RunFolder(folder)
    manifest, again = run.manifest, "Run 'tris-hw calibrate' with this config."
    if manifest["command"] != "calibrate":
        raise InputError(
            f"{folder}: is a run of '{manifest['command']}', not a calibration. {again}"
        )
    if manifest["status"] != "done":
        raise InputError(f"{folder}: this calibration did not finish. {again}")
    carrier_hz = manifest["config"]["carrier_hz"]
    if abs(carrier_hz - config.lab.carrier_hz) > 1:
        raise InputError(
            f"{folder}: is a calibration for a carrier of {carrier_hz / 1e9:.9g} GHz, "
            f"not {config.lab.carrier_hz / 1e9:.9g} GHz. {again}"
        )
    if differences := map_differences(config, manifest["map"]):
        raise InputError(
            f"{folder}: is a calibration for another map: {manifest['map']['name']} differs from "
            f"{config.board.name} in its {' and '.join(differences)}. {again}"
        )
    return replace(read_calibration(run), cautions=_cautions(config, manifest["config"]))


def _cautions(config: Config, then: dict[str, Any]) -> list[str]:
    lab = config.lab
    settings = {
        "feed.distance": (lab.feed.distance_m, then["feed"]["distance_m"]),
        "feed.azimuth": (lab.feed.azimuth_rad, then["feed"]["azimuth_rad"]),
        "feed.gain": (lab.feed.gain, then["feed"]["gain"]),
        "scene.antenna_gain": (lab.scene.antenna_gain, then["scene"]["antenna_gain"]),
    }
    return [
        f"{key} has changed since the calibration, which does not follow it. Calibrate again."
        for key, pair in settings.items()
        if not math.isclose(*pair)
    ]


def read_calibration(run: RunFolder) -> Calibration:
    arrays, summary = run.arrays("calibration"), run.result()
    if arrays is None or summary is None:
        raise InputError(
            f"{run.path}: lacks calibration.npz or result.json. Restore it from a copy."
        )
    return Calibration(
        run_dir=run.path,
        simulated=summary["simulated"],
        summary=summary,
        places=[Place(*map(float, row)) for row in arrays["places"]],
        transfers=arrays["transfers"],
        radii=arrays["radii"],
        unit_errors=arrays["unit_errors"],
        stuck_units=arrays["stuck_units"],
    )
