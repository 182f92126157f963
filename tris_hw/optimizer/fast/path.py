"""The barrier method, which follows the central path by Newton steps."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.optimizer.fast.merit import Merit, Point
from tris_hw.optimizer.fast.model import Model
from tris_hw.optimizer.fast.newton import Vector

LAST_MU = 1e-8
"""The cost ends within a few times this of a local optimum."""

_MAX_STEPS = 150
_LOOSE_MU = 1e-3  # above it a point is taken to be far from the path
_MU_FALL, _MU_POWER = 0.2, 1.4  # mu falls by this factor or to this power, whichever is more
_BOLD_DAMPING = 0.1  # under it the model has proved good, so an easy mu is followed by its square
_FIRM = 0.01  # but not at a curvature under this: in a flat valley a small mu is a crawl
# The largest multiplier * slack / mu that counts as central, by the steps taken at the final mu.
_LEEWAYS = (10, 2, 2, 0)
_PAUSING_LEEWAYS = (2, 0)  # paths are compared where they pause
_PATIENCE = 12  # steps at one mu, after which it is taken to have fallen too soon
_RETREATS = 4  # how often it is then raised again
_ESCAPE = 0.3  # the gain, over mu, that a step down a saddle aims for

_FIRST_STIFFNESS = 4  # far from the path, steps overshoot the units' limits unless stiffened
_SCALAR_STEP = 1.5  # the longest step in t or in the log noise
_KEPT_SLACK = 0.2  # a slack that falls further below its central value jams the following steps
_LEAST_WEIGHT = 0.7  # of multiplier * slack, over mu
_ENOUGH_GAIN = 1e-2  # of the gain that the model predicts (Armijo's rule)


class Path:
    """Minimises the merit for a falling barrier weight mu. It can be paused and taken up again."""

    def __init__(self, merit: Merit, point: Point, mu: float) -> None:
        self.merit, self.point, self.mu = merit, point, mu
        self._weights = np.full(len(point.slacks), mu)
        if mu > _LOOSE_MU:
            self._weights[-len(point.x) :] *= _FIRST_STIFFNESS
        self._damping = 1.0 if mu > _LOOSE_MU else 1e-2
        self._central = self._firm = False

    def descend(self, final_mu: float) -> Iterator[Point]:
        """Yield each iterate until the point is central for `final_mu`, or rounding stops it."""
        steps_here, retreats, decrement = 0, 0, 0.0
        for _ in range(_MAX_STEPS):
            if self._central:
                if self.mu <= final_mu:
                    return
                bold = steps_here == 1 and self._damping < _BOLD_DAMPING and self._firm
                lower = min(_MU_FALL * self.mu, self.mu ** (2 if bold else _MU_POWER))
                self.mu, steps_here = lower if lower > 2 * final_mu else final_mu, 0
            elif steps_here >= _PATIENCE and self.mu < _LOOSE_MU and retreats < _RETREATS:
                self.mu = min(max(10 * self.mu, decrement), _LOOSE_MU)
                steps_here, retreats = 0, retreats + 1
            model = Model(self.merit, self.point, self.mu, self._weights, self._damping)
            try:
                step = model.hessian.step(model.gradient, escape=_ESCAPE * self.mu)
            except np.linalg.LinAlgError:
                return
            decrement = -step.dot(model.gradient)
            length = self._advance(step, model.correction(step), decrement)
            # On the way down, a full step that sets the multipliers about right is enough.
            near = self.mu < 2 * _LOOSE_MU or decrement < 10 * self.mu
            leeways = _LEEWAYS if final_mu <= LAST_MU else _PAUSING_LEEWAYS
            leeway = (
                leeways[min(steps_here, len(leeways) - 1)] if self.mu <= final_mu else _LEEWAYS[0]
            )
            tracking = length == 1 and near and self._weights.max() < leeway * self.mu
            settled = tracking or decrement < self.mu
            # Leaving a saddle is quick at a large mu, and a crawl at a small one.
            leaving = model.hessian.is_saddle and steps_here < _PATIENCE - 1
            self._central = length == 0 or (settled and not leaving)
            self._firm = model.hessian.least_curvature > _FIRM
            steps_here += 1
            if length > 0:
                yield self.point

    def multipliers(self) -> tuple[Real, Real]:
        """Return the multipliers of the rates (L,) and, under mean limits, of the units' powers."""
        each = self._weights * self.merit.shares / self.point.slacks
        return each[: len(self.point.rates)], each[-len(self.point.x) :]

    def run(self, final_mu: float, steps: int = _MAX_STEPS) -> "Path":
        for _ in islice(self.descend(final_mu), steps):
            pass
        return self

    def with_sensing_beam(self) -> "Path | None":
        """Return a path with one more beam, for the targets alone, if a little power in it pays.

        Under peak limits it never is: the cost is of first order, and the gain of second.
        """
        scaled, x, s = self.merit.scaled, self.point.x, self.point.s
        beams = x.shape[1] // 2
        if scaled.peak_limited or beams >= scaled.users + min(scaled.targets, len(x)):
            return None
        if self.point.slacks[: len(scaled.channels)][scaled.is_target].min() > 10 * self.mu**0.5:
            return None
        merit = Merit(scaled, beams + 1, self.merit.reach)
        point = merit.at(np.hstack([x, np.zeros((len(x), 2))]), s)
        if point is None:
            return None
        descent = Model(merit, point, self.mu, self._weights, 1.0).last_beam_descent()
        if descent is None:
            return None
        seed = np.sqrt(_LOOSE_MU) * descent
        for shrink in 0.5 ** np.arange(40):
            point = merit.at(np.hstack([x, shrink * seed]), s)
            if point is not None and (point.slacks > self.point.slacks / 2).all():
                return Path(merit, point, _LOOSE_MU)
        return None

    def _advance(self, step: Vector, bend: Vector, decrement: float) -> float:
        """Backtrack along an arc, update the multipliers, and return the step's length."""
        old, mu = self.point, self.mu
        least = _KEPT_SLACK * old.slacks * np.minimum(mu / self._weights, 1)
        length = 1 / max(1.0, float(np.abs(step.s).max(initial=0)) / _SCALAR_STEP)
        while length > 1e-9 and decrement > 1e-4 * mu:
            x = old.x + length * (step.x + length * bend.x)
            new = self.merit.at(x, old.s + length * (step.s + length * bend.s))
            if new is not None and (new.slacks > least).all():
                gain = old.cost - new.cost + mu * (old.barrier - new.barrier)
                if gain > _ENOUGH_GAIN * length * decrement:
                    # Newton's step on multiplier * slack = mu.
                    ratio = new.slacks / old.slacks
                    weights = ratio * (length * mu + self._weights * (2 - length - ratio))
                    self.point, self._weights = new, np.maximum(weights, _LEAST_WEIGHT * mu)
                    trust = 0.25 if length == 1 else 1 if length > 0.3 else 4
                    self._damping = min(max(self._damping * trust, 1e-8), 1.0)
                    return length
            length /= 2
        return 0.0
