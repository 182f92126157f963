"""Copies of the files that a run was made from, so that its folder alone can repeat it."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tris_hw.config.document import Document
from tris_hw.config.map_schema import MAX_VALUES
from tris_hw.config.maps import built_in_maps
from tris_hw.errors import InputError

INPUTS = "inputs"
_MOST_BYTES = 20_000_000  # of one input


def keep_inputs(
    folder: Path, manifest: Mapping[str, Any], named: Iterable[Path] = ()
) -> dict[str, dict[str, str]]:
    """Copy each input into the run's folder, unless it is too large or cannot be read.

    Returns:
        By each input's absolute path, its `copy` within the folder and the `sha256` of its content.
    """
    used = [manifest[key]["run_dir"] for key in ("calibration", "background") if key in manifest]
    of_config = config_files(manifest)
    sources = (Path(path).resolve() for path in (*named, *used, *of_config.values()))
    kept: dict[str, dict[str, str]] = {}
    for number, source in enumerate(dict.fromkeys(sources), 1):
        with suppress(OSError, InputError):
            files = sorted(set(_files_of(source, is_map=source == of_config.get("surface.map"))))
            if not files or sum(file.stat().st_size for file in files) > _MOST_BYTES:
                continue
            into, digest = folder / INPUTS / str(number), hashlib.sha256()
            for file in files:
                copy = into / file.relative_to(source.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                digest.update(shutil.copyfile(file, copy).read_bytes())
            within = f"{INPUTS}/{number}/{source.name}"
            kept[str(source)] = {"copy": within, "sha256": digest.hexdigest()}
    return kept


def config_files(manifest: Mapping[str, Any]) -> dict[str, Path]:
    """Give, by config key, the absolute path of each file that the run's config names."""
    if "config_text" not in manifest:
        return {}
    settings, beside = manifest["config"], Path(manifest.get("config_path") or "lab.yaml").parent
    names = {"feed.pattern": settings["feed"].get("pattern")}
    if settings["surface"]["map"] not in built_in_maps():
        names["surface.map"] = settings["surface"]["map"]
    return {
        key: (beside / os.path.expanduser(name.replace("\\", "/"))).resolve()  # noqa: PTH111
        for key, name in names.items()
        if name
    }


def kept_copy(folder: Path, manifest: Mapping[str, Any], path: str | Path) -> Path:
    """Give the run's own copy of an input, or the original's path if it has none."""
    if kept := manifest.get("inputs", {}).get(str(path)):
        copy: Path = folder / kept["copy"]
        if copy.exists() and copy.resolve().is_relative_to(folder.resolve()):
            return copy
    return Path(path)


def _files_of(source: Path, is_map: bool) -> Iterator[Path]:
    """List the files that are read when `source` is named. Of a run, those are its results."""
    if source.is_dir():
        patterns = ("manifest.json", "result.json", "*.npz", "design.mat", "w_*.npy", "w_*.csv")
        found = [file for pattern in patterns for file in source.glob(pattern)]
    elif source.stem == "w_comm":
        found = [source, source.with_stem("w_sense")]
    elif is_map:
        states = Document(source, max_values=MAX_VALUES).data.get("states", [])
        named = (source.parent / name for name in _texts(states))
        found = [source, *(path for path in named if ".." not in path.parts)]
    else:
        found = [source]
    return (f for f in found if os.path.isfile(f) and f.is_relative_to(source.parent))  # noqa: PTH113


def _texts(tree: Any) -> Iterator[str]:
    if isinstance(tree, str):
        yield tree.replace("\\", "/")
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _texts(branch)
