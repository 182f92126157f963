"""Frames, pilots and static beams, each against brute force."""

import itertools

import numpy as np
import pytest

from tris_hw.tma.frame import Frame
from tris_hw.tma.pilots import pilot_droop, pilot_lines, pilot_symbols
from tris_hw.tma.static import static_beam

STATES = np.array([0.9, 0.7j, -0.8 + 0.1j])


def test_a_frames_lines_are_those_of_its_finely_sampled_waveform():
    rng = np.random.default_rng(0)
    frame = Frame(rng.integers(3, size=(4, 8, 5)), 1e5, repeats=3)
    transfer, orders = rng.normal(size=(1, 5, 2)) @ [1, 1j], np.arange(-30, 31)
    slots = np.concatenate([symbol for symbol in frame.indices for _ in range(3)])
    waveform = np.repeat(STATES[slots] @ transfer[0], 200)
    time = (np.arange(len(waveform)) + 0.5) / len(waveform)
    integrated = np.exp(-2j * np.pi * np.outer(orders, time)) @ waveform / len(waveform)
    assert frame.lines(STATES, transfer, orders)[0] == pytest.approx(integrated, abs=1e-5)


@pytest.mark.parametrize("streams", [1, 3, 9])
def test_each_pilot_is_a_line_of_its_own_with_the_stated_droop(streams):
    symbols = pilot_symbols(streams)
    frame = Frame(np.zeros((len(symbols), 16, 1), dtype=int), 1e5, repeats=4)
    held = np.repeat(symbols, 400, axis=0)
    on_the_harmonic = held * np.exp(2j * np.pi * np.arange(len(held))[:, None] / 100)
    powers = (
        np.abs(np.fft.fft(on_the_harmonic, axis=0)[pilot_lines(frame, streams)] / len(held)) ** 2
    )
    assert powers == pytest.approx(np.diag(pilot_droop(frame, streams)), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_static_beam_is_the_best_of_all_patterns(seed):
    transfer = np.random.default_rng(seed).normal(size=(6, 2)) @ [1, 1j]
    best = np.abs(np.array(list(itertools.product(STATES, repeat=6))) @ transfer).max()
    assert abs(transfer @ STATES[static_beam(transfer, STATES)]) == pytest.approx(best)
