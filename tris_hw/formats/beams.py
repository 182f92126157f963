"""Beamformers from a file, as `tris-hw optimize` writes them or as a user does."""

from pathlib import Path

from tris_hw.errors import InputError
from tris_hw.formats.variables import open_arrays, read_matrix
from tris_hw.model.arrays import Complex


def read_beams(path: Path) -> tuple[Complex, Complex]:
    """`w_comm` (N, K) and `w_sense` (N, r). A file of one matrix may have a w_sense beside it."""
    file = open_arrays(path)
    w_comm = file.matrix(file.choose("w_comm"))[0]
    w_sense = file.matrix(name)[0] if (name := file.find("w_sense")) else None
    w_comm = w_comm.T if len(w_comm) == 1 else w_comm  # a vector is one beam
    beside = path.with_stem("w_sense")
    if w_sense is None and path.stem == "w_comm" and beside.exists():
        w_sense = read_matrix(beside, "w_sense")
    if w_sense is None or w_sense.size == 0:
        return w_comm, w_comm[:, :0]
    w_sense = w_sense.T if len(w_sense) == 1 else w_sense
    if len(w_sense) != len(w_comm):
        raise InputError(
            f"{path}: w_comm has {len(w_comm)} rows, but w_sense has {len(w_sense)}. "
            "Give each one row for each unit."
        )
    return w_comm, w_sense
