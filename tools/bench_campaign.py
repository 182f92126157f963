"""How often a campaign's 95 % intervals cover the simulator's truth, and how its memory grows.

python -m tools.bench_campaign coverage [--bench indoor] [--seeds 101:121] [--repeats 3]
python -m tools.bench_campaign memory [--points 2000]
"""

import argparse
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tools.memory import process_peak_mb
from tris_hw import Lab, Plan
from tris_hw.bench import iq_reader
from tris_hw.bench.devices import open_backend
from tris_hw.config.lab import load_config
from tris_sim import SimBench

LAB = Path(__file__).parents[1] / "lab.yaml"
SMALL: dict[str, Any] = {
    "surface.map": "tris-4x4-1bit",
    "feed.distance": "15 cm",
    "requirements": {"min_rate": "1 bit/s/Hz", "min_target_gain": "-62 dBm"},
}


def true_figures(bench: SimBench, plan: Plan, feed_power_dbm: float) -> dict[str, float]:
    """Work out what data would give at each place as it is written, from the noiseless field."""
    setup, data = plan.setup, plan.known_data
    bench.feed.on(setup.carrier_hz, 1e-3 * 10 ** ((feed_power_dbm + 1e-9) / 10))
    timing: dict[str, Any] = {"slot_rate_hz": data.frame.slot_rate_hz}
    timing["repeats"] = data.frame.repeats
    figures = {}
    for row, (name, place) in enumerate(setup.scene.places.items()):
        field = bench.true_field(
            place.azimuth_rad, place.elevation_rad, place.distance_m, data.frame.indices, **timing
        )
        received = np.sqrt(bench.feed_power_w) * field.symbols()
        received = received.reshape(len(data.symbols), -1).mean(axis=1)
        total_w = np.mean(np.abs(received) ** 2)
        if name == "target":
            figures["target_gain_dbm"] = 10 * np.log10(1e3 * total_w)
            continue
        gains = np.linalg.lstsq(data.symbols, received)[0]
        powers_w = np.abs(gains) ** 2
        rest_w = (
            powers_w.sum() - powers_w[row] + np.mean(np.abs(received - data.symbols @ gains) ** 2)
        )
        figures[f"user_{row + 1}_sinr_db"] = 10 * np.log10(
            powers_w[row] / (rest_w + setup.scene.noise_w)
        )
    sinrs_db = np.array([value for name, value in figures.items() if "sinr" in name])
    return figures | {"sum_rate": float(np.log2(1 + 10 ** (sinrs_db / 10)).sum())}


def errors_over_half_widths(impairments: str, seed: int, repeats: int) -> dict[str, list[float]]:
    """Run a campaign of two points in a random scene. A ratio within 1 is a covered truth."""
    rng = np.random.default_rng(seed)
    azimuths = rng.uniform([-50, 25, -8], [-25, 50, 8]).round()
    keys = "scene.users.0.azimuth", "scene.users.1.azimuth", "scene.target.azimuth"
    settings = SMALL | {"bench.impairments": impairments, "bench.seed": seed}
    settings |= {key: f"{azimuth} deg" for key, azimuth in zip(keys, azimuths, strict=True)}
    vary = {"feed.max_power": [f"{rng.integers(-9, -4)} dBm", f"{rng.integers(-4, 1)} dBm"]}
    ratios: dict[str, list[float]] = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as folder,
        Lab(LAB, overrides=settings, runs_dir=folder) as lab,
        open_backend(load_config(LAB, settings)) as bench,
    ):
        assert isinstance(bench, SimBench)
        campaign = lab.campaign(vary, repeats=repeats)
        rows = campaign.to_dataframe()
        for point, row in enumerate(rows[rows["repeat"] == 1].to_dict("records")):
            if row["status"] == "infeasible":
                continue
            plan = lab.load_plan(campaign.run_dir / "plans" / f"{point}.npz")
            truth = true_figures(bench, plan, row["feed_power_dbm"])
            truth["energy_efficiency"] = truth["sum_rate"] / row["consumed_power_w_mean"]
            for name, value in truth.items():
                mean, high = row[f"{name}_mean"], row[f"{name}_ci95_high"]
                ratios["SINR" if "sinr" in name else name].append((mean - value) / (high - mean))
    return ratios


def coverage(impairments: str, seeds: range, repeats: int) -> None:
    ratios: dict[str, list[float]] = defaultdict(list)
    for seed in seeds:
        for name, found in errors_over_half_widths(impairments, seed, repeats).items():
            ratios[name] += found
    print(f"{impairments}, seeds {seeds[0]} to {seeds[-1]}, {repeats} repeat(s)")
    for name, found in ratios.items():
        covered, rms = np.sum(np.abs(found) <= 1), np.sqrt(np.mean(np.square(found)))
        print(
            f"  {name}: {covered} of {len(found)} covered; "
            f"error over half-width has mean {np.mean(found):+.2f} and rms {rms:.2f}"
        )


def memory(points: int) -> None:
    """Measure one user on a static board, with short captures: the quickest reading there is."""
    vars(iq_reader).update(_LEAST_SAMPLES=2**14, _BEACON_SAMPLES=2**14)
    settings = {
        "carrier": "5.53 GHz",
        "surface.map": "opensourceris",
        "feed.distance": "50 cm",
        "scene.users": [{"azimuth": "20 deg", "distance": "6 m"}],
        "scene.target": None,
        "requirements": {"min_rate": 1},
        "scene.noise": "-110 dBm",
        "modulation": None,
        "bench.impairments": "ideal",
    }
    process, began_s = psutil.Process(), time.process_time()

    def progress(what: str, done: int, total: int | None) -> None:
        if done and done % (points // 5) == 0:
            print(f"  {what}, {done} of {total}: {process.memory_info().rss / 1e6:.0f} MB")

    vary = {"feed.max_power": [f"{-20 * at / points:.6f} dBm" for at in range(points)]}
    with (
        tempfile.TemporaryDirectory() as folder,
        Lab(LAB, overrides=settings, runs_dir=folder, progress=progress) as lab,
    ):
        print(lab.campaign(vary).headline())
    print(
        f"Peak, with the report: {process_peak_mb():.0f} MB; {time.process_time() - began_s:.0f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "memory"])
    parser.add_argument("--bench", default="indoor")
    parser.add_argument("--seeds", default="101:121")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--points", type=int, default=2000)
    asked = parser.parse_args()
    if asked.what == "memory":
        memory(asked.points)
    else:
        coverage(asked.bench, range(*map(int, asked.seeds.split(":"))), asked.repeats)


if __name__ == "__main__":
    main()
