"""Loads calibrations and plans of earlier runs, and checks them against the present config."""

import math
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.decibels import to_dbm
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.setup import DesignChoice, Setup
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import plan_of_beams
from tris_hw.planning.symbol_level_plans import require_symbol_level
from tris_hw.planning.tables import fits_modulation, reach
from tris_hw.results.calibration import Calibration
from tris_hw.runs.files import reading
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.layouts import validate_manifest
from tris_hw.runs.manifest import check_fit, made_for, remedy
from tris_hw.runs.plans import StoredPlan, stored_plan
from tris_hw.workflows.opening import open_run


def open_stored(folder: Path, command: str, kind: str, *, finished: bool = True) -> RunFolder:
    """Open a run of `command`, which messages call a `kind`, and validate its manifest."""
    run = RunFolder(folder)
    validate_manifest(run)
    if (found := run.manifest["command"]) != command:
        step = remedy(kind) if finished else "Resume it with that command."
        raise InputError(f"{folder}: is a run of '{found}', not a {kind}. {step}")
    if finished and run.manifest["status"] != "done":
        raise InputError(f"{folder}: this {kind} did not finish. {remedy(kind)}")
    return run


def load_calibration(folder: Path, setup: Setup) -> MeasuredChannels:
    """Read a finished calibration of this set-up's map and carrier."""
    run = open_stored(folder, Calibration.command, "calibration")
    cautions = check_fit(folder, "calibration", made_for(run.manifest), setup)
    calibration: Calibration = open_run(folder)
    return replace(calibration.measured_channels(), cautions=tuple(cautions))


def holds_plan(path: Path) -> bool:
    """Tell whether this is a saved plan, or the folder of a run that has one."""
    if path.is_dir():
        return (path / "plan.npz").is_file()
    try:
        with zipfile.ZipFile(path) as archive:
            return {"indices.npy", "weights.npy"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def manifest_beside(file: Path) -> dict[str, Any]:
    """Give the validated manifest of the run folder that holds `file`, or {} outside one."""
    if not file.with_name("manifest.json").is_file():
        return {}
    validate_manifest(run := RunFolder(file.parent))
    return run.manifest


def load_plan(path: Path, setup: Setup) -> Plan:
    """Read a saved plan, or the plan of a run folder, and check that it fits the set-up."""
    file = path / "plan.npz" if path.is_dir() else path
    if not holds_plan(path):
        cause = "holds no plan" if path.exists() else "no such file"
        raise InputError(
            f"{path}: {cause}. Name a saved plan, or the folder of a run that has one."
        )
    manifest = manifest_beside(file) if file.name == "plan.npz" else {}
    with reading(file) as opened, np.load(opened, allow_pickle=False) as archive:
        arrays = dict(archive)
    stored = stored_plan(file, arrays, manifest)
    lost = []
    if stored.measured is None and (used := manifest.get("calibration")):
        try:  # a plan of version 1 only names its calibration
            stored = replace(stored, measured=load_calibration(Path(used["run_dir"]), setup))
        except InputError:
            lost = [
                f"Its calibration is no longer in {used['run_dir']}: predictions are the model's."
            ]
    plan = fit_plan(stored, setup, str(path))
    return replace(plan, cautions=(*lost, *plan.cautions))


def fit_plan(stored: StoredPlan, setup: Setup, name: str) -> Plan:
    """Predict a stored table for this set-up. It is compiled anew only if it cannot be played."""
    cautions = check_fit(name, "plan", stored.made_for, setup)
    users = sum(stream.startswith("user") for stream in stored.streams)
    if users != len(setup.scene.users):
        raise InputError(
            f"{name}: is a plan for {users} users, but the config has {len(setup.scene.users)}. "
            "Match scene.users to it, or make a new plan."
        )
    if stored.feed_power_w > setup.horn.max_power_w * (1 + 1e-9):
        raise InputError(
            f"{name}: needs a feed of {to_dbm(stored.feed_power_w):z.2f} dBm, but "
            f"feed.max_power is {to_dbm(setup.horn.max_power_w):z.2f} dBm. "
            "Allow more power, or make a new plan."
        )
    if stored.design != setup.design:
        if setup.design != DesignChoice():
            cautions.append(
                "The plan keeps the design settings that it was made with, not the config's."
            )
        setup = replace(setup, design=stored.design)
    channels = Channels(setup, stored.measured, stored.corrections)
    fits = fits_modulation(setup, stored.frame, len(stored.streams))
    if level := stored.symbol_level:
        if not fits or not math.isclose(level.precoder.reach, reach(channels), rel_tol=1e-6):
            raise InputError(
                f"{name}: is a symbol-level plan for other modulation settings. "
                "Restore those, or make a new plan."
            )
        require_symbol_level(setup, level.constellation)
    if fits:
        feed_power_w = min(stored.feed_power_w, setup.horn.max_power_w)
        rate_hz = setup.modulation.slot_rate_hz if stored.frame.signal_harmonic else 0.0
        plan = Plan(
            channels, replace(stored.frame, slot_rate_hz=rate_hz), stored.weights, feed_power_w
        )
    else:
        beams = np.sqrt(stored.feed_power_w) * channels.illumination[:, None] * stored.weights
        plan = plan_of_beams(channels, beams)
        cautions.append(
            "The plan's table does not fit the modulation, so its beams were compiled anew."
        )
    return replace(plan, origin=stored.origin, cautions=tuple(cautions), symbol_level=level)
