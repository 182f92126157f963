"""Read MATLAB's files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import io
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.binary import Variables, refusing_damage
from tris_hw.formats.limits import MAX_BYTES, require_small
from tris_hw.formats.octave import is_octave_text, octave_variables
from tris_hw.formats.text import decode, read_bytes
from tris_hw.model.arrays import Complex

_NUMBERS = ("double", "single", "int", "uint")
_REMEDY = "save(path, 'h_users', '-v7')"


def mat_variables(path: Path) -> Variables:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"MATLAB 7.3") or data[512:516] == b"\x89HDF":
        return _hdf5_variables(path, data)
    if data.startswith((b"Octave-1-", b"\x89HDF", b"\x1f\x8b")):
        raise InputError(
            f"{path}: is in a binary format of Octave's own. Save it again with {_REMEDY}."
        )
    if is_octave_text(data[:4096].replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1")):
        return octave_variables(path, decode(path, data, errors="replace")[0])
    return _classic_variables(path, data)


def _classic_variables(path: Path, data: bytes) -> Variables:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    def load(file: io.BytesIO, name: str, shape: tuple[int, ...], kind: str) -> Complex:
        _require_numbers(f"{path}: {name}", kind, shape)
        with refusing_damage(path, _REMEDY):
            return np.array(loadmat(file, variable_names=[name])[name], dtype=complex)

    def listed(file: io.BytesIO) -> list[tuple[str, tuple[int, ...], str]]:
        try:
            return [entry for entry in whosmat(file) if entry[2] != "opaque"]
        except TypeError:  # a string, a table or a date, which has no shape for SciPy to list
            return []

    with refusing_damage(path, _REMEDY):
        whole = io.BytesIO(data)
        if matfile_version(whole)[0] == 1:
            found = [(file, listed(file)) for _, file in varmats_from_mat(whole)]
        else:
            found = [(whole, whosmat(whole))]
        return {
            entry[0]: partial(load, file, *entry)
            for file, entries in found
            for entry in entries
            if not entry[0].startswith("__")
        }


def _hdf5_variables(path: Path, data: bytes) -> Variables:
    import h5py

    def load(name: str) -> Complex:
        with refusing_damage(path, _REMEDY), h5py.File(io.BytesIO(data)) as file:
            return _hdf5_array(f"{path}: {name}", file[name])

    with refusing_damage(path, _REMEDY), h5py.File(io.BytesIO(data)) as file:
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
    return {name: partial(load, name) for name in own if not name.startswith("#")}


def _hdf5_array(where: str, stored: Any) -> Complex:
    kind = np.bytes_(stored.attrs.get("MATLAB_class", b"unknown")).decode()
    kind = "sparse" if "MATLAB_sparse" in stored.attrs else kind
    _require_numbers(where, kind, getattr(stored, "shape", ()))
    if stored.external or stored.is_virtual:
        raise InputError(f"{where}: has its data in another file. Save it again with {_REMEDY}.")
    if stored.attrs.get("MATLAB_empty"):  # the data are then only its shape
        return np.zeros((0, 0), dtype=complex)
    array = np.transpose(stored[()])  # MATLAB stores columns first
    if array.dtype.names:
        array = array["real"] + 1j * array["imag"]
    return np.asarray(array, dtype=complex)


def _require_numbers(where: str, kind: str, shape: tuple[int, ...]) -> None:
    if not kind.startswith(_NUMBERS):
        raise InputError(f"{where}: is of class {kind}. Save a full numeric matrix.")
    require_small(where, shape)
