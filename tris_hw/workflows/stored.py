"""Calibrations and plans from earlier runs, checked against the present config."""

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.decibels import to_dbm
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.setup import Setup
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import plan_of_beams
from tris_hw.planning.tables import fits_modulation
from tris_hw.results.calibration import Calibration
from tris_hw.runs.files import read_npz
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import changed_optics, mismatch, recorded_optics
from tris_hw.runs.plans import StoredPlan, stored_plan
from tris_hw.workflows.opening import open_run


def load_calibration(folder: Path, setup: Setup) -> MeasuredChannels:
    """Refuses one that did not finish, or that is of another map or carrier."""
    manifest, again = RunFolder(folder).manifest, "Run 'tris-hw calibrate' with this config."
    if manifest["command"] != Calibration.command:
        raise InputError(
            f"{folder}: is a run of '{manifest['command']}', not a calibration. {again}"
        )
    if manifest["status"] != "done":
        raise InputError(f"{folder}: this calibration did not finish. {again}")
    if other := mismatch(setup, manifest["config"]["carrier_hz"], manifest["map"]):
        raise InputError(f"{folder}: is a calibration for {other}. {again}")
    found = open_run(folder)
    if not isinstance(found, Calibration) or "calibration" not in found.run.arrays:
        raise InputError(f"{folder}: lacks calibration.npz or result.json. Restore it from a copy.")
    cautions = tuple(
        f"{key} has changed since the calibration, which does not follow it. Calibrate again."
        for key in changed_optics(setup, recorded_optics(manifest))
    )
    return replace(found.measured_channels(), cautions=cautions)


def holds_plan(path: Path) -> bool:
    """Whether this is a saved plan, or the folder of a run that has one."""
    if path.is_dir():
        return (path / "plan.npz").is_file()
    try:
        with zipfile.ZipFile(path) as archive:
            return {"indices.npy", "weights.npy"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def load_plan(path: Path, setup: Setup) -> Plan:
    """From a saved plan or a run folder."""
    file = path / "plan.npz" if path.is_dir() else path
    if not holds_plan(path):
        cause = "holds no plan" if path.exists() else "no such file"
        raise InputError(
            f"{path}: {cause}. Name a saved plan, or the folder of a run that has one."
        )
    in_run = file.name == "plan.npz" and file.with_name("manifest.json").is_file()
    manifest = RunFolder(file.parent).manifest if in_run else {}
    try:
        stored = stored_plan(read_npz(file), manifest)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{file}: is damaged ({error}). Restore it from a copy.") from None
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
    """The stored table, predicted for this set-up; compiled anew only if it cannot be played."""
    if other := mismatch(setup, stored.carrier_hz, stored.map):
        raise InputError(f"{name}: is a plan for {other}. Design anew for this config.")
    users = sum(stream.startswith("user") for stream in stored.streams)
    if users != len(setup.scene.users):
        raise InputError(
            f"{name}: is a plan for {users} users, but the config has {len(setup.scene.users)}. "
            "Match scene.users to it, or design anew."
        )
    if stored.feed_power_w > setup.horn.max_power_w * (1 + 1e-9):
        raise InputError(
            f"{name}: needs a feed of {to_dbm(stored.feed_power_w):z.2f} dBm, but "
            f"feed.max_power is {to_dbm(setup.horn.max_power_w):z.2f} dBm. "
            "Allow more power, or design anew."
        )
    places = setup.scene.places
    changed = changed_optics(setup, stored.optics) + [
        f"the place of {place}"
        for place, then in stored.places.items()
        if place in places and not then.is_at(places[place])
    ]
    cautions = [f"{what} has changed since the plan was made for it." for what in changed]
    channels = Channels(setup, stored.measured, stored.corrections)
    if fits_modulation(setup, stored.frame, len(stored.streams)):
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
    return replace(plan, origin=stored.origin, cautions=tuple(cautions))
