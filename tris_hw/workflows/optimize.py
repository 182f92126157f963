"""The optimiser alone, on a config's scene or on a user's own channels. Touches no device."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tris_hw.config.fields import Quantity
from tris_hw.config.lab import Config, name_origin
from tris_hw.config.lab_schema import PowerModel, Requirements
from tris_hw.config.units import FRACTION, POWER, RATE
from tris_hw.errors import Infeasible, InputError
from tris_hw.formats import read_channels
from tris_hw.model.arrays import Complex
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.optimizer import Design, Problem, evaluate, scaled_to_fit
from tris_hw.optimizer.design import amended
from tris_hw.optimizer.sizes import check_supported
from tris_hw.planning.beams import BETWEEN_ROWS, Designer, solve
from tris_hw.planning.channels import Channels
from tris_hw.planning.planner import best_design
from tris_hw.planning.problem import problem_for
from tris_hw.results.optimisation import Achieved, Asked, Level, Optimisation
from tris_hw.results.publishing import publish
from tris_hw.runs.beamformers import certificate_bytes, design_bytes
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import config_record
from tris_hw.workflows.levels import all_hold, row_levels, scene_levels

_SETTINGS = {
    "--unit-power": Quantity(POWER, "-200 dBm", "90 dBm"),
    "--noise": Quantity(POWER, "-200 dBm", "90 dBm"),
    "--min-rate": Quantity(RATE, "0 bit/s/Hz", "100 bit/s/Hz"),
    "--min-target-gain": Quantity(POWER, "0 W", "150 dBm"),
    "--csi-error": Quantity(FRACTION, "0 %", "99 %"),
    "--amplifier-efficiency": Quantity(FRACTION, "0.1 %", "100 %"),
    "--circuit-power": Quantity(POWER, "1 nW", "100000 W"),
}
_CERTIFICATE = "certificate.npz"
_ROOM = BETWEEN_ROWS**1.2  # a little more than a sector may lose between the points optimised
_BETWEEN_POINTS = (
    "A sector misses its limit a little between the directions that were optimised, and there was "
    "no room to make up for that. Ease the requirement by the margin shown."
)
_OPTIONS = {"min_rate": "--min-rate", "min_target_gain_w": "--min-target-gain"}


@dataclass(frozen=True)
class Task:
    """A problem, and where it came from.

    Attributes:
        files: the channel files, by what they hold; empty for a config's scene.
        given: the settings that options gave, in SI units.
        scene: the channels of a config's scene. `problem` then has its sectors' first rows.
    """

    problem: Problem
    config: Config | None
    files: Mapping[str, Path] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)
    scene: Channels | None = None
    warnings: tuple[str, ...] = ()


class _Solution(NamedTuple):
    problem: Problem  # with all of its sectors' rows
    design: Design
    levels: list[Level]
    scaled_to_fit: Achieved | None


def scene_task(config: Config, mean_power: bool) -> Task:
    if not config.capabilities.modulates:
        raise InputError(
            f"{config.document.where(('surface', 'map'))}: {config.board.name} holds one static "
            "pattern, so it cannot make beamformers. Use 'tris-hw compile' for its best pattern."
        )
    with config.locate_planning_errors():
        scene = Channels(config.setup)
        problem = problem_for(scene)
    if mean_power:
        problem = replace(problem, max_feed_power_w=None)
    warnings = config.setup.warnings
    if (method := config.setup.design.method) != "optimal":
        warnings += (f"design.method: {method} is not applied here. 'deploy --dry-run' takes it.",)
    return Task(problem, config, scene=scene, warnings=warnings)


def channels_task(
    config: Config | None,
    users_path: Path,
    target_path: Path | None,
    options: Mapping[str, str | Sequence[str]],
    variable: str | None = None,
) -> Task:
    """The mean-power problem. A setting comes from `options`, the config or its default."""
    channels = read_channels(users_path, target_path, variable)
    h_users, h_target = channels.h_users, channels.h_target
    given = {option: _parsed(option, text, h_target) for option, text in options.items()}
    settings = _configured(config) | given
    examples = {"--unit-power": "10 dBm", "--noise": "-90 dBm"}
    if missing := [f'{key} "{value}"' for key, value in examples.items() if key not in settings]:
        raise InputError(
            f"{users_path}: channels alone do not say what one unit may radiate, or how much "
            f"noise a user has. Add {' '.join(missing)}, with your own figures."
        )
    if np.any(settings["--min-target-gain"]) and h_target is None:
        raise InputError(
            f"{_origin(config, given, 'min_target_gain_w')}: needs a target, and {users_path} "
            'holds no h_target. Add --target FILE, or --min-target-gain "0 W" for no sensing.'
        )
    min_rate = settings["--min-rate"]
    if config and "--min-rate" not in given:
        min_rate = _configured_rates(config, len(h_users))
    error = settings["--csi-error"]
    files = {"h_users": users_path} | ({"h_target": target_path} if target_path else {})
    try:
        problem = Problem(
            h_users=h_users,
            h_target=h_target,
            noise_w=settings["--noise"],
            unit_power_w=settings["--unit-power"],
            min_rate=min_rate,
            min_target_gain_w=settings["--min-target-gain"],
            inefficiency=1 / settings["--amplifier-efficiency"],
            circuit_power_w=settings["--circuit-power"],
            user_radius=error * np.hypot.reduce(np.abs(h_users), axis=1),
            target_radius=0.0
            if h_target is None
            else error * np.hypot.reduce(np.abs(h_target), axis=-1),
        )
    except InputError as fault:
        path = files.get(re.split(r"[:\[]", str(fault))[0], users_path)
        told = re.sub(r"^h_users\[(\d+)\]", lambda row: f"user {int(row[1]) + 1}", str(fault))
        raise InputError(f"{path}: {told}") from None
    warnings = (*channels.warnings, *_warnings(problem, config, users_path))
    return Task(problem, config, files, given, warnings=warnings)


def run(task: Task, method: str, fmt: str, out: Path | None, progress: Progress) -> Optimisation:
    """Solve, and write a run folder."""
    check_supported(task.problem, method)
    sources = [*task.files.values(), *([task.config.document.path] if task.config else [])]
    facts = (config_record(task.config) if task.config else {}) | {
        "simulated": True,  # whatever the config's backend is, no device takes part
        "method": method,
        "sources": sources,
        "channel_files": {name: path.resolve() for name, path in task.files.items()},
        "options": task.given,
    }
    with RunFolder.start(Optimisation.command, out, facts) as folder:
        _publish_problem(folder, task.problem)
        problem, design, levels, fitted = _solved(task, method, progress)
        _publish_problem(folder, problem)  # a sector's rows are only now known
        files = design_bytes(design, fmt)
        for name, data in files.items():
            folder.publish(name, data)
        if design.certificate:
            folder.publish(_CERTIFICATE, certificate_bytes(design.certificate))
        first = levels[0] if problem.h_target is not None else None
        met = design.feasible and all_hold(levels)
        result = Optimisation(
            run=folder.record(),
            simulated=True,
            files=list(files),
            method=design.method,
            form="mean-power" if problem.max_feed_power_w is None else "peak-limited",
            worst_case=problem.robust,
            users=len(problem.h_users),
            units=problem.h_users.shape[1],
            sensing_beams=design.w_sense.shape[1],
            required=Asked(problem.min_rate.tolist(), first.min_power_dbm if first else None),
            predicted=_achieved(problem, design, levels),
            scaled_to_fit=fitted,
            requirements_met=met,
            margins=design.margins,
            ee_upper_bound=design.ee_upper_bound,
            history=list(design.history),
            levels=levels,
            certificate=_CERTIFICATE if design.certificate else None,
            warnings=[*task.warnings, *[_BETWEEN_POINTS] * (not met)],
        )
        return publish(folder, result)


def _publish_problem(folder: RunFolder, problem: Problem) -> None:
    folder.publish_arrays("problem", {k: v for k, v in vars(problem).items() if v is not None})


def _solved(task: Task, method: str, progress: Progress) -> _Solution:
    try:
        if task.scene:
            mean_power = task.problem.max_feed_power_w is None
            return _solved_scene(task.scene, mean_power, method, progress)
        design = solve(task.problem, progress, method)
    except Infeasible as error:
        row = error.row if task.scene else None
        name_origin(error, _origin(task.config, task.given, error.requirement, row))
        error.args = ("\n".join([str(error), *task.warnings]), *error.args[1:])
        raise
    return _Solution(task.problem, design, row_levels(task.problem, design), None)


def _solved_scene(scene: Channels, mean_power: bool, method: str, progress: Progress) -> _Solution:
    designer = Designer(scene, scene.illumination, progress, method=method, mean_power=mean_power)
    design = best_design(designer)
    levels = scene_levels(scene, design)
    if not all_hold(levels):
        with suppress(Infeasible):
            design = designer.solve(dict.fromkeys(("min_target_gain_w", "max_avoid_w"), _ROOM))
        # The margins and the bound are for what was asked, without that room.
        asked = evaluate(designer.problem({}), design.w_comm, design.w_sense)
        design = amended(asked, method=design.method, history=design.history)
        levels = scene_levels(scene, design)
    fitted = None
    if mean_power:
        peak_limited = problem_for(scene, rows=designer.rows)
        built = scaled_to_fit(peak_limited, design)
        fitted = _achieved(peak_limited, built, scene_levels(scene, built))
    return _Solution(designer.problem({}), design, levels, fitted)


def _achieved(problem: Problem, design: Design, levels: list[Level]) -> Achieved:
    return Achieved(
        energy_efficiency=design.energy_efficiency,
        user_rates=design.rates.tolist(),
        user_sinr_db=[to_db(sinr) for sinr in design.sinr],
        target_gain_dbm=None if problem.h_target is None else levels[0].power_dbm,
        consumed_power_w=design.consumed_power_w,
        feed_power_dbm=None if design.feed_power_w is None else to_dbm(design.feed_power_w),
        meets_requirements=design.feasible and all_hold(levels),
    )


def _parsed(option: str, given: str | Sequence[str], h_target: Complex | None) -> Any:
    """One value or, for an option that is given once for each of several targets, a list."""
    texts = [given] if isinstance(given, str) else given
    try:
        values = [_SETTINGS[option].parse(text) for text in texts]
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if len(values) == 1 or h_target is None or h_target.ndim == 1:
        return values[-1]
    if len(values) != len(h_target):
        raise InputError(
            f"{option}: is given {len(values)} times, for {len(h_target)} targets. "
            "Give it once for all of them, or once for each."
        )
    return values


def _configured(config: Config | None) -> dict[str, Any]:
    asked = config.settings.requirements if config else Requirements.model_construct()
    power = config.settings.power_model if config else PowerModel.model_construct()
    return ({"--noise": config.settings.scene.noise_w} if config else {}) | {
        "--min-rate": asked.min_rate,
        "--min-target-gain": asked.min_target_gain_w,
        "--csi-error": asked.csi_error,
        "--amplifier-efficiency": power.amplifier_efficiency,
        "--circuit-power": power.circuits_w,
    }


def _configured_rates(config: Config, users: int) -> list[float]:
    settings = config.settings
    if len(settings.scene.users) == users:
        return settings.min_rates
    if any(user.min_rate is not None for user in settings.scene.users):
        raise InputError(
            f"{config.document.where(('scene', 'users'))}: gives rates to "
            f"{len(settings.scene.users)} users, but the channels are those of {users}. "
            "Match them, or add --min-rate."
        )
    return [settings.requirements.min_rate] * users


def _origin(
    config: Config | None, given: Mapping[str, Any], requirement: str, row: int | None = None
) -> str:
    """The option or the config's line that set a requirement."""
    if config is None or _OPTIONS.get(requirement) in given:
        return _OPTIONS[requirement]
    return config.where_required(requirement, row)


def _warnings(problem: Problem, config: Config | None, path: Path) -> tuple[str, ...]:
    users, units = problem.h_users.shape
    scene = config.settings.scene if config else None
    target, asked = scene and scene.target, bool(problem.targets.power_w.any())
    warnings = {
        f"{path} was read as {users} users and {units} units. If its users are in columns, "
        "transpose it without conjugating.": users > units,
        "No gain is required at the target, so the beams ignore it. See --min-target-gain.": (
            problem.h_target is not None and not asked
        ),
        "scene.target.uncertainty is not applied: a channel file holds no angles. "
        "Use --csi-error.": bool(target and target.uncertainty_rad and asked),
        "scene.targets and scene.avoid are not applied: the places are those of the channel "
        "files.": bool(scene and (scene.targets or scene.avoid)),
    }
    return tuple(text for text, holds in warnings.items() if holds)
