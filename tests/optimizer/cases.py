"""Problems for the optimiser's tests and benchmark."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from tris_hw.optimizer import Problem

WAVELENGTH = 299792458 / 3.5e9
AREA = WAVELENGTH**2 / 4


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


def drawn(seed: int, most_users: int = 8, most_units: int = 256) -> Problem:
    """A `rician` problem of any size, with loose to very tight limits. It may be infeasible."""
    rng = np.random.default_rng([seed, 1])
    users = int(rng.integers(1, most_users + 1))
    sizes = [n for n in (8, 16, 32, 64, 128, 256) if n <= most_units]
    return rician(
        seed,
        int(rng.choice(sizes)),
        users,
        unit_dbm=rng.choice([10, 0, -15, -25]),
        gain_share=rng.choice([1e-3, 0.1, 0.3, 0.5, 0.7]),
        min_rate=rng.choice([0, 0.5, 1]),
    )


def sector(azimuths_deg, elevations_deg=(0,), side: int = 8):
    """The channels from `bench`'s board to a grid of angles 6 m away, a place a row."""
    x, y = _unit_positions(side)
    azimuth, elevation = (
        np.radians(grid).reshape(-1, 1) for grid in np.meshgrid(azimuths_deg, elevations_deg)
    )
    across, depth = 6 * np.cos(elevation) * np.array([np.sin(azimuth), np.cos(azimuth)])
    r = np.sqrt((across - x) ** 2 + (6 * np.sin(elevation) - y) ** 2 + depth**2)
    return np.sqrt(10**0.6 * AREA * depth / (4 * np.pi * r**3)) * np.exp(
        2j * np.pi * r / WAVELENGTH
    )


def _unit_positions(side: int):
    line = (np.arange(side) - (side - 1) / 2) * WAVELENGTH / 2
    return np.repeat(line, side), np.tile(line, side)


def with_places(
    problem: Problem, seed: int, targets: int, avoided: int = 0, *, gain_share=0.05, error=0.0
):
    """`rician`'s line of units with other targets, and places to avoid, 20 dB under them."""
    rng, units = np.random.default_rng(seed), problem.h_users.shape[1]
    sines = rng.permutation(np.linspace(-0.9, 0.9, targets + avoided)) + rng.uniform(-0.05, 0.05)
    h = 1e-3 * np.exp(-1j * np.pi * np.outer(sines, range(units)))
    gain_w = gain_share * problem.unit_power_w.mean() * (1e-3 * units) ** 2
    radius = error * 1e-3 * np.sqrt(units)
    return replace(
        problem,
        h_target=h[:targets],
        min_target_gain_w=gain_w * rng.uniform(0.5, 1, targets),
        target_radius=radius,
        h_avoid=h[targets:],
        max_avoid_w=gain_w / 100,
        avoid_radius=radius,
    )


def without_users(problem: Problem) -> Problem:
    return replace(problem, h_users=problem.h_users[:0], noise_w=1, min_rate=0, user_radius=0)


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
    x, y = _unit_positions(side)
    horn_gain, path = 10**1.2, np.sqrt(x**2 + y**2 + 0.3**2)
    lit = horn_gain * (0.3 / path) ** (horn_gain / 2) * AREA / (4 * np.pi * path**2)
    h = sector(azimuths_deg, side=side)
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


def crowd(seed: int, users: int, error: float, side: int = 8, gain_dbm: float = -52.0) -> Problem:
    """`bench` with its users and its target 5 to 7 m away, and spread in both angles."""
    rng, rows = np.random.default_rng([seed, users]), []
    taken: list[complex] = []
    while len(rows) <= users:
        azimuth, elevation = rng.uniform(-55, 55), rng.uniform(-30, 30)
        a, e = np.radians([azimuth, elevation])
        direction = np.sin(a) * np.cos(e) + 1j * np.sin(e)
        if all(abs(direction - other) > 1.6 / side for other in taken):
            taken.append(direction)
            rows.append(sector([azimuth], [elevation], side)[0] * 6 / rng.uniform(5, 7))
    h = np.array(rows)
    radii = error * np.linalg.norm(h, axis=1)
    return replace(
        bench(side, gain_dbm=gain_dbm),
        h_users=h[:-1],
        h_target=h[-1],
        noise_w=np.array(1e-10),
        min_rate=np.array(1.0),
        user_radius=radii[:-1],
        target_radius=radii[-1],
    )


def with_sector_and_mask(problem: Problem, error: float, points: int = 3, cap_dbm: float = -68.0):
    """`bench`'s board with a sector of 10 by 10 degrees to light, and a strip to keep dark."""
    offsets = np.linspace(-5, 5, points)
    lit, dark = sector(5 + offsets, offsets), sector(65 + offsets)
    return replace(
        problem,
        h_target=lit,
        target_radius=error * np.linalg.norm(lit, axis=1),
        h_avoid=dark,
        max_avoid_w=10 ** (cap_dbm / 10 - 3),
        avoid_radius=error * np.linalg.norm(dark, axis=1),
    )
