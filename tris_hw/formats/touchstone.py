"""A state's transmission from a Touchstone file."""

import io
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.text import read_text
from tris_hw.formats.touchstone_text import TouchstoneText
from tris_hw.model.arrays import Complex, Real

MAX_BYTES = 16 * 2**20
_MAX_SIZE = 1.06  # half a dB of measurement error on a passive unit
_PORTS = {".s1p": 1, ".s2p": 2, ".ts": None}


def read_transmission(path: Path, reflective: bool) -> tuple[Real, Complex]:
    """Frequencies and S21, or S11 for a reflective board."""
    # The parser itself, because skrf.Network(path) would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone

    if path.suffix.lower() not in _PORTS:
        raise InputError(f"{path}: is not named .s1p, .s2p or .ts. Export it as one of these.")
    checked = TouchstoneText(path, read_text(path, MAX_BYTES), _PORTS[path.suffix.lower()])
    if not reflective and checked.ports == 1:
        raise InputError(
            f"{path}: has one port, but transmission is S21. "
            "Export two ports, or mark the map 'reflective: true'."
        )
    stream = io.StringIO(checked.tidied())
    stream.name = "tidied.ts"
    with np.errstate(all="ignore"):  # what overflows is refused below
        frequencies_hz, s = Touchstone(stream).get_sparameter_arrays()
    values = s[:, 0, 0] if reflective else s[:, 1, 0]
    if len(active := np.flatnonzero(~(np.abs(values) <= _MAX_SIZE))):
        raise InputError(
            f"{path}:{checked.row_lines[active[0]]}: {'S11' if reflective else 'S21'} is above "
            "0.5 dB, which no passive unit gives. Check its calibration, and that the '#' line "
            "names the right format (DB, MA or RI)."
        )
    return frequencies_hz, values
