"""A state's transmission from a Touchstone file."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from tris_hw.config.text import read_text
from tris_hw.config.units import plain_signs
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real

MAX_BYTES = 16 * 2**20
_MAX_SIZE = 1.06  # half a dB of measurement error on a passive unit


def read_transmission(path: Path, reflective: bool) -> tuple[Real, Complex]:
    """Frequencies and S21, or S11 for a reflective board."""
    # The parser itself, because skrf.Network(path) would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone

    if not re.fullmatch(r"\.(s[12]p|ts)", path.suffix.lower()):
        raise InputError(f"{path}: is not named .s1p, .s2p or .ts. Export it as one of these.")
    stream = io.StringIO(_tidied(path, read_text(path, MAX_BYTES)))
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            touchstone = Touchstone(stream)
            frequencies_hz, s = touchstone.get_sparameter_arrays()
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"{path}: is not valid Touchstone data ({error}). Check that each row is complete."
        ) from None
    if not reflective and s.shape[1] < 2:
        raise InputError(f"{path}: has one port, but transmission is S21. Export two ports.")
    values = s[:, 0, 0] if reflective else s[:, 1, 0]
    # In a two-port file, a falling frequency begins the noise data.
    if not len(values) or np.any(np.diff(frequencies_hz) <= 0) or touchstone.noise is not None:
        raise InputError(f"{path}: needs rows in rising order of frequency. Sort or re-export it.")
    if not np.all(np.abs(values) <= _MAX_SIZE):
        raise InputError(
            f"{path}: holds values above 1, which no passive unit gives. "
            "Check that the '#' line names the right format (DB, MA or RI)."
        )
    return frequencies_hz, values


def _tidied(path: Path, text: str) -> str:
    """Without comments and title rows, with decimal points and plain signs."""
    lines = [line.partition("!")[0].strip() for line in plain_signs(text).split("\n")]
    start = next((at for at, line in enumerate(lines) if line.startswith(("#", "["))), None)
    if start is None:
        raise InputError(
            f"{path}:1: has no option line, so its units are unknown. Add one, as '# GHz S DB R 50'."
        )
    kept = []
    for at, line in enumerate(lines):
        numbers = _numbers(line)
        if at < start and numbers:
            raise InputError(f"{path}:{at + 1}: data stands before the '#' line. Move that up.")
        if at >= start and line.startswith(("#", "[")):
            kept.append(line)
        elif at >= start and numbers is None:
            raise InputError(
                f"{path}:{at + 1}: {line[:40]!r} is not a row of numbers. "
                "Correct it, or begin a comment with '!'."
            )
        elif numbers:
            kept.append(" ".join(numbers))
    return "\n".join(kept) + "\n"


def _numbers(line: str) -> list[str] | None:
    words = line.replace(";", " ").split()
    commas_divide = "." in line or len(words) == 1
    words = " ".join(words).replace(",", " " if commas_divide else ".").split()
    number = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
    return words if all(re.fullmatch(number, word) for word in words) else None
