"""The codes with which a set-up's units are told apart, for a calibration or for echoes."""

import numpy as np

from tris_hw.model.capabilities import STEPPED
from tris_hw.model.setup import Setup, faults_of
from tris_hw.planning.channels import Channels
from tris_hw.tma.codes import LEAST_SLOTS, Codes

_BRISK_HZ = 50e3  # slower codes would need long captures
_ECHO_HZ = 100e3  # any faster, and their lines would reach the receiver's DC spur
_STEPPED_HZ = 1.0  # slow codes are no longer than the units need


def sounding_codes(setup: Setup, *, real_time: bool = True) -> Codes:
    """Choose codes that the controller can play, or else, if not in `real_time`, step through."""
    if not real_time:
        return _codes(setup, _STEPPED_HZ, STEPPED.max_slots)
    return _codes(setup, _frequency_hz(setup, _BRISK_HZ), setup.controller.max_slots)


def echo_codes(setup: Setup) -> Codes:
    """Choose the shortest and fastest codes that try every unit, as the users wait while they play.

    What coupling adds to a sounding depends on the codes, and is stronger than an echo. So these
    follow from the set-up alone, and a background cancels it. Other codes need new backgrounds.
    """
    slots = LEAST_SLOTS + 2 * (1 << (setup.board.units - 1).bit_length())
    return _codes(setup, _frequency_hz(setup, _ECHO_HZ), min(slots, setup.controller.max_slots))


def _frequency_hz(setup: Setup, wanted_hz: float) -> float:
    with faults_of("board"):
        setup.controller.require(LEAST_SLOTS, 0.0)
    fastest_hz = min(setup.controller.max_slot_rate_hz, 1 / max(setup.board.min_dwell_s, 1e-12))
    return max(setup.modulation.frequency_hz, min(wanted_hz, fastest_hz / 4))


def _codes(setup: Setup, frequency_hz: float, max_slots: int) -> Codes:
    model = Channels(setup)
    return Codes(setup.board, model.states, np.abs(model.illumination), frequency_hz, max_slots)
