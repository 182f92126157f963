"""Opens a run that stopped, if it can go on under the present config and options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.measurements.base import table_digest
from tris_hw.measurements.pattern import SweepPattern
from tris_hw.measurements.sweeps import sweep_options
from tris_hw.results.pattern import Pattern, Sweep
from tris_hw.runs.files import plain
from tris_hw.runs.folder import RunFolder, RunRecord
from tris_hw.runs.layouts import validate_run
from tris_hw.runs.manifest import check_fit, made_for
from tris_hw.workflows.stored import load_plan, open_stored


@contextmanager
def reopened(
    config: Config, folder: Path, command: str, facts: Mapping[str, Any]
) -> Iterator[RunFolder]:
    """Open an unfinished run for writing. `facts` are added to its manifest, and hold `flags`."""
    run = _unfinished_run(config, folder, command)
    # Before journals had keys, only a sweep's points and a network analyser's blocks were kept.
    if not ("flags" in run.manifest or "sweep" in run.manifest or config.uses_vna):
        raise InputError(f"{folder}: is of a release that could not resume it. Start a new run.")
    _require_same_options(run, facts["flags"])
    with run.resume(is_kept=lambda line: "key" in line):
        run.note(**facts)
        yield run


def begun_sweep(config: Config, folder: Path, given: Mapping[str, Any]) -> SweepPattern:
    """Give a sweep with its own table and points. Options `given` a value must agree."""
    run = _unfinished_run(config, folder, Pattern.command)
    _require_same_options(run, {flag: value for flag, value in given.items() if value})
    if "predicted_dbm" not in (run.arrays("plan") or {}):
        raise InputError(f"{folder}: ended before its table was stored. Start a new sweep.")
    return SweepPattern(load_plan(folder, config.setup), Sweep.of(run.record()))


def begun_flags(config: Config, folder: Path, command: str) -> dict[str, Any]:
    """Give the options that an unfinished run began with, by the name of each flag."""
    return dict(_unfinished_run(config, folder, command).manifest["flags"])


def _unfinished_run(config: Config, folder: Path, command: str) -> RunFolder:
    kind = f"run of '{command}'"
    run = open_stored(folder, command, kind, finished=False)
    if run.manifest.get("refused"):
        raise InputError(f"{folder}: was infeasible, and never began. Give it as --out instead.")
    validate_run(run.record(), run.result())
    settings = run.manifest["config"], config.settings.model_dump()
    check_fit(folder, kind, made_for(run.manifest), config.setup, strict=settings)
    return run


def recorded_flags(run: RunRecord) -> dict[str, Any]:
    """Give the choices with which a run was begun, by the name of each flag, for any release."""
    manifest = run.manifest
    used = manifest.get("calibration", {}).get("run_dir")
    begun: dict[str, Any] = {"calibration": used and str(Path(used).resolve())}
    if "sweep" in manifest:
        begun |= sweep_options(Sweep.of(run))
        plan = run.arrays.get("plan")
        begun |= {"design": table_digest(plan["indices"])} if plan else {}
    return begun | dict(manifest.get("flags", {}))


def _require_same_options(run: RunFolder, options: Mapping[str, Any]) -> None:
    begun = recorded_flags(run.record())
    changed = [
        f"--{flag}" + ("" if flag == "design" else f" ({begun[flag] or 'none'!s:.80})")
        for flag, value in plain(options).items()
        if begun.get(flag, value) != value
    ]
    if changed:
        raise InputError(
            f"{run.path}: was begun with another {' and '.join(changed)}. "
            "Give the same options again, or start a new run."
        )
