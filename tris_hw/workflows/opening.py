"""Opens any run folder as a result, whichever command wrote it and however that ended."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from tris_hw import measurements, results
from tris_hw.errors import InputError, TrisError
from tris_hw.results.base import Result
from tris_hw.results.publishing import publish_report
from tris_hw.results.unfinished import Unfinished
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.labels import read_label, write_label
from tris_hw.runs.layouts import validate_manifest, validate_run
from tris_hw.runs.outcome import standing
from tris_hw.runs.validation import damaged

_MONTE_CARLO = ("study paper", "study sweep")


def open_run(folder: str | PathLike[str]) -> Any:
    """Read the run in `folder` as the type of result that its command gives. Nothing is changed.

    A run that has no result, because it failed or is still going, gives an `Unfinished`.
    """
    validate_manifest(run := RunFolder(Path(folder)))
    with _reporting_damage(run.path):
        return describe(run)


def is_endless(run: RunFolder) -> bool:
    """Tell whether this run's journal can grow without limit."""
    kind = result_types().get(run.manifest["command"])
    return bool(kind and kind.endless)


def describe(run: RunFolder, watched: bool = False) -> Result:
    """Describe a run as it stands. A `watched` run may be half written, and is not validated."""
    manifest, stored = run.manifest, run.result()
    if manifest["command"] in _MONTE_CARLO:
        from tris_hw.study.result import Study

        return Study.of(run, watched)
    kind = Result if manifest.get("refused") else result_types().get(manifest["command"])
    if kind is None:
        raise InputError(
            f"{run.path}: is a run of '{manifest['command']}', which this release does not know. "
            "Upgrade tris-hw."
        )
    record = run.record(thinned=kind.endless)
    if not watched:
        validate_run(record, stored)
    if stored is None:
        return Unfinished.of(record, kind, watched)
    result = kind.read(record, stored)
    if not watched:  # lists that disagree in length show only once tables and charts are built
        result.parts(), result.columns()
        if manifest["status"] == "done":  # a run may have failed just because it cannot be drawn
            list(result.charts())
    return result


def rebuild_report(folder: Path) -> dict[str, Any]:
    validate_manifest(run := RunFolder(folder))
    with _reporting_damage(folder):
        if run.manifest["command"] in _MONTE_CARLO:
            from tris_hw.study.report import publish_report as publish_study

            publish_study(run)
        else:
            publish_report(run, open_run(folder))
    facts = {key: run.manifest.get(key) for key in ("command", "status", "simulated")}
    return facts | {"run_dir": str(folder), "report": str(folder / "report.html")}


def relabel(folder: Path, label: str | None, note: str | None) -> dict[str, str]:
    """Set a run's label and note where they are given, in its report too, and give both."""
    run = RunFolder(folder)
    write_label(folder, label, note)
    changed = label is not None or note is not None
    if (
        changed
        and (folder / "report.html").exists()
        and standing(folder, run.manifest) != "running"
    ):
        rebuild_report(folder)
    return read_label(folder)


@cache
def result_types() -> dict[str, type[Result]]:
    """Find each command's type of result, which stands in `results` or beside its measurement."""
    for package in (results, measurements):
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    kinds = [Result]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return {kind.command: kind for kind in kinds if "command" in vars(kind)}


@contextmanager
def _reporting_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except TrisError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        what = " ".join(str(error).split())[:120]
        raise damaged(folder, f"a value is missing or wrong: {what}") from error
