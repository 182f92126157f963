"""Bounds what channel errors can do to precoded data."""

import numpy as np

from tris_hw.model.arrays import Complex, Real


def worst_case_w(powers_w: Real, radii: Real, sent: Complex, users: int) -> Real:
    """Bound the (places, streams + 1) powers over channel errors within the (places,) radii.

    No such error delivers an rms amplitude above its radius times the largest singular value of
    the (S, N) waves that are `sent`. It may take that from the signal, and add it to the rest.
    """
    error = radii * np.linalg.norm(sent, 2) / np.sqrt(len(sent))
    signal_w = np.append(np.diagonal(powers_w[:users]), powers_w[users:].sum(axis=1))
    rest_w = np.maximum(powers_w.sum(axis=1) - signal_w, 0)
    worst_w, places = np.zeros_like(powers_w), np.arange(len(powers_w))
    worst_w[:users, -1] = ((np.sqrt(rest_w) + error) ** 2)[:users]
    worst_w[places, np.minimum(places, users)] = np.maximum(np.sqrt(signal_w) - error, 0) ** 2
    return worst_w
