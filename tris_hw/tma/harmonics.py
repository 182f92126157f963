"""Fourier coefficients of a periodic waveform that is constant in each slot."""

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real


def slot_weights(slots: int, orders: int | Ints | Real) -> Complex:
    """Give the (..., slots) weight of each slot's value in the Fourier coefficients c_m."""
    turns = np.asarray(orders)[..., None] / slots
    weights: Complex = np.sinc(turns) * np.exp(-2j * np.pi * turns * (np.arange(slots) + 0.5))
    return weights / slots


def harmonic(transmissions: Complex, order: int = 1) -> Complex:
    """Give each unit's complex amplitude c_m on one harmonic, as (..., N).

    Args:
        transmissions: (..., slots, N) complex, in each slot of one period.
        order: m. The harmonic lies that many modulation frequencies above the carrier.
    """
    transmissions = np.asarray(transmissions)
    return slot_weights(transmissions.shape[-2], order) @ transmissions


def spectrum(waveform: Complex, orders: Ints) -> Complex:
    """Give the Fourier coefficients c_m of waveforms (..., slots), as (..., len(orders))."""
    slots = waveform.shape[-1]
    hold = np.sinc(orders / slots) * np.exp(-1j * np.pi * orders / slots) / slots
    lines: Complex = np.fft.fft(waveform)[..., orders % slots] * hold
    return lines
