"""Mutual coupling: waves bounce between the units, so the field is nonlinear in their states.

With S the scattering matrix of either face, T the diagonal of the units' transmissions and `lit`
the wave from the horn, the units send `(I - T S T S)^-1 T lit`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.board import FirmwareMap
from tris_sim.optics import LIGHT_M_S

REACH_CELLS = 2
MOST_REFLECTED = 0.8
"""The largest amplitude that a face of neighbours may reflect, for the worst pattern."""
DENSE_UNITS = 400
"""Up to this many units, a full matrix multiplies faster than a sparse one."""
TOLERANCE = 3e-5
MOST_BOUNCES = 2000
BLOCK_VALUES = 1 << 15
"""The number of waves solved for at a time, so that they stay in the processor's cache."""
RANDOM_PATTERNS = 4096


def neighbours(board: FirmwareMap, carrier_hz: float, nearest: complex) -> Any:
    """Build (N, N) S-parameters: `nearest` to the closest unit, falling as 1 / distance^2."""
    steps = np.arange(-REACH_CELLS, REACH_CELLS + 1)
    apart_m = np.hypot.outer(steps * board.pitch_x_m, steps * board.pitch_y_m)
    closest_m = min(board.pitch_x_m, board.pitch_y_m)
    kernel = nearest * (closest_m / np.maximum(apart_m, closest_m)) ** 2 * (apart_m > 0)
    kernel = kernel * np.exp(-2j * np.pi * carrier_hz / LIGHT_M_S * (apart_m - closest_m))
    kernel *= min(1, MOST_REFLECTED / np.abs(np.fft.fft2(kernel, (64, 64))).max())

    pairs = scipy.spatial.KDTree(board.cells).query_pairs(
        REACH_CELLS, np.inf, output_type="ndarray"
    )
    first, second = np.concatenate([pairs, pairs[:, ::-1]]).T
    values = kernel[tuple((board.cells[first] - board.cells[second] + REACH_CELLS).T)]
    matrix = scipy.sparse.csr_array(
        (values.astype(np.complex64), (first, second)), shape=(board.units, board.units)
    )
    return matrix.toarray() if board.units <= DENSE_UNITS else matrix


@dataclass(frozen=True, eq=False)
class Coupling:
    scattering: Any
    """(N, N) symmetric S-parameters between the units, dense or sparse."""
    lit: Complex
    """(N,) the wave that each unit takes from the horn."""
    states: Complex
    """(S, N) what each unit truly transmits when it is set to each state."""

    def sent(self, transmissions: Complex) -> Complex:
        """Solve for the (slots, N) waves that leave the units, given their transmissions."""
        sent = np.empty(transmissions.shape, dtype=np.complex64)
        slots = max(BLOCK_VALUES // len(self.lit), 8)
        for first in range(0, len(sent), slots):
            sent[first : first + slots] = self._settle(transmissions[first : first + slots].T).T
        return sent

    def mean_fields(self, onward: Complex) -> Complex:
        """Give the (S, N) mean field with one unit in one state and the others in random ones.

        Up to a constant for each unit. `onward` (N,) leads from the units to the probe. The direct
        wave and the first bounce are exact; later bounces are averaged over random patterns.
        """
        fields = onward * self.lit * self.states + self._mean_first_bounce(onward)
        if len(self.lit) <= RANDOM_PATTERNS // 4:  # or the average would add more than it finds
            told, later = self._later_bounces
            field = later @ onward
            field -= field.mean()
            fields += [field @ (told == s) / (told == s).sum(0) for s in range(len(self.states))]
        return np.asarray(fields)

    def _bounce(self, through: Complex, waves: Complex) -> Complex:
        """Bounce the waves off the users' face, through the units, off the horn's face and back."""
        back = self.scattering @ waves
        back *= through
        again: Complex = self.scattering @ back
        again *= through
        return again

    def _settle(self, transmissions: Complex) -> Complex:
        """Add up the bounces until they die away. Transmissions and result are both (N, slots)."""
        through = np.ascontiguousarray(transmissions, dtype=np.complex64)
        size = float(np.linalg.norm(self.lit)) or 1.0
        wave = through * (self.lit / size).astype(np.complex64)[:, None]
        total, open_slots = wave.copy(), np.arange(through.shape[1])
        settled = np.empty_like(total)
        for _ in range(MOST_BOUNCES):
            wave = self._bounce(through, wave)
            total += wave
            parts = wave.view(wave.real.dtype)
            power = np.einsum("ns,ns->s", parts, parts).reshape(-1, 2).sum(axis=1)
            ringing = power > TOLERANCE**2
            if power.max() > 1e6:
                break
            if 2 * ringing.sum() <= len(ringing):
                settled[:, open_slots] = total
                if not ringing.any():
                    return np.asarray(size * settled, dtype=np.complex64)
                open_slots = open_slots[ringing]
                through, wave, total = (a.compress(ringing, axis=1) for a in (through, wave, total))
        raise InputError(
            "the simulated surface oscillates: its states give back more than the coupling between "
            "units loses. Lower the states' gain in the map, or choose a bench without coupling."
        )

    def _mean_first_bounce(self, onward: Complex) -> Complex:
        """Give the mean of the first bounce, `sum onward_n t_n S_nm t_m S_mk t_k lit_k`."""
        s, lit, own = self.scattering, self.lit, self.scattering.diagonal()
        mean = self.states.mean(axis=0)
        swing = self.states - mean
        square = np.mean(swing**2, axis=0)
        forward, backward, both = s @ (mean * lit), s @ (mean * onward), onward * lit
        round_trip = s * s
        # The unit is one of n, m and k; the other two are at their means, or are one other unit.
        once = onward * (s @ (mean * forward)) + backward * forward + lit * (s @ (mean * backward))
        once += onward * (s @ (square * own * lit)) + lit * (s @ (square * own * onward))
        once += round_trip @ (square * both) - 3 * square * own**2 * both
        twice = own * (onward * forward + backward * lit) + both * (round_trip @ mean)
        return np.asarray(swing * once + swing**2 * twice + swing**3 * own**2 * both)

    @cached_property
    def _later_bounces(self) -> tuple[Any, Complex]:
        """Random (patterns, N) states, and the waves of their second and later bounces."""
        count, units = self.states.shape
        each_alike = np.arange(count * math.ceil(RANDOM_PATTERNS / count)) % count
        told = np.random.default_rng(0).permuted(np.tile(each_alike, (units, 1)), axis=1).T
        through = np.take_along_axis(self.states, told, axis=0).astype(np.complex64)
        direct = through * self.lit.astype(np.complex64)
        return told, self.sent(through) - direct - self._bounce(through.T, direct.T).T
