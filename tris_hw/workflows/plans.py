"""Makes the plan that a command plays, from the optimiser or from beams that the user gives."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.config.lab import Config
from tris_hw.errors import Infeasible, InputError
from tris_hw.formats import read_beams
from tris_hw.model.arrays import Complex
from tris_hw.model.progress import Progress
from tris_hw.model.setup import Setup
from tris_hw.optimizer import Design
from tris_hw.optimizer.problem import finite_array
from tris_hw.planning import plan as planning
from tris_hw.planning.channels import Channels
from tris_hw.planning.planner import make_plan, plan_of_beams
from tris_hw.planning.symbol_level_plans import redesigned
from tris_hw.results.calibration import Calibration
from tris_hw.results.plan import Plan
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import check_fit, made_for
from tris_hw.runs.plans import plan_arrays, stored_plan
from tris_hw.workflows.stored import (
    fit_plan,
    holds_plan,
    load_calibration,
    load_plan,
    manifest_beside,
)

Folder = str | PathLike[str]
Beams = Design | planning.Plan | Folder | ArrayLike | Mapping[str, ArrayLike]

_BEAM_FILES = ("design.npz", "design.mat", "w_comm.npy", "w_comm.csv")
_MARGIN_DROPPED = (
    "No design meets the requirements for the worst case of the calibration's error. Refining "
    "begins with no margin, and the measurement decides."
)


def channels_for(config: Config, calibration: Calibration | Folder | None) -> Channels:
    if calibration is None:
        return Channels(config.setup)
    folder = calibration.run_dir if isinstance(calibration, Calibration) else Path(calibration)
    return Channels(config.setup, load_calibration(folder, config.setup))


def plan_for(
    config: Config,
    calibration: Calibration | Folder | None,
    beams: Beams | None,
    progress: Progress,
) -> Plan:
    channels = channels_for(config, calibration)
    with config.locate_planning_errors():
        if beams is None:
            return Plan.of(make_plan(channels, progress))
        if isinstance(beams, planning.Plan):
            return Plan.of(_recalibrated(adopt(beams, config.setup), channels))
        if isinstance(beams, str | PathLike):
            return Plan.of(_from_path(Path(beams), channels))
        return Plan.of(plan_of_beams(channels, _stacked(config.setup, *_given_arrays(beams))))


def plan_to_refine(
    config: Config, calibration: Calibration | Folder | None, progress: Progress
) -> Plan:
    """Design a first plan, with no margin if the worst case puts a requirement out of reach."""
    channels = channels_for(config, calibration)
    with config.locate_planning_errors():
        try:
            return Plan.of(make_plan(channels, progress))
        except Infeasible:
            if not channels.has_margin:
                raise
        plan = make_plan(channels.with_design(margin="none"), progress)
    return Plan.of(replace(plan, cautions=(*plan.cautions, _MARGIN_DROPPED)))


def adopt(plan: planning.Plan, setup: Setup) -> planning.Plan:
    """Check a plan that another `Lab` made, in the same way as a saved one."""
    if not isinstance(plan, planning.Plan):
        raise InputError(
            f"plan: is {plan!r:.40}. Give what lab.plan() or lab.load_plan() returned; "
            "for beams of your own, that is lab.plan(beams=...)."
        )
    if plan.setup is setup:
        return plan
    return fit_plan(stored_plan("plan", plan_arrays(plan)), setup, "plan")


def _recalibrated(plan: planning.Plan, channels: Channels) -> planning.Plan:
    """Compile the plan's beams again if the channels hold another calibration than the plan's."""
    if channels.measured is None or (
        plan.channels.measured and plan.channels.measured.source == channels.measured.source
    ):
        return plan
    channels = replace(channels, setup=plan.setup)
    if plan.symbol_level:
        return redesigned(replace(plan, channels=channels))
    return replace(plan_of_beams(channels, plan.beams), cautions=plan.cautions)


def _from_path(path: Path, channels: Channels) -> planning.Plan:
    setup = channels.setup
    if holds_plan(path):
        return _recalibrated(load_plan(path, setup), channels)
    file = path
    if path.is_dir():
        command = RunFolder(path).manifest["command"]
        file = next((path / name for name in _BEAM_FILES if (path / name).is_file()), path)
        if file is path:
            raise InputError(
                f"{path}: is a run of '{command}' with no design in it. Name a run of 'deploy', "
                "'optimize', 'compile' or 'measure pattern'."
            )
    manifest = manifest_beside(file) if file.name in _BEAM_FILES else {}
    if "map" in manifest and not manifest.get("channel_files"):  # `optimize` used a config
        check_fit(file, "design", made_for(manifest), setup)
    w_comm, w_sense = read_beams(file)
    try:
        return plan_of_beams(channels, _stacked(setup, w_comm, w_sense))
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise


def _given_arrays(beams: Any) -> tuple[Any, Any]:
    """Split what the user gave into `w_comm` and `w_sense`, which may be None."""
    if isinstance(beams, Design):
        return beams.w_comm, beams.w_sense
    if isinstance(beams, Mapping):
        if "w_comm" not in beams:
            raise InputError(
                "beams: has no w_comm. Give it, and w_sense if there are sensing beams."
            )
        return beams["w_comm"], beams.get("w_sense")
    if isinstance(beams, tuple | list) and len(beams) == 2 and np.ndim(beams[0]) == 2:
        return beams[0], beams[1]
    return beams, None


def _stacked(setup: Setup, w_comm: ArrayLike, w_sense: ArrayLike | None) -> Complex:
    """Join the beams as (N, streams). Without `w_sense`, extra columns are sensing beams."""
    units, users = setup.board.units, len(setup.scene.users)
    comm = _as_columns("w_comm", w_comm)
    sense = comm[:, :0] if w_sense is None else _as_columns("w_sense", w_sense)
    fits = comm.shape[1] >= users if w_sense is None else comm.shape[1] == users
    if len(comm) != units or not fits or (comm.size and not comm.any()):
        found = f"is {comm.shape[0]} x {comm.shape[1]}" if comm.any() else "is all zero"
        raise InputError(
            f"w_comm {found}. Give one row for each of the map's {units} units, "
            f"and one column for each of the config's {users} users."
        )
    if sense.size and len(sense) != units:
        raise InputError(f"w_sense has {len(sense)} rows. Give one for each of the {units} units.")
    return np.hstack([comm, sense]) if sense.size else comm


def _as_columns(name: str, value: ArrayLike) -> Complex:
    array = finite_array(name, value, complex)
    if array.ndim not in (1, 2):
        raise InputError(f"{name}: has the shape {array.shape}. Give a matrix of (units, beams).")
    return array[:, None] if array.ndim == 1 else array
