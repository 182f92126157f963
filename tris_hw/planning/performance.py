"""Computes SINR, rate, target gain and efficiency from predicted or measured stream powers.

`powers_w` is (places, streams), the users first in both, with NaN where nothing was measured. A
further column, for the distortion, counts as one more stream.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.setup import Scene


@dataclass(frozen=True)
class Performance:
    """The predicted or measured figures of a plan. None stands for a figure that is not known."""

    target_gain_dbm: float | None
    """The power of all streams at the first target."""
    user_sinr_db: list[float | None]
    user_rate: list[float | None]
    """Each user's spectral efficiency, in bit/s/Hz."""
    energy_efficiency: float | None
    """The sum rate over all the power that the transmitter draws, in bit/J/Hz."""
    paper_energy_efficiency: float | None
    """The same if the amplifier paid only for the signal that leaves the surface."""
    power_dbm: dict[str, float | None] = field(default_factory=dict)
    """The power of all streams at each target and each avoided place, by its name."""
    sector_worst_dbm: dict[str, float] = field(default_factory=dict)
    """The same in each sector's worst direction. A measurement has it only from a whole scan."""
    harmonic_db: float | None = None
    """Where it is limited: the strongest other harmonic at a user or target, over the wanted."""


@dataclass(frozen=True)
class Uncertainty:
    """Standard uncertainties in dB, from noise alone, of the figures of a `Performance`."""

    target_gain_db: float | None
    user_sinr_db: list[float | None]
    power_db: dict[str, float | None] = field(default_factory=dict)
    sector_worst_db: dict[str, float] = field(default_factory=dict)


def sinr(scene: Scene, powers_w: Real, noise_w: float | None = None) -> Real:
    """Give the (K,) linear SINRs, with the users' noise and not the probe's."""
    at_users = np.maximum(powers_w[: len(scene.users)], 0)
    wanted = np.diagonal(at_users)
    floor = at_users.sum(axis=1) - wanted + (scene.noise_w if noise_w is None else noise_w)
    ratio: Real = wanted / np.maximum(floor, 1e-300)
    return ratio


def total_w(scene: Scene, powers_w: Real, name: str) -> float:
    """Sum the power of all streams at the named place."""
    return float(powers_w[scene.row(name)].sum())


def total_sigma_w(scene: Scene, sigmas_w: Real, name: str) -> float:
    return float(np.linalg.norm(sigmas_w[scene.row(name)]))


def performance(
    scene: Scene,
    powers_w: Real,
    drawn_w: float | None,
    paper_drawn_w: float | None = None,
    sigmas_w: Real | None = None,
) -> Performance:
    """Compute the figures. With `sigmas_w`, a total under the noise reads as its uncertainty."""
    ratios = sinr(scene, powers_w)
    rates = np.log2(1 + ratios)

    def efficiency(power_w: float | None) -> float | None:
        return none_if_nan(rates.sum() / power_w) if power_w and len(rates) else None

    def level_dbm(name: str) -> float | None:
        floor_w = 0.0 if sigmas_w is None else total_sigma_w(scene, sigmas_w, name)
        return none_if_nan(to_dbm(np.maximum(total_w(scene, powers_w, name), floor_w)))

    power_dbm = {area.name: level_dbm(area.name) for area in scene.areas}
    return Performance(
        target_gain_dbm=power_dbm[scene.targets[0].name] if scene.targets else None,
        user_sinr_db=[none_if_nan(to_db(ratio)) for ratio in ratios],
        user_rate=[none_if_nan(rate) for rate in rates],
        energy_efficiency=efficiency(drawn_w),
        paper_energy_efficiency=efficiency(paper_drawn_w),
        power_dbm=power_dbm,
    )


def uncertainty(scene: Scene, powers_w: Real, sigmas_w: Real) -> Uncertainty:
    def of_sinr(k: int) -> float:
        others = np.arange(powers_w.shape[1]) != k
        floor_w = np.maximum(powers_w[k, others], 0).sum() + scene.noise_w
        signal = _share(sigmas_w[k, k], powers_w[k, k])
        return float(np.hypot(signal, np.linalg.norm(sigmas_w[k, others]) / floor_w))

    def of_total(name: str) -> float:
        return _share(total_sigma_w(scene, sigmas_w, name), total_w(scene, powers_w, name))

    def in_db(share: float) -> float | None:
        return none_if_nan(10 / math.log(10) * share)

    power_db = {area.name: in_db(of_total(area.name)) for area in scene.areas}
    return Uncertainty(
        target_gain_db=power_db[scene.targets[0].name] if scene.targets else None,
        user_sinr_db=[in_db(of_sinr(k)) for k in range(len(scene.users))],
        power_db=power_db,
    )


def _share(sigma_w: float, power_w: float) -> float:
    return float(sigma_w / np.maximum(np.maximum(power_w, sigma_w), 1e-300))


def none_if_nan(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
