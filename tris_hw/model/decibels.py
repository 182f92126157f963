"""Conversions to and from decibels, which appear only in config and output."""

import math


def from_db(decibels: float) -> float:
    """Convert decibels to a power ratio."""
    return float(10 ** (decibels / 10))


def to_db(ratio: float) -> float:
    """Convert a power ratio to dB. Zero gives -300 dB, which JSON and plots can hold."""
    return 10 * math.log10(max(ratio, 1e-30))


def from_dbm(dbm: float) -> float:
    return from_db(dbm - 30)


def to_dbm(watts: float) -> float:
    return to_db(watts * 1e3)
