"""Symbol-level precoding against the optimal linear plan: computed, and on a simulated bench.

python -m tools.bench_symbol_level [predicted|measured] [first seed] [scenes]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from tris_hw import Lab
from tris_hw.bench import devices
from tris_hw.config.plugins import load_plugin
from tris_hw.dsp.qam import QPSK
from tris_hw.planning.plan import Plan
from tris_hw.planning.symbol_level.search import joint_symbols
from tris_hw.planning.tables import modulate
from tris_hw.results import publishing
from tris_sim import SimBench

EXAMPLE = Path(__file__).parent.parent / "lab.yaml"
FIRST_SEED, SCENES = 100, 12
SYMBOL_LEVEL = {"design.method": "symbol-level"}


def drawn_scene(
    users: int, seed: int, target_dbm: float = -54, elevation_deg: float = 35
) -> dict[str, Any]:
    """Draw the users and a target within 50 degrees of azimuth, at least 20 degrees apart."""
    rng, most = np.random.default_rng([seed, users]), np.array([50, elevation_deg])
    angles: list[Any] = []
    while len(angles) <= users:
        drawn = rng.uniform(-most, most)
        if all(np.linalg.norm(drawn - other) > 20 for other in angles):
            angles.append(drawn)
        elif rng.random() < 0.002:  # there may be no room left
            angles.clear()
    target, *others = (
        {"azimuth": f"{azimuth:.1f} deg", "elevation": f"{elevation:.1f} deg", "distance": "6 m"}
        for azimuth, elevation in angles
    )
    return {
        "scene.users": others,
        "scene.target": target,
        "requirements.min_target_gain": f"{target_dbm} dBm",
        "requirements.min_rate": 0.5,
    }


def spread(values: Any, digits: int = 1) -> str:
    middle, low, high = (f"{of(values):z.{digits}f}" for of in (np.median, np.min, np.max))
    return f"{middle} ({low} to {high})"


def predicted(seeds: range) -> None:
    cases: dict[str, list[dict[str, Any]]] = {
        "The example": [{}],
        **{f"{k} users": [drawn_scene(k, seed) for seed in seeds] for k in (2, 4, 8)},
        "4 users in one plane": [drawn_scene(4, seed, elevation_deg=0) for seed in seeds],
        "4 users, target at -45 dBm": [drawn_scene(4, seed, target_dbm=-45) for seed in seeds],
    }
    print("| Scenes | Gain (dB) | Most under the bound (dB) | CPU time (s) |\n|---|---|---|---|")
    for name, scenes in cases.items():
        figures = []
        for scene in scenes:
            started_s = time.process_time()
            level = Lab(EXAMPLE, overrides=scene | SYMBOL_LEVEL).plan().symbol_level
            assert level is not None
            figures.append((level.gain_db, level.bound_db, time.process_time() - started_s))
        gains_db, bounds_db, times_s = np.array(figures, dtype=float).T
        print(
            f"| {name} | {spread(gains_db, 2)} | {bounds_db.max():.2f} | {np.median(times_s):.1f} |"
        )

    times_s = []
    for seed in seeds:
        plan = Lab(EXAMPLE, overrides=drawn_scene(5, seed) | SYMBOL_LEVEL).plan()
        started_s = time.process_time()
        modulate(plan.channels, plan.precode(joint_symbols(QPSK, 5)))
        times_s.append(time.process_time() - started_s)
    print(f"\nA codebook of 256 entries, for 5 users: {spread(times_s, 2)} s")


def true_figures(simulator: SimBench, plan: Plan) -> tuple[float, float]:
    """Give the users' mean SINR in dB and the target's dBm, from the simulator's own field."""
    scene = plan.setup.scene
    sent = np.random.default_rng(7).choice(QPSK.points, (512, len(plan.streams)))
    table = modulate(plan.channels, plan.precode(sent)).indices
    *at_users, at_target = (
        np.sqrt(plan.feed_power_w)
        * simulator.true_field(
            place.azimuth_rad,
            place.elevation_rad,
            place.distance_m,
            table,
            slot_rate_hz=plan.frame.slot_rate_hz,
        ).symbols()
        for place in scene.places.values()
    )
    sinrs = []
    for own, heard in zip(sent.T, at_users, strict=False):
        gain = np.mean(heard * own.conj())
        sinrs.append(abs(gain) ** 2 / (np.mean(np.abs(heard - gain * own) ** 2) + scene.noise_w))
    target_w = np.mean(np.abs(at_target) ** 2)
    return float(np.mean(10 * np.log10(sinrs))), float(10 * np.log10(target_w) + 30)


def measured(seeds: range) -> None:
    simulators: list[SimBench] = []

    def make(*arguments: Any, **keywords: Any) -> SimBench:
        simulators.append(SimBench(*arguments, **keywords))
        return simulators[-1]

    def load(kind: str, name: str) -> Any:
        return make if kind == "backend" else load_plugin(kind, name)

    rows = []
    for seed in seeds:
        scene = drawn_scene(4, seed) | {"bench.impairments": "fullwave", "bench.seed": seed}
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.object(devices, "load_plugin", load),
            mock.patch.object(publishing, "publish_report"),
            Lab(EXAMPLE, overrides=scene, runs_dir=folder) as lab,
        ):
            found = lab.calibrate()
            plans = lab.plan(found), Lab(EXAMPLE, overrides=scene | SYMBOL_LEVEL).plan(found)
            runs = [lab.deploy(plan=plan) for plan in plans]
            true_db, true_dbm = np.array([true_figures(simulators[-1], p) for p in plans]).T
        read_db = [np.mean(np.array(run.measured.user_sinr_db)) for run in runs]
        target_error_db = np.subtract(np.array(runs[1].measured.target_gain_dbm), true_dbm[1])
        met = [bool(run.requirements_met) for run in runs]
        rows.append(
            [*np.diff(read_db), *np.diff(true_db), read_db[1] - true_db[1], target_error_db, *met]
        )
    labels = "Gain as measured", "True gain", "Error of the SINR", "Error of the target's gain"
    *figures, linear_met, precoded_met = np.array(rows).T
    for label, values in zip(labels, figures, strict=True):
        print(f"| {label} | {spread(values, 2)} dB |")
    print(
        f"Met: {linear_met.sum():.0f} linear, {precoded_met.sum():.0f} symbol-level, of {len(rows)}"
    )


if __name__ == "__main__":
    parts = {"predicted": predicted, "measured": measured}
    first = int(sys.argv[2]) if sys.argv[2:] else FIRST_SEED
    for part in sys.argv[1:2] or parts:
        parts[part](range(first, first + (int(sys.argv[3]) if sys.argv[3:] else SCENES)))
