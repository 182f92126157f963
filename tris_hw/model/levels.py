"""Converts arrays to decibels. It is apart from `decibels`, which must load without NumPy."""

import numpy as np

from tris_hw.model.arrays import Real


def levels_dbm(powers_w: Real) -> Real:
    """Convert an array of powers in watts to dBm. Zero gives -300 dBm."""
    levels: Real = 10 * np.log10(np.maximum(1e3 * powers_w, 1e-30))
    return levels
