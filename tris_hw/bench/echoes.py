"""Listening for echoes, with the probe beside the surface."""

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.sounding import codes_for, sound
from tris_hw.dsp.background import Dwell
from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import TrisError
from tris_hw.model.scene import Place
from tris_hw.planning.channels import Channels
from tris_hw.tma.codes import LEAST_SLOTS, Codes

_CODES_HZ = 100e3  # any faster, and their lines would reach the receiver's DC spur

CODES_LOST = (
    "the units' codes are lost in what was received. Check that the surface switches and that the "
    "probe stands in front of its plane, and raise feed.max_power."
)


def echo_codes(model: Channels) -> Codes:
    """The shortest and fastest that try every unit, since the users get nothing while they play.

    What coupling adds to a sounding depends on the codes, and is stronger than an echo. So these
    follow from the set-up alone, and a background cancels it. Other codes need new backgrounds.
    """
    board, controller, strength = model.setup.board, model.setup.controller, model.illumination
    usual = codes_for(model.setup, model.states, np.abs(strength))
    fastest_slots_hz = min(controller.max_slot_rate_hz, 1 / max(board.min_dwell_s, 1e-12))
    frequency_hz = max(usual.frequency_hz, min(_CODES_HZ, fastest_slots_hz / 4))
    slots = min(LEAST_SLOTS + 2 * (1 << (board.units - 1).bit_length()), controller.max_slots)
    return Codes(board, model.states, np.abs(strength), frequency_hz, slots)


def stand_probe(bench: Bench, place: Place, *, empty: bool = False) -> None:
    """Bring the probe to its stand, if anything can. A simulated room gets its scatterers."""
    bench.require_iq()
    if bench.stage.obstacle(place) is None:
        bench.go_to(place)
    if set_up_echoes := getattr(bench.backend, "set_up_echoes", None):
        set_up_echoes(not empty)


def look(bench: Bench, codes: Codes, *, brief: bool = False) -> Dwell:
    """One set of the codes, which are left playing."""
    captures: list[Capture | None] = []
    sounding = sound(
        bench,
        codes,
        most_sets=1,
        brief=brief,
        on_frame=lambda heard: captures.append(heard.capture),
    )
    if sounding is None:
        raise TrisError(CODES_LOST)
    assert captures[0] is not None  # `stand_probe` has required IQ samples
    # A plain mean: weights that changed from look to look would stir up the leakage.
    variance = sounding.variances.mean(axis=0) / len(codes.pins)
    coded_s = codes.code_share * captures[0].duration_s
    middles_s = [each.began_s + each.duration_s / 2 for each in captures if each]
    return Dwell(sounding.transfers.mean(axis=0), variance, coded_s, float(np.mean(middles_s)))
