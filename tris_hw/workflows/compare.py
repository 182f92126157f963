"""Compare runs by their patterns, their figures, and the settings in which they differ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.config.lab_schema import Design
from tris_hw.errors import InputError
from tris_hw.measurements.base import table_digest
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.results.base import Result
from tris_hw.results.comparison import Comparison
from tris_hw.results.publishing import publish
from tris_hw.runs.files import plain
from tris_hw.runs.folder import RunFolder, RunRecord
from tris_hw.runs.inputs import config_files
from tris_hw.workflows.opening import open_run
from tris_hw.workflows.resuming import recorded_flags

# By the ending of a key in a manifest, how its SI value is shown.
_UNITS = {
    "_rad": lambda value: f"{math.degrees(value):.6g} deg",
    "_w": lambda value: f"{to_dbm(value):z.6g} dBm" if value else "0 W",
    "_hz": lambda value: f"{value / 1e9:.9g} GHz" if value >= 1e8 else f"{value / 1e3:.9g} kHz",
    "_m": lambda value: f"{value:.6g} m",
    "_s": lambda value: f"{value:.6g} s",
    "_j": lambda value: f"{value:.6g} J",
}
_IN_DB = ("gain", "tolerance", "power_offset", "power_uncertainty", "max_harmonic")


def compare(
    *runs: Result | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    runs_dir: str | PathLike[str] = "runs",
) -> Comparison:
    """Overlay two or more runs, and list the settings that differ.

    Args:
        runs: results, or their folders.
        out: the folder for the report; by default a new dated one in `runs_dir`.
    """
    found = comparison_of([run if isinstance(run, Result) else open_run(run) for run in runs])
    folder, facts = None if out is None else Path(out), found.run.manifest
    with RunFolder.start(Comparison.command, folder, facts, Path(runs_dir)) as run:
        for line in found.run.journal:
            run.log(line)
        return publish(run, replace(found, run=run.record()))


def comparison_of(results: Sequence[Result]) -> Comparison:
    """Compare results in memory. The record has the curves, and no folder."""
    if len(results) < 2:
        raise InputError("a comparison needs two runs or more. Name their folders.")
    names = _names([result.run_dir for result in results])
    simulated, named = [r.simulated for r in results], list(zip(names, results, strict=True))
    warnings = [
        f"{name}: {warning}"
        for name, result in named
        for warning in result.warnings + _doubts(result, mixed=len(set(simulated)) > 1)
    ]
    facts = {"simulated": any(simulated), "runs": [result.run_dir.resolve() for result in results]}
    curves = [{"run": name, "curve": curve} for name, result in named for curve in result.curves()]
    return Comparison(
        run=RunRecord(Path(), plain(facts), plain(curves), {}),
        simulated=any(simulated),
        runs=names,
        figures=_side_by_side([result.key_figures() for result in results]),
        settings=_differences(results),
        warnings=warnings,
    )


def _doubts(result: Result, mixed: bool) -> list[str]:
    manifest = result.run.manifest
    doubts = {
        "it is simulated, and others here are not.": mixed and result.simulated,
        "it is stepped: it shows the beams, not a live link.": result.stepped,
        "it did not finish.": not (result.run_dir / "result.json").exists(),
        "its levels are relative.": manifest.get("absolute_power") is False,
    }
    return [text for text, holds in doubts.items() if holds]


def _names(folders: Sequence[Path]) -> list[str]:
    """Give the runs the shortest names that tell them apart."""
    for names in ([folder.name for folder in folders], list(map(str, folders))):
        if len(set(names)) == len(names):
            return names
    raise InputError("a run is named twice. Name each once.")


def _side_by_side(columns: Sequence[Mapping[str, str]]) -> dict[str, list[str]]:
    labels = dict.fromkeys(label for column in columns for label in column)
    return {label: [column.get(label, "-") for column in columns] for label in labels}


def _differences(results: Sequence[Result]) -> dict[str, list[str]]:
    settings = [_settings(result) for result in results]
    contents = [_contents(result.run) for result in results]
    sections = [{key.rpartition(".")[0] for key in each} for each in settings]

    def differs(key: str) -> bool:
        """A key that a run's release did not have is no difference; a missing user is one."""
        if all(key in each for each in contents):
            return len({each[key] for each in contents}) > 1
        section, runs = key.rpartition(".")[0], zip(settings, sections, strict=True)
        known = (run for run, has in runs if key in run or not section or section not in has)
        return len({run.get(key, "-") for run in known}) > 1

    found = {key: values for key, values in _side_by_side(settings).items() if differs(key)}
    for key, values in found.items():
        if len(set(values)) == 1:  # one name, but the file has changed in between
            found[key] = [f"{values[0]} (content {each[key][:8]})" for each in contents]
    return found


