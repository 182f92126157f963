"""Read the far-field files of CST (.ffs), HFSS (.ffd) and FEKO (.ffe) as curves of gain.

Each holds a block of rows for each frequency. A block of a whole sphere is large, so only the one
that is wanted is parsed.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.cells import numbers_in
from tris_hw.formats.curves import Curve, Setting
from tris_hw.formats.text import plain_signs
from tris_hw.model.arrays import Ints, Real

SUFFIXES = (".ffs", ".ffd", ".ffe")
MAX_BYTES = 2**28
_FREE_SPACE_OHM = 376.730
_FEKO_FIELDS = ("re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")

_Line = tuple[int, str]


@dataclass(frozen=True)
class FarField:
    """One block of a far-field file."""

    frequency_hz: float | None
    curves: Callable[[], list[Curve]]
    """Parses the block into its total gain and the gains of its theta and phi components."""


def far_fields(path: Path, text: str) -> list[FarField] | None:
    """Return the file's blocks, or None if it is in none of these formats."""
    head, suffix = text[:4096].lower(), path.suffix.lower()
    if re.search(r"## *file type", head):
        read = _feko
    elif suffix == ".ffs" or "cst farfield source file" in head:
        read = _cst
    elif suffix == ".ffd":
        read = _hfss
    else:
        return None
    stripped = (line.strip().rstrip(",;") for line in plain_signs(text).lower().split("\n"))
    return read(path, [(at, line) for at, line in enumerate(stripped, 1) if line])


def _sections(lines: list[_Line], marks: tuple[str, ...]) -> Iterator[tuple[str, list[_Line]]]:
    """Yield each run of lines that begin with one of the marks, joined, and the rows under it."""
    header, rows = "", list[_Line]()
    for at, line in lines:
        if not line.startswith(marks):
            rows.append((at, line))
            continue
        if rows:
            yield header, rows
            header, rows = "", []
        header += f"{line}\n"
    yield header, rows


def _table(path: Path, rows: list[_Line], width: int, count: float | None = None) -> Real:
    """Parse rows of `width` numbers. A file that was cut short is told by its stated `count`."""
    table = np.empty((len(rows), width))
    for row, (at, line) in zip(table, rows, strict=True):
        numbers = numbers_in(line)
        if len(numbers) != width:
            raise InputError(
                f"{path}:{at}: {line[:40]!r} is not a row of {width} number(s). "
                "Export the far field again."
            )
        row[:] = list(map(float, numbers))
    if not rows or count not in (None, len(rows)):
        raise InputError(
            f"{path}{f':{rows[0][0]}' if rows else ''}: has {len(rows)} row(s) where its header "
            f"calls for {count or 'some'}. It may have been cut short. Export the far field again."
        )
    return table


def _counts(path: Path, row: _Line, values: Real) -> list[int]:
    if not all(1 <= value < 1e6 and value.is_integer() for value in values.tolist()):
        raise InputError(
            f"{path}:{row[0]}: {row[1][:40]!r} does not give a number of samples. "
            "Export the far field again."
        )
    return list(map(int, values))


def _gains_dbi(fields_v: Real, power_w: float) -> list[Real]:
    """Convert rows of r E (peak volts: Re and Im of E_theta, then of E_phi) to gains.

    Returns:
        The total gain, and those of the theta and the phi component: 4 pi |r E|^2 / (2 eta P).
    """
    with np.errstate(all="ignore"):  # a null is floored, and a gain that cannot be refused, later
        parts = 2 * np.pi * fields_v**2 / (_FREE_SPACE_OHM * power_w)
        return [10 * np.log10(part.sum(axis=1)) for part in (parts, parts[:, :2], parts[:, 2:])]


def _curves(
    rows: list[_Line], theta_deg: Real, phi_deg: Real, gains_dbi: list[Real]
) -> list[Curve]:
    lines: Ints = np.array([at for at, _ in rows])
    angles = {"theta": Setting(theta_deg, "deg"), "phi": Setting(phi_deg, "deg")}
    return [
        Curve(f"Gain({name}) [dBi]", gain_dbi, lines, angles)
        for name, gain_dbi in zip(("Total", "Theta", "Phi"), gains_dbi, strict=False)
    ]


