"""The Newton system for many beams or many places, with known channels.

Apart from its own user, each beam meets the same curvature: that of the units, and a price on
what each user and each place to avoid hears. `beam_blocks` inverts that beam by beam. The core
then needs only a few coordinates for each receiver, and for each beam.
"""

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.optimizer.fast.beam_blocks import Probes, base_by_beam
from tris_hw.optimizer.fast.model import DARK, Model, held_phases
from tris_hw.optimizer.fast.newton import Base, Vector

_WEAK_MODE = 1e-2  # a mode of the targets' curvature is left out below this share of the largest
_MODE_COORDINATES = 48  # and so are the weakest, if they would need more coordinates than this


class ModelByBeam(Model):
    """The core coordinates, in order:

    L: the amplitude of all that each receiver hears, apart from a user's own beam.
    2K: each user's own beam, in and out of phase.
    2M for each mode of the targets' curvature, which is negative and so cannot go in the base.
    Leaving out weak modes costs a few more steps, and makes each much quicker.
    """

    _jacobian: Probes

    def _rate_terms(self, prices: Real) -> tuple[Real, Real]:
        merit, scaled, z = self._merit, self._merit.scaled, self._point.received.z
        (count, beams), users, noise = z.shape, scaled.users, self._point.received.noise
        own, each = z.diagonal()[:users], np.arange(users)
        self._inverse_powers = per_total, per_disturbance = np.exp(-self._point.log_powers)
        rest = z * (1 - np.eye(count, beams) * scaled.is_user[:, None])
        amplitudes = np.linalg.norm(rest, axis=1)
        self._heard_prices = 2 * prices * (per_disturbance * scaled.is_user - per_total)
        modes = self._target_modes()

        self._jacobian = self._probes(rest / (amplitudes[:, None] + 1e-100), own, modes)
        first_mode, rank = count + 2 * users, len(self._jacobian.rows)

        # The gradients of the total and of the disturbance, and then of their logs.
        self._slopes = slopes = np.zeros((2, count, rank + len(self._point.s) + 1))
        slopes[0, range(count), range(count)] = 2 * amplitudes
        slopes[0, each, count + each] = 2 * np.abs(own)
        slopes[1, each, each] = 2 * amplitudes[:users]
        slopes[:, :, -1 - merit.feed_is_free] = noise
        slopes *= self._inverse_powers[:, :, None]
        self._normals = merit.signs[:, None] * (slopes[0] - slopes[1])

        core = (slopes[0].T * prices) @ slopes[0] - (slopes[1].T * prices) @ slopes[1]
        diagonal = core.reshape(-1)[:: len(core) + 1]
        diagonal[count:first_mode] -= np.tile(2 * (prices * per_total)[:users], 2)
        dark = DARK * scaled.norms[:users] ** 2 * np.vdot(self._point.x, self._point.x)
        diagonal[count + users : first_mode] += 1 / (np.abs(own) ** 2 + dark)
        diagonal[first_mode:rank] -= 1
        diagonal[-1 - merit.feed_is_free] += noise * prices @ (per_disturbance - per_total)
        if beams > users and len(modes):
            sensing = (
                first_mode + np.arange(rank - first_mode).reshape(len(modes), -1)[:, 2 * users :]
            )
            y = modes.conj() @ self._point.x.view(complex)[:, users:]
            held = held_phases(y, beams - users if scaled.peak_limited else 0)
            core[np.ix_(sensing.ravel(), sensing.ravel())] += held
        return np.zeros(len(core)), core

    def _probes(self, rest: Complex, own: Complex, modes: Complex) -> Probes:
        """The core coordinates, from the directions (L, M) and the own beams (K,) now heard."""
        (count, beams), users = rest.shape, np.arange(len(own))
        in_phase = np.eye(len(own), beams) * np.exp(1j * np.angle(own))[:, None]
        every_beam = np.tile(np.eye(2 * beams).view(complex), (len(modes), 1))
        of_modes = count + np.repeat(np.arange(len(modes)), 2 * beams)
        return Probes(
            np.vstack([self._merit.scaled.channels, modes]),
            np.concatenate([np.arange(count), users, users, of_modes]),
            np.vstack([rest, in_phase, 1j * in_phase, every_beam]),
        )

    def _target_modes(self) -> Complex:
        """Rows m such that the targets give each beam a curvature of about -sum m m^H."""
        scaled = self._merit.scaled
        roots = np.sqrt(-self._heard_prices[scaled.is_target])
        rows: Complex = scaled.channels[scaled.is_target] * roots[:, None]
        if len(rows) <= 1:
            return rows
        sizes, axes = np.linalg.eigh(rows @ rows.conj().T)
        most = max(_MODE_COORDINATES // self._point.x.shape[1], 1)
        return np.asarray(axes[:, sizes > _WEAK_MODE * sizes[-1]][:, -most:].conj().T @ rows)

    def _base(self) -> Base:
        scaled = self._merit.scaled
        spared = np.flatnonzero(~scaled.is_target)
        roots = np.sqrt(np.maximum(self._heard_prices[spared], 0))
        return base_by_beam(self._units, self._jacobian, spared, roots, scaled.users)

    def _bending(self, step: Vector) -> Real:
        merit, scaled = self._merit, self._merit.scaled
        first = self._slopes @ np.concatenate([self._jacobian.apply(step.x), step.s, [0.0]])
        heard = np.abs(scaled.channels.conj() @ step.x.view(complex)) ** 2
        second = np.array([heard.sum(1), heard.sum(1) * scaled.is_user])
        second[1, : scaled.users] -= heard.diagonal()[: scaled.users]
        if merit.feed_is_free:
            second += self._point.received.noise * step.s[-1] ** 2 / 2
        bending = second * self._inverse_powers - first**2 / 2
        return np.asarray(merit.signs * (bending[0] - bending[1]))

    def _last_beam_curvature(self) -> tuple[Real, Complex]:
        scaled = self._merit.scaled
        in_span = scaled.span.conj().T @ scaled.channels.T
        return self._units.across[:, -1], (in_span * self._heard_prices) @ in_span.conj().T
