"""Compare runs by their patterns, their figures, and the settings in which they differ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from tris_hw.config.lab_schema import Design
from tris_hw.errors import InputError
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.results.base import Result
from tris_hw.results.comparison import Comparison
from tris_hw.results.publishing import publish
from tris_hw.runs.folder import RunFolder
from tris_hw.workflows.opening import open_run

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
    if len(runs) < 2:
        raise InputError("a comparison needs two runs or more. Name their folders.")
    results = [run if isinstance(run, Result) else open_run(run) for run in runs]
    names = _names([result.run_dir for result in results])
    simulated = [result.simulated for result in results]
    warnings = [
        f"{name}: {warning}"
        for name, result in zip(names, results, strict=True)
        for warning in result.warnings + _doubts(result, mixed=len(set(simulated)) > 1)
    ]
    facts = {"simulated": any(simulated), "runs": [result.run_dir.resolve() for result in results]}
    folder = None if out is None else Path(out)
    with RunFolder.start(Comparison.command, folder, facts, Path(runs_dir)) as run:
        for name, result in zip(names, results, strict=True):
            for curve in result.curves():
                run.log({"run": name, "curve": curve})
        comparison = Comparison(
            run=run.record(),
            simulated=any(simulated),
            runs=names,
            figures=_side_by_side([result.key_figures() for result in results]),
            settings=_differences([_settings(result) for result in results]),
            warnings=warnings,
        )
        return publish(run, comparison)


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


def _differences(settings: Sequence[Mapping[str, str]]) -> dict[str, list[str]]:
    sections = [{key.rpartition(".")[0] for key in each} for each in settings]

    def differs(key: str) -> bool:
        """A key that a run's release did not have is no difference; a missing user is one."""
        section, runs = key.rpartition(".")[0], zip(settings, sections, strict=True)
        return len({run.get(key, "-") for run, has in runs if key in run or section not in has}) > 1

    return {key: values for key, values in _side_by_side(settings).items() if differs(key)}


def _settings(result: Result) -> dict[str, str]:
    manifest, plan = result.run.manifest, result.run.arrays.get("plan")
    return {
        "command": manifest["command"],
        "beams from": str(plan.get("origin", "optimiser")) if plan else "-",
        "calibration": manifest.get("calibration", {}).get("run_dir", "none"),
        # A run from before there was a choice of design has the default one.
        **dict(_flattened(Design().model_dump() if "config" in manifest else {}, "design.")),
        **dict(_flattened(manifest.get("config") or manifest.get("settings") or {})),
        **dict(_flattened(manifest.get("options") or {})),
        **{f"devices.{role}": identity for role, identity in manifest.get("devices", {}).items()},
    }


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
