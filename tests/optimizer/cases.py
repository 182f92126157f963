"""Problems for the optimiser's tests and benchmark."""

import json
from pathlib import Path

import numpy as np

from tris_hw.optimizer import Problem


def stored_cases() -> dict[str, tuple[Problem, float | None]]:
    """By name, each stored problem and its best known efficiency (None if it is infeasible)."""
    cases = {}
    for case in json.loads((Path(__file__).parents[1] / "data/beamforming.json").read_text()):
        name, best = case.pop("name"), case.pop("best_known_ee")
        del case["feasible"]
        for key in ("h_users", "h_target"):
            case[key] = np.array(case[key]) @ [1, 1j]
        cases[name] = Problem(**case), best
    return cases


def rician(
    seed: int,
    units: int = 8,
    users: int = 2,
    *,
    unit_dbm: float = 10.0,
    gain_share: float = 0.1,
    min_rate: float = 1.0,
    error: float = 0.0,
    apart: float | None = None,
) -> Problem:
    """Users 20 to 50 m from a line of units.

    `gain_share` is the required over the largest target gain, and `error` the radius over the
    channel's norm. With `apart`, user 1 has user 0's channel plus that share of another.
    """
    rng = np.random.default_rng(seed)
    steering = np.exp(-1j * np.pi * np.outer(rng.uniform(-0.87, 0.87, users + 1), range(units)))
    scatter = rng.normal(size=(users, units, 2)) @ [1, 1j] / np.sqrt(2)
    distance = rng.uniform(20, 50, users + 1)
    exponent, noise_w = (2.2, 1e-10) if error else (3.2, 1e-12)
    h_users = np.sqrt(1e-3 * distance[:users, None] ** -exponent / 3) * (
        np.sqrt(2) * steering[:users] + scatter
    )
    if apart is not None:
        h_users[1] = h_users[0] + apart * h_users[1]
    h_target = np.sqrt(1e-3 * distance[users] ** -2.2) * steering[users]
    unit_power_w = 10 ** (unit_dbm / 10 - 3)
    return Problem(
        h_users=h_users,
        h_target=h_target,
        noise_w=noise_w,
        unit_power_w=unit_power_w,
        min_rate=min_rate,
        min_target_gain_w=gain_share * unit_power_w * float(np.abs(h_target).sum()) ** 2,
        inefficiency=1.25,
        circuit_power_w=0.3,
        user_radius=error * np.linalg.norm(h_users, axis=1),
        target_radius=error * float(np.linalg.norm(h_target)),
    )


def bench(
    side: int = 8,
    azimuths_deg: tuple[float, ...] = (-25, 35, 5),
    *,
    min_rate: float = 2.0,
    gain_dbm: float = -45.0,
    error: float = 0.0,
    crest_factor: float = 1.0,
    max_feed_power_w: float = 1e-3,
) -> Problem:
    """A square board at 3.5 GHz behind a 12 dBi horn at 30 cm. The last azimuth is the target's."""
    wavelength = 299792458 / 3.5e9
    line = (np.arange(side) - (side - 1) / 2) * wavelength / 2
    x, y = np.repeat(line, side), np.tile(line, side)
    area = wavelength**2 / 4
    horn_gain, path = 10**1.2, np.sqrt(x**2 + y**2 + 0.3**2)
    lit = horn_gain * (0.3 / path) ** (horn_gain / 2) * area / (4 * np.pi * path**2)
    angle = np.radians(azimuths_deg)[:, None]
    depth = 6 * np.cos(angle)
    r = np.sqrt((6 * np.sin(angle) - x) ** 2 + y**2 + depth**2)
    h = np.sqrt(10**0.6 * area * depth / (4 * np.pi * r**3)) * np.exp(2j * np.pi * r / wavelength)
    radii = error * np.linalg.norm(h, axis=1)
    return Problem(
        h_users=h[:-1],
        h_target=h[-1],
        noise_w=1e-10,
        unit_power_w=max_feed_power_w * lit * 0.567**2,
        min_rate=min_rate,
        min_target_gain_w=10 ** (gain_dbm / 10 - 3),
        inefficiency=1.25,
        circuit_power_w=0.3,
        user_radius=radii[:-1],
        target_radius=radii[-1],
        max_feed_power_w=max_feed_power_w,
        crest_factor=crest_factor,
    )
