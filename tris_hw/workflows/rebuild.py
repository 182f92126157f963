"""The report of any run folder, whichever command wrote it and however that ended."""

from pathlib import Path
from typing import Any

from tris_hw.errors import InputError
from tris_hw.report.run import publish_report
from tris_hw.runs.folder import RunFolder


def rebuild_report(folder: Path) -> dict[str, Any]:
    run = RunFolder(folder)
    try:
        if run.manifest["command"].startswith("study"):
            from tris_hw.study.report import publish_report as publish_study

            publish_study(run)
        else:
            publish_report(run)
    except (KeyError, IndexError) as error:
        raise InputError(
            f"{folder}: its files lack something ({error}). Restore them from a copy."
        ) from error
    facts = {key: run.manifest.get(key) for key in ("command", "status", "simulated")}
    return facts | {"run_dir": str(folder), "report": str(folder / "report.html")}
