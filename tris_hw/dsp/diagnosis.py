"""Finds each unit's gain and phase error from measured transfers, and stuck or miswired units."""

from dataclasses import dataclass

import numpy as np
import scipy

from tris_hw.dsp.sounding import aligning_phase, merge_pins
from tris_hw.errors import TrisError
from tris_hw.model.arrays import Bools, Complex, Real

_STUCK_BELOW = 0.2  # of the typical unit's amplitude: 14 dB, far beyond any spread of gain
_MISPLACED_ABOVE = 0.35  # one column off is 0.5 or more for places 25 degrees apart
_FALSE_ALARMS = 1e-3  # the chance that a room makes any unit of a sound board look misplaced
_BLIND_ABOVE = 0.8  # phases at random leave about this misfit


@dataclass(frozen=True, eq=False)
class Diagnosis:
    transfers: Complex
    """(P, N) each unit's transfer to each place; 0 for a stuck unit."""
    noise_radii: Real
    """(P,) a bound on the norm of the noise in each row."""
    unit_errors: Complex
    """(N,) measured over modelled, with no mean phase; 0 for a stuck unit."""
    stuck: Bools
    faint: Bools
    """(N,) whether a unit is too near the noise to be judged."""
    miswired: Bools
    wiring_checked: bool
    """False with one place, or if the room or the noise would hide a misplaced unit."""
    reflections: float
    """The amplitude of reflections and coupling over the direct path's; 0 from a single place."""
    misfit: float
    """The relative error to expect of the model with these unit errors, at another place."""


def diagnose(measured: Complex, variance: Real, model: Complex, absolute: bool) -> Diagnosis:
    """Judge the units by `measured` transfers and `variance` (P, pins, N), and the `model` (P, N).

    Without absolute power the typical unit is taken to be as strong as the model says.
    """
    modelled = np.maximum(np.sum(np.abs(model) ** 2, axis=0), 1e-300)
    gain = np.sqrt(np.sum(np.abs(measured) ** 2, axis=0) / modelled)
    noise = np.sqrt(variance.sum(axis=0) / modelled).max(axis=0)
    typical = float(np.median(gain.max(axis=0)[gain.max(axis=0) > 5 * noise].tolist() or [0]))
    weakest, least = gain.min(axis=0), _STUCK_BELOW * typical
    stuck = (weakest < least) & (3 * noise < 2 * least)
    faint = ~stuck & (3 * noise >= least) & (weakest <= least + 2 * noise)
    if np.all(stuck | faint):
        raise TrisError(
            "no unit stands clear of the noise. Raise feed.max_power, or bring the probe closer."
        )

    scale = 1.0 if absolute else 1 / typical
    transfers, variances = merge_pins(scale * measured, scale**2 * variance)
    transfers[:, stuck], variances[:, stuck] = 0, 0
    # Squared, the noise's norm is chi-squared, of relative spread 1 / sqrt(N). Five spreads
    # leave room for the error of the variance itself, and of the phases that join frames.
    squared = variances.sum(axis=1) * (1 + 5 / np.sqrt(np.sum(~stuck)))
    noise_radii = np.sqrt(squared + scale**2 * _pins_apart(measured, variance, ~stuck))

    errors, residual = _unit_errors(transfers, model)
    miswired, checked, reflections = _misplaced(transfers, variances, model, ~stuck & ~faint)
    places = len(model)
    # The fit hides 1 / P of each place's own error, and adds as much at a new place.
    misfit = np.linalg.norm(residual) / np.linalg.norm(transfers)
    misfit *= np.sqrt((places + 1) / max(places - 1, 1))
    return Diagnosis(
        transfers, noise_radii, errors, stuck, faint, miswired, checked, reflections, float(misfit)
    )


def _pins_apart(measured: Complex, variance: Real, working: Bools) -> Real:
    """Give the (P,) squared norm by which the pins disagree beyond noise, as wrong states cause."""
    measured, variance = measured[..., working], variance[..., working]
    mean, least = merge_pins(measured, variance)
    apart = np.sum(np.abs(measured - mean[:, None]) ** 2 / variance, axis=1)
    return np.asarray(np.maximum(np.sum(least * (apart - measured.shape[1] + 1), axis=1), 0))


def _misplaced(
    transfers: Complex, variances: Real, model: Complex, judged: Bools
) -> tuple[Bools, bool, float]:
    """Find the units whose phases from place to place fit another position on the board.

    Also gives whether that could be told, and the relative amplitude of the reflections.

    A unit in the wrong position has the wrong phases, but the right sizes. Reflections and coupling
    disturb both alike. So the sizes tell how far a sound unit's phases may stray, even on a board
    where every unit is misplaced.
    """
    misplaced, places = np.zeros(len(judged), dtype=bool), len(model)
    judged = judged & np.all(transfers * model != 0, axis=0)
    if places < 2 or judged.sum() < 2:
        return misplaced, False, 0.0
    ratios = transfers[:, judged] / model[:, judged]
    sizes = np.log(np.abs(ratios))
    sizes -= sizes.mean(axis=0)
    sizes -= sizes.mean(axis=1, keepdims=True)
    # Half of a relative variance is in the size, and half in the phase.
    noise = np.mean(variances[:, judged] / np.abs(transfers[:, judged]) ** 2, axis=0) / 2
    room = max(np.mean(sizes**2) * places / (places - 1) - noise.mean(), 0)
    strays = scipy.special.chdtri(places - 1, _FALSE_ALARMS / judged.sum()) / places
    # Phases that stray by x rms leave a misfit of about sqrt(1 - exp(-x^2)).
    limits = np.maximum(np.sqrt(1 - np.exp(-strays * (room + noise))), _MISPLACED_ABOVE)

    turns = ratios / np.abs(ratios)
    consensus, weights = turns[0], np.ones(turns.shape[1])
    for _ in range(10):  # the units that fit settle the places' phases
        phases = np.array([aligning_phase(row, weights * consensus) for row in turns])
        consensus = phases @ turns / places
        misfits = np.sqrt(np.maximum(1 - np.abs(consensus) ** 2, 0))
        weights = 1 / (misfits**2 + (limits / 2) ** 2)
    misplaced[judged] = misfits > limits
    return misplaced, bool(np.median(limits) < _BLIND_ABOVE), float(np.sqrt(2 * room))


def _unit_errors(transfers: Complex, model: Complex) -> tuple[Complex, Complex]:
    """Fit `transfers[p] = phase[p] * errors * model[p]`, and give the errors and the residual."""
    evidence = transfers * model.conj()
    errors = evidence[0]
    for _ in range(5):
        phases = np.array([aligning_phase(row, errors) for row in evidence])
        errors = phases @ evidence
    errors = errors / np.maximum(np.sum(np.abs(model) ** 2, axis=0), 1e-300)
    residual = phases[:, None] * transfers - errors * model
    return errors * np.exp(-1j * np.angle(errors.sum())), residual
