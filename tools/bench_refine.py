"""Calibrating and refining on the benches that do not share the model: all simulated.

Every figure is the simulator's own field, for random QPSK, and none is the toolkit's reading.

    python -m tools.bench_refine [indoor|fullwave] [first seed] [scenes]
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from tris_hw import Lab
from tris_hw.bench import devices
from tris_hw.config.plugins import load_plugin
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan
from tris_hw.planning.tables import modulate
from tris_hw.results import publishing
from tris_sim import SimBench

EXAMPLE = Path(__file__).parent.parent / "lab.yaml"
FIRST_SEED, SCENES, ROUNDS = 100, 20, 3
STAGES = "uncalibrated", "calibrated", "refined alone", "calibrated, then refined"
_SYMBOLS = 128


@dataclass(frozen=True)
class Truth:
    """Of one table. Each list has a value for each user."""

    met: bool
    sinr_db: list[float]
    leak_db: list[float]
    pilot_leak_db: list[float]
    target_dbm: float


@dataclass(frozen=True)
class Scene:
    best_sinr_db: float
    """The users' mean in the optimiser's design for the true channels, with no distortion."""
    truths: dict[str, Truth]
    predicted_db: dict[str, list[float]]
    measured_db: dict[str, list[float]]
    """The SINR that `deploy` reported, where it ran."""
    radii_held: list[bool]
    flagged_units: int


def _spot(place: Place) -> tuple[float, float, float]:
    return place.azimuth_rad, place.elevation_rad, place.distance_m


def truth_of(simulator: SimBench, plan: Plan) -> Truth:
    setup, frame = plan.setup, plan.frame
    scene, slack = setup.scene, setup.requirements.tolerance
    sent = np.exp(
        0.5j
        * np.pi
        * (np.random.default_rng(7).integers(4, size=(_SYMBOLS, len(plan.streams))) + 0.5)
    )
    table = modulate(plan.channels, plan.precode(sent)).indices

    def received(place: Place) -> Any:
        field = simulator.true_field(*_spot(place), table, slot_rate_hz=frame.slot_rate_hz)
        return np.sqrt(plan.feed_power_w) * field.symbols()

    sinrs, leaks, pilot_leaks = [], [], []
    for k, user in enumerate(scene.users):
        heard = received(user.place)
        gains = np.linalg.lstsq(sent, heard, rcond=None)[0]
        rest_w = np.mean(np.abs(heard - gains[k] * sent[:, k]) ** 2)
        sinrs.append(abs(gains[k]) ** 2 / (rest_w + scene.noise_w))
        leaks.append(abs(gains[1 - k] / gains[k]) ** 2)
        tones = simulator.true_field(
            *_spot(user.place),
            frame.indices,
            slot_rate_hz=frame.slot_rate_hz,
            repeats=frame.repeats,
        )
        tones_w = np.abs(tones.lines(plan.lines)) ** 2 / plan.droop
        pilot_leaks.append(tones_w[1 - k] / tones_w[k])
    (target,) = scene.targets
    target_w = np.mean(np.abs(received(target.sector.centre)) ** 2)
    met = target_w * slack >= target.min_gain_w and all(
        sinr * slack >= user.min_sinr for sinr, user in zip(sinrs, scene.users, strict=True)
    )
    in_db = (10 * np.log10([sinrs, leaks, pilot_leaks])).tolist()
    return Truth(bool(met), in_db[0], in_db[1], in_db[2], float(10 * np.log10(target_w) + 30))


@contextmanager
def drawn_lab(preset: str, seed: int) -> Iterator[tuple[Lab, list[SimBench]]]:
    """The example with drawn angles. `fullwave` also has a drawn room, polarisation and line."""
    rng = np.random.default_rng(seed)
    *users, target = rng.permutation([-35, 0, 35]) + rng.integers(-8, 9, 3)
    overrides = {
        "scene.users": [{"azimuth": f"{azimuth} deg", "distance": "6 m"} for azimuth in users],
        "scene.target.azimuth": f"{target} deg",
        "bench.impairments": preset,
        "bench.seed": seed,
    }
    options: dict[str, Any] = {
        "reflection_share": 10 ** (-[12, 15, 20, 30, 45][seed % 5] / 10),
        "polarisation": ["vertical", "horizontal"][seed % 2],
        "line_wavelengths": float(rng.uniform(0, 0.5)),
    }
    simulators: list[SimBench] = []

    def make(*arguments: Any, **keywords: Any) -> SimBench:
        keywords |= options if preset == "fullwave" else {}
        simulators.append(SimBench(*arguments, **keywords))
        return simulators[-1]

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(
            devices,
            "load_plugin",
            lambda kind, name: make if kind == "backend" else load_plugin(kind, name),
        ),
        mock.patch.object(publishing, "publish_report"),
        Lab(EXAMPLE, overrides=overrides, runs_dir=folder) as lab,
    ):
        yield lab, simulators


def run_scene(preset: str, seed: int) -> Scene:
    with drawn_lab(preset, seed) as (lab, simulators):
        found = lab.calibrate()
        blind, informed = lab.plan(), lab.plan(found)
        runs = [lab.deploy(plan=plan, refine=ROUNDS) for plan in (blind, informed)]
        plans: list[Any] = [blind, informed, *(run.plan for run in runs)]
        (simulator,) = simulators
        true = np.array([simulator.true_transfer(*_spot(place)) for place in found.places])
        truths = [truth_of(simulator, plan) for plan in plans]
    exact = MeasuredChannels(
        tuple(found.places), true, np.zeros(len(true)), np.ones(true.shape[1], complex), 0, True, ""
    )
    best = make_plan(Channels(blind.setup, exact), lambda *_: None)
    phases = np.exp(1j * np.angle(np.sum(found.transfers.conj() * true, axis=1, keepdims=True)))
    errors = np.linalg.norm(phases * found.transfers - true, axis=1)
    predicted: list[Any] = [run.predicted.user_sinr_db for run in 2 * runs]
    measured: list[Any] = [run.rounds[0].user_sinr_db for run in runs]
    measured += [run.measured.user_sinr_db for run in runs]
    return Scene(
        best_sinr_db=float(np.mean(np.array(best.predicted.user_sinr_db))),
        truths=dict(zip(STAGES, truths, strict=True)),
        predicted_db=dict(zip(STAGES, predicted, strict=True)),
        measured_db=dict(zip(STAGES, measured, strict=True)),
        radii_held=(errors <= found.radii).tolist(),
        flagged_units=len(found.stuck) + len(found.miswired),
    )


def report(preset: str, scenes: list[Scene]) -> None:
    def spread(values: Any, worst: Any, middle: Any = np.median, digits: int = 1) -> str:
        return f"{middle(values):z.{digits}f} / {worst(values):z.{digits}f}"

    print(f"\n| `{preset}`, {len(scenes)} scenes | {' | '.join(STAGES)} |\n|{'---|' * 5}")
    columns = []
    for stage in STAGES:
        truths = [scene.truths[stage] for scene in scenes]
        sinr_db = np.array([truth.sinr_db for truth in truths])
        below_best = sinr_db.mean(axis=1) - [scene.best_sinr_db for scene in scenes]
        predicted = sinr_db - [scene.predicted_db[stage] for scene in scenes]
        misread = np.abs(sinr_db - [scene.measured_db[stage] for scene in scenes])
        columns.append(
            {
                "Scenes that meet the requirements": str(sum(truth.met for truth in truths)),
                "SINR (dB), median / least": spread(sinr_db, np.min),
                "Less the first prediction, median / least": spread(predicted, np.min),
                "Users' mean less the best, mean / least": spread(below_best, np.min, np.mean, 2),
                "Leak (dB), median / most": spread([t.leak_db for t in truths], np.max),
                "Leak of the pilots": spread([t.pilot_leak_db for t in truths], np.max),
                "Target (dBm), median / least": spread([t.target_dbm for t in truths], np.min),
                "Error of the reported SINR, median / most": spread(misread, np.max, digits=2),
            }
        )
    for label in columns[0]:
        print(f"| {label} | {' | '.join(column[label] for column in columns)} |")
    held = np.concatenate([scene.radii_held for scene in scenes])
    flagged = sum(scene.flagged_units for scene in scenes)
    print(f"\nRadii held at {held.sum()} of {held.size} places. Sound units flagged: {flagged}.")


def main(arguments: list[str]) -> None:
    first = int(arguments[1]) if len(arguments) > 1 else FIRST_SEED
    count = int(arguments[2]) if len(arguments) > 2 else SCENES
    for preset in arguments[:1] or ["indoor", "fullwave"]:
        scenes = []
        for seed in range(first, first + count):
            scenes.append(run_scene(preset, seed))
            last = scenes[-1].truths[STAGES[-1]]
            loss_db = np.mean(last.sinr_db) - scenes[-1].best_sinr_db
            print(
                f"seed {seed}: {loss_db:.2f} dB, leak {max(last.leak_db):.1f} dB", file=sys.stderr
            )
        report(preset, scenes)


if __name__ == "__main__":
    main(sys.argv[1:])
