"""NumPy's files. An array's header is checked before its data are read."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from tris_hw.errors import InputError
from tris_hw.formats.limits import MAX_BYTES, require_small
from tris_hw.formats.text import read_bytes
from tris_hw.model.arrays import Complex

Variables = dict[str, Callable[[], Complex]]
"""By name, a function that reads the variable: those that nobody asks for are never loaded."""


def read_npy(path: Path) -> Complex:
    with refusing_damage(path, "numpy.save(path, h_users)"):
        return _npy_array(str(path), io.BytesIO(read_bytes(path, MAX_BYTES)))


def npz_variables(path: Path) -> Variables:
    remedy = "numpy.savez(path, h_users=h_users)"
    with refusing_damage(path, remedy):
        archive = zipfile.ZipFile(io.BytesIO(read_bytes(path, MAX_BYTES)))

    def load(name: str) -> Complex:
        with refusing_damage(path, remedy), archive.open(f"{name}.npy") as member:
            return _npy_array(f"{path}: {name}", member)

    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    return {name: partial(load, name) for name in names}


def _npy_array(where: str, file: IO[bytes]) -> Complex:
    first_format = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_format else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "iufc":
        held = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"{where}: holds {held}. Save a plain array of complex numbers.")
    require_small(where, shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False).astype(complex)


@contextmanager
def refusing_damage(path: Path, remedy: str) -> Iterator[None]:
    """The libraries meet a damaged file with a dozen kinds of exception, or only a warning."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: is damaged, or is not a {path.suffix} file. Save it again with {remedy}."
        ) from error
