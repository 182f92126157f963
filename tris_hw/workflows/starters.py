"""Files for a user to start from. None is written over an existing one."""

import os
from pathlib import Path

from tris_hw.config.explain import suggest
from tris_hw.config.maps import built_in_maps
from tris_hw.errors import InputError
from tris_hw.runs.files import write_failure


def start_config(path: Path, example: str = "lab.yaml") -> None:
    _create(path, _template(example), "Edit it, or name a new file with --config.")


def start_example(name: str, folder: Path) -> Path:
    """A copy of the example script or notebook."""
    _create(folder / name, _template(name), "Edit it, or rename it to get a new copy.")
    return folder / name


def _template(name: str) -> str:
    package = Path(__file__).parents[1]
    path = package / "examples" / name
    # In a clone the script is in tools/, from where the wheel takes it.
    return (path if path.exists() else package.parent / "tools" / name).read_text(encoding="utf-8")


def start_map(name: str, folder: Path) -> Path:
    """A copy of a built-in map, under a name of its own."""
    maps = built_in_maps()
    if name not in maps:
        raise InputError(f"--map: {name!r} is not a built-in map. {suggest(name, maps)}")
    path = folder / f"my-{name}.yaml"
    text = maps[name].read_text(encoding="utf-8").replace(f"name: {name}\n", f"name: my-{name}\n")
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
