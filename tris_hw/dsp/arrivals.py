"""Estimates the number, directions and uncertainties of the arrivals in one sounding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tris_hw.dsp.aperture import Aperture, Scan
from tris_hw.model.arrays import Complex, Real

_MOST_ARRIVALS = 8
_STEPS = 12
_LEAST_SEEN = 0.03  # share of a response that must be left, beside what is explained already
# Wide priors about the first guess: they hold what the aperture cannot tell, and nothing else.
_PRIOR = np.array([0.5, 0.5, 0.5])


@dataclass(frozen=True, eq=False)
class Arrival:
    point: Real
    """(3,) where the arrival comes from: u, v and curvature."""
    covariance: Real
    """(3, 3) covariance of `point`, from noise, other arrivals, the room and the units' errors."""
    amplitude: complex
    """The complex amplitude that multiplies the point's array response."""
    snr: float
    """The arrival's power over that of the noise, after the matched filter."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    found: list[Arrival]
    """The arrivals that were detected, the strongest first."""
    excess: float
    """The unexplained power, over what the noise and the units' errors should leave."""

    @property
    def is_noisy(self) -> bool:
        """Whether far more power is left unexplained than chance would leave."""
        return self.excess > 2


def find_arrivals(
    transfer: Complex,
    variance: Real,
    aperture: Aperture,
    scan: Scan,
    threshold: float,
    curvatures: Sequence[float],
    background: Complex | None = None,
    most: int = _MOST_ARRIVALS,
) -> Arrivals:
    """Take the strongest peak, fit all so far together, and go on while any peak is high enough.

    Args:
        transfer: (N,) as sounded.
        variance: (N,) of its noise.
        threshold: the least SNR of an arrival, as `Scan.threshold` gives it.
        curvatures: at which to focus the scan, in 1/m.
        background: (N,) of which `transfer` may hold any multiple.
        most: how many to seek.
    """
    fit = _Fit(transfer, variance, aperture, background)
    most = min(most, max(int(np.count_nonzero(aperture.gains)) // 6, 1))
    while len(fit.points) < most:
        peaks = [(scan.peak(fit.snr_map(scan, focus)), focus) for focus in curvatures]
        (u, v, snr), curvature = max(peaks, key=lambda peak: peak[0][2])
        if snr < threshold:
            break
        fit.move_to(np.vstack([fit.points, [u, v, curvature]]))
    # More noise than was stated raises peaks too, and shows in what they leave unexplained.
    while len(fit.points) and (shown := fit.significances()).min() < threshold * fit.excess:
        fit.move_to(np.delete(fit.points, shown.argmin(), axis=0))
    return Arrivals(sorted(fit.arrivals(), key=lambda arrival: -arrival.snr), fit.excess)


def snr_map(
    transfer: Complex,
    variance: Real,
    aperture: Aperture,
    points: Real,
    background: Complex | None = None,
) -> Real:
    """Give the matched filter's SNR at each of the points (..., 3), with no arrival removed."""
    fit = _Fit(transfer, variance, aperture, background)
    return np.array([fit.snr_at(row) for row in points.reshape(len(points), -1, 3)]).reshape(
        points.shape[:-1]
    )


class _Fit:
    """A least-squares fit of arrivals to whitened transfers.

    The room's reflections have known directions and sizes, but unknown phases. Each is therefore a
    column with a Gaussian prior, which takes one more row below the N of the units.
    """

    def __init__(
        self, transfer: Complex, variance: Real, aperture: Aperture, background: Complex | None
    ) -> None:
        self._transfer, self._variance, self._aperture = transfer, variance, aperture
        self._known: Complex = transfer[None][:0] if background is None else background[None]
        self._reflected = aperture.responses(aperture.reflectors) * aperture.reflections[:, None]
        self.points: Real = np.zeros((0, 3))
        self._weigh(0.0)

    def move_to(self, points: Real) -> None:
        """Fit the arrivals' positions, starting from `points`."""
        self.points = points
        self._weigh(0.0)
        for _ in range(2):  # the weights depend on the arrivals' power
            self._weigh(float(np.sum(np.abs(self._amplitudes) ** 2)))
            if len(points):
                self._descend(points)

    @property
    def excess(self) -> float:
        free = np.count_nonzero(self._aperture.gains) - len(self._known) - 2.5 * len(self.points)
        return max(float(self._missed / max(free, 1)), 1.0)

    def snr_map(self, scan: Scan, curvature: float) -> Real:
        """Give the (V, U) SNR that one more arrival would have in each direction."""
        units = len(self._transfer)
        boresight = self._weights * self._aperture.responses(np.array([0, 0, curvature]))
        whole = np.sum(np.abs(boresight) ** 2)
        left = np.maximum(whole - scan.powers(self._basis.T[:, :units], boresight), 0)
        matched = scan.powers(self._residual[None, :units], boresight)
        return np.asarray(matched / np.maximum(left, _LEAST_SEEN * whole))

    def snr_at(self, points: Real) -> Real:
        """Give the (P,) SNR that one more arrival would have at each of the points (P, 3)."""
        columns = self._columns(self._aperture.responses(points))
        whole, left = (np.sum(np.abs(c) ** 2, axis=0) for c in (columns, self._beside(columns)))
        matched: Real = np.abs(self._residual.conj() @ columns) ** 2
        return np.asarray(matched / np.maximum(left, _LEAST_SEEN * whole))

    def significances(self) -> Real:
        """Give the (P,) power that would be left unexplained without each arrival."""
        count = len(self.points)
        variances = np.sum(np.abs(self._unmix[-count:]) ** 2, axis=1)
        significances: Real = np.abs(self._amplitudes) ** 2 / variances
        return significances

    def arrivals(self) -> list[Arrival]:
        aperture, count = self._aperture, len(self.points)
        if not count:
            return []
        information = self._normal_equations()[0] / self.excess
        covariance = np.linalg.inv(information + np.diag(np.tile(_PRIOR**-2, count)))
        blocks = np.einsum("pipj->pij", covariance.reshape(count, 3, count, 3))
        gains = np.abs(aperture.responses(self.points)) ** 2 @ (1 / self._variance)
        return [
            Arrival(point, block + np.diag(aperture.point_sigma**2), size, abs(size) ** 2 * gain)
            for point, block, size, gain in zip(
                self.points, blocks, self._amplitudes, gains, strict=True
            )
        ]

    def _weigh(self, power: float) -> None:
        """Whiten the data for the units' errors and the reflections, which grow with `power`."""
        aperture = self._aperture
        model_variance = power * aperture.unit_error_rms**2 * aperture.shares
        self._weights = (aperture.gains != 0) / np.sqrt(self._variance + model_variance)
        reflected = self._columns(np.sqrt(power) * self._reflected)
        reflected[len(model_variance) :] = np.eye(len(self._reflected))
        self._nuisance = np.hstack([self._columns(self._known), reflected])
        self._data = self._columns(self._transfer[None])[:, 0]
        self._solve()

    def _columns(self, vectors: Complex) -> Complex:
        """Whiten (K, N) vectors into (N + R, K) columns of the fit."""
        below = np.zeros((len(self._reflected), len(vectors)), dtype=complex)
        return np.vstack([(self._weights * vectors).T, below])

    def _beside(self, columns: Complex) -> Complex:
        """Project the columns onto the orthogonal complement of all that the fit explains."""
        return np.asarray(columns - self._basis @ (self._basis.conj().T @ columns))

    def _solve(self) -> None:
        model = np.hstack([self._nuisance, self._columns(self._aperture.responses(self.points))])
        sizes = np.linalg.norm(model, axis=0)
        self._basis, triangle = np.linalg.qr(model / sizes)
        self._unmix = np.linalg.pinv(triangle) / sizes[:, None]
        fitted = self._unmix @ (self._basis.conj().T @ self._data)
        self._amplitudes = fitted[self._nuisance.shape[1] :]
        self._residual = self._beside(self._data)
        self._missed = float(np.sum(np.abs(self._residual) ** 2))

    def _normal_equations(self) -> tuple[Real, Real]:
        """Give the Fisher information of the points, and the gradient of the log-likelihood."""
        slopes = self._aperture.slopes(self.points) * self._amplitudes[:, None, None]
        moves = self._beside(self._columns(slopes.reshape(self.points.size, -1)))
        return 2 * (moves.conj().T @ moves).real, 2 * (moves.conj().T @ self._residual).real

    def _descend(self, guess: Real) -> None:
        """Take Gauss-Newton steps on the points, shortening each until it lowers the cost."""
        prior = np.tile(_PRIOR**-2, len(guess))

        def cost() -> float:
            return float(self._missed + prior @ (self.points - guess).ravel() ** 2 / 2)

        for _ in range(_STEPS):
            start, before = self.points, cost()
            information, slope = self._normal_equations()
            slope = slope - prior * (start - guess).ravel()
            step = np.linalg.solve(information + np.diag(prior), slope)
            if step @ slope < 1e-3:
                return
            for share in (1, 0.5, 0.2, 0.05, 0):
                self.points = start + share * step.reshape(-1, 3)
                self._solve()
                if cost() < before:
                    break
            else:
                return
