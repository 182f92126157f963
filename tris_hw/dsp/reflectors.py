"""Separates a calibration's unit errors from the room's reflections (multipath).

A unit's error is the same from every place, and a reflector lies in the same direction from the
surface whatever the place. With two places or more, one fit therefore gives both, and also the
coupling between neighbours, which pulls a direction by a share of its angle.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from tris_hw.dsp.aperture import Aperture, Scan
from tris_hw.model.arrays import Complex, Real

_MOST_REFLECTORS = 5
_MOST_PLACES = 6  # more add time, and little else
_FALSE_REFLECTORS = 1e-3
_FIRST_CURVATURE = 0.2
_USUAL_REFLECTION, _USUAL_COUPLING = 0.15, 0.05
_MOST_NOISE = 0.003  # of a unit; what is more than that is mostly paths still to be found


def with_room(aperture: Aperture, points: Real, transfers: Complex) -> Aperture:
    """Fit the aperture's gains, coupling, reflectors and `unit_error_rms` to a calibration.

    Args:
        aperture: with the gains that the calibration found, which still hold some of the room.
        points: (P, 3) the places, of which there are at least two.
        transfers: (P, N) to each, up to a factor.
    """
    kept = np.unique(np.linspace(0, len(points) - 1, _MOST_PLACES).round().astype(int))
    kept = np.argsort(points[:, 0])[kept]
    room = _Room(aperture, points[kept], transfers[kept])
    scan = Scan(aperture, math.radians(85))
    # The scan adds up the places' powers, each of which has noise of its own.
    least_gain = scan.threshold(_FALSE_REFLECTORS) + 2.5 * len(kept)
    best = room.refined(room.start)
    while room.count(best) < _MOST_REFLECTORS and room.freedom(room.count(best) + 1) > 20:
        tried = room.refined(room.with_another(best, scan))
        missed, before = room.missed(tried), room.missed(best)
        if before - missed < least_gain * missed / room.freedom(room.count(tried)):
            break
        best = tried
    return room.aperture(best)


class _Room:
    """Fits `transfers[p] = errors * (direct[p] * response(p) + sum_r sizes[p, r] * response(r))`.

    A guess is one real vector: the coupling, each `direct`, then each reflector's point and its
    sizes. The errors follow from it in closed form.
    """

    def __init__(self, aperture: Aperture, points: Real, transfers: Complex) -> None:
        self._aperture, self._places = aperture, len(points)
        self._transfers = transfers / np.linalg.norm(transfers, axis=1, keepdims=True)
        self._direct = aperture.responses(points)
        direct = np.sum(self._direct.conj() * self._transfers, axis=1)
        self.start: Real = np.concatenate([[0], direct]).view(float)

    def count(self, guess: Real) -> int:
        return (len(guess) - len(self.start)) // (3 + 2 * self._places)

    def freedom(self, reflectors: int) -> float:
        """Count the degrees of freedom: the complex values measured, less those fitted."""
        units = np.count_nonzero(self._aperture.gains)
        return (self._places - 1) * (units - 1) - 1 - reflectors * (1.5 + self._places)

    def missed(self, guess: Real) -> float:
        return float(np.sum(np.abs(self._explained(guess)[1]) ** 2))

    def refined(self, guess: Real) -> Real:
        # Priors, against the noise: else two paths that are close grow large, and cancel.
        noise = math.sqrt(self.missed(guess) / self.freedom(self.count(guess)))
        of_a_reflector = [0, 0, 0] + [1 / _USUAL_REFLECTION] * (2 * self._places)
        of_the_rest = [1 / _USUAL_COUPLING] * 2 + [0] * (2 * self._places)
        priors = min(noise, _MOST_NOISE) * np.array(
            of_the_rest + of_a_reflector * self.count(guess)
        )

        def misses(trial: Real) -> Real:
            # A light pull to the start settles the common factor, and what the places leave open.
            left = self._explained(trial)[1].ravel().view(float)
            return np.concatenate([left, 0.003 * (trial - guess), priors * trial])

        return np.asarray(scipy.optimize.least_squares(misses, guess, ftol=1e-3, max_nfev=15).x)

    def with_another(self, guess: Real, scan: Scan) -> Real:
        errors, residual = self._explained(guess)
        boresight = errors * self._aperture.responses(np.array([0, 0, _FIRST_CURVATURE]))
        point = np.array([*scan.peak(scan.powers(residual, boresight))[:2], _FIRST_CURVATURE])
        sizes = residual @ (errors * self._aperture.responses(point)).conj()
        return np.concatenate([guess, point, sizes.view(float)])

    def aperture(self, guess: Real) -> Aperture:
        coupling, direct, reflectors, sizes = self._parts(guess)
        errors, places = self._explained(guess)[0], self._places
        units = np.count_nonzero(self._aperture.gains)
        # A new place has an error of its own, and that which these places left in the gains.
        variance = self.missed(guess) / self.freedom(self.count(guess)) * units * (1 + 1 / places)
        return replace(
            self._aperture,
            gains=self._aperture.gains * errors,
            coupling=coupling,
            unit_error_rms=math.sqrt(variance),
            reflectors=reflectors,
            reflections=np.sqrt(np.mean(np.abs(sizes / direct) ** 2, axis=1)),
        )

    def _parts(self, guess: Real) -> tuple[complex, Complex, Real, Complex]:
        """Unpack a guess into the coupling, (P,) direct, (R, 3) points and (R, P) sizes."""
        rows = guess[len(self.start) :].reshape(-1, 3 + 2 * self._places)
        first = guess[: len(self.start)].copy().view(complex)
        return complex(first[0]), first[1:], rows[:, :3], rows[:, 3:].copy().view(complex)

    def _explained(self, guess: Real) -> tuple[Complex, Complex]:
        """Give the (N,) unit errors that a guess implies, and the (P, N) residual."""
        coupling, direct, reflectors, sizes = self._parts(guess)
        model = direct[:, None] * self._direct + sizes.T @ self._aperture.responses(reflectors)
        model = model + coupling * self._aperture.beside(model)
        power = np.maximum(np.sum(np.abs(model) ** 2, axis=0), 1e-300)
        errors = np.sum(model.conj() * self._transfers, axis=0) / power
        return errors, self._transfers - errors * model
