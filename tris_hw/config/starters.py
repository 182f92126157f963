"""Files for a user to start from. None is written over an existing one."""

import os
from pathlib import Path

from tris_hw.config.explain import suggest
from tris_hw.config.maps import built_in_maps
from tris_hw.errors import InputError
from tris_hw.runs.files import write_failure


def start_config(path: Path) -> None:
    template = Path(__file__).with_name("lab_template.yaml").read_text(encoding="utf-8")
    _create(path, template, "Edit it, or name a new file with --config.")


def start_map(name: str, folder: Path) -> Path:
    """A copy of a built-in map, under a name of its own."""
    known = built_in_maps()
    if name not in known:
        raise InputError(f"--map: {name!r} is not a built-in map. {suggest(name, known)}")
    path = folder / f"my-{name}.yaml"
    text = known[name].read_text(encoding="utf-8").replace(f"name: {name}\n", f"name: my-{name}\n")
    heading = f"# A copy of the built-in map {name}. Put in your own board's values.\n"
    _create(path, heading + text, "Edit it, or rename it to get a new copy.")
    return path


def _create(path: Path, text: str, if_there: str) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is left as it is. {if_there}")
    made = False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            made = True
            file.write(text)
    except OSError as error:
        if made:
            path.unlink()
        raise write_failure(path, error) from error
