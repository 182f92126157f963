"""Finds moving targets in the symbols of known data, by their direction and Doppler shift.

The probe gets `y_t = L(e_t) c(t) + sum_i alpha_i exp(j 2 pi f_i t) a(p_i)^T x(e_t) + noise`. Entry
`e_t` plays at time t with the +1 harmonics x, L is leakage and clutter, and c is the radios' gain.
Fitting L and c takes away all that stands still, with no background. The matched filter allows for
what that fit takes of an echo, so its noise is the same in every cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tris_hw.dsp.aperture import Aperture
from tris_hw.dsp.leakage import fit_leakage, segments_of, sums_by
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import from_db

MOST_MOVERS = 4
DYNAMIC_RANGE = from_db(15.0)
"""An echo so much weaker than the strongest is not told from that one's limbs and reflections."""

_CELLS_A_BEAM, _CELLS_A_BIN = 4, 3
_LEAST_SEGMENT_SYMBOLS = 8
_SEGMENT_S, _MOST_CYCLES_A_SEGMENT = 2e-3, 0.2
_APART_BEAMS, _APART_BINS = 0.6, 1.5
_LEAST_SEEN, _LEAST_MOVING = 0.05, 2e-3  # shares of an echo that the fit of the rest must leave
_STEPS = 3


@dataclass(frozen=True, eq=False)
class DataDwell:
    """T symbols of known data, as the probe received them."""

    values: Complex
    """(T,) the symbols, less their quarter turns."""
    entries: Ints
    """(T,) the codebook entry that played in each."""
    symbol_rate_hz: float
    loop_symbols: int
    """The length of the table, if it was played in a loop; 0 for a stream."""
    time_s: float
    """The time of the middle symbol."""


@dataclass(frozen=True, eq=False)
class Mover:
    """An echo with a Doppler shift."""

    point: Real
    """(3,) u, v and the curvature that was assumed."""
    covariance: Real
    """(3, 3) of `point`, from the noise and the units' errors."""
    doppler_hz: float
    doppler_sigma_hz: float
    snr: float
    strength: float
    """The echo's power for a wave of one unit sent its way, whatever beams were played."""
    moving_share: float
    """The share of its power that is left once everything static has been taken away."""
    companion: bool = False
    """Whether it lies in a stronger echo's direction, and so may be a limb of that target."""


class DopplerSearch:
    """Searches dwells of one codebook, at a constant false-alarm rate (CFAR) for each.

    Args:
        harmonics: (E, N) the +1 harmonic of each unit in each entry.
        u_limit: how far to each side to search, as a sine; `v_limits` are those in elevation.
        curvature: at which to focus, in 1/m.

    Attributes:
        u: (U,) the columns of the grid of directions, and `v` its (V,) rows.
    """

    def __init__(
        self,
        aperture: Aperture,
        harmonics: Complex,
        u_limit: float,
        v_limits: tuple[float, float],
        curvature: float,
        most_doppler_hz: float,
        false_alarm_rate: float,
    ) -> None:
        self.aperture, self.harmonics = aperture, harmonics
        self.most_doppler_hz, self._false_alarm_rate = most_doppler_hz, false_alarm_rate
        steps = aperture.beamwidths / _CELLS_A_BEAM
        self.u, self.v = (
            np.linspace(low, high, 1 + math.ceil((high - low) / step))
            for (low, high), step in zip([(-u_limit, u_limit), v_limits], steps, strict=True)
        )
        u, v = np.meshgrid(self.u, self.v)
        self.points = np.column_stack([u.ravel(), v.ravel(), np.full(u.size, curvature)])
        self.fields = (harmonics @ aperture.responses(self.points).T).astype(np.complex64)

    def map_of(self, dwell: DataDwell) -> "DopplerMap":
        return DopplerMap(self, dwell, self._false_alarm_rate)


