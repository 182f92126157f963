"""Tone pilots: each stream shows as a line of its own, so one capture gives all their powers."""

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.tma.frame import Frame


def pilot_bins(streams: int) -> Ints:
    """Give the pilots' bins 0, 1, -1, 2, ..., where other harmonics' sidebands are weakest."""
    stream = np.arange(streams)
    return (stream + 1) // 2 * (-1) ** (stream + 1)


def pilot_symbols(streams: int) -> Complex:
    """Give the (M, streams) pilot symbols exp(j 2 pi b_j m / M), where b_j is a stream's bin."""
    count = max(8, 1 << (2 * streams - 1).bit_length())
    tones: Complex = np.exp(2j * np.pi * np.outer(np.arange(count), pilot_bins(streams)) / count)
    return tones


def pilot_lines(frame: Frame, streams: int) -> Ints:
    return frame.signal_harmonic * frame.periods + pilot_bins(streams)


def pilot_droop(frame: Frame, streams: int) -> Real:
    """Give the share of each stream's power in its line. The sinc droop spreads the rest."""
    return np.sinc(pilot_bins(streams) / frame.symbols) ** 2


def harmonic_lines(frame: Frame, order: int) -> Ints:
    """Give the orders of the lines within half the symbol rate of a harmonic."""
    return order * frame.periods + np.arange(frame.symbols) - frame.symbols // 2
