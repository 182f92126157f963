"""Opens a run that stopped, if it can go on under the present config."""

from pathlib import Path

from tris_hw.config.lab import Config
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.layouts import validate_run
from tris_hw.runs.manifest import check_fit, made_for
from tris_hw.workflows.stored import open_stored


def unfinished_run(config: Config, folder: Path, command: str, kind: str) -> RunFolder:
    """Open a run of `command` that was begun with this config. Messages call it a `kind`."""
    run = open_stored(folder, command, kind, finished=False)
    validate_run(run.record(), run.result())
    settings = run.manifest["config"], config.settings.model_dump()
    check_fit(folder, kind, made_for(run.manifest), config.setup, strict=settings)
    return run
