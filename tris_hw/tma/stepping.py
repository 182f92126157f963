"""Splits a frame into the static patterns that it is made of."""

import numpy as np

from tris_hw.model.arrays import Complex, Ints
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import slot_weights


def distinct_patterns(frame: Frame) -> tuple[Ints, Ints]:
    """Give the (P, N) distinct patterns in order, and (symbols, slots) the one in each slot."""
    slots = frame.indices.reshape(-1, frame.indices.shape[2])
    numbers: dict[bytes, int] = {}
    which = np.array([numbers.setdefault(slot.tobytes(), len(numbers)) for slot in slots])
    return slots[np.unique(which, return_index=True)[1]], which.reshape(frame.indices.shape[:2])


def line_weights(frame: Frame, which: Ints, orders: Ints) -> Complex:
    """Give the (len(orders), P) weight of each distinct pattern's field in the frame's lines."""
    played = np.repeat(which, frame.repeats, axis=0).ravel()
    weights = np.zeros((played.max() + 1, len(orders)), dtype=complex)
    np.add.at(weights, played, slot_weights(len(played), orders).T)
    return weights.T
