"""Checks on the arguments that the mappings share."""

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.board import MAX_STATES

_MAX_SLOTS = 256


def complex_array(name: str, value: ArrayLike, dimensions: int, shape: str) -> Complex:
    try:
        array = np.asarray(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give it the shape {shape}.") from None
    if array.ndim != dimensions:
        raise InputError(f"{name} has the shape {array.shape}. Give it the shape {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Replace those entries.")
    return array


def checked(x: ArrayLike, states: ArrayLike, slots: int) -> tuple[Complex, Complex]:
    wanted = complex_array("x", x, 2, "(symbols, N)")
    values = complex_array("states", states, 1, "(S,)")
    if not 2 <= len(values) <= MAX_STATES or np.all(values == values[0]):
        raise InputError(f"states must hold 2 to {MAX_STATES} transmissions, not all the same.")
    if not isinstance(slots, int | np.integer) or not 2 <= slots <= _MAX_SLOTS:
        raise InputError(f"slots is {slots!r}. Give a whole number from 2 to {_MAX_SLOTS}.")
    return wanted, values


def require_within(wanted: Complex, peak: float) -> None:
    largest = np.abs(wanted).max(initial=0)
    if largest > 1.02 * peak:  # the margin lets a rounded figure such as 0.64 pass for 2/pi
        raise InputError(
            f"x asks for a +1 harmonic of {largest:.3g}, but these states and limits reach "
            f"{peak:.3g}. Scale x down by {peak / largest:.3g} or more."
        )
