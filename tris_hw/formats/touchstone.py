"""A state's transmission from a Touchstone file."""

import io
import itertools
import re
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.ports import Port, choose_route
from tris_hw.formats.response import MAX_BYTES as MAX_BYTES
from tris_hw.formats.response import Response, passive_response
from tris_hw.formats.text import read_text
from tris_hw.formats.touchstone_text import TidyText, tidy
from tris_hw.model.arrays import Complex

# A plane wave's is 377 ohm, times or over the cosine of its angle: 150 ohm only at 67 degrees.
_LEAST_WAVE_IMPEDANCE_OHM = 150
_HFSS_NAME = re.compile(r"(?im)^[ \t]*![ \t]*port[ \t]*\[(\d{1,4})\][ \t]*=[ \t]*(.*[^\s,;])")
_CST_NAME = re.compile(
    r'(?im)^[ \t]*! *touchstone port (\d{1,4}) *=.* port (\d+) *\("(.*)"\)(?: *mode (\d+))?'
)
# HFSS writes them after each row, and goes on in comments that hold only numbers.
_HFSS_IMPEDANCES = re.compile(r"(?im)^[ \t]*! *port impedance(.*(?:\n[ \t]*![-+\d.,e \t]+$)*)")


def read_transmission(
    path: Path,
    reflective: bool,
    ports: tuple[str, str] | None = None,
    impedance_ohm: float | None = None,
) -> Response:
    """The transmission from one face of a unit to the other, or else the reflection.

    Args:
        path: a Touchstone file of any number of ports.
        reflective: whether the reflection is wanted.
        ports: from and to, by number or name. By default the ports' names decide.
        impedance_ohm: what every port is renormalised to. By default nothing is renormalised.
    """
    # The parser itself, because skrf.Network(path) would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone

    suffix = re.fullmatch(r"\.s([1-9][0-9]?)p|\.ts", path.suffix.lower())
    if not suffix:
        raise InputError(
            f"{path}: is not named like .s2p, .s4p or .ts. Export it as Touchstone, or give a "
            "CSV or text export as the state's 'table'."
        )
    text = read_text(path, MAX_BYTES)
    file = tidy(path, text, int(suffix[1] or 0))
    stream = io.StringIO(str(file))
    stream.name = "tidied.ts"
    with np.errstate(all="ignore"):  # what overflows is set aside below
        frequencies_hz, s = Touchstone(stream).get_sparameter_arrays()

    named = _ports(text, file.ports)
    floquet = any(port.is_floquet for port in named)
    if impedance_ohm is not None:
        s = _renormalised(path, s, _reference_ohm(file, text, floquet), impedance_ohm)
    elif floquet:
        _require_wave_impedance(path, _reference_ohm(file, text, floquet), named)
    parameters = {
        (source, sink): s[:, sink.number - 1, source.number - 1]
        for source, sink in itertools.product(named, repeat=2)
    }
    warnings: list[str] = []
    source, sink = choose_route(path, parameters, reflective, ports, warnings)
    name = f"S{sink.number}{',' * (file.ports > 9)}{source.number}"
    lines = [row.line for row in file.rows]
    return passive_response(path, name, frequencies_hz, parameters[source, sink], lines, warnings)


def _ports(text: str, count: int) -> list[Port]:
    names = {int(number): name for number, name in _HFSS_NAME.findall(text)}
    for number, own, label, mode in _CST_NAME.findall(text):
        face = label if label.lower() in ("zmin", "zmax") else own
        names[int(number)] = f"{face}({mode})" if mode else label
    return [Port.named(names.get(number, ""), number) for number in range(1, count + 1)]


def _reference_ohm(file: TidyText, text: str, floquet: bool) -> Complex | None:
    """(F, ports) what the data are normalised to. None for modes' own, unstated impedances."""
    shape = len(file.rows), file.ports
    try:
        if blocks := _HFSS_IMPEDANCES.findall(text):
            words = " ".join(blocks).replace("!", " ").replace(",", ".").split()
            found = np.array(words, dtype=float).view(complex).reshape(len(file.rows), -1)
            # Terminal data have a matrix of impedances.
            return (
                found[:, :: file.ports + 1]
                if found.shape[1] == file.ports**2
                else found.reshape(shape)
            )
        stated = np.array(file.reference or ["0" if floquet else "50"], dtype=float)
        if not np.all(stated > 0) or re.search(r"(?i)! *data is not renormali", text):
            return None
        return np.broadcast_to(stated.astype(complex), shape)
    except ValueError:
        raise InputError(
            f"{file.path}: does not give one impedance for each port. Export it again."
        ) from None


def _require_wave_impedance(path: Path, reference_ohm: Complex | None, ports: list[Port]) -> None:
    if reference_ohm is None:
        return
    polarisations = reference_ohm[:, [port.is_floquet and port.mode <= 2 for port in ports]]
    if (low := polarisations[np.abs(polarisations) < _LEAST_WAVE_IMPEDANCE_OHM]).size:
        raise InputError(
            f"{path}: its Floquet ports are normalised to {abs(low[0]):g} ohm, but a wave in free "
            "space meets 377 ohm, so the unit would seem badly matched. Add 'impedance: 377 ohm' "
            "to the state, or export it without renormalising. If the data never were "
            f"renormalised, 'impedance: {abs(low[0]):g} ohm' takes them as they stand."
        )


def _renormalised(path: Path, s: Complex, old_ohm: Complex | None, new_ohm: float) -> Complex:
    """(F, ports, ports). Through S alone: a lossless through has no Z-parameters."""
    if old_ohm is None or not np.all(np.abs(old_ohm) > 0):
        raise InputError(
            f"{path}: is normalised to its modes' own impedances, and does not state them, so it "
            "cannot be renormalised. Drop 'impedance': a unit cell's export needs none then."
        )
    with np.errstate(all="ignore"):
        mismatch = ((new_ohm - old_ohm) / (new_ohm + old_ohm))[:, :, None] * np.eye(s.shape[1])
        scale = (new_ohm + old_ohm) / np.sqrt(new_ohm * old_ohm)
        loop = np.eye(s.shape[1]) - mismatch @ s
        solvable = np.abs(np.linalg.det(np.nan_to_num(loop))) > 1e-12
        solvable &= np.isfinite(loop).all(axis=(1, 2))
        moved = np.full_like(s, np.nan)
        moved[solvable] = (s - mismatch)[solvable] @ np.linalg.inv(loop[solvable])
        return np.asarray(scale[:, :, None] * moved / scale[:, None, :])
