"""Predicts a table's unwanted harmonics and occupied bandwidth, for QPSK on every stream."""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.scene import LIGHT_SPEED_M_S, points_m
from tris_hw.planning.plan import Plan
from tris_hw.tma.harmonics import harmonic

_OCCUPIED_SHARE = 0.99
_MOST_SLOT_RATES = 64  # beyond which lies under 0.4 % of any staircase's power
_OVERSAMPLING = 4
_LEAST_SHARE = 1e-12  # of the feed: anything less is rounding


@dataclass(frozen=True)
class Harmonic:
    """One harmonic's power, and its strongest lobe in any direction at the probe's distance."""

    order: int
    feed_share: float
    """The share of the feed power that leaves the surface on this harmonic."""
    lobe_dbm: float | None
    """The level of the strongest lobe. It and the angles are None if nothing is sent."""
    lobe_azimuth_deg: float | None
    lobe_elevation_deg: float | None


@dataclass(frozen=True)
class Emissions:
    conversion_efficiency: float
    """Share of the feed power that leaves the surface on the wanted harmonic."""
    harmonics: list[Harmonic]
    symbol_rate_hz: float
    occupied_bandwidth_hz: dict[str, float]
    """At each user and target: the band that leaves 0.5 % of the power on either side."""
    strongest_harmonic_db: dict[str, float]
    """At each user and target: the strongest other harmonic, over the wanted one."""


def emissions(plan: Plan, orders: list[int]) -> Emissions:
    """Predict what a time-modulated plan emits on the harmonics `orders`, which include +1."""
    scene, played = plan.setup.scene, plan.channels.states[plan.known_data.frame.indices]
    harmonics = [_harmonic(plan, order, harmonic(played, order)) for order in orders]
    served = list(scene.places)[: len(scene.users) + len(scene.targets)]
    fields = np.moveaxis(played @ plan.channels.transfers_at(scene.points_m).T, -1, 0)
    return Emissions(
        conversion_efficiency=harmonics[orders.index(1)].feed_share,
        harmonics=harmonics,
        symbol_rate_hz=plan.frame.symbols * plan.frame.line_spacing_hz,
        occupied_bandwidth_hz={
            name: occupied_slot_rates(np.repeat(field, plan.frame.repeats, axis=0).ravel())
            * plan.frame.slot_rate_hz
            for name, field in zip(served, fields, strict=False)
        },
        strongest_harmonic_db={
            name: to_db(ratio) for name, ratio in plan.strongest_harmonics().items()
        },
    )


def occupied_slot_rates(staircase: Complex) -> float:
    """Give the 99 % occupied bandwidth, in slot rates, of a periodic field with instant edges."""
    count = len(staircase)
    bins = np.abs(np.fft.fftshift(np.fft.fft(staircase))) ** 2
    cycles = np.fft.fftshift(np.fft.fftfreq(count))
    offsets = (np.arange(-_MOST_SLOT_RATES, _MOST_SLOT_RATES + 1)[:, None] + cycles).ravel()
    shares = np.tile(bins / bins.sum(), 2 * _MOST_SLOT_RATES + 1) * np.sinc(offsets) ** 2
    below = np.cumsum(shares) + (1 - shares.sum()) / 2
    low, high = np.searchsorted(below, [(1 - _OCCUPIED_SHARE) / 2, (1 + _OCCUPIED_SHARE) / 2])
    return float(offsets[high] - offsets[low])


def _harmonic(plan: Plan, order: int, sent: Complex) -> Harmonic:
    """Find a harmonic's power and strongest lobe, from each unit's amplitude (symbols, N) on it."""
    channels, setup = plan.channels, plan.setup
    share = float(np.mean(np.abs(sent) ** 2, axis=0) @ np.abs(channels.illumination) ** 2)
    if share < _LEAST_SHARE:
        return Harmonic(order, 0.0, None, None, None)
    # Each direction of the covariance is a pattern of its own, and their powers add.
    _, sizes, patterns = np.linalg.svd(sent / math.sqrt(len(sent)), full_matrices=False)
    patterns = (sizes[:, None] * patterns)[sizes > 0.01 * sizes[0]]
    azimuth, elevation = _rough_peak(plan, patterns)
    for span in np.array([1, 0.25]) * min(setup.beamwidth_rad, 1) / _OVERSAMPLING:
        steps = np.linspace(-span, span, 5)
        around = np.clip(np.meshgrid(azimuth + steps, elevation + steps), -1.55, 1.55).reshape(
            2, -1
        )
        transfers = channels.transfers_at(points_m(around[0], around[1], setup.probe.distance_m))
        powers_w = plan.feed_power_w * np.mean(np.abs(sent @ transfers.T) ** 2, axis=0)
        azimuth, elevation = around[:, powers_w.argmax()]
    level_dbm = to_dbm(float(powers_w.max()))
    return Harmonic(order, share, level_dbm, math.degrees(azimuth), math.degrees(elevation))


def _rough_peak(plan: Plan, patterns: Complex) -> Real:
    """Estimate a lobe's azimuth and elevation in radians, by an FFT of the focused aperture."""
    setup, board = plan.setup, plan.setup.board
    ahead = plan.channels.transfers_at(points_m([0.0], 0, setup.probe.distance_m))[0]
    shape = _OVERSAMPLING * board.columns, _OVERSAMPLING * board.rows
    power, aperture = np.zeros(shape), np.zeros(shape, dtype=complex)
    for pattern in patterns:
        aperture[board.cells[:, 0], board.cells[:, 1]] = pattern * ahead
        power += np.abs(np.fft.ifft2(aperture)) ** 2
    wavelength_m = LIGHT_SPEED_M_S / setup.carrier_hz
    across = wavelength_m * np.fft.fftfreq(shape[0], board.pitch_x_m)
    up = wavelength_m * np.fft.fftfreq(shape[1], board.pitch_y_m)
    forward = np.sqrt(np.maximum(1 - across[:, None] ** 2 - up**2, 0))
    column, row = np.unravel_index(np.argmax(power * forward), shape)
    return np.array([math.atan2(across[column], forward[column, row]), math.asin(up[row])])
