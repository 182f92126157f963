"""Which variable of a file is which channel, and whether the shapes agree."""

import difflib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.binary import Variables, mat_variables, npz_variables, read_npy
from tris_hw.formats.delimited import read_csv
from tris_hw.formats.limits import MAX_UNITS, MAX_USERS
from tris_hw.model.arrays import Complex

_UNNAMED = ""
_TRANSPOSE = "transpose it without conjugating (.' in MATLAB, .T in NumPy)"


@dataclass(frozen=True, eq=False)
class Channels:
    """`h_users` is (K, N) and `h_target` (N,); a place receives `h.conj() @ x`."""

    h_users: Complex
    h_target: Complex | None


def read_matrix(path: Path, name: str = "h_target") -> Complex:
    """The file's only variable, or else the one of that name, in two dimensions."""
    variables = _variables(path)
    return _matrix(path, variables, _choose(path, variables, name))


def read_matrices(path: Path, name: str, optional: str) -> tuple[Complex, Complex | None]:
    """As `read_matrix`, and from the same reading the optional variable, if it is there."""
    variables = _variables(path)
    first = _matrix(path, variables, _choose(path, variables, name))
    return first, _matrix(path, variables, optional) if optional in variables else None


def read_channels(path: Path, target_path: Path | None = None) -> Channels:
    """The users' channels, and the target's from `target_path` or else from the same file."""
    variables = _variables(path)
    if list(variables) == ["h_target"]:
        raise InputError(f"{path}: holds h_target alone. Add h_users, with one user a row.")
    h_users = _matrix(path, variables, _choose(path, variables, "h_users"))
    _check_users(path, h_users)
    if target_path is not None:
        target = read_matrix(target_path)
    elif "h_target" in variables:
        target = _matrix(path, variables, "h_target")
    else:
        _refuse_misspelt_target(path, variables)
        return Channels(h_users, None)
    if target.size == 0 and target_path is None:  # MATLAB's []
        return Channels(h_users, None)
    users, units = h_users.shape
    if sorted(target.shape) != [1, units]:
        advice = f"If the users are in columns, {_TRANSPOSE}" if target.size == users else None
        raise InputError(
            f"{target_path or path}: the target's channel is {target.shape[0]} x "
            f"{target.shape[1]}, but the users' matrix has {units} units (columns). "
            f"{advice or f'Give one row or one column of {units} values'}."
        )
    return Channels(h_users, target.ravel())


def _variables(path: Path) -> Variables:
    match path.suffix.lower():
        case ".npz":
            return npz_variables(path)
        case ".mat":
            return mat_variables(path)
        case ".npy":
            return {_UNNAMED: lambda: read_npy(path)}
        case ".xlsx" | ".xls" | ".ods" | ".h5" | ".hdf5" | ".pkl" | ".pickle" | ".json":
            raise InputError(
                f"{path}: {path.suffix} files are not read. Save it as CSV, .npz, .npy or .mat."
            )
        case _:
            return {_UNNAMED: lambda: read_csv(path)}


def _choose(path: Path, variables: Variables, name: str) -> str:
    if name in variables:
        return name
    if len(variables) == 1:
        return next(iter(variables))
    held = ", ".join(repr(other[:40]) for other in list(variables)[:12]) or "no variable"
    raise InputError(f"{path}: has no {name}; it holds {held}. Save the matrix under that name.")


def _matrix(path: Path, variables: Variables, name: str) -> Complex:
    where = f"{path}: {name}" if name else str(path)
    array = variables[name]()
    if array.ndim > 2:
        raise InputError(f"{where}: has the shape {array.shape}. Save one matrix, one user a row.")
    matrix = np.atleast_2d(array)
    broken = np.argwhere(~np.isfinite(matrix))
    if len(broken):
        row, column = broken[0] + 1
        raise InputError(
            f"{where}: {len(broken)} value(s) are NaN or infinite, the first in row {row}, "
            f"column {column} (counted from 1). Replace them."
        )
    return matrix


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


def _refuse_misspelt_target(path: Path, variables: Variables) -> None:
    for name in variables:
        if len(variables) > 1 and difflib.get_close_matches(name.lower(), ["h_target"], cutoff=0.8):
            raise InputError(f"{path}: holds {name!r}, which is not read. Did you mean 'h_target'?")
