"""Frames, pilots and static beams, each against brute force."""

import itertools

import numpy as np
import pytest

from tests.model.boards import grid
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import spectrum
from tris_hw.tma.pilots import harmonic_lines, pilot_droop, pilot_lines, pilot_symbols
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


def test_a_frames_rates_and_edges_by_hand():
    # Two symbols of two slots, each played three times, for two units.
    indices = np.array([[[0, 1], [1, 1]], [[1, 0], [1, 0]]])
    frame = Frame(indices, slot_rate_hz=120.0, repeats=3)
    assert (frame.line_spacing_hz, frame.signal_harmonic) == (10, 1)
    # Unit 0 plays 010101 111111 and unit 1 plays 111111 000000, ten times a second.
    assert frame.edges_per_s() == (6 + 2) * 10
    assert Frame(np.array([[[0, 1]], [[0, 1]], [[0, 1]]]), 1.0, 2).edges_per_s() == 0
    table = frame.table(grid(2, 1))
    assert table.levels[..., 0].tolist() == indices.reshape(4, 2).tolist()
    assert (table.slot_rate_hz, table.period_slots, table.repeats) == (120, 2, 3)
    assert Frame(indices[:1, :1], 0.0).signal_harmonic == 0


def test_lines_at_several_places_are_each_places_own():
    rng = np.random.default_rng(3)
    frame, states = Frame(rng.integers(2, size=(4, 8, 3)), 1e3, 2), np.array([1, -1j])
    waveform = rng.standard_normal((2, 3, 8))
    assert spectrum(waveform, np.arange(9))[1] == pytest.approx(spectrum(waveform[1], np.arange(9)))
    transfers, orders = rng.standard_normal((2, 3)) + 0j, np.arange(-9, 9)
    alone = [frame.lines(states, row[None], orders)[0] for row in transfers]
    assert frame.lines(states, transfers, orders) == pytest.approx(np.array(alone))


def test_pilots_and_bands_keep_their_lines():
    """A stored table is read on these lines, so they can never move."""
    frame = Frame(np.zeros((8, 4, 1), dtype=int), 1e3, 4)
    assert pilot_lines(frame, 4).tolist() == [32, 33, 31, 34]
    assert [len(pilot_symbols(streams)) for streams in (1, 4, 5, 8, 9)] == [8, 8, 16, 16, 32]
    assert harmonic_lines(frame, -2).tolist() == list(range(-68, -60))
    assert harmonic_lines(Frame(frame.indices[:1, :1], 0.0), 0).tolist() == [0]
