"""Which variable of a file is which channel, whether the shapes agree, and what looks wrong."""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.limits import MAX_UNITS, MAX_USERS
from tris_hw.formats.variables import ArrayFile, open_arrays
from tris_hw.model.arrays import Complex

_TRANSPOSE = "transpose it without conjugating (.' in MATLAB, .T in NumPy)"


@dataclass(frozen=True, eq=False)
class Channels:
    """`h_users` is (K, N) and `h_target` (N,) or (T, N); a place receives `h.conj() @ x`."""

    h_users: Complex
    h_target: Complex | None
    warnings: tuple[str, ...] = ()
    """Sentences for the user, on what may have been read otherwise than it was meant."""


def read_channels(
    path: Path, target_path: Path | None = None, variable: str | None = None
) -> Channels:
    """The users' channels, and the targets' if there are any.

    Args:
        path: a file with one user a row, and perhaps an `h_target`.
        target_path: a file of the target's channel, which takes the place of that `h_target`.
        variable: the name of the users' matrix in `path`, if it is not `h_users`.
    """
    file = open_arrays(path)
    warnings: list[str] = []
    name = _users_variable(file, variable, warnings)
    h_users = _channel(file, name, warnings)
    _check_users(path, h_users)
    if target_path is not None:
        other = open_arrays(target_path)
        advice = "Save the target's channel under that name."
        target = _channel(other, _named_or_complex(other, "h_target", advice, warnings), warnings)
    elif (found := file.find("h_target")) and found != name:
        target = _channel(file, found, warnings)
    else:
        for misspelt in filter(_is_like_target, file.variables.keys() - {name}):
            raise InputError(
                f"{path}: holds {misspelt!r}, which is not read. Did you mean 'h_target'?"
            )
        return Channels(h_users, None, tuple(warnings))
    if target.size == 0 and target_path is None:  # MATLAB's []
        return Channels(h_users, None, tuple(warnings))
    users, units = h_users.shape
    if len(target) > 1 and target.shape[1] == units > 1:
        return Channels(h_users, target, tuple(warnings))
    if sorted(target.shape) != [1, units]:
        advice = f"Give {units} values for each target, one target a row"
        if target.size == users:
            advice = f"If the users are in columns, {_TRANSPOSE}"
        raise InputError(
            f"{target_path or path}: the target's channel is {target.shape[0]} x "
            f"{target.shape[1]}, but the users' matrix has {units} units (columns). {advice}."
        )
    return Channels(h_users, target.ravel(), tuple(warnings))


def _users_variable(file: ArrayFile, variable: str | None, warnings: list[str]) -> str:
    if variable is not None:
        if found := file.find(variable):
            return found
        raise file.lacks(repr(variable), "Correct --variable, or leave it out.")
    if [name.lower() for name in file.variables] == ["h_target"]:
        raise InputError(f"{file.path}: holds h_target alone. Add h_users, with one user a row.")
    return _named_or_complex(file, "h_users", "Name the users' matrix with --variable.", warnings)


def _named_or_complex(file: ArrayFile, name: str, advice: str, warnings: list[str]) -> str:
    """The variable of that name, or the only one, or the only complex array."""
    if file.find(name) or len(file.variables) == 1:
        return file.choose(name)
    candidates = []
    for other, load in file.variables.items():
        if other.lower() == "h_users" or (name == "h_users" and _is_like_target(other)):
            continue
        with suppress(InputError):  # text, structs and the like
            if (array := load()).size > 1 and array.imag.any():
                candidates.append(other)
    if len(candidates) != 1:
        raise file.lacks(name, advice)
    warnings.append(f"{file.path} has no {name}, so its complex array {candidates[0]!r} was taken.")
    return candidates[0]


def _is_like_target(name: str) -> bool:
    return bool(difflib.get_close_matches(name.lower(), ["h_target"], cutoff=0.8))


def _channel(file: ArrayFile, name: str, warnings: list[str]) -> Complex:
    matrix, stored_shape = file.matrix(name)
    where = f"{name} in {file.path}" if name else str(file.path)
    if len(stored_shape) > 2:
        warnings.append(
            f"{where} has the shape {stored_shape}, and was read as {matrix.shape[0]} place(s) of "
            f"{matrix.shape[1]} units. Check that those are its axes."
        )
    if matrix.imag.any():
        warnings.extend(_labels(where, matrix))
    elif matrix.size and not file.is_csv:  # in which real values must be written like 1+0i
        warnings.append(
            f"{where} has no imaginary part, and was read as real channels. If real and imaginary "
            "parts (or size and phase) are stored apart, the result is wrong: join them as "
            "complex numbers."
        )
    return matrix


def _labels(where: str, matrix: Complex) -> Iterator[str]:
    """Numbers stacked on to a complex array become complex too, but stay far from its size."""
    largest = np.abs(matrix[matrix.imag != 0]).max()
    for what, lines in (("row", matrix), ("column", matrix.T)):
        odd = ~lines.imag.any(axis=1) & (np.abs(lines).max(axis=1) > 30 * largest)
        for at in np.flatnonzero(odd)[:3]:
            yield (
                f"{what.capitalize()} {at + 1} of {where} is real, and far larger than the complex "
                "values, but was read as channels. If it holds labels, remove it."
            )


def _check_users(path: Path, h_users: Complex) -> None:
    users, units = h_users.shape
    shape = f"{path}: the users' matrix is {users} x {units}"
    if h_users.size == 0:
        raise InputError(f"{shape}, so it is empty. Give one row for each user.")
    if units > MAX_UNITS:
        raise InputError(f"{shape}, over the limit of {MAX_UNITS:,} units. Check the file.")
    if users > MAX_USERS or (units == 1 and users > 1):
        limit = f", over the limit of {MAX_USERS}" if users > MAX_USERS else " and one unit"
        raise InputError(
            f"{shape}: that is {users} users{limit}. A user is a row, so {_TRANSPOSE}."
        )
