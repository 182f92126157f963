"""A state's coefficient against frequency, with the points that cannot be trusted set aside."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.board import Gap

MAX_BYTES = 16 * 2**20
_MAX_SIZE = 1.06  # half a dB of measurement error on a passive unit
_MOST_REPEAT_DIFFERENCE = 0.05  # 0.4 dB or 3 degrees on a unit without loss


@dataclass(frozen=True, eq=False)
class Response:
    frequencies_hz: Real
    """(F,) rising."""
    values: Complex
    """(F,) transmission, or reflection on a reflective board."""
    gaps: tuple[Gap, ...] = ()
    warnings: tuple[str, ...] = ()


def passive_response(
    path: Path,
    name: str,
    frequencies_hz: Real,
    values: Complex,
    lines: Sequence[int],
    warnings: Sequence[str],
) -> Response:
    """Set aside the points that no passive unit gives, or refuse the file if they are many."""
    frequencies_hz, values, lines = _merge_repeats(path, name, frequencies_hz, values, lines)
    with np.errstate(all="ignore"):
        sizes = np.abs(values)
    good = sizes <= _MAX_SIZE

    def cause(at: int) -> str:
        fault = "above 0.5 dB, which no passive unit gives" if sizes[at] > 1 else "not a number"
        return f"{path}:{lines[at]}: {name} is {fault}."

    bad = np.flatnonzero(~good).tolist()
    if not bad:
        return Response(frequencies_hz, values, (), tuple(warnings))
    # Magnitudes that are mistaken for dB are never below 0 dB, though they may be below 0.5.
    if 2 * len(bad) >= len(good) or not np.any(sizes < 1):
        raise InputError(
            f"{cause(bad[0])} Check its calibration, and that the file names the right format "
            "(dB, magnitude, or real and imaginary)."
        )
    kept_hz = frequencies_hz[good]
    edges_hz = [frequencies_hz[0] * (1 - 1e-6), *kept_hz, frequencies_hz[-1] * (1 + 1e-6)]
    first_bad = {
        int(below): at for at, below in zip(bad[::-1], good.cumsum()[bad][::-1], strict=True)
    }
    gaps = tuple(Gap(edges_hz[k], edges_hz[k + 1], cause(at)) for k, at in first_bad.items())
    warning = (
        f"{cause(bad[0])} {len(bad)} such point(s) were left out, the first at "
        f"{frequencies_hz[bad[0]] / 1e9:g} GHz."
    )
    return Response(kept_hz, values[good], gaps, (*warnings, warning))


def _merge_repeats(
    path: Path, name: str, frequencies_hz: Real, values: Complex, lines: Sequence[int]
) -> tuple[Real, Complex, list[int]]:
    """Average the readings at one frequency, as where two segments of a sweep meet."""
    hertz, firsts, counts = np.unique(frequencies_hz, return_index=True, return_counts=True)
    with np.errstate(all="ignore"):
        apart = np.abs(values - values[firsts].repeat(counts))
        means = np.add.reduceat(values, firsts) / counts
    for at in np.flatnonzero(apart > _MOST_REPEAT_DIFFERENCE).tolist():
        raise InputError(
            f"{path}:{lines[at]}: {frequencies_hz[at] / 1e9:g} GHz comes twice, and the two values "
            f"of {name} differ by {apart[at]:.2g}. Check the calibration of each sweep segment, "
            "and keep one value at each frequency."
        )
    return hertz, np.where(counts > 1, means, values[firsts]), [lines[at] for at in firsts.tolist()]
