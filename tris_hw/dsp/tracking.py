"""Tracks several targets through their echoes, with a Kalman filter on each angle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import from_db

State = Literal["searching", "tracking", "coasting", "lost"]

MOST_TARGETS = 4
COAST_S = 1.2
"""A moving target is lost after so long with no echo."""
HOLD_S = 4.0
"""A target that had slowed down is taken to stand still for so long, and is then lost."""

_FIRST_RATES_RAD_S = np.radians([15.0, 0.5])  # rms, of a target that has just been found
_AGILITY = np.radians([8.0, 0.15]) ** 2  # the variance that a rate gains in a second
_SPEED_SIGMA_M_S, _ACCELERATION_M_S2 = 0.2, 1.0
_SLOW_M_S = 0.35
_BRAKING_S = 0.15  # in which a target that has fallen silent at a low speed comes to rest
_SURPRISE, _SURPRISES_OF_A_CLIMB = 2.0, 4  # squared standard errors, and echoes in a row
_GAIT_M_S, _TURN_RAD_M = 0.08, 0.5
_DEEPEST_FADE, _FADE_POWER = 30.0, 1.0
_NEW_BEAMS = 1.2  # a new target is so far from every other
# Two targets so near in direction and speed give one echo. Each keeps its course, for a while.
_MERGED_BEAMS, _MERGED_M_S, _MOST_MERGED_S = 1.0, 0.3, 3.0
_COURSE_S, _MERGED_PULL = 0.8, 0.1  # the time over which a course is averaged, and the echo's gain
_TENTATIVE_S = _SILENT_S = 0.5
_SWEEPING_RAD_S = np.radians(12.0)  # nothing that crosses so fast has come to a stop
_GATE = 16.0  # squared standard errors
_COMPANION_COST, _MOST_SPEED_COST = 4.0, 9.0
_WEAKEST_NEWCOMER = from_db(-12.0)
_WIDEST_RAD = np.radians(80.0)


@dataclass(frozen=True, eq=False)
class Bearing:
    """A direction and its uncertainty. Each field is (2,): azimuth, then elevation."""

    angles_rad: Real
    sigmas_rad: Real


@dataclass(frozen=True, eq=False)
class Sighting(Bearing):
    """One echo. Its speed is half the rate at which the way out and back grows."""

    snr: float
    speed_m_s: float | None = None
    """The speed is None for an echo that was found against a background."""
    speed_sigma_m_s: float = 0.0
    strength: float = 0.0
    """The echo's power for a wave of one unit sent its way, or 0 if that is not known."""
    companion: bool = False
    """Whether it may be a limb of another target, so that it starts no track."""


