"""Decibels of arrays. Apart from `decibels`, which `tris-hw --help` loads without NumPy."""

import numpy as np

from tris_hw.model.arrays import Real


def levels_dbm(powers_w: Real) -> Real:
    """`to_dbm` of each."""
    levels: Real = 10 * np.log10(np.maximum(1e3 * powers_w, 1e-30))
    return levels