def _cst(path: Path, lines: list[_Line]) -> list[FarField]:
    sections = list(_sections(lines, ("//",)))

    def under(words: str) -> list[list[_Line]]:
        return [rows for header, rows in sections if words in header]

    sizes, fields = under("#theta samples"), under("re(e_theta)")
    # Four numbers for each frequency: three powers, and the frequency itself.
    stated = [
        (at, word)
        for rows in under("stimulated power")
        for at, line in rows
        for word in line.split()
    ]
    if not fields or len(sizes) != len(fields) or len(stated) != 4 * len(fields):
        raise InputError(
            f"{path}: is not a whole CST far-field source file, with powers and a block of fields "
            "for each frequency. Export it again."
        )

    def parse(size: list[_Line], rows: list[_Line], accepted_w: float) -> list[Curve]:
        phis, thetas = _counts(path, size[0], _table(path, size, 2, 1)[0])
        table = _table(path, rows, 6, phis * thetas)
        # CST writes -1 for a power that it does not know.
        gains_dbi = _gains_dbi(table[:, 2:], accepted_w if accepted_w > 0 else 1.0)
        return _curves(rows, table[:, 1], table[:, 0], gains_dbi)

    powers = _table(path, stated, 1).reshape(-1, 4).tolist()
    return [
        FarField(frequency_hz, partial(parse, size, rows, accepted_w))
        for (_, accepted_w, _, frequency_hz), size, rows in zip(powers, sizes, fields, strict=True)
    ]


def _hfss(path: Path, lines: list[_Line]) -> list[FarField]:
    sweeps = _table(path, lines[:2], 3, 2)
    thetas, phis = (_counts(path, lines[axis], sweeps[axis, 2:])[0] for axis in (0, 1))

    def parse(rows: list[_Line]) -> list[Curve]:
        fields_v = _table(path, rows, 4, thetas * phis)
        with np.errstate(all="ignore"):
            theta_deg = np.linspace(sweeps[0, 0], sweeps[0, 1], thetas).repeat(phis)
            phi_deg = np.tile(np.linspace(sweeps[1, 0], sweeps[1, 1], phis), thetas)
        # The file states no power. HFSS drives a port with 1 W unless it is told otherwise.
        return _curves(rows, theta_deg, phi_deg, _gains_dbi(fields_v, 1.0))

    sections = list(_sections(lines[2:], ("frequenc",)))
    announced = re.search(r"frequencies\W+(\d{1,9})", sections[0][0])
    if announced and int(announced[1]) != len(sections):
        raise InputError(
            f"{path}: has {len(sections)} of the {announced[1]} frequencies that it announces. "
            "Export the far field again."
        )
    return [
        FarField(_stated_hz(path, header, rows), partial(parse, rows)) for header, rows in sections
    ]


def _feko(path: Path, lines: list[_Line]) -> list[FarField]:
    def parse(header: str, rows: list[_Line]) -> list[Curve]:
        names = re.findall(r"[\w']+(?:\(\w+\))?", header.rstrip().rpartition("\n")[2])
        gains = [
            names.index(name)
            for part in ("total", "theta", "phi")
            for name in (f"gain({part})", f"directivity({part})")
            if name in names
        ]
        # A scattered field, as of a radar cross-section, is no antenna's pattern.
        has_fields = set(_FEKO_FIELDS) <= set(names) and "rcs(total)" not in names
        has_gain = bool(gains) and names[gains[0]].endswith("(total)")
        if not ({"theta", "phi"} <= set(names) and (has_gain or has_fields)):
            raise InputError(
                f"{path}: holds no gain or directivity against theta and phi. Export an antenna's "
                "far field in spherical coordinates."
            )
        samples = re.findall(r"no\. of (?:theta|phi) samples: *(\d{1,9})", header)
        count = int(samples[0]) * int(samples[1]) if len(samples) == 2 else None
        table = _table(path, rows, len(names), count)
        if has_gain:
            gains_dbi = [table[:, column] for column in gains[: 3 if len(gains) == 3 else 1]]
        else:
            gains_dbi = _gains_dbi(table[:, list(map(names.index, _FEKO_FIELDS))], 1.0)
        return _curves(
            rows, table[:, names.index("theta")], table[:, names.index("phi")], gains_dbi
        )

    first = next((at for at, (_, line) in enumerate(lines) if line.startswith("#")), 0)
    uncommented = [(at, line) for at, line in lines[first:] if not line.startswith("**")]
    return [
        FarField(_stated_hz(path, header, rows), partial(parse, header, rows))
        for header, rows in _sections(uncommented, ("#",))
    ]


def _stated_hz(path: Path, header: str, rows: list[_Line]) -> float | None:
    stated = re.search(r"(?m)^#? *frequency\b[\s:,;]*(.*)", header)
    if not stated:
        return None
    numbers = numbers_in(stated[1].replace(",", "."))
    if len(numbers) != 1:
        raise InputError(
            f"{path}: {stated[0][:40]!r}{f', above line {rows[0][0]},' if rows else ''} is not a "
            "frequency in hertz. Export the far field again."
        )
    return float(numbers[0])