class Target:
    """One target's filter, with a constant-rate motion model.

    Attributes:
        identity: counts from 1, and is 0 until a second echo has confirmed the first.
        echo: the latest one, which came at `echo_s`.
        fresh: whether the last dwell gave that echo.
        merged: whether the last dwell could not tell its echo from another target's.
        stands: whether two looks in a row have found it in one place.
    """

    def __init__(self, time_s: float, echo: Sighting) -> None:
        self.identity, self.echo, self.echo_s, self.fresh = 0, echo, time_s, True
        self.strength, self.stands = echo.strength, False
        self.merged, self._time_s = False, time_s
        self._climb = self._course_rad_s = self._course_weight = 0.0
        self._mean = np.column_stack([echo.angles_rad, np.zeros(2)])  # by axis: angle and rate
        self._covariance = np.array(
            [
                np.diag(np.square(pair))
                for pair in zip(echo.sigmas_rad, _FIRST_RATES_RAD_S, strict=True)
            ]
        )

    @property
    def is_slow(self) -> bool:
        """Whether its echo may have gone only because it has no Doppler shift any more."""
        return abs(self.echo.speed_m_s or 0.0) < _SLOW_M_S

    @property
    def rates(self) -> Bearing:
        """The angular rates at the latest echo, in radians a second."""
        return Bearing(self._mean[:, 1], np.sqrt(self._covariance[:, 1, 1]))

    def at(self, time_s: float) -> Bearing:
        mean, covariance = self._carried_to(time_s)
        return Bearing(np.clip(mean[:, 0], -_WIDEST_RAD, _WIDEST_RAD), np.sqrt(covariance[:, 0, 0]))

    def cost(self, time_s: float, echo: Sighting, beamwidth_rad: float) -> float:
        """Give the squared standard errors by which an echo misses, or infinity if by too much."""
        there = self.at(time_s)
        miss = echo.angles_rad - there.angles_rad
        # Legs lie well below the torso, and a target may turn at any time.
        slack_rad = beamwidth_rad * np.array([0.12, 0.3])
        sigmas_rad = np.minimum(there.sigmas_rad, beamwidth_rad / 2)
        cost = float(np.sum(miss**2 / (sigmas_rad**2 + self._variances(echo) + slack_rad**2)))
        if cost > _GATE or (echo.companion and time_s - self.echo_s > COAST_S):
            return math.inf
        if echo.speed_m_s is not None and self.echo.speed_m_s is not None:
            sigma = math.hypot(_SPEED_SIGMA_M_S, _ACCELERATION_M_S2 * (time_s - self.echo_s))
            cost += min(((echo.speed_m_s - self.echo.speed_m_s) / sigma) ** 2, _MOST_SPEED_COST)
        return cost + _COMPANION_COST * echo.companion

    def update(self, time_s: float, echo: Sighting) -> None:
        mean, covariance = self._carried_to(time_s)
        if echo.speed_m_s is not None and self.echo.speed_m_s is not None:
            # Whoever changes speed along the line of sight is likely to change it across, too.
            change_m_s = max(abs(echo.speed_m_s - self.echo.speed_m_s) - _GAIT_M_S, 0)
            jolt = _TURN_RAD_M * change_m_s * np.array([(time_s - self._time_s) / 2, 1])
            covariance[0] += np.outer(jolt, jolt)
        miss, variances = echo.angles_rad - mean[:, 0], self._variances(echo)
        surprise = np.maximum(miss**2 / (covariance[:, 0, 0] + variances) / _SURPRISE, 1)
        # A surprise in azimuth is a turn, and one in elevation is a limb.
        covariance[0] *= surprise[0]
        variances[1] *= surprise[1]
        self._climb = (self._climb + np.sign(miss[1])) * (surprise[1] > 1)
        if abs(self._climb) >= _SURPRISES_OF_A_CLIMB:  # unless it comes again and again
            covariance[1] += np.diag([miss[1] ** 2, miss[1] ** 2 / COAST_S**2])
        gains = covariance[:, 0] / (covariance[:, 0, 0] + variances)[:, None]
        self.stands = echo.speed_m_s is None and bool(
            np.all(np.abs(echo.angles_rad - self.echo.angles_rad) < 4 * echo.sigmas_rad)
        )
        self._mean = mean + gains * miss[:, None]
        self._covariance = covariance - gains[:, :, None] * covariance[:, None, 0]
        kept = math.exp(-abs(time_s - self.echo_s) / _COURSE_S) * self._course_weight
        weight = 1 / variances[0]
        self._course_rad_s = (kept * self._course_rad_s + weight * self._mean[0, 1]) / (
            kept + weight
        )
        self._course_weight = kept + weight
        self.echo, self.echo_s, self._time_s, self.fresh = echo, time_s, time_s, True
        if echo.strength:
            self.strength += (echo.strength - self.strength) / 4

    def keep_course(self, time_s: float, shared: Sighting) -> None:
        """Go on at the mean rate of the last second, drawn a little towards a shared echo."""
        self._mean[0, 1], self.merged = self._course_rad_s, True
        self._mean, self._covariance = self._carried_to(time_s)
        self._mean[0, 0] += _MERGED_PULL * (shared.angles_rad[0] - self._mean[0, 0])
        self._time_s = time_s

    def _variances(self, echo: Sighting) -> Real:
        """An echo that has faded comes mostly from the limbs, so its direction is worth less."""
        fade = max(self.strength / echo.strength, 1) if echo.strength else 1.0
        return np.asarray(echo.sigmas_rad**2 * min(fade, _DEEPEST_FADE) ** _FADE_POWER)

    def _carried_to(self, time_s: float) -> tuple[Real, Real]:
        step_s = time_s - self._time_s
        carry = np.array([[1, step_s], [0, 1]])
        wander = np.array([[abs(step_s) ** 3 / 3, step_s**2 / 2], [step_s**2 / 2, abs(step_s)]])
        covariance = carry @ self._covariance @ carry.T + _AGILITY[:, None, None] * wander
        if not (self.fresh or self.merged) and self.is_slow and self.echo.speed_m_s is not None:
            kept = math.exp(-max(step_s, 0) / _BRAKING_S)
            carry = np.array([[1, _BRAKING_S * (1 - kept)], [0, kept]])
        return self._mean @ carry.T, covariance


