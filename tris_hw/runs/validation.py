"""Checks that stored files hold what their format promises: each key, type, shape and range.

A file that was edited, or written by another program, may parse and still give wrong numbers.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError


@dataclass(frozen=True)
class Field:
    """The type, shape and range of one stored value.

    Attributes:
        holds: a key of `_DTYPE_KINDS`.
        axes: a word for each axis. A number is its length, a name is a length that all arrays of
            the run share, and * is any length, even zero.
        below: for indices, the names of the lengths that they count within.
    """

    holds: str
    axes: str = ""
    least: ArrayLike = -math.inf
    most: ArrayLike = math.inf
    below: str = ""
    allows_nan: bool = False

    def along(self, axes: str) -> "Field":
        return replace(self, axes=axes)


Layout = Mapping[str, Field]
"""Fields by their path, in which * is every key, # every list item, and ? marks an optional key."""

_DTYPE_KINDS = {
    "text": "U",
    "true or false": "b",
    "whole numbers": "iu",
    "real numbers": "iuf",
    "complex numbers": "iufc",
    "numbers or nulls": "iufO",
}
TEXT, FLAG, REAL = Field("text"), Field("true or false"), Field("real numbers")
COMPLEX = Field("complex numbers")
COUNT, INDEX = Field("whole numbers", least=1, most=2**24), Field("whole numbers", least=0)
POSITIVE, NOT_NEGATIVE = replace(REAL, least=1e-300), replace(REAL, least=0)
PLACE = replace(REAL, axes="3", least=(-math.pi, -math.pi, 1e-9), most=(math.pi, math.pi, math.inf))


def within(prefix: str, layout: Layout) -> Layout:
    return {prefix + path: field for path, field in layout.items()}


def validate(file: Path | str, content: Any, layout: Layout, lengths: dict[str, int]) -> None:
    """Raise `InputError` at the first fault. `lengths` gains each named length that is met."""
    try:
        for path, field in layout.items():
            for key, value in _values_at(content, path.split("/"), ""):
                _check(key, value, field, lengths)
    except ValueError as fault:
        raise damaged(file, fault) from None


def require_finite(file: Path, content: Mapping[str, Any]) -> None:
    """Refuse NaN and infinity in a JSON file. Python parses them, but no release writes them."""
    for key, value in content.items():
        try:
            json.dumps(value, allow_nan=False)
        except ValueError:
            raise damaged(file, f"{key} holds NaN or infinity") from None


def damaged(file: Path | str, fault: object) -> InputError:
    return InputError(f"{file}: is damaged ({fault}). Restore it from a copy.")


def _values_at(content: Any, steps: list[str], key: str) -> Iterator[tuple[str, Any]]:
    if not steps:
        yield key, content
        return
    if steps[0] == "#" and isinstance(content, list):
        content = dict(enumerate(content))
    elif steps[0] == "#" or not isinstance(content, Mapping):
        raise ValueError(f"{key} is {content!r:.40}")
    for name in content if steps[0] in "*#" else [steps[0].removesuffix("?")]:
        inner = f"{key}.{name}".removeprefix(".")
        if name in content:
            yield from _values_at(content[name], steps[1:], inner)
        elif not steps[0].endswith("?"):
            raise ValueError(f"it lacks {inner}")


def _check(key: str, value: Any, field: Field, lengths: dict[str, int]) -> None:
    try:
        array, axes = np.asarray(value), field.axes.split()
    except ValueError:
        raise ValueError(f"the rows of {key} differ in length") from None
    if array.size and array.dtype.kind not in _DTYPE_KINDS[field.holds]:
        raise ValueError(f"{key} must hold {field.holds}")
    expected = [
        found
        if axis == "*"
        else int(axis)
        if axis.isdigit()
        else lengths.setdefault(axis, found or 1)
        for axis, found in zip(axes, array.shape, strict=False)
    ]
    if array.ndim != len(axes) or list(array.shape) != expected:
        wanted = " x ".join(f"{lengths.get(axis, '')} {axis}".strip() for axis in axes)
        raise ValueError(f"{key} has the shape {array.shape}, not {wanted or 'one value'}")
    if array.dtype.kind in "UbO":
        return
    most = [lengths[name] - 1 for name in field.below.split()] or field.most
    valid = np.isfinite(array) & (array.real >= field.least) & (array.real <= most)
    if not (valid := valid | (field.allows_nan & np.isnan(array))).all():
        raise ValueError(f"{key} holds {array[~valid][0]:g}, which is out of range")
    each_row = -1 if axes[-1:] == ["units"] else None
    if field.holds == COMPLEX.holds and not array.any(axis=each_row).all():
        raise ValueError(f"{key} is zero at every unit")
    if field is COUNT:
        lengths[key.rpartition(".")[2]] = int(array)
