"""What measured transfers say about the units: their errors, and which are stuck or miswired."""

from dataclasses import dataclass

import numpy as np

from tris_hw.dsp.sounding import aligning_phase
from tris_hw.errors import TrisError
from tris_hw.model.arrays import Bools, Complex, Real

_STUCK_BELOW = 0.2  # of the typical unit's amplitude: 14 dB, far beyond any spread of gain
_MISPLACED_ABOVE = 0.35  # one column off is 0.5 or more for places 25 degrees apart


@dataclass(frozen=True, eq=False)
class Diagnosis:
    transfers: Complex
    """(P, N), 0 for a stuck unit."""
    noise_radii: Real
    """(P,) what the norm of each row's noise stays under."""
    unit_errors: Complex
    """(N,) measured over modelled, with no mean phase; 0 for a stuck unit."""
    stuck: Bools
    faint: Bools
    """Too near the noise to judge."""
    miswired: Bools
    misfit: float
    """Relative error to expect of the model with these unit errors, at another place."""


def diagnose(measured: Complex, variance: Real, model: Complex, absolute: bool) -> Diagnosis:
    """`measured` and `variance` are (P, pins, N), from each place through each pin; `model` (P, N).

    Without absolute power the typical unit is taken to be as strong as the model says.
    """
    lit = np.maximum(np.sum(np.abs(model) ** 2, axis=0), 1e-300)
    gain = np.sqrt(np.sum(np.abs(measured) ** 2, axis=0) / lit)
    noise = np.sqrt(variance.sum(axis=0) / lit).max(axis=0)
    typical = float(np.median(gain.max(axis=0)[gain.max(axis=0) > 5 * noise].tolist() or [0]))
    faint = 3 * noise >= _STUCK_BELOW * typical
    stuck = ~faint & (gain.min(axis=0) < _STUCK_BELOW * typical)
    if np.all(stuck | faint):
        raise TrisError(
            "no unit stands clear of the noise. Raise feed.max_power, or bring the probe closer."
        )

    scale = 1.0 if absolute else 1 / typical
    transfers: Complex = np.where(stuck, 0, scale * measured.mean(axis=1))
    variances = scale**2 * np.where(stuck, 0, variance.mean(axis=1) / measured.shape[1])
    # Squared, the noise's norm is chi-squared, of relative spread 1 / sqrt(N). Five spreads
    # leave room for the error of the variance itself, and of the phases that join frames.
    noise_radii = np.sqrt(variances.sum(axis=1) * (1 + 5 / np.sqrt(np.sum(~stuck))))

    errors, residual = _unit_errors(transfers, model)
    spread = np.sqrt(np.sum(np.abs(residual) ** 2, axis=0))
    size = np.sqrt(np.sum(np.abs(transfers) ** 2, axis=0))
    miswired = (spread > _MISPLACED_ABOVE * size) & (spread > 3 * np.sqrt(variances.sum(axis=0)))
    places = len(model)
    # The fit hides 1 / P of each place's own error, and adds as much at a new place.
    misfit = (
        np.linalg.norm(spread) / np.linalg.norm(size) * np.sqrt((places + 1) / max(places - 1, 1))
    )
    return Diagnosis(transfers, noise_radii, errors, stuck, faint, miswired, float(misfit))


def _unit_errors(transfers: Complex, model: Complex) -> tuple[Complex, Complex]:
    """Fits `transfers[p] = phase[p] * errors * model[p]`; gives the errors and the residual."""
    evidence = transfers * model.conj()
    errors = evidence[0]
    for _ in range(5):
        phases = np.array([aligning_phase(row, errors) for row in evidence])
        errors = phases @ evidence
    errors = errors / np.maximum(np.sum(np.abs(model) ** 2, axis=0), 1e-300)
    residual = phases[:, None] * transfers - errors * model
    return errors * np.exp(-1j * np.angle(errors.sum())), residual
