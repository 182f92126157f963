"""Boards with 8 pins and 256 lossy states a unit, as varactors give."""

import numpy as np
import pytest

from tests.tma.test_synthesis import evm_db, first_harmonic, two_qpsk_users
from tris_hw.tma import single_pulse, synthesize
from tris_hw.tma.codebook import codebook
from tris_hw.tma.static import static_beam


def varactor(span_deg, count=256):
    """A resonance: the phase moves fastest, and the loss is highest (4 dB), in mid-range."""
    bias = np.linspace(-1, 1, count)
    phase = np.radians(span_deg) / 2 * np.arctan(2 * bias) / np.arctan(2)
    return 10 ** (-(1 + 3 / (1 + 9 * bias**2)) / 20) * np.exp(1j * phase)


@pytest.mark.parametrize("states", [varactor(320), varactor(150), varactor(300, 17)])
def test_the_reach_is_that_of_the_best_state_in_every_slot(states):
    slot = np.sinc(1 / 16) / 16 * np.exp(-2j * np.pi * (np.arange(16) + 0.5) / 16)
    towards = np.exp(-2j * np.pi * np.arange(192) / 192)
    best = (towards[:, None, None] * slot[:, None] * states).real.max(axis=2).sum(axis=1).min()
    assert 0.99 * best <= codebook(states, 16).reach <= best + 1e-12


@pytest.mark.parametrize(
    ("slots", "edges", "dwell"), [(16, None, 1), (16, 4, 2), (16, 2, 3), (64, 6, 5)]
)
def test_sequences_keep_their_limits_and_make_their_weights(slots, edges, dwell):
    states = varactor(320)
    h, x = two_qpsk_users(3, codebook(states, slots, edges, dwell).reach)
    indices = synthesize(x, states, slots, h, max_edges=edges, min_dwell=dwell)
    assert (indices != np.roll(indices, 1, axis=1)).sum(axis=1).max() <= (edges or 16)
    for unit in np.repeat(indices, 2, axis=0).reshape(-1, 64).T:
        changes = np.flatnonzero(unit != np.roll(unit, 1))
        assert np.all(np.diff(changes, append=changes[:1] + len(unit)) >= dwell)
    assert evm_db(h, x, first_harmonic(states, indices)) < -60


def test_a_single_pulse_uses_the_two_farthest_states():
    states = varactor(150)
    assert set(single_pulse([[0.3, -0.2j]], states).ravel()) == {0, 255}


@pytest.mark.parametrize(
    "states",
    [varactor(320), varactor(90), np.linspace(-1, 0.5, 256) * 1j**0.3, np.tile([1, 1j, 0.5], 9)],
    ids=["wide", "narrow", "on one line", "repeated"],
)
def test_a_static_beam_is_the_best_of_all_patterns(states):
    for transfer in np.random.default_rng(1).normal(size=(10, 2, 2)) @ [1, 1j]:
        best = np.abs(np.add.outer(*np.outer(transfer, states))).max()
        assert abs(transfer @ states[static_beam(transfer, states)]) == pytest.approx(best)


def test_a_large_static_beam_beats_every_common_phase():
    states, transfer = varactor(320), np.random.default_rng(2).normal(size=(256, 2)) @ [1, 1j]
    options = np.outer(transfer, states)
    tried = max((options * 1j ** (step / 90)).real.max(axis=1).sum() for step in range(360))
    assert tried <= abs(transfer @ states[static_beam(transfer, states)]) <= 1.0001 * tried
