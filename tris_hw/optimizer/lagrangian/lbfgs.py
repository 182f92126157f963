"""Limited-memory BFGS with a preconditioner, and a memory that lasts from one run to the next."""

from collections.abc import Callable

import numpy as np

from tris_hw.model.arrays import Real

_MEMORY = 20
_ENOUGH_GAIN = 1e-4  # of the gain that the slope predicts (Armijo's rule)
_BACKTRACKS = 12
_LONGEST_STEP = 0.5  # in the last variable, and as a share of the others' norm


class Lbfgs:
    """Minimises a series of similar functions, each with the curvature learnt from those before."""

    def __init__(self, size: int) -> None:
        self._steps = self._changes = np.zeros((0, size))

    def minimise(
        self,
        function: Callable[[Real], tuple[float, Real]],
        precondition: Callable[[Real], Real],
        x: Real,
        tolerance: float,
        iterations: int,
    ) -> Real:
        """Descend from `x`, until the gain that is still expected is under `tolerance`.

        `function` gives a value and its gradient, and `precondition` multiplies by an estimate of
        the inverse Hessian. The last variable is a logarithm, and the others share one scale.
        """
        value, gradient = function(x)
        for iteration in range(iterations):
            step = -self._times_inverse_hessian(gradient, precondition)
            expected = float(-step @ gradient)
            if 0 <= expected <= (tolerance if iteration > 1 else 0):
                break
            reach = max(abs(step[-1]), np.sqrt(step[:-1] @ step[:-1] / (x[:-1] @ x[:-1])))
            length = _LONGEST_STEP / max(reach, _LONGEST_STEP)
            for _ in range(_BACKTRACKS if expected > 0 else 0):
                new_value, new_gradient = function(x + length * step)
                if (gain := value - new_value) > _ENOUGH_GAIN * length * expected:
                    break
                length *= max(0.1, 0.5 / (1 - gain / (length * expected)))
            else:  # rounding, or a kink, has spoilt the memory
                self._steps = self._changes = self._steps[:0]
                break
            step, change = length * step, new_gradient - gradient
            # Powell's damping: along a saddle, the next step is five times as long.
            if (curvature := step @ change) < (least := 0.2 * length**2 * expected):
                change -= (least - curvature) / (length * expected) * gradient
            self._steps = np.vstack([self._steps[1 - _MEMORY :], step])
            self._changes = np.vstack([self._changes[1 - _MEMORY :], change])
            x, value, gradient = x + step, new_value, new_gradient
        return x

    def _times_inverse_hessian(self, gradient: Real, precondition: Callable[[Real], Real]) -> Real:
        """Apply the two-loop recursion, with each loop as one triangular solve."""
        steps, changes = self._steps, self._changes
        if not len(steps):
            return precondition(gradient)
        products = steps @ changes.T
        inverse = np.linalg.inv(np.triu(products))
        first = inverse @ (steps @ gradient)
        scale = products[-1, -1] / (changes[-1] @ precondition(changes[-1]))
        inner = scale * precondition(gradient - first @ changes)
        return np.asarray(inner + (products.diagonal() * first - changes @ inner) @ inverse @ steps)