class Tracker:
    """Gives each echo to the target that it fits best, and starts a target for any other.

    Args:
        hold_s: how long a target without a Doppler shift is kept after its last echo.

    Attributes:
        candidates: the targets, with those that are not confirmed yet.
        identities: how many targets have been confirmed, and `losses` how many were lost.
    """

    def __init__(self, beamwidth_rad: float, hold_s: float = HOLD_S) -> None:
        # This import is slow. It must neither delay every command, nor stall the first step.
        from scipy.optimize import linear_sum_assignment

        self._assign = linear_sum_assignment
        self.candidates: list[Target] = []
        self.identities = self.losses = 0
        self._beamwidth_rad, self._hold_s = beamwidth_rad, hold_s

    @property
    def targets(self) -> list[Target]:
        """The confirmed targets, the oldest first, but any that have fallen silent last."""
        confirmed = [target for target in self.candidates if target.identity]
        latest_s = max((target.echo_s for target in confirmed), default=0.0)
        return sorted(
            confirmed, key=lambda t: (latest_s - t.echo_s > _SILENT_S and not t.merged, t.identity)
        )

    @property
    def state(self) -> State:
        """The state of the first target."""
        if targets := self.targets:
            return "tracking" if targets[0].fresh else "coasting"
        return "lost" if self.losses else "searching"

    def update(self, time_s: float, echoes: Sequence[Sighting], *, look: bool = False) -> None:
        """Take in the echoes of one dwell, strongest first.

        A `look` smears whatever moves, so it leaves alone the targets that Doppler has just shown.
        """
        pairs = self._assigned(time_s, echoes, self.targets)
        free = [echo for echo in echoes if echo not in pairs.values() and not echo.companion]
        pairs |= self._assigned(time_s, free, [t for t in self.candidates if not t.identity])
        shared = {t: self._shared_echo(time_s, t, t in pairs, echoes) for t in self.candidates}
        for target in self.candidates:
            if look and target.fresh and not target.is_slow:
                continue
            if echo := shared[target]:
                target.keep_course(time_s, echo)
            elif own := pairs.get(target):
                target.update(time_s, own)
                self._confirm(target)
            target.merged, target.fresh = bool(echo), target in pairs and not echo
        gone = [t for t in self.candidates if time_s - t.echo_s > self._patience_s(t)]
        self.losses += sum(bool(target.identity) for target in gone)
        self.candidates = [target for target in self.candidates if target not in gone]
        for echo in free:
            if echo not in pairs.values() and self._may_start(time_s, echo):
                self.candidates.append(Target(time_s, echo))
                if echo.speed_m_s is None:  # the next look is too far off to wait for
                    self._confirm(self.candidates[-1])

    def _confirm(self, target: Target) -> None:
        if not target.identity:
            target.identity = self.identities = self.identities + 1

    def _patience_s(self, target: Target) -> float:
        if not target.identity:
            return _TENTATIVE_S
        if target.merged or (target.is_slow and abs(target.rates.angles_rad[0]) < _SWEEPING_RAD_S):
            return self._hold_s
        return self._hold_s / 2 if target.is_slow else COAST_S

    def _assigned(
        self, time_s: float, echoes: Sequence[Sighting], targets: list[Target]
    ) -> dict[Target, Sighting]:
        if not (targets and echoes):
            return {}
        costs = np.array(
            [[t.cost(time_s, e, self._beamwidth_rad) for e in echoes] for t in targets]
        )
        rows, columns = self._assign(np.minimum(costs, 2 * _GATE))
        chosen = zip(rows, columns, strict=True)
        return {targets[r]: echoes[c] for r, c in chosen if math.isfinite(costs[r, c])}

    def _shared_echo(
        self, time_s: float, target: Target, has_own: bool, echoes: Sequence[Sighting]
    ) -> Sighting | None:
        """Give the echo that a target shares with another, as it does while the two cross."""
        if not target.identity or time_s - target.echo_s > _MOST_MERGED_S:
            return None
        speeds_apart = [
            abs((other.echo.speed_m_s or 0) - (target.echo.speed_m_s or 0))
            for other in self.targets
            if other is not target
            and (other.merged or time_s - other.echo_s < COAST_S)
            and self._beams_apart(time_s, target, other.at(time_s)) < _MERGED_BEAMS
        ]
        if not speeds_apart or (has_own and min(speeds_apart) > _MERGED_M_S):
            return None
        return next((e for e in echoes if self._beams_apart(time_s, target, e) < 1.5), None)

    def _may_start(self, time_s: float, echo: Sighting) -> bool:
        """An echo beside a target, or far weaker than one, is taken for its limb or reflection."""
        strongest = max((target.strength for target in self.targets), default=0.0)
        return (
            len(self.candidates) < MOST_TARGETS
            and not 0 < echo.strength < _WEAKEST_NEWCOMER * strongest
            and all(
                self._beams_apart(time_s, other, echo) > _NEW_BEAMS for other in self.candidates
            )
        )

    def _beams_apart(self, time_s: float, target: Target, other: Bearing) -> float:
        azimuths_rad = np.array([target.at(time_s).angles_rad[0], other.angles_rad[0]])
        return float(np.ptp(np.sin(azimuths_rad)) / self._beamwidth_rad)
