"""Each unit's transfer from one capture of a code frame whose start is unknown."""

from dataclasses import dataclass

import numpy as np
import scipy

from tris_hw.model.arrays import Complex, Ints, Real


@dataclass(frozen=True, eq=False)
class Fit:
    transfer: Complex
    """(G,) up to one common phase."""
    variance: Real
    """(G,) of each estimate, from the residual."""
    explained: float
    """Share of the lines' power that the fit accounts for."""


class CodeFitter:
    """Least squares on `lines = exp(-j 2 pi k delay) * signatures @ transfer`.

    Args:
        signatures: (K, G) line k of each unit's own sequence.
        orders: (K,) the k.
    """

    def __init__(self, signatures: Complex, orders: Ints) -> None:
        self._orders = orders
        self._basis, triangle = np.linalg.qr(signatures)
        self._unmix = np.linalg.inv(triangle)

    def fit(self, lines: Complex) -> Fit:
        aligned = self._advanced(lines, self._delay(lines))
        coordinates = self._basis.conj().T @ aligned
        residual = np.sum(np.abs(aligned - self._basis @ coordinates) ** 2)
        noise = residual / (len(lines) - len(coordinates) - 2)
        return Fit(
            self._unmix @ coordinates,
            noise * np.sum(np.abs(self._unmix) ** 2, axis=1),
            float(1 - residual / np.sum(np.abs(lines) ** 2)),
        )

    def _advanced(self, lines: Complex, delay: float) -> Complex:
        return lines * np.exp(2j * np.pi * self._orders * delay)

    def _delay(self, lines: Complex) -> float:
        """The delay, in frames, that puts the most power in the span of the signatures."""
        points = scipy.fft.next_fast_len(20 * int(np.abs(self._orders).max()))
        terms = np.zeros((self._basis.shape[1], points), dtype=np.complex64)
        terms[:, self._orders] = self._basis.conj().T * (lines / np.abs(lines).max())
        coarse = np.sum(np.abs(scipy.fft.ifft(terms)) ** 2, axis=0).argmax()

        def missed(step: float) -> float:
            aligned = self._advanced(lines, (coarse + step) / points)
            return -float(np.linalg.norm(aligned.conj() @ self._basis))

        fine = scipy.optimize.minimize_scalar(missed, bounds=(-1, 1), options={"xatol": 1e-4})
        return float((coarse + fine.x) / points)


def aligning_phase(values: Complex, reference: Complex) -> complex:
    """The factor of size 1 that brings `values` nearest to `reference`."""
    return complex(np.exp(1j * np.angle(np.vdot(values, reference))))
