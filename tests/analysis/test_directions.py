"""The warnings about directions, at the thresholds that their texts state."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.model.boards import WAVELENGTH_M, grid
from tests.planning.setups import at, setup_with
from tris_hw.analysis.directions import direction_warnings, echo_warnings, motion_warnings
from tris_hw.dsp.background import Background, Dwell
from tris_hw.model.setup import Horn
from tris_hw.planning.channels import Channels

ROOM = Background(np.array([3.0, 4j]), np.ones(2), np.array([2.0, 6.0]))
DWELL = Dwell(ROOM.transfer, np.ones(2), capture_s=1.0)


@pytest.mark.parametrize(
    ("places", "told"),
    [
        (None, "within 0.5 mm of its place. Each mm more turns every direction by 0.23 deg"),
        (1, "one place"),
        (2, None),
    ],
)
def test_what_the_calibration_leaves_open_is_said(places, told):
    measured = places and SimpleNamespace(places=[0] * places, cautions=("old",))
    setup = setup_with(board=grid(2, 2), horn=Horn(at(0, 0, 0.25), 10.0, 1.0))
    channels = SimpleNamespace(setup=setup, measured=measured)
    warnings = direction_warnings(channels)
    assert warnings[: bool(places)] == ["old"] * bool(places)
    assert [told in text for text in warnings[bool(places) :]] == [True] * bool(told)


def test_a_pitch_of_one_wavelength_is_unambiguous_to_30_degrees():
    warnings = direction_warnings(Channels(setup_with(board=grid(2, 2, WAVELENGTH_M))))
    assert "more than 30 deg from boresight" in warnings[-1]


@pytest.mark.parametrize(
    ("changes", "gain", "amplitude", "told"),
    [
        ({}, 1, 0.31, None),
        ({}, 1, 0.29, "Target 1 is 20 dB below the clutter in its direction. A probe that had "
         "moved by 1 mm"),
        ({}, 2, 1, "changed by +6.0 dB"),
        ({"probe_moved": True}, 1, 1, "has moved since the background"),
        ({"beyond_scan": True}, 1, 1, "beyond the 70 deg that are searched"),
        ({"is_noisy": True, "excess": 4}, 1, 1, "is 6.0 dB above the noise"),
    ],
)  # fmt: skip
def test_an_echo_that_the_background_could_explain_is_doubted(changes, gain, amplitude, told):
    # At 100 rad/m, a millimetre changes the clutter of 3 in the echo's direction by 0.3.
    aperture = SimpleNamespace(wavenumber=100.0, responses=lambda point: point)
    echo = SimpleNamespace(point=np.array([1.0, 0.0]), amplitude=amplitude)
    quiet = dict.fromkeys(["probe_moved", "beyond_scan", "is_noisy"], False)
    echoes = SimpleNamespace(found=[echo], **quiet | changes)
    seen = replace(DWELL, transfer=gain * ROOM.transfer)
    warnings = echo_warnings(SimpleNamespace(aperture=aperture), ROOM, seen, echoes)
    assert [told in text for text in warnings] == [True] * bool(told)


def test_dwells_that_differ_by_over_twice_their_noise_show_motion():
    assert motion_warnings(ROOM, [replace(DWELL, capture_s=2.1)]) == []
    assert "differ by 9.0 dB" in motion_warnings(ROOM, [replace(DWELL, capture_s=0.5)])[0]
