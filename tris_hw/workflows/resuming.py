"""Opening a run that stopped, if it can go on under the present config."""

from pathlib import Path
from typing import Any

from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.runs.files import plain
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import map_differences

_MAY_CHANGE = {"controller", "uri", "resource", "prompt", "map", "timeout_s"}


def unfinished_run(config: Config, folder: Path, command: str, kind: str) -> RunFolder:
    """`kind` is what messages call a run of that command."""
    run = RunFolder(folder)
    if run.manifest["command"] != command:
        raise InputError(f"{folder}: is a run of '{run.manifest['command']}'. Name a {kind}.")
    if changed := _changes(config, run.manifest):
        raise InputError(
            f"{folder}: was begun with other settings of {', '.join(changed)}. "
            f"Restore them from the manifest's config_text, or start a new {kind}."
        )
    return run


def _changes(config: Config, manifest: dict[str, Any]) -> list[str]:
    """Addresses may differ, as they do after a cable is plugged in again."""

    def changed(now: Any, then: Any, name: str) -> list[str]:
        if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
            return (
                [name[1:]]
                if any(changed(*pair, name) for pair in zip(now, then, strict=True))
                else []
            )
        if not (isinstance(now, dict) and isinstance(then, dict)):
            return [] if now == then else [name[1:]]
        keys = [key for key in then if key in now and key not in _MAY_CHANGE]
        return [found for key in keys for found in changed(now[key], then[key], f"{name}.{key}")]

    settings = changed(plain(config.settings.model_dump()), manifest["config"], "")
    return settings + [
        f"the map's {part}" for part in map_differences(config.setup, manifest["map"])
    ]