class DopplerMap:
    """The matched filter of one dwell, over F Doppler shifts and the search's directions.

    Attributes:
        doppler_hz: (F,) the shifts.
        snr: (F, V, U) before any echo is taken away.
        threshold: the SNR that noise alone passes at the false-alarm rate.
        leakage_snr: of the leakage and clutter, over the whole dwell.
    """

    def __init__(self, search: DopplerSearch, dwell: DataDwell, false_alarm_rate: float) -> None:
        self._search, count, rate_hz = search, len(dwell.values), dwell.symbol_rate_hz
        # In a loop each symbol has the same neighbours every time, and so a leakage of its own.
        labels = np.arange(count) % dwell.loop_symbols if dwell.loop_symbols else dwell.entries
        _, firsts, groups, uses = np.unique(labels, True, True, True)
        segment_s = min(_SEGMENT_S, _MOST_CYCLES_A_SEGMENT / search.most_doppler_hz)
        length = max(int(segment_s * rate_hz), _LEAST_SEGMENT_SYMBOLS)
        segments = segments_of(count, length)
        leakage = fit_leakage(dwell.values, groups, segments)
        self.duration_s, self._noise = count / rate_hz, max(leakage.noise, 1e-60)
        self._root_uses, self._entries = np.sqrt(uses), dwell.entries[firsts]
        self._leakage = leakage.levels * self._root_uses
        self.leakage_snr = float(np.sum(np.abs(self._leakage) ** 2) / self._noise)

        cells, shape = segments * len(uses) + groups, (segments[-1] + 1, len(uses))
        # Each segment's gain has taken one symbol's worth of the noise, and of any echo.
        scaled = leakage.residual / math.sqrt(self._noise * (1 - shape[0] / count))
        sums = sums_by(cells, scaled, math.prod(shape)).reshape(shape)
        self._sums: Complex = np.asarray(sums / self._root_uses, dtype=complex)
        self._shares = np.bincount(cells, minlength=math.prod(shape)).reshape(shape) / uses
        self._time_s = (np.arange(shape[0]) - (shape[0] - 1) / 2) * self.duration_s / shape[0]
        most_hz = min(search.most_doppler_hz, _MOST_CYCLES_A_SEGMENT * rate_hz / length)
        half = math.ceil(most_hz * self.duration_s * _CELLS_A_BIN)
        self.doppler_hz = (np.arange(-half, half) + 0.5) / (self.duration_s * _CELLS_A_BIN)
        self._transform = self._phasors(self.doppler_hz).astype(np.complex64)
        self._moving = self._moving_shares(self.doppler_hz).astype(np.float32)
        self._fields = search.fields[self._entries] * self._root_uses[:, None].astype(np.float32)
        self._lit = np.maximum(np.sum(np.abs(self._fields) ** 2, axis=0), 1e-30)
        self._first = self._matched(self._sums, [])
        self.snr = self._first.reshape(len(self.doppler_hz), len(search.v), len(search.u))
        self.threshold = self._threshold(false_alarm_rate, leakage.freedom)

    def movers(self) -> list[Mover]:
        """List the echoes, strongest first, and after them each one's companion if it has one."""
        found: list[Mover] = []
        sums, snr, beams = self._sums, self._first, self._search.aperture.beamwidths
        while len(found) < MOST_MOVERS and (mover := self._peak(snr, sums, found)):
            found.append(mover)
            sums = sums - self._echo(mover, sums)
            # The limbs of a target have other Doppler shifts, but its azimuth.
            snr = self._matched(sums, found)
            for each in found:
                snr[:, self._beams_from(each) < _APART_BEAMS] = 0
            snr[snr < self._lit * found[0].strength * found[0].moving_share / DYNAMIC_RANGE] = 0
        # A fit that has ended beside a stronger echo has found only more of that target.
        found = [
            one
            for at, one in enumerate(found)
            if all(abs(one.point[0] - o.point[0]) > _APART_BEAMS * beams[0] for o in found[:at])
        ]
        if len(found) > 1:
            limits = beams[0], _APART_BINS / self.duration_s
            found = [
                self._refined(one.point, one.doppler_hz, self._sums, _rivals(one, found, *limits))
                for one in found
            ]
        for one in list(found):
            found += filter(None, [self._companion(one, found)])
        return found

    def _companion(self, mover: Mover, found: Sequence[Mover]) -> Mover | None:
        """Find the strongest echo in the same direction that has another Doppler shift."""
        apart = np.ones(len(self.doppler_hz), dtype=bool)
        for each in found:
            apart &= np.abs(self.doppler_hz - each.doppler_hz) > _APART_BINS / self.duration_s
        snr = self._first * np.outer(apart, self._beams_from(mover) < _APART_BEAMS)
        row, _ = np.unravel_index(snr.argmax(), snr.shape)
        on_a_slope = not apart[max(row - 1, 0) : row + 2].all()
        if on_a_slope or snr.max() < mover.snr / from_db(10.0):
            return None
        other = self._peak(snr, self._sums, [])
        return other and replace(other, companion=True)

    def _beams_from(self, mover: Mover) -> Real:
        """Give how many beamwidths each direction of the grid is to the side of an echo."""
        search = self._search
        return np.asarray(
            np.abs(search.points[:, 0] - mover.point[0]) / search.aperture.beamwidths[0]
        )

    def _peak(self, snr: Real, sums: Complex, others: Sequence[Mover]) -> Mover | None:
        row, column = np.unravel_index(snr.argmax(), snr.shape)
        if snr[row, column] < self.threshold:
            return None
        doppler_hz = self.doppler_hz[row]
        if 0 < row < len(snr) - 1 and snr[row - 1 : row + 2, column].all():
            below, top, above = np.sqrt(snr[row - 1 : row + 2, column])
            bins = (above - below) / max(2 * (2 * top - above - below), 1e-9)
            doppler_hz += bins / (self.duration_s * _CELLS_A_BIN)
        return self._refined(self._search.points[column], float(doppler_hz), sums, others)

    def _refined(
        self, point: Real, doppler_hz: float, sums: Complex, others: Sequence[Mover]
    ) -> Mover:
        """Take Gauss-Newton steps on the direction, at one Doppler shift."""
        aperture, shift = self._search.aperture, np.array([doppler_hz])
        root_moving = np.sqrt(np.maximum(self._moving_shares(shift)[0], 1e-9))
        known = np.column_stack([self._leakage, *(self._lobes(o.point)[:, 0] for o in others)])
        basis = np.linalg.qr(known * root_moving[:, None])[0]
        data, start = (self._phasors(shift) @ sums)[0] / root_moving, point
        for _ in range(_STEPS):
            whole = self._lobes(point)
            lobes = whole * root_moving[:, None]
            moving_share = np.sum(np.abs(lobes[:, 0]) ** 2) / np.sum(np.abs(whole[:, 0]) ** 2)
            lobes -= basis @ (basis.conj().T @ lobes)
            echo, power = lobes[:, 0], max(float(np.sum(np.abs(lobes[:, 0]) ** 2)), 1e-60)
            size = np.vdot(echo, data) / power
            slopes = size * (lobes[:, 1:] - np.outer(echo, echo.conj() @ lobes[:, 1:]) / power)
            information = 2 * (slopes.conj().T @ slopes).real + np.diag(aperture.beamwidths**-2)
            step = np.linalg.solve(information, 2 * (slopes.conj().T @ data).real)
            reach = np.append(aperture.beamwidths / _CELLS_A_BEAM, 0)
            point = np.clip(point + np.append(step, 0), start - reach, start + reach)
        snr, covariance = float(abs(size) ** 2 * power), np.diag(aperture.point_sigma**2)
        covariance[:2, :2] += np.linalg.inv(information)
        sigma_hz = math.sqrt(1.5 / max(snr, 1)) / (math.pi * self.duration_s)
        # Near a blind speed the fit of the clutter leaves little to tell the shift by.
        sigma_hz = math.hypot(sigma_hz, 0.25 * (1 - moving_share) ** 2 / self.duration_s)
        return Mover(point, covariance, doppler_hz, sigma_hz, snr, abs(size) ** 2, moving_share)

    def _lobes(self, point: Real) -> Complex:
        """Give (G, 3): each group's field towards a point, and its slopes in u and in v."""
        aperture = self._search.aperture
        vectors = np.vstack([aperture.responses(point), aperture.slopes(point[None])[0, :2]])
        fields = self._search.harmonics[self._entries] @ vectors.T
        return np.asarray(fields * self._root_uses[:, None])

    def _echo(self, mover: Mover, sums: Complex) -> Complex:
        """Give what a steady echo adds to the sums, as it fits them best."""
        phasors = self._phasors(np.array([mover.doppler_hz]))[0].conj()
        moving = phasors[:, None] - phasors @ self._shares
        field = self._lobes(mover.point)[:, 0]
        power = np.sum(self._shares * np.abs(moving * field) ** 2)
        size = np.vdot(moving * field, sums) / max(power, 1e-60)
        return np.asarray(size * self._shares * moving * field)

    def _phasors(self, doppler_hz: Real) -> Complex:
        return np.exp(-2j * np.pi * np.outer(doppler_hz, self._time_s))

    def _moving_shares(self, doppler_hz: Real) -> Real:
        """Give the (F, G) share of an echo that is left once each group's mean is taken away."""
        return np.asarray(np.maximum(1 - np.abs(self._phasors(doppler_hz) @ self._shares) ** 2, 0))

    def _templates(self, found: Sequence[Mover]) -> Complex:
        """Give each direction's (G, D) fields, less what the leakage and those echoes explain."""
        known = np.column_stack([self._leakage, *(self._lobes(m.point)[:, ::2] for m in found)])
        basis = np.linalg.qr(known)[0].astype(np.complex64)
        return np.asarray(self._fields - basis @ (basis.conj().T @ self._fields))

    def _matched(self, sums: Complex, found: Sequence[Mover]) -> Real:
        """Give the (F, D) SNR that one more echo would have."""
        templates = self._templates(found)
        powers = np.abs(templates) ** 2
        seen = np.maximum(powers.sum(axis=0), 1e-30)
        variance = np.maximum(self._moving @ powers, _LEAST_MOVING * seen)
        variance *= np.maximum(_LEAST_SEEN * self._lit / seen, 1)
        matched = (self._transform @ sums.astype(np.complex64)) @ templates.conj()
        return np.asarray(np.abs(matched) ** 2 / np.maximum(variance, 1e-30))

    def _threshold(self, false_alarm_rate: float, freedom: int) -> float:
        """Solve for the expected Euler characteristic of the noise's peaks, as `Scan` does.

        The map's size in independent cells is measured on the templates themselves.
        """
        search, templates = self._search, self._templates([])
        unit = templates / np.maximum(np.linalg.norm(templates, axis=0), 1e-30)
        unit = unit.reshape(-1, len(search.v), len(search.u))
        across, up = (
            np.arccos(np.minimum(np.abs(np.sum(a * b.conj(), axis=0)), 1))
            for a, b in ((unit[..., 1:], unit[..., :-1]), (unit[:, 1:], unit[:, :-1]))
        )
        area = float(np.sum(across[1:] * up[:, 1:]))
        half_edge = float(across[[0, -1]].sum() + up[:, [0, -1]].sum()) / 2
        length = 2 * np.pi * np.ptp(self.doppler_hz) * self.duration_s / math.sqrt(12)
        level = 12.0
        for _ in range(12):
            root = math.sqrt(level / math.pi)
            peaks = 1 + (half_edge + length) * root
            peaks += (area + half_edge * length) * (2 * level - 1) / (2 * math.pi)
            peaks += area * length * root * (2 * level - 3) / (2 * math.pi)
            level = math.log(peaks / false_alarm_rate)
        return freedom * math.expm1(level / freedom)  # the noise is itself an estimate


def _rivals(mover: Mover, found: Sequence[Mover], beam: float, apart_hz: float) -> list[Mover]:
    """List the echoes to fit along with this one: all but near ones that Doppler keeps apart."""
    return [
        other
        for other in found
        if other is not mover
        and (
            abs(other.point[0] - mover.point[0]) > beam
            or abs(other.doppler_hz - mover.doppler_hz) < apart_hz
        )
    ]
