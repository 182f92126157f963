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
    """A few bad points spoil only their own bands. Many show that the whole file is wrong."""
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
