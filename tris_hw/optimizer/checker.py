"""Checks a stored bound on the energy efficiency, with NumPy alone and no code of the solver's.

    python -m tris_hw.optimizer.checker RUN_FOLDER

It does no search: it walks the certificate's tree of boxes of rates, and tests the inequalities
of "The certificate" in docs/optimizer-maths.md on each, in floating point.
"""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def check(problem: Mapping[str, Any], certificate: Mapping[str, Any]) -> float:
    """Return the bound, in bit/J/Hz, that `certificate` proves, or else raise ValueError.

    The arguments hold the fields of a `Problem` and a `Certificate`, as their files do.
    """
    c, lit = dict(certificate), problem["unit_power_w"] > 0
    _require(c.get("format_version", 1) <= FORMAT_VERSION, "it is of a newer format")
    _require(problem.get("max_feed_power_w") is None, "the problem is not in the mean-power form")
    _require(all(np.isfinite(value).all() for value in c.values()), "a value is not finite")
    level = c["ee_upper_bound"] * np.log(2)
    users = (problem["h_users"] / np.sqrt(problem["noise_w"])[:, None])[:, lit]
    targets, least_w = _places(problem, "h_target", "min_target_gain_w")
    avoided, most_w = _places(problem, "h_avoid", "max_avoid_w")
    channels = np.vstack([users, targets[:, lit], avoided[:, lit]])
    limits_w, unit_prices = problem["unit_power_w"][lit], c["unit_prices"][:, lit]
    signed = [c["target_prices"], c["avoid_prices"], c["uplink_powers"], level]
    _require((unit_prices > 0).all() and all(np.all(x >= 0) for x in signed), "a price is negative")

    rents = np.maximum(unit_prices - level * problem["inefficiency"], 0) @ limits_w
    earned = c["target_prices"] @ least_w - c["avoid_prices"] @ most_w
    allowances = level * problem["circuit_power_w"] - rents + earned
    place_weights = np.hstack([-c["target_prices"], c["avoid_prices"]])
    # With the units' prices scaled to 1, only the span of the channels matters.
    spans = [np.linalg.qr((channels / np.sqrt(prices)).T, mode="r") for prices in unit_prices]

    alone = np.log1p((np.abs(users) @ np.sqrt(limits_w)) ** 2)
    boxes = [(0, problem["min_rate"] * np.log(2), alone)]
    while boxes:
        node, low, high = boxes.pop()
        if (low > high).any():
            continue
        row, powers = c["node_prices"][node], c["uplink_powers"][node]
        slopes, rebate = _cost_of_sinrs(spans[row], powers, place_weights[row], low, high)
        terms = _best_terms(slopes, low, high)
        excess = terms.sum() + rebate - allowances[row]
        if excess <= 0:
            continue
        new_low, new_high = np.maximum(c["low"][node], low), np.minimum(c["high"][node], high)
        for start, stop in ((low, new_low), (new_high, high)):
            cut_off = excess - terms + _best_terms(slopes, start, stop)
            _require(np.all((cut_off <= 0) | (start >= stop)), f"node {node} cuts off too much")
        halved = np.arange(len(low)) == c["split_user"][node]
        middle = np.clip((c["low"][node] + c["high"][node]) / 2, new_low, new_high)
        parts = [(new_low, np.where(halved, middle, new_high))]
        parts += [(np.where(halved, middle, new_low), new_high)] * int(halved.any())
        for child, part in zip(c["children"][node], parts, strict=False):
            _require(child > node, f"node {node} leaves a box open")
            boxes.append((child, *part))
    return float(c["ee_upper_bound"])


def _cost_of_sinrs(h: Any, powers: Any, place_weights: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Any SINRs in the box cost at least slopes @ SINR - rebate. `h` has a channel a column."""
    users = h[:, : len(powers)]
    covariance = np.eye(len(h)) + (h * np.append(powers, place_weights)) @ h.conj().T
    without_own = covariance - np.einsum("k,ik,jk->kij", powers, users, users.conj())
    _require(np.linalg.eigvalsh(without_own).min() > 0, "a covariance is not positive definite")
    beams = np.linalg.solve(without_own, users.T[:, :, None])[:, :, 0]
    heard = np.abs(beams.conj() @ users)
    costs = 1 / heard.diagonal()
    _require(np.all(powers <= np.expm1(low) * costs), "an uplink power is too high")
    leaks = (heard * costs[:, None]) ** 2 * (1 - np.eye(len(powers)))
    gram = np.abs(users.conj().T @ np.linalg.solve(covariance, users))
    nulling = np.sqrt(gram.diagonal()) * (gram @ gram.diagonal() ** -0.5)
    harm = np.expm1(low) @ leaks / (1 + nulling * (np.expm1(high) * costs - powers))
    return costs * (1 + harm), harm @ powers


def _best_terms(slopes: Any, low: Any, high: Any) -> Any:
    """Return each user's largest rate - slope * SINR."""
    rates = np.clip(-np.log(slopes), low, high)
    return rates - slopes * np.expm1(rates)


def _places(problem: Mapping[str, Any], channels: str, powers: str) -> tuple[Any, Any]:
    if problem.get(channels) is None:
        return problem["h_users"][:0], np.zeros(0)
    return np.atleast_2d(problem[channels]), np.atleast_1d(problem[powers])


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        print("Give one run folder of 'tris-hw optimize'.", file=sys.stderr)
        return 2
    folder = Path(arguments[0])
    try:
        with np.load(folder / "problem.npz") as problem, np.load(folder / "certificate.npz") as c:
            bound = check(dict(problem), c)
    except OSError as error:
        print(
            f"{error}. Only the mean-power form with known channels has a certificate.",
            file=sys.stderr,
        )
        return 2
    except Exception as error:  # whatever is wrong with the files, nothing is proven
        print(f"{folder}: the bound is NOT verified: {error}.", file=sys.stderr)
        return 1
    print(f"Verified: no design that meets the requirements has more than {bound:.8g} bit/J/Hz.")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
