"""Calibration on the benches whose units couple, judged by the simulator's truth; and its memory.

`python -m tools.bench_calibration [indoor] [fullwave] [memory]` runs those parts; by default, all.
"""

import sys
import tempfile
import time
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from tools.memory import process_peak_mb
from tris_hw import Lab
from tris_hw.bench import devices
from tris_hw.config.plugins import load_plugin
from tris_hw.dsp.sounding import aligning_phase
from tris_hw.model.board import FirmwareMap
from tris_hw.planning.performance import sinr
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan
from tris_sim import SimBench

EXAMPLE = Path(__file__).parent.parent / "lab.yaml"
SEEDS = range(1000, 1020)
LARGE_MAP = """version: 1
name: large
grid: {columns: 128, rows: 128, pitch: {horizontal: 42.83 mm, vertical: 42.83 mm}}
states:
  - {name: deg0, code: 0, transmission: {gain: -0.9 dB, phase: 0 deg}}
  - {name: deg180, code: 1, transmission: {gain: -1.1 dB, phase: 176 deg}}
safe_state: deg0
wiring: {layout: raster, lanes: 128, bits_per_lane: 128}
limits: {max_slot_rate: 200 kHz, memory_slots: 1024}
"""


def scene(rng: np.random.Generator) -> dict[str, Any]:
    """Two users and a target, at least 20 degrees apart."""
    while np.diff(np.sort(azimuths := rng.uniform(-45, 45, 3))).min() < 20:
        pass
    *users, target = (
        {"azimuth": f"{a:.1f} deg", "elevation": f"{e:.1f} deg", "distance": f"{d:.2f} m"}
        for a, e, d in zip(azimuths, rng.uniform(-8, 8, 3), rng.uniform(4, 6.5, 3), strict=True)
    )
    return {"scene.users": users, "scene.target": target}


def true_sinr_db(bench: SimBench, plan: Plan) -> float:
    """The users' mean, from the lines of the stream pilots."""
    frame, places = plan.frame, plan.setup.scene.places.values()
    field = partial(
        bench.true_field,
        indices=frame.indices,
        slot_rate_hz=frame.slot_rate_hz,
        repeats=frame.repeats,
    )
    lines = np.array([field(*astuple(place)).lines(plan.lines) for place in places])
    ratios = sinr(plan.setup.scene, plan.feed_power_w * np.abs(lines) ** 2 / plan.droop)
    return float(np.mean(10 * np.log10(ratios)))


def figures(impairments: str, seed: int) -> dict[str, list[float]]:
    rng, options, benches = np.random.default_rng(seed), dict[str, Any](), []
    settings = scene(rng) | {"bench.impairments": impairments, "bench.seed": seed}
    settings["requirements.min_target_gain"] = "-47 dBm"
    if impairments == "fullwave":
        options = {
            "polarisation": ("vertical", "horizontal")[seed % 2],
            "line_wavelengths": rng.uniform(0, 0.5),
            "reflection_share": 10 ** ((-12, -12, -15, -20, -45)[seed % 5] / 10),
        }

    def backend(board: FirmwareMap, **keywords: Any) -> SimBench:
        benches.append(SimBench(board, **keywords, **options))
        return benches[-1]

    def plugin(kind: str, name: str) -> Any:
        return backend if kind == "backend" else load_plugin(kind, name)

    with (
        mock.patch.object(devices, "load_plugin", plugin),
        tempfile.TemporaryDirectory() as folder,
        Lab(EXAMPLE, overrides=settings, runs_dir=folder) as lab,
    ):
        found = lab.calibrate()
        transfers, radii, measured = found.transfers, found.radii, found.measured_channels()
        flagged = np.count_nonzero(found.columns()["health"] != "ok")
        blind, robust = lab.plan(), lab.plan(calibration=found)
    exact = replace(robust.channels, measured=replace(measured, radii=0 * radii))
    trusting, judge = make_plan(exact, lambda *_: None), partial(true_sinr_db, benches[0])
    true = [benches[0].true_transfer(*astuple(place)) for place in measured.places]
    errors = np.array(
        [np.linalg.norm(a * aligning_phase(a, b) - b) for a, b in zip(transfers, true, strict=True)]
    )
    sizes = np.linalg.norm(transfers, axis=1)
    return {
        "Frames a place": [place.frames or 0 for place in found.place_radii],
        "True error (%)": list(100 * errors / sizes),
        "Radius (%)": list(100 * radii / sizes),
        "True error over the radius": list(errors / radii),
        "The radius holds (1 is yes)": list(errors <= radii),
        "Sound units flagged": [int(flagged)],
        "Warnings": [len(found.warnings)],
        "True SINR gained by calibrating (dB)": [judge(robust) - judge(blind)],
        "True SINR, less that of a design without radii (dB)": [judge(robust) - judge(trusting)],
    }


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "map.yaml").write_text(LARGE_MAP, encoding="utf-8")
        settings = {
            "surface.map": str(Path(folder, "map.yaml")),
            "feed.distance": "5 m",
            "feed.max_power": "30 dBm",
            "scene.users": [{"azimuth": "-25 deg", "distance": "20 m"}],
            "scene.target.distance": "20 m",
            "modulation.slots": 4,
        }
        with Lab(EXAMPLE, overrides=settings, runs_dir=folder) as lab:
            place, _ = lab.calibrate().place_radii
    peak_mb = process_peak_mb()
    print(f"128 x 128: {place.frames} frames a place, and a radius of {place.relative_radius:.1%}.")
    print(f"With the simulator, {peak_mb:.0f} MB at most and {time.process_time():.0f} s of CPU.")


def main(parts: list[str]) -> None:
    if "memory" in parts:  # first, since the peak is the whole process's
        memory()
    for impairments in (part for part in parts if part != "memory"):
        scenes = [figures(impairments, seed) for seed in SEEDS]
        print(f"\n| `{impairments}` | Least | Mean | Most |\n|---|---|---|---|")
        for name in scenes[0]:
            values = np.concatenate([one[name] for one in scenes])
            print(f"| {name} | {values.min():.2f} | {values.mean():.2f} | {values.max():.2f} |")


if __name__ == "__main__":
    main(sys.argv[1:] or ["memory", "indoor", "fullwave"])
