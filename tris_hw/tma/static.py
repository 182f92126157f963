"""Forms one beam from a pattern that does not change in time, or from two that alternate."""

import numpy as np

from tris_hw.model.arrays import Complex, Ints


def static_beam(transfer: Complex, states: Complex) -> Ints:
    """Find the (N,) state indices that maximise `|transfer @ states[indices]|`, exactly.

    At the best pattern each unit leans as far as it can towards the sum's phase. As that phase
    turns, a unit steps from corner to corner of the states' convex hull. Taking all the units'
    steps in order of phase therefore passes through every candidate.
    """
    corners = _convex_hull(states)
    sides = np.roll(corners, -1) - corners
    turns = np.cumsum(np.abs(np.angle(sides[1:] / sides[:-1])))
    first = (np.angle(transfer * sides[0]) - np.pi / 2) % (2 * np.pi)
    phases = (first[:, None] + np.append(0, turns)).ravel()
    steps = np.outer(transfer, sides).ravel()
    at_zero = transfer.sum() * corners[0] + steps[phases < 2 * np.pi].sum()
    sums = at_zero + np.cumsum(steps[np.argsort(phases % (2 * np.pi))])
    best = sums[np.abs(sums).argmax()]
    return np.asarray(np.outer(transfer * best.conj(), states).real.argmax(axis=1))


def square_wave_beam(transfer: Complex, states: Complex) -> Ints:
    """Find (2, N) patterns whose fields differ most, so that alternating them forms a beam."""
    swings = states - states.mean()
    first = static_beam(transfer, swings)
    leaning = np.outer(transfer * np.conj(transfer @ swings[first]), swings).real
    return np.array([first, leaning.argmin(axis=1)])


def _convex_hull(points: Complex) -> Complex:
    """List the hull's corners anticlockwise. SciPy's refuses collinear points, such as any two."""
    ordered = np.unique(points).tolist()
    corners: list[complex] = []
    for half in (ordered, ordered[::-1]):
        chain: list[complex] = []
        for point in half:
            while chain[1:] and ((point - chain[-1]) / (chain[-1] - chain[-2])).imag <= 0:
                chain.pop()
            chain.append(point)
        corners += chain[:-1]
    return np.array(corners or ordered, dtype=complex)
