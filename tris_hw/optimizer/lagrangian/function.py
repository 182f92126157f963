"""The augmented Lagrangian: the cost, plus a penalty for each requirement and each unit.

Its variables x are the beams W (N, M) as reals, and then one scalar s. Under peak limits, W is at
the full feed power, and the feed's amplitude is 1 / cosh(s) of that. If the goal is to raise some
requirements, exp(s) is the factor by which they are raised.
"""

import numpy as np

from tris_hw.model.arrays import Bools, Complex, Real
from tris_hw.optimizer.lagrangian.rates import Reception, WorstRates
from tris_hw.optimizer.scaled import Scaled

# These two are multiples of the curvature that the rates give to a weight's phase.
_UNIT_PENALTY = 4
_PROXIMAL = 0.1
_ROW_PENALTY = 5  # times the requirement's multiplier
_LEAST_MULTIPLIER = 0.3  # for that purpose, as a share of one beam's worth
_NEAR = 0.02  # a requirement that is met by less than this share counts as binding
_SOFT_ZERO = 0.01  # under this share of a requirement, its shortfall stops being a logarithm


class Lagrangian:
    """Holds the multipliers and the penalties, and evaluates the function that they define.

    The cost is that of the efficiency or, given `raised` (L,), that of those requirements.

    Attributes:
        priorities: (K,) how many times the efficiency counts each user's rate.
        exact: the rates with no smoothing, at the start or as of the last update.
        prices: of a nat of each rate (L,) and of each unit's power (N,), as of the last update.
        size: about how much the function changes if every beam's power changes by a factor of e.
        strain: how much of that is owed to the requirements, over how much to the cost.
    """

    def __init__(self, scaled: Scaled, w: Complex, raised: Bools | None) -> None:
        self._scaled, self._raising = scaled, raised is not None
        self.rates, self._anchor = WorstRates(scaled, w.shape[1]), w
        self.exact = self.rates.at(w)
        self._crests, self._limits = scaled.crests(w.shape[1]), scaled.limits[:, None]
        self._feed_is_free = scaled.peak_limited and not self._raising
        self._asked = scaled.required != 0
        self._rises = np.sign(scaled.required) * (0 if raised is None else raised)
        self.priorities: Real = np.ones(scaled.users)
        binding = np.abs(self._rises) if self._raising else scaled.is_target * (not scaled.users)
        self._multipliers: Real = binding / max(binding.sum(), 1)
        self._unit_multipliers = np.zeros_like(w)

    def variables(self, w: Complex) -> Real:
        """Return the x for the beams `w`."""
        s = 0.0
        if self._raising:
            s = max(-self.shortfalls(self.exact.rates)[self._rises != 0].max(), np.log(_SOFT_ZERO))
        elif self._feed_is_free:
            feed = min(self._scaled.fill(w).max(), 0.995)  # at s = 0 there is no slope
            w, s = w / feed, np.arccosh(1 / feed)
        return np.append(np.ascontiguousarray(w).view(float), s)

    def beams(self, x: Real) -> Complex:
        """Return the beams at the feed power that `x` chooses."""
        return self._full_beams(x) / (np.cosh(x[-1]) if self._feed_is_free else 1.0)

    def shortfalls(self, rates: Real) -> Real:
        """Return the log of the factor by which each of `rates` (L,) misses its requirement."""
        shares = np.maximum(rates / (self._scaled.required + ~self._asked), 1e-30)
        return np.asarray(-np.sign(self._scaled.required) * np.log(shares))

    def prepare(self, x: Real, smoothing: float, margin: float, firmness: float) -> None:
        """Scale the penalties and the preconditioner to the problem near `x`.

        Each requirement is made harder by the share `margin`. `firmness` multiplies the penalties.
        """
        scaled, w = self._scaled, self._full_beams(x)
        exact = self.exact
        at = self.rates.at(exact.w, smoothing) if scaled.radii.any() else exact
        # The offsets make the smoothed requirements agree with the exact ones at `x`.
        self._anchor, self._offsets = w, exact.rates - at.rates
        self._smoothing, self._margin = smoothing, margin
        required = np.abs(self._required(x))
        self._scales = required / -np.expm1(-required)  # a shortfall is then one of log SINR

        worth = self._cost(x, at)[1]
        own = worth @ -np.expm1(-np.maximum(at.rates, 1e-12)) if worth.any() else 1.0
        self.strain = float(self._multipliers @ ~scaled.is_avoided / own)
        self.size = size = float(own * (1 + self.strain))
        # What a deep null costs is in proportion to the amplitude that it lets in.
        depths = np.where(scaled.is_avoided, 1 / (scaled.norms * np.linalg.norm(at.w)), 1)
        sharing = w.shape[1] * np.where(scaled.is_target, scaled.targets, 1)
        least = _LEAST_MULTIPLIER * np.minimum(depths, 1) * size / sharing
        self._penalties = _ROW_PENALTY * firmness * np.maximum(self._multipliers, least)
        powers = np.abs(w) ** 2
        curvature = 2 * size / np.sum(powers / self._limits) / self._limits
        self._unit_penalties = _UNIT_PENALTY * firmness * curvature
        # The units' multipliers are complex, so a beam could escape them by turning its phase.
        self._phase_penalties = 2 * size / powers.sum() / (powers.sum(0) + 1e-100)
        self._proximal = _PROXIMAL / firmness * curvature

        near = scaled.is_avoided & (at.rates < -required / 3)
        prices = (self._multipliers + near * self._penalties / 2) * self._scales
        stiffness = self.rates.stiffness(at, worth + prices / np.maximum(required, abs(at.rates)))
        rows = np.flatnonzero(stiffness.any(1))
        roots = np.sqrt(stiffness[rows].T) * (np.linalg.norm(at.w) / np.linalg.norm(w))
        self._ease, self._spared = 1 / (curvature * firmness**0.5), scaled.channels[rows]
        weights = roots[:, :, None] * roots[:, None]
        overlaps = self._spared.conj() @ (self._ease * self._spared.T)
        self._inverses = weights * np.linalg.inv(np.eye(len(rows)) + weights * overlaps)

        # Each requirement that binds adds a stiff normal, which Woodbury's identity brings in too.
        _, binding, _, slopes = self._penalise(x, exact.rates - _NEAR * required / self._scales)
        each = np.diag(slopes * np.sqrt(self._penalties))[binding > 0]
        normals = np.reshape([self._gradient(x, at, 0.0, row) for row in each], (-1, len(x)))
        eased = np.reshape([self._without_normals(normal) for normal in normals], normals.shape)
        self._normals = np.linalg.solve(
            np.linalg.cholesky(np.eye(len(each)) + eased @ normals.T), eased
        )

    def precondition(self, gradient: Real) -> Real:
        """Multiply `gradient` by an estimate of the inverse Hessian."""
        return self._without_normals(gradient) - (self._normals @ gradient) @ self._normals

    def _without_normals(self, gradient: Real) -> Real:
        """Apply the inverse of a diagonal plus the curvature of each beam's leaks (Woodbury)."""
        free = self._ease * self._full_beams(gradient)
        pulls = (self._inverses @ (self._spared.conj() @ free).T[:, :, None])[:, :, 0]
        free -= self._ease * (pulls @ self._spared).T
        return np.append(free.view(float), gradient[-1] / (4 * self.size))

    def __call__(self, x: Real) -> tuple[float, Real]:
        """Return the value and the gradient at `x`."""
        w, at = self._full_beams(x), self.rates.at(self.beams(x), self._smoothing)
        cost, worth, slope = self._cost(x, at)
        penalty, rows, units, slopes = self._penalise(x, at.rates + self._offsets)
        moved, turned = w - self._anchor, np.vecdot(self._anchor.T, w.T).imag
        held = self._proximal * moved + self._anchor * (1j * self._phase_penalties * turned)
        gradient = self._gradient(x, at, slope, worth + rows * slopes)
        gradient[:-1] += (units * self._crests + held).view(float).ravel()
        return cost + penalty + np.vdot(moved, held).real / 2, gradient

    def _gradient(self, x: Real, at: Reception, slope: float, prices: Real) -> Real:
        """Return the gradient of a cost with that `slope`, less the rates at those `prices`."""
        gradient = self.rates.gradient(at, -prices)
        if self._raising:
            slope += float(prices @ ((at.rates + self._offsets) * self._rises))
        elif self._feed_is_free:
            slope = -np.tanh(x[-1]) * (slope + np.vdot(at.w, gradient).real)
            gradient /= np.cosh(x[-1])
        else:
            gradient, slope = gradient + at.w * (slope / (x[:-1] @ x[:-1])), 0.0
        return np.append(gradient.view(float), slope)

    def update(self, x: Real) -> tuple[float, float]:
        """Move the multipliers on from a minimum `x`, by the exact rates there.

        Returns an estimate of the least cost with no margin, and how far `x` is from the limits.
        """
        at = self.exact = self.rates.at(self.beams(x))
        penalty, rows, units, slopes = self._penalise(x, at.rates)
        self.prices = rows * slopes, np.linalg.norm(units, axis=1) / (2 * self._scaled.limits)
        of_units = np.abs(units - self._unit_multipliers) / (self._unit_penalties * self._limits)
        of_rows = np.abs(rows - self._multipliers) / self._penalties
        self._multipliers, self._unit_multipliers = rows, units
        estimate = self._cost(x, at)[0] + penalty - self._margin * rows.sum()
        return estimate, float(max(of_units.sum(1).max(), of_rows.max()))

    def _full_beams(self, x: Real) -> Complex:
        return x[:-1].view(complex).reshape(self._anchor.shape)

    def _required(self, x: Real) -> Real:
        return np.asarray(self._scaled.required * np.exp(self._rises * x[-1]) + ~self._asked)

    def _cost(self, x: Real, at: Reception) -> tuple[float, Real, float]:
        """Return the cost, its fall for a nat more of each rate, and its slope in log amplitude."""
        scaled, worth = self._scaled, np.zeros(len(at.rates))
        if self._raising:
            return -x[-1], worth, -1.0
        share = np.cosh(x[-1]) ** -2 if scaled.peak_limited else x[:-1] @ x[:-1]
        paid = scaled.power_cost * float(share)
        if not scaled.users:
            return np.log(paid), worth, 2.0
        total = max(float(self.priorities @ at.rates[: scaled.users]), 1e-30)
        worth[: scaled.users] = self.priorities / total
        return np.log((1 + paid) / total), worth, 2 * paid / (1 + paid)

    def _penalise(self, x: Real, rates: Real) -> tuple[float, Real, Complex, Real]:
        """Return the penalty, the next multipliers of rows and of units, and the rows' slopes."""
        required, avoided = self._required(x), self._scaled.is_avoided
        shares = rates / required
        logs = np.arcsinh(1 / _SOFT_ZERO) - np.arcsinh(shares / _SOFT_ZERO)
        short = np.where(avoided, shares - 1, logs) * self._scales + self._margin
        rows = np.maximum(self._multipliers + self._penalties * short, 0) * self._asked
        slopes = self._scales / np.where(
            avoided, -required, required * np.hypot(shares, _SOFT_ZERO)
        )

        old = self._unit_multipliers
        shifted = self._full_beams(x) * self._crests + old / self._unit_penalties
        if self._scaled.peak_limited:
            # Projecting on a ball of the 1-norm takes the same amplitude off every weight.
            sizes, counts = np.abs(shifted) + 1e-100, np.arange(1, old.shape[1] + 1)
            cuts = (np.sort(sizes)[:, ::-1].cumsum(1) - self._limits) / counts
            outside = np.minimum(cuts.max(1, keepdims=True, initial=0) / sizes, 1)
        else:
            sizes = np.sqrt(np.vecdot(shifted, shifted).real)[:, None]
            outside = 1 - self._limits / np.maximum(sizes, self._limits)
        units = shifted * (outside * self._unit_penalties)
        penalty = np.vdot(units - old, (units + old) / self._unit_penalties).real
        penalty += (rows - self._multipliers) @ ((rows + self._multipliers) / self._penalties)
        return penalty / 2, rows, units, slopes