def _contents(run: RunRecord) -> dict[str, str]:
    """Give the checksum of each setting that names a file, so that a copy is no difference."""
    inputs, paths = run.manifest.get("inputs", {}), dict[str, object](config_files(run.manifest))
    paths |= {
        k: run.manifest[k]["run_dir"] for k in ("calibration", "background") if k in run.manifest
    }
    return {key: inputs[str(path)]["sha256"] for key, path in paths.items() if str(path) in inputs}


def _settings(result: Result) -> dict[str, str]:
    manifest, plan = result.run.manifest, result.run.arrays.get("plan")
    origin = str(plan.get("origin", "optimiser")) if plan else "-"
    flags = recorded_flags(result.run) | {"dry-run": manifest.get("dry_run")}
    for named in ("calibration", "background", "design"):
        flags.pop(named, None)
    # The optimiser's own design follows from the other settings, and is no setting itself.
    given = "design" in manifest.get("request", {}).get("options", {}) or origin == "given beams"
    return {
        "command": manifest["command"],
        "beams from": origin,
        "design": f"table {table_digest(plan['indices'])[:8]}" if plan and given else "its own",
        **{k: manifest.get(k, {}).get("run_dir", "none") for k in ("calibration", "background")},
        **{f"--{flag}": _flag_value(value) for flag, value in flags.items() if value},
        # A run from before there was a choice of design has the default one.
        **dict(_flattened(Design().model_dump() if "config" in manifest else {}, "design.")),
        **dict(_flattened(manifest.get("config") or manifest.get("settings") or {})),
        **dict(_flattened(manifest.get("options") or {})),
        **({"--method": manifest["method"]} if "method" in manifest else {}),
        **{f"devices.{role}": identity for role, identity in manifest.get("devices", {}).items()},
    }


def _flag_value(value: Any) -> str:
    """Show an option's value. Evenly spaced numbers are written as they are typed."""
    if not isinstance(value, list):
        return "yes" if value is True else _shown("", value, "")
    if len(value) > 3 and isinstance(value[0], int | float):
        steps = np.diff(value)
        if np.allclose(steps, steps[0]):
            return f"{value[0]:g}:{value[-1]:g}:{steps[0]:g}"
    return ", ".join(_shown("", each, "") for each in value)


def _flattened(section: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Yield dotted keys as `--set` takes them, with values in the units that people write."""
    for name, value in section.items() if isinstance(section, dict) else enumerate(section):
        ending = next((ending for ending in _UNITS if str(name).endswith(ending)), "")
        key = f"{path}{name}".removesuffix(ending)
        if isinstance(value, dict) or (isinstance(value, list) and not ending):
            yield from _flattened(value, f"{key}.")
        else:
            values = value if isinstance(value, list) else [value]
            yield key, ", ".join(_shown(key, each, ending) for each in values)


def _shown(key: str, value: Any, ending: str) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if ending:
        return _UNITS[ending](value)
    return f"{to_db(value):z.6g} dB" if key.endswith(_IN_DB) else f"{value:.6g}"
