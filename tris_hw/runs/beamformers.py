"""A design as files for NumPy, MATLAB or a spreadsheet. Every value reads back exactly."""

import io

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.optimizer import Certificate, Design
from tris_hw.optimizer.checker import FORMAT_VERSION as CERTIFICATE_VERSION
from tris_hw.runs.files import mat_bytes, npz_bytes

FORMATS = ("npz", "mat", "npy", "csv")
FORMAT_VERSION = 1


def design_bytes(design: Design, fmt: str) -> dict[str, bytes]:
    """The contents of each file, by name. `w_comm` is (N, K) and `w_sense` (N, r), in sqrt(W)."""
    beams = {"w_comm": design.w_comm, "w_sense": design.w_sense}
    match fmt:
        case "npz":
            return {"design.npz": npz_bytes(beams | _figures(design))}
        case "mat":
            return {"design.mat": mat_bytes(beams | _figures(design))}
        case "npy":
            return {f"{name}.npy": _npy_bytes(w) for name, w in beams.items()}
        case "csv":  # which cannot hold a matrix with no columns
            return {f"{name}.csv": _csv_bytes(w) for name, w in beams.items() if w.size}
    raise InputError(f"{fmt!r} is not a format for beamformers. Use one of: {', '.join(FORMATS)}.")


def certificate_bytes(certificate: Certificate) -> bytes:
    """As `certificate.npz`, which `tris_hw.optimizer.checker` reads."""
    return npz_bytes({"format_version": CERTIFICATE_VERSION, **vars(certificate)})


def _figures(design: Design) -> dict[str, object]:
    feed = {} if design.feed_power_w is None else {"feed_power_w": design.feed_power_w}
    return {
        "format_version": FORMAT_VERSION,
        "method": design.method,
        "energy_efficiency": design.energy_efficiency,
        "ee_upper_bound": design.ee_upper_bound,
        "rates": design.rates,
        "sinr": design.sinr,
        "target_gain_w": design.target_gain_w,
        "consumed_power_w": design.consumed_power_w,
        "history": np.array(design.history),
        **feed,
        **({"avoid_w": design.avoid_w} if len(design.avoid_w) else {}),
    }


def _npy_bytes(matrix: Complex) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, matrix, allow_pickle=False)
    return buffer.getvalue()


def _csv_bytes(matrix: Complex) -> bytes:
    """`1+2j` with no brackets is the one spelling that both NumPy and MATLAB read."""
    rows = (",".join(f"{value.real}{value.imag:+}j" for value in row) for row in matrix.tolist())
    return "".join(f"{row}\n" for row in rows).encode()
