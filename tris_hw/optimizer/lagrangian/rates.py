"""Each receiver's worst rate over its error ball, with the gradient in the beams.

The worst channel solves a trust-region problem in the span of the beams, and the gradient is that
of the rate at this channel (Danskin's theorem). docs/optimizer-maths.md has the derivation.
"""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.scaled import Scaled

_MOST_STEPS = 30
_SETTLED = 1e-4  # an iteration ends on a step this small; what is left is about its square
_TINY = 1e-12


@dataclass(frozen=True)
class WorstErrors:
    """The worst channel errors, along the axes `span @ axes[l]` for the receiver l.

    `span` is (N, R) and `axes` (L, R, R). `beams` (L, R, M) and `errors` (L, R) are along those
    axes. The error multiplies each part of the channel by `factors` (L, R), and smoothing leaves it
    the `variances` (L, R).
    """

    span: Complex
    axes: Complex
    beams: Complex
    errors: Complex
    factors: Real
    variances: Real


@dataclass(frozen=True)
class Reception:
    """The rates (L,), in nats, that the beams `w` (N, M) give over the worst channels.

    `heard` (L, M) is the amplitude of each beam there, and `slopes` (L, M) is each rate's slope in
    the power of each beam.
    """

    w: Complex
    rates: Real
    heard: Complex
    slopes: Real
    worst: WorstErrors | None


class WorstRates:
    """Finds the rates of M beams. Each search for the worst errors starts from the last one's."""

    def __init__(self, scaled: Scaled, beams: int) -> None:
        self._scaled, rows = scaled, len(scaled.channels)
        self._others = scaled.is_user[:, None] * (1 - np.eye(rows, beams))
        self._wanted, self._signs = 1 - self._others, np.where(scaled.is_avoided, -1.0, 1.0)
        self._robust = bool(scaled.radii.any())
        self._radii = np.maximum(scaled.radii, _TINY * scaled.norms)[:, None]
        # The targets all share one quadratic form, and so do the places to avoid.
        kinds = np.minimum(np.arange(rows), scaled.users) + scaled.is_avoided
        _, self._distinct, self._form_of = np.unique(kinds, return_index=True, return_inverse=True)
        self._levels, self._shifts = np.zeros(rows), np.zeros((rows, 1))
        self._last: WorstErrors | None = None

    def at(self, w: Complex, smoothing: float = 0.0) -> Reception:
        """Return the rates for the beams `w`.

        The worst case has a kink wherever two errors are equally bad. `smoothing` rounds those
        off, by first adding to each channel a random error of that share of its radius.
        """
        channels, last = self._scaled.channels, self._last
        if not self._robust:
            return self._received(w, channels @ w.conj(), None)
        span, triangle = np.linalg.qr(w)
        heard, centres = channels @ w.conj(), (channels @ span.conj())[:, None]
        if last is not None:  # the last errors give the new SINRs to first order
            self._received(w, heard, last, last.axes.conj().mT @ (last.span.conj().T @ w))
        for _ in range(_MOST_STEPS):  # Dinkelbach's iteration on the users' SINRs
            before = self._levels
            self._last = self._worst_errors(span, triangle, centres, max(smoothing, 1e-8))
            reception = self._received(w, heard, self._last, self._last.beams)
            steps = np.abs(self._levels - before) / (self._levels + _SETTLED) * self._scaled.is_user
            if steps.max() < _SETTLED + smoothing / 3:
                break
        return reception

    def _received(
        self, w: Complex, heard: Complex, worst: WorstErrors | None, beams: Complex | None = None
    ) -> Reception:
        """Add the errors to what is `heard`, given the `beams` along their axes."""
        powers = 0.0
        if worst is not None and beams is not None:
            heard = heard + (worst.errors[:, None] @ beams.conj())[:, 0]
            powers = (worst.variances[:, None] @ np.abs(beams) ** 2)[:, 0]
        powers = powers + np.abs(heard) ** 2
        disturbances = 1 + np.vecdot(powers, self._others)
        self._levels = np.vecdot(powers, self._wanted) / disturbances
        slopes = self._forms() / (disturbances * (1 + self._levels))[:, None]
        return Reception(w, self._signs * np.log1p(self._levels), heard, slopes, worst)

    def gradient(self, at: Reception, prices: Real) -> Complex:
        """Return the gradient (N, M) of the sum of the rates times `prices` (L,)."""
        weights = 2 * prices[:, None] * at.slopes
        pulls = weights * at.heard.conj()
        gradient = self._scaled.channels.T @ pulls
        if (worst := at.worst) is not None:
            random = worst.variances[:, :, None] * worst.beams * weights[:, None]
            along = worst.errors[:, :, None] * pulls[:, None] + random
            gradient += worst.span @ (worst.axes @ along).sum(0)
        return np.asarray(gradient)

    def stiffness(self, at: Reception, prices: Real) -> Real:
        """Return the curvature (L, M) that `prices` (L,) put on each leak of a beam."""
        each = 2 * prices[:, None] * np.maximum(-at.slopes, 0)
        if at.worst is not None:
            shares = np.abs(at.worst.beams) ** 2 + 1e-100
            each *= (at.worst.factors[:, None] @ shares)[:, 0] / shares.sum(1)
        return np.asarray(each)

    def _forms(self) -> Real:
        """Return the weights (L, M) of the powers whose sum each receiver's worst error lowers."""
        return self._signs[:, None] * self._wanted - self._levels[:, None] * self._others

    def _worst_errors(
        self, span: Complex, triangle: Complex, centres: Complex, smoothing: float
    ) -> WorstErrors:
        """Solve every receiver's trust-region problem, for the beams `span @ triangle`.

        With a form's eigenvalues d, the error is -d / (d + t) times the centre, for the least
        t >= max(0, -d) that keeps it in the ball. The shift is how far t is above that limit.
        """
        forms = (triangle * self._forms()[self._distinct, None]) @ triangle.conj().T
        d, axes = (each[self._form_of] for each in np.linalg.eigh(forms))
        conjugates, blur = axes.conj(), (smoothing * self._radii) ** 2
        centres, gaps = (centres @ conjugates)[:, 0], d - np.minimum(d[:, :1], 0)
        pulls = np.abs(d) * np.sqrt(np.abs(centres) ** 2 + blur) / self._radii + 1e-100
        least = np.maximum(pulls - gaps, _TINY * pulls).max(1, keepdims=True)
        shifts = np.maximum(self._shifts, least)
        for _ in range(_MOST_STEPS):  # Newton's method on 1 / |error|, which is nearly linear
            inverse = 1 / (gaps + shifts)
            squares = (pulls * inverse) ** 2
            size = squares.sum(1)
            step = (np.sqrt(size) - 1) * size / np.vecdot(squares, inverse)
            before, shifts = shifts, np.maximum(shifts + step[:, None], least)
            if np.abs(shifts / before - 1).max() < _SETTLED + smoothing / 30:
                break
        self._shifts, moves = shifts, -d / (gaps + shifts)
        beams = conjugates.mT @ triangle
        return WorstErrors(span, axes, beams, moves * centres, 1 + moves, blur * (1 + moves) ** 2)
