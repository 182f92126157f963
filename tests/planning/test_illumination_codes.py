"""Codes that keep the targets lit, judged by the simulator's field."""

import itertools
from dataclasses import astuple, replace

import numpy as np
import pytest

from tests.labs import ROOT
from tests.planning.setups import at
from tests.sim.benches import make_bench
from tris_hw.config.lab import load_config
from tris_hw.model.capabilities import Capabilities
from tris_hw.planning.channels import Channels
from tris_hw.planning.illumination_codes import frame_gains_w, illumination_codes
from tris_hw.planning.sounding_codes import echo_codes
from tris_hw.tma.static import square_wave_beam

PLACES = [at(-20, 5, 4.0), at(30, 0, 4.0)]
POINTS_M = np.array([place.xyz_m for place in PLACES])


def channels_of(board="tris-8x8-1bit"):
    return Channels(load_config(ROOT / "lab.yaml", {"surface.map": board}).setup)


def true_gains_w(channels, frame):
    with make_bench(channels.setup.board) as bench:
        fields = [bench.true_field(*astuple(place), frame.indices).symbols() for place in PLACES]
    return 1e-3 * np.mean(np.abs(fields) ** 2, axis=1)


@pytest.mark.parametrize("board", ["tris-8x8-1bit", "tris-16x16-2bit"])
def test_each_target_gets_its_gain_in_every_frame(board):
    channels, wanted_w = channels_of(board), np.array([4e-8, 1e-8])
    for code in illumination_codes(echo_codes(channels.setup), channels, POINTS_M, wanted_w).frames(
        0
    ):
        true_w = true_gains_w(channels, code.frame)
        assert np.all((wanted_w < true_w) & (true_w < wanted_w + 2e-8))
        assert frame_gains_w(channels, code.frame, POINTS_M) == pytest.approx(true_w, rel=0.02)


def test_the_codes_themselves_stay_as_in_the_background():
    channels = channels_of()
    plain = echo_codes(channels.setup)
    lit = illumination_codes(plain, channels, POINTS_M, np.array([4e-8, 0]))
    assert np.array_equal(lit.first_frame.indices[: plain.symbols], plain.first_frame.indices)
    assert lit.code_share == plain.first_frame.symbols / lit.first_frame.symbols < 1


@pytest.mark.parametrize(("max_slots", "symbols"), [(8192, 144), (200, 100), (144, 72)])
def test_beams_out_of_reach_keep_to_the_memory_and_to_half_of_the_frame(max_slots, symbols):
    channels = Channels(replace(channels_of().setup, controller=Capabilities(max_slots, 1e6)))
    lit = illumination_codes(echo_codes(channels.setup), channels, POINTS_M[:1], np.array([1.0]))
    assert lit.first_frame.symbols == symbols


@pytest.mark.parametrize("states", [[1, -1], [0.1, 0.9j], [1, 1j, -1, -1j]])
def test_no_two_patterns_swing_further_than_a_square_wave_beam(states):
    states = np.array(states, dtype=complex)
    transfer = np.random.default_rng(3).normal(size=(4, 2)).view(complex)[:, 0]
    sums = states[list(itertools.product(range(len(states)), repeat=4))] @ transfer
    first, second = states[square_wave_beam(transfer, states)] @ transfer
    assert abs(first - second) == pytest.approx(np.abs(sums[:, None] - sums).max())
