"""The text that Octave's `save` writes by default, whatever the file is called."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.binary import Variables, refusing_damage
from tris_hw.formats.limits import require_small
from tris_hw.formats.text import plain_signs
from tris_hw.model.arrays import Complex

_BEGINNING = re.compile(r"(?im)^[#%] name: *(\S+)\s+^[#%] type: *(?:global )?(.*\S)")
_NUMERIC = re.compile(r"(?:float |u?int\d+ |null_)?(?:complex )?(?:matrix|scalar)")
_REMEDY = "save('-v7', path, 'h_users')"


def is_octave_text(text: str) -> bool:
    return bool(_BEGINNING.search(text[:4096]))


def octave_variables(path: Path, text: str) -> Variables:
    parts = _BEGINNING.split(plain_signs(text))[1:]
    variables: Variables = {}
    inner = 0  # a struct's fields and a cell array's items are written like variables
    for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        kind, body = kind.lower(), body.lower()
        if inner:
            inner -= 1
        else:
            variables[name] = partial(_array, path, name, kind, body)
        if kind == "cell":
            with refusing_damage(path, _REMEDY):
                inner += math.prod(_shape(body))
        elif kind in ("struct", "scalar struct", "class", "function handle"):
            inner += _count("length", body) or 0
    return variables


def _count(key: str, body: str) -> int | None:
    found = re.search(rf"(?m)^[#%] {key}:\s*(\d{{1,9}})", body)
    return int(found[1]) if found else None


def _data(body: str) -> str:
    return re.sub(r"(?m)^[#%].*", "", body)


def _shape(body: str) -> list[int]:
    if dimensions := _count("ndims", body):
        return [int(size) for size in _data(body).split(maxsplit=dimensions)[:dimensions]]
    sizes = _count("rows", body), _count("columns", body)
    return [1 if size is None else size for size in sizes]


def _array(path: Path, name: str, kind: str, body: str) -> Complex:
    if not _NUMERIC.fullmatch(kind):
        raise InputError(f"{path}: {name}: is of type {kind[:40]}. Save a full numeric matrix.")
    with refusing_damage(path, _REMEDY):
        shape, dimensions = _shape(body), _count("ndims", body) or 0
        require_small(f"{path}: {name}", tuple(shape))
        if _data(body).count("(") != _data(body).count(")"):
            raise ValueError("cut within a value")
        words = re.sub(r"[(,)]", " ", re.sub(r"\bna\b", "nan", _data(body))).split()
        numbers = np.array(words[dimensions:], dtype=float)
        values = numbers.view(complex) if "complex" in kind else numbers.astype(complex)
        # A matrix is written row by row, and anything with "ndims" column by column.
        return values.reshape(shape, order="F" if dimensions else "C")
