"""The arrays in a file of any kind, and which of them is meant."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.binary import Variables, npz_variables, read_npy
from tris_hw.formats.delimited import parse_csv
from tris_hw.formats.limits import MAX_BYTES
from tris_hw.formats.matlab import mat_variables
from tris_hw.formats.octave import is_octave_text, octave_variables
from tris_hw.formats.text import read_text
from tris_hw.model.arrays import Complex

_UNNAMED = ""


@dataclass(frozen=True)
class ArrayFile:
    path: Path
    variables: Variables
    is_csv: bool = False

    def find(self, name: str) -> str | None:
        """The variable of that name, or else the only one that differs from it in case alone."""
        if name in self.variables:
            return name
        alike = [other for other in self.variables if other.lower() == name.lower()]
        return alike[0] if len(alike) == 1 else None

    def choose(self, name: str) -> str:
        """The variable of that name, or else the file's only one."""
        if found := self.find(name):
            return found
        if len(self.variables) == 1:
            return next(iter(self.variables))
        raise self.lacks(name, "Save the matrix under that name.")

    def lacks(self, name: str, advice: str) -> InputError:
        names = [repr(other[:40]) if other else "one unnamed matrix" for other in self.variables]
        held = ", ".join(names[:12]) or "no numeric variable"
        return InputError(f"{self.path}: has no {name}; it holds {held}. {advice}")

    def where(self, name: str) -> str:
        return f"{self.path}: {name}" if name else str(self.path)

    def matrix(self, name: str) -> tuple[Complex, tuple[int, ...]]:
        """The variable in two dimensions, and the shape that the file gives it."""
        array = self.variables[name]()
        matrix = np.atleast_2d(array.squeeze() if array.ndim > 2 else array)
        if matrix.ndim > 2:
            raise InputError(
                f"{self.where(name)}: has the shape {array.shape}. Save one complex matrix, one "
                "user a row: choose one subcarrier, one instant and one antenna of each user."
            )
        broken = np.argwhere(~np.isfinite(matrix))
        if len(broken):
            row, column = broken[0] + 1
            raise InputError(
                f"{self.where(name)}: {len(broken)} value(s) are NaN or infinite, the first in row "
                f"{row}, column {column} (counted from 1). Replace them."
            )
        return matrix, array.shape


def open_arrays(path: Path) -> ArrayFile:
    match path.suffix.lower():
        case ".npz":
            return ArrayFile(path, npz_variables(path))
        case ".mat":
            return ArrayFile(path, mat_variables(path))
        case ".npy":
            return ArrayFile(path, {_UNNAMED: lambda: read_npy(path)})
        case ".xlsx" | ".xls" | ".ods" | ".h5" | ".hdf5" | ".pkl" | ".pickle" | ".json":
            raise InputError(
                f"{path}: {path.suffix} files are not read. Save it as CSV, .npz, .npy or .mat."
            )
    text = read_text(path, MAX_BYTES)
    if is_octave_text(text):
        return ArrayFile(path, octave_variables(path, text))
    return ArrayFile(path, {_UNNAMED: lambda: parse_csv(path, text)}, is_csv=True)


def read_matrix(path: Path, name: str = "h_target") -> Complex:
    """The file's only variable, or else the one of that name, in two dimensions."""
    file = open_arrays(path)
    return file.matrix(file.choose(name))[0]
