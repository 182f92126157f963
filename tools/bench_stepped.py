"""The figures of docs/network-analyser.md: an emulated OpenSourceRIS, calibrated and deployed.

python -m tools.bench_stepped [FIRST_SEED [BENCHES]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import tris_hw
from tris_hw import Lab
from tris_hw.config.lab import load_config
from tris_hw.workflows.serve import served

EXAMPLE = Path(tris_hw.__file__).parent / "examples" / "vna.yaml"
VENDORS = ("keysight", "rohde-schwarz", "generic")


def one_bench(seed: int, folder: Path) -> tuple[bool | None, float, float]:
    """Whether the requirements were met, and the worst dB from the prediction and the truth."""
    left, middle, right = np.random.default_rng(seed).uniform([-45, -5, 25], [-25, 10, 45])
    changes = {
        "bench.seed": seed,
        "bench.vna.vendor": VENDORS[seed % len(VENDORS)],
        "scene.users": [{"azimuth": f"{at:.1f} deg", "distance": "4 m"} for at in (left, right)],
        "scene.target.azimuth": f"{middle:.1f} deg",
    }
    with (
        served(load_config(EXAMPLE, changes), folder / "lab.yaml") as simulator,
        Lab(folder / "lab.yaml", runs_dir=folder) as lab,
    ):
        found = lab.deploy(calibration=lab.calibrate())
    plan, measured, predicted = found.plan, found.measured, found.predicted
    assert plan is not None
    misses_db = np.subtract(
        np.array([measured.target_gain_dbm, *measured.user_sinr_db], dtype=float),
        np.array([predicted.target_gain_dbm, *predicted.user_sinr_db], dtype=float),
    )
    errors_db = []
    for place, levels in zip(plan.setup.scene.places.values(), found.places, strict=True):
        spot = place.azimuth_rad, place.elevation_rad, place.distance_m
        field = simulator.true_field(*spot, plan.frame.indices, repeats=plan.frame.repeats)
        true_mw = 1e3 * plan.feed_power_w * np.abs(field.lines(plan.lines)) ** 2 / plan.droop
        read_mw = 10 ** (np.array(levels.measured_streams_db, dtype=float) / 10)
        errors_db.append(10 * np.log10(read_mw.sum() / true_mw.sum()))
    return found.requirements_met, np.abs(misses_db).max(), np.abs(errors_db).max()


def main(first_seed: int = 101, benches: int = 6) -> None:
    for seed in range(first_seed, first_seed + benches):
        with tempfile.TemporaryDirectory() as folder:
            met, miss_db, error_db = one_bench(seed, Path(folder))
        print(
            f"seed {seed}: met {met}; {miss_db:.2f} dB from the prediction, and "
            f"{error_db:.2f} dB from the true field",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
