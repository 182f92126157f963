"""Turns beams into each unit's weights, and weights into a frame of switching sequences.

Beams are (N, streams): the wave that each unit radiates for each stream, in sqrt(W). Weights are
the +1 harmonics that make them: `beams = sqrt(feed power) * illumination * weights`.
"""

from dataclasses import replace

import numpy as np

from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.setup import Setup, faults_of
from tris_hw.planning.channels import Channels
from tris_hw.planning.sectors import FIRST, sector_grid
from tris_hw.tma import single_pulse, synthesize
from tris_hw.tma.codebook import codebook
from tris_hw.tma.frame import Frame
from tris_hw.tma.known_data import known_symbols
from tris_hw.tma.pilots import pilot_symbols
from tris_hw.tma.pulse import pulse_codebook
from tris_hw.tma.suppression import suppress_harmonics

_DIVIDER_STEP = 0.05
_DATA_SYMBOLS = 64  # every combination of three streams
_LONGEST_DATA_S = 0.05  # a capture holds 32 frames


def reach(channels: Channels) -> float:
    """Give the largest +1 harmonic amplitude that a unit can make at every phase."""
    modulation = channels.setup.modulation
    dwell = modulation.dwell_slots(channels.setup.board.min_dwell_s)
    if modulation.mapping == "single-pulse":
        return pulse_codebook(channels.states, modulation.slots, dwell).reach
    return codebook(channels.states, modulation.slots, modulation.max_edges, dwell).reach


def least_feed_power_w(channels: Channels, beams: Complex) -> float:
    """Give the least feed power at which every usable unit can make its streams' peak."""
    usable = channels.usable
    peaks = np.abs(beams[usable]).sum(axis=1) / np.abs(channels.illumination[usable])
    return float(peaks.max() / reach(channels)) ** 2


def unit_weights(channels: Channels, beams: Complex, feed_power_w: float) -> Complex:
    usable = channels.usable
    weights = np.zeros(beams.shape, dtype=complex)
    weights[usable] = beams[usable] / (np.sqrt(feed_power_w) * channels.illumination[usable, None])
    return weights


def modulate(channels: Channels, x: Complex) -> Frame:
    """Compile the frame whose +1 harmonics come nearest to `x` (symbols, N)."""
    setup = channels.setup
    modulation, states = setup.modulation, channels.states
    with faults_of("modulation"):
        setup.controller.require(len(x) * modulation.slots, modulation.slot_rate_hz, len(x))
    dwell = modulation.dwell_slots(setup.board.min_dwell_s)
    indices: Ints
    if modulation.mapping == "single-pulse":
        indices = single_pulse(x, states, modulation.slots, min_dwell=dwell)
    elif modulation.mapping == "joint" and (limit := setup.requirements.max_harmonic):
        book = codebook(states, modulation.slots, modulation.max_edges, dwell)
        guarded = len(setup.scene.users) + len(setup.scene.targets)
        indices = suppress_harmonics(book, states, x, _protected(channels), guarded, limit)
    else:
        protect = _protected(channels).conj() if modulation.mapping == "joint" else None
        indices = synthesize(
            x, states, modulation.slots, protect, max_edges=modulation.max_edges, min_dwell=dwell
        )
    indices = np.where(setup.active_units, indices, setup.board.safe_state)
    return Frame(indices, modulation.slot_rate_hz, modulation.periods_per_symbol)


def _protected(channels: Channels) -> Complex:
    """Give the (P, N) transfers to the places and avoided sectors, where errors shall cancel."""
    setup = channels.setup
    sectors = [area.sector for area in setup.scene.avoided if not area.sector.is_point]
    masks = [sector_grid(setup, sector, FIRST).reshape(-1, 3) for sector in sectors]
    # Without corrections, so that a refined plan's data gets the table that was measured.
    points = np.vstack([setup.scene.points_m, *masks])
    return replace(channels, corrections=None).transfers_at(points) * setup.active_units


def fits_modulation(setup: Setup, frame: Frame, streams: int) -> bool:
    """Tell whether a stored frame is a pilot frame that this set-up can play as it is."""
    modulation = setup.modulation
    if not setup.controller.modulates or not frame.signal_harmonic:
        return not frame.signal_harmonic
    return (
        (frame.symbols, frame.slots) == (len(pilot_symbols(streams)), modulation.slots)
        and frame.repeats == modulation.periods_per_symbol
        # A stored rate is the one that the controller's divider gave.
        and abs(frame.slot_rate_hz / modulation.slot_rate_hz - 1) < _DIVIDER_STEP
    )


def pilot_frame(channels: Channels, weights: Complex) -> Frame:
    """Compile the frame in which each stream carries a pilot tone of its own."""
    return modulate(channels, pilot_symbols(weights.shape[1]) @ weights.T)


def pilot_backoff(channels: Channels, weights: Complex) -> float:
    """Give the factor, at most 1, that keeps the sum of the streams' pilots within the reach."""
    return min(reach(channels) / float(np.abs(weights).sum(axis=1).max()), 1.0)


def data_symbols(setup: Setup, streams: int) -> Complex:
    """Give (symbols, streams) known QPSK: enough to show the distortion, if the bench has room."""
    modulation = setup.modulation
    wanted = _DATA_SYMBOLS if streams <= 3 else max(2 * _DATA_SYMBOLS, 8 * streams)
    room = min(
        setup.controller.max_slots // modulation.slots,
        max(int(_LONGEST_DATA_S * modulation.symbol_rate_hz), len(pilot_symbols(streams))),
    )
    return known_symbols(1 << (min(wanted, room).bit_length() - 1), streams)
