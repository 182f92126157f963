"""Following the barrier's central path."""

from collections.abc import Iterator

import numpy as np

from tris_hw.optimizer.fast.merit import Merit, Point
from tris_hw.optimizer.fast.newton import Step, newton_step

_MAX_STEPS = 400


class Path:
    """Minimises the merit for a falling barrier weight mu. It can be paused and taken up again."""

    def __init__(self, merit: Merit, point: Point, mu: float) -> None:
        self.merit, self.point, self.mu = merit, point, mu
        self._weights = np.full(len(point.slacks), mu)

    def descend(self, final_mu: float) -> Iterator[Point]:
        """Yield each iterate until the point is central for `final_mu`, or rounding stops it."""
        for _ in range(_MAX_STEPS):
            try:
                step = newton_step(
                    self.merit.model(self.point, self.mu, self._weights), 0.3 * self.mu
                )
            except np.linalg.LinAlgError:
                return
            moved = self._advance(step)
            if moved:
                yield self.point
            if not moved or step.decrement < self.mu:
                if self.mu <= final_mu:
                    return
                self.mu = max(min(0.2 * self.mu, self.mu**1.3), final_mu)

    def _advance(self, step: Step) -> bool:
        """Backtrack along `step`, and update the multipliers. False if no length is a gain."""
        old, mu = self.point, self.mu
        # A slack that falls far below its central value jams the following steps.
        least = old.slacks * 0.3 * np.minimum(mu / self._weights, 1)
        length = 1.0
        while length > 1e-9 and step.decrement > 0:
            new = self.merit.at(old.x + length * step.x, old.s + length * step.s)
            if new is not None and (new.slacks > least).all():
                gain = old.cost - new.cost + mu * (old.barrier - new.barrier)
                if gain > 1e-2 * length * step.decrement:
                    ratio = new.slacks / old.slacks
                    weights = ratio * (length * mu + self._weights * (2 - length - ratio))
                    self._weights = np.maximum(weights, 0.3 * mu)
                    self.point = new
                    return True
            length *= 0.5
        return False
