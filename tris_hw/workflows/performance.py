"""SINR, rate, target gain and efficiency from stream powers, predicted or measured alike.

`powers_w` is (places, streams), the users first in both, with NaN where nothing was measured.
"""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.config.lab_schema import LabFile
from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_db, to_dbm


@dataclass(frozen=True)
class Performance:
    """None stands for what is not known."""

    target_gain_dbm: float | None
    user_sinr_db: list[float | None]
    user_rate: list[float | None]
    """bit/s/Hz"""
    energy_efficiency: float | None
    """bit/J/Hz as built: over all that the transmitter draws."""
    paper_energy_efficiency: float | None
    """bit/J/Hz with the amplifier paying only for the signal that leaves the surface."""


def sinr(lab: LabFile, powers_w: Real, noise_w: float | None = None) -> Real:
    """(K,) over the users' noise, not the probe's."""
    at_users = np.maximum(powers_w[: len(lab.scene.users)], 0)
    wanted = np.diagonal(at_users)
    floor = at_users.sum(axis=1) - wanted + (lab.scene.noise_w if noise_w is None else noise_w)
    ratio: Real = wanted / np.maximum(floor, 1e-300)
    return ratio


def target_gain_w(lab: LabFile, powers_w: Real) -> float:
    return float(powers_w[-1].sum()) if lab.scene.target else np.nan


def shortfalls(lab: LabFile, powers_w: Real, noise_w: float | None = None) -> Real:
    """(K + 1,) required over reached, for each user's SINR and then the target gain."""
    required = np.append(2 ** np.array(lab.min_rates) - 1, lab.requirements.min_target_gain_w)
    reached = np.append(sinr(lab, powers_w, noise_w), target_gain_w(lab, powers_w))
    return np.where(required > 0, required / np.maximum(reached, 1e-200), 0)


def performance(
    lab: LabFile, powers_w: Real, drawn_w: float | None, paper_drawn_w: float | None = None
) -> Performance:
    ratios = sinr(lab, powers_w)
    rates = np.log2(1 + ratios)

    def efficiency(power_w: float | None) -> float | None:
        return known(rates.sum() / power_w) if power_w and len(rates) else None

    return Performance(
        target_gain_dbm=known(to_dbm(target_gain_w(lab, powers_w))),
        user_sinr_db=[known(to_db(ratio)) for ratio in ratios],
        user_rate=[known(rate) for rate in rates],
        energy_efficiency=efficiency(drawn_w),
        paper_energy_efficiency=efficiency(paper_drawn_w),
    )


def uncertainty_db(lab: LabFile, powers_w: Real, sigmas_w: Real) -> Real:
    """(K + 1,) standard uncertainty of each user's SINR and then the target gain."""
    relative = []
    for k in range(len(lab.scene.users)):
        others = np.arange(powers_w.shape[1]) != k
        floor_w = np.maximum(powers_w[k, others], 0).sum() + lab.scene.noise_w
        signal = sigmas_w[k, k] / np.maximum(powers_w[k, k], sigmas_w[k, k])
        relative.append(np.hypot(signal, np.linalg.norm(sigmas_w[k, others]) / floor_w))
    sigma_w = np.linalg.norm(sigmas_w[-1])
    relative.append(sigma_w / np.maximum(target_gain_w(lab, powers_w), sigma_w))
    return np.array([10 / math.log(10) * share for share in relative])


def known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
