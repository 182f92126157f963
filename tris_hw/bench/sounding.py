"""Playing the units' codes, to measure the transfer through each unit to where the probe stands."""

from collections.abc import Callable

import numpy as np

from tris_hw.analysis.sounding import CodeReading, SoundingFit
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.readers import PhaseReader
from tris_hw.dsp.background import Dwell
from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import TrisError
from tris_hw.tma.codes import Codes

MOST_SETS = 8

CODES_LOST = (
    "the units' codes are lost in what was received. Check that the surface switches and that the "
    "probe stands in front of it, raise feed.max_power, and lock a separate generator to the "
    "receiver's clock."
)


def sound(
    bench: Bench[PhaseReader],
    codes: Codes,
    *,
    most_sets: int = MOST_SETS,
    brief: bool = False,
    on_capture: Callable[[int, CodeReading, Capture], None] = lambda *_: None,
) -> SoundingFit:
    """Play code sets until they agree well enough, or are lost in the noise.

    Call it within `bench.transmitting(codes.first_frame, ...)`, with the probe in its place.

    Args:
        most_sets: at 1, a surface that fits one frame takes one capture. Its variances are then
            those of the noise alone, and miss what coupling adds.
        brief: captures are as short as will keep the lines apart.
        on_capture: is given each frame's number from 1, its reading and its capture.
    """
    fit = SoundingFit(codes)
    for code_set, code in ((at, code) for at in range(most_sets) for code in codes.frames(at)):
        bench.play(code.frame)
        found, capture = bench.reader.transfers(code, brief=brief)
        fit.add(CodeReading(**vars(found), code_set=code_set, pin=code.pin, units=code.units))
        if capture:
            on_capture(len(fit.readings), fit.readings[-1], capture)
        if fit.is_finished:
            break
    return fit


def dwell(bench: Bench[IqReader], codes: Codes, *, brief: bool = False) -> Dwell:
    """Listen for echoes through one set of the codes, which are left playing."""
    spans_s: list[tuple[float, float]] = []

    def note_time(_: int, __: CodeReading, capture: Capture) -> None:
        spans_s.append((capture.began_s, capture.duration_s))

    sounding = sound(bench, codes, most_sets=1, brief=brief, on_capture=note_time).sounding()
    if sounding is None:
        raise TrisError(CODES_LOST)
    # A plain mean: weights that changed from dwell to dwell would stir up the leakage.
    variance = sounding.variances.mean(axis=0) / len(codes.pins)
    middle_s = float(np.mean([began_s + lasted_s / 2 for began_s, lasted_s in spans_s]))
    return Dwell(
        sounding.transfers.mean(axis=0), variance, codes.code_share * spans_s[0][1], middle_s
    )
