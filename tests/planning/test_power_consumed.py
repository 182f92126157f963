"""Every user of the power model counts the amplifier, the circuits and the switching."""

from dataclasses import replace

import numpy as np
import pytest

from tests.planning.setups import SCENE, setup_with
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.refining import merit
from tris_hw.planning.verdict import Levels
from tris_hw.tma.frame import Frame

USER = replace(SCENE.users[0], min_rate=0.0)
SETUP = setup_with(scene=replace(SCENE, users=(USER,), targets=(), avoided=(), noise_w=1e-9))


def square_wave_plan(cycles):
    """Two units that each change state 2 x `cycles` times a period, at 50 kHz, on a 4 W feed."""
    sequence = np.arange(16) * 2 * cycles // 16 % 2
    frame = Frame(np.tile(sequence[None, :, None], (8, 1, 2)), 16 * 50e3, 4)
    return Plan(Channels(SETUP), frame, np.full((2, 1), 0.1 + 0j), 4.0)


def by_hand_w(cycles):
    return 4 / 0.5 + 3 + 1e-6 * 2 * 2 * cycles * 50e3


def test_a_prediction_counts_the_switching():
    plan = square_wave_plan(1)
    predicted = plan.predicted
    assert predicted.user_rate[0] / predicted.energy_efficiency == pytest.approx(by_hand_w(1))


def test_refining_prefers_the_table_that_switches_less_for_the_same_levels():
    calm, busy = square_wave_plan(1), square_wave_plan(4)
    levels = Levels(np.array([[99e-9, 0]]), np.zeros((1, 2)), absolute=True)
    assert merit(calm, levels, calm).score_db == pytest.approx(20)
    assert merit(busy, levels, calm).score_db == pytest.approx(20 * by_hand_w(1) / by_hand_w(4))
