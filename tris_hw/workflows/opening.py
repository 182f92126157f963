"""Opens any run folder as a result, whichever command wrote it and however that ended."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from tris_hw.errors import InputError, TrisError
from tris_hw.results.base import Result
from tris_hw.results.bench_checks import Reference, UnitCheck
from tris_hw.results.calibration import Calibration
from tris_hw.results.comparison import Comparison
from tris_hw.results.compilation import Compilation
from tris_hw.results.deployment import Deployment
from tris_hw.results.link import Link
from tris_hw.results.optimisation import Optimisation
from tris_hw.results.pattern import Pattern
from tris_hw.results.publishing import publish_report
from tris_hw.results.sensing import Location, Sensing
from tris_hw.results.track import Track
from tris_hw.results.unfinished import Unfinished
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.layouts import validate_manifest, validate_run
from tris_hw.runs.thinning import thinned_record
from tris_hw.runs.validation import damaged

_KINDS: list[type[Result]] = [
    Calibration,
    Comparison,
    Compilation,
    Deployment,
    Link,
    Location,
    Optimisation,
    Pattern,
    Reference,
    Sensing,
    Track,
    UnitCheck,
]


def open_run(folder: str | PathLike[str]) -> Any:
    """Read the run in `folder` as the type of result that its command gives. Nothing is changed.

    A run that has no result, because it failed or is still going, gives an `Unfinished`.
    """
    validate_manifest(run := RunFolder(Path(folder)))
    with _reporting_damage(run.path):
        return describe(run)


def is_endless(run: RunFolder) -> bool:
    """Tell whether this run's journal can grow without limit."""
    return any(kind.endless and kind.command == run.manifest["command"] for kind in _KINDS)


def describe(run: RunFolder, watched: bool = False) -> Result:
    """Describe a run as it stands. A `watched` run may be half written, and is not validated."""
    manifest, stored = run.manifest, run.result()
    if manifest["command"].startswith("study"):
        from tris_hw.study.result import Study

        return Study.of(run, watched)
    kind = next((kind for kind in _KINDS if kind.command == manifest["command"]), None)
    if kind is None:
        raise InputError(
            f"{run.path}: is a run of '{manifest['command']}', which this release does not know. "
            "Upgrade tris-hw."
        )
    record = thinned_record(run) if kind.endless and not watched else run.record()
    if not watched:
        validate_run(record, stored)
    if stored is None:
        return Unfinished.of(record, kind, watched)
    result = kind.read(record, stored)
    if not watched:  # lists that disagree in length show only once the tables are built
        result.parts(), result.columns()
    return result


def rebuild_report(folder: Path) -> dict[str, Any]:
    validate_manifest(run := RunFolder(folder))
    with _reporting_damage(folder):
        if run.manifest["command"].startswith("study"):
            from tris_hw.study.report import publish_report as publish_study

            publish_study(run)
        else:
            publish_report(run, open_run(folder))
    facts = {key: run.manifest.get(key) for key in ("command", "status", "simulated")}
    return facts | {"run_dir": str(folder), "report": str(folder / "report.html")}


@contextmanager
def _reporting_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except TrisError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        what = " ".join(str(error).split())[:120]
        raise damaged(folder, f"a value is missing or wrong: {what}") from error
