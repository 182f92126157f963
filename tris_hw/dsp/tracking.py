"""Tracks one target through its echoes, with a Kalman filter on each angle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tris_hw.model.arrays import Real

State = Literal["searching", "tracking", "coasting", "lost"]

MISSES_TO_LOSE = 3
_ECHOES_FOR_A_RATE = 3
_FIRST_RATE_RAD_S = np.radians(8.0)  # rms, of a target that has just been found
_AGILITY = np.radians(1.5) ** 2  # the variance that its rate gains in a second
_GATE = 25.0  # squared standard errors
_WIDEST_RAD = np.radians(80.0)


@dataclass(frozen=True, eq=False)
class Bearing:
    """A direction and its uncertainty. Each field is (2,): azimuth, then elevation."""

    angles_rad: Real
    sigmas_rad: Real


class Tracker:
    """Locks on to the strongest echo, and follows it with a constant-rate motion model.

    Args:
        beamwidth_rad: an echo this near to where the target was expected is always taken for it.

    Attributes:
        losses: how often the target has been lost.
    """

    def __init__(self, beamwidth_rad: float) -> None:
        self.state: State = "searching"
        self.losses = 0
        self._beamwidth_rad = beamwidth_rad
        self._time_s, self._misses, self._echoes = 0.0, 0, 0
        self._mean = np.zeros((2, 2))  # by axis: the angle and its rate
        self._covariance = np.zeros((2, 2, 2))

    @property
    def has_target(self) -> bool:
        return self.state in ("tracking", "coasting")

    @property
    def is_new(self) -> bool:
        """Whether the target has given too few echoes for its angular rate to be well known."""
        return self.has_target and self._echoes < _ECHOES_FOR_A_RATE

    def count_time_from(self, time_s: float) -> None:
        """Move the origin of the tracker's time to `time_s`."""
        self._time_s -= time_s

    @property
    def rates_rad_s(self) -> Real:
        return self._mean[:, 1] * self.has_target

    def at(self, time_s: float) -> Bearing:
        """Predict the target's bearing at `time_s`. Call it only while there is a target."""
        mean, covariance = self._carried_to(time_s)
        return Bearing(np.clip(mean[:, 0], -_WIDEST_RAD, _WIDEST_RAD), np.sqrt(covariance[:, 0, 0]))

    def update(self, time_s: float, echoes: Sequence[Bearing]) -> int | None:
        """Update with a dwell's echoes, strongest first, and give the index of the target's."""
        if not self.has_target:
            if echoes:
                self._begin(time_s, echoes[0])
            return 0 if echoes else None
        mean, covariance = self._carried_to(time_s)
        misses = [echo.angles_rad - mean[:, 0] for echo in echoes]
        spreads = [echo.sigmas_rad**2 + covariance[:, 0, 0] for echo in echoes]
        scores = [float(np.sum(m**2 / s)) for m, s in zip(misses, spreads, strict=True)]
        near = [
            at
            for at, miss in enumerate(misses)
            if scores[at] < _GATE or np.hypot(*miss) < self._beamwidth_rad
        ]
        if not near:
            self._misses += 1
            self.state = "coasting" if self._misses < MISSES_TO_LOSE else "lost"
            self.losses += self.state == "lost"
            return None
        best = min(near, key=lambda at: float(np.hypot(*misses[at])))
        if scores[best] >= _GATE:  # it has turned, so its past says little
            covariance = covariance * scores[best]
        gains = covariance[:, 0] / (covariance[:, 0, 0] + echoes[best].sigmas_rad ** 2)[:, None]
        self._mean = mean + gains * misses[best][:, None]
        self._covariance = covariance - gains[:, :, None] * covariance[:, None, 0]
        self._time_s, self._misses, self.state = time_s, 0, "tracking"
        self._echoes += 1
        return best

    def _begin(self, time_s: float, echo: Bearing) -> None:
        self._mean = np.column_stack([echo.angles_rad, np.zeros(2)])
        self._covariance = np.array(
            [np.diag([s**2, _FIRST_RATE_RAD_S**2]) for s in echo.sigmas_rad]
        )
        self._time_s, self._misses, self.state = time_s, 0, "tracking"
        self._echoes = 1

    def _carried_to(self, time_s: float) -> tuple[Real, Real]:
        step_s = time_s - self._time_s
        carry = np.array([[1, step_s], [0, 1]])
        wander = _AGILITY * np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
        return self._mean @ carry.T, carry @ self._covariance @ carry.T + wander
