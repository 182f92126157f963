"""Copies a run folder for publication. The copy is still a run that tris-hw opens."""

import csv
import json
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from tris_hw.export.privacy import Redactor
from tris_hw.runs.files import json_text, npz_bytes, reading
from tris_hw.runs.journal import whole_lines

# These only show what other files hold, or how the run was getting on.
_VIEWS = (".html", ".png", ".pdf", ".svg")
_NOT_DATA = ("status.json",)


def copy_dataset(run: Path, copy: Path, redactor: Redactor) -> list[str]:
    """Copy each file whose text can be checked, and list the other files, which are left out."""
    left_out = []
    for source in sorted(run.rglob("*")):
        name = source.relative_to(run)
        is_hidden = any(part.startswith(".") for part in name.parts)
        if source.is_dir() or is_hidden or source.suffix in _VIEWS or source.name in _NOT_DATA:
            continue
        target = copy.joinpath(*map(redactor.file_name, name.parts))
        copier = _COPIERS.get(source.suffix)
        if copier and source.is_file() and not source.is_symlink():
            target.parent.mkdir(parents=True, exist_ok=True)
            copier(source, target, redactor)
        if not target.exists():
            left_out.append(target.relative_to(copy).as_posix())
    return left_out


def _json(source: Path, target: Path, redactor: Redactor) -> None:
    with reading(source) as file:
        content = json.load(file)
    target.write_bytes(json_text(redactor.value(content), 1).encode())


def _json_lines(source: Path, target: Path, redactor: Redactor) -> None:
    with target.open("wb") as copy:
        for line in _lines(source):
            copy.write(f"{json_text(redactor.value(line))}\n".encode())


def _lines(source: Path) -> Iterator[object]:
    with reading(source) as file:
        yield from map(json.loads, whole_lines(file))


def _csv(source: Path, target: Path, redactor: Redactor) -> None:
    with (
        source.open(encoding="utf-8", errors="replace", newline="") as file,
        target.open("w", encoding="utf-8", newline="") as copy,
    ):
        rows = ([_cell(cell, redactor) for cell in row] for row in csv.reader(file))
        csv.writer(copy, lineterminator="\n").writerows(rows)


def _cell(cell: str, redactor: Redactor) -> str:
    try:
        complex(cell or 0)
    except ValueError:
        return redactor.text(cell)
    return cell


def _arrays(source: Path, target: Path, redactor: Redactor) -> None:
    with reading(source) as file, np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
    for name, array in arrays.items():
        if array.dtype.kind == "U":
            arrays[name] = np.array(redactor.value(array.tolist(), name), dtype=str)
    target.write_bytes(npz_bytes(arrays))


def _netcdf(source: Path, target: Path, redactor: Redactor) -> None:
    with reading(source) as file:
        content = file.read()
    if not redactor.finds_any(content):
        target.write_bytes(content)


def _samples(source: Path, target: Path, _: Redactor) -> None:
    shutil.copyfile(source, target)


_COPIERS: dict[str, Callable[[Path, Path, Redactor], None]] = {
    ".json": _json,
    ".sigmf-meta": _json,
    ".jsonl": _json_lines,
    ".csv": _csv,
    ".npz": _arrays,
    ".nc": _netcdf,
    ".sigmf-data": _samples,
}
