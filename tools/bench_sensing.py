"""`locate`, `sense` and `track` against the simulator's truth, and a track's speed and memory."""

import argparse
import math
import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from tools import walks
from tris_hw import Lab
from tris_hw.analysis.movers import doppler_search
from tris_hw.config.lab import load_config
from tris_hw.dsp.doppler import DopplerSearch
from tris_hw.model.arrays import Real
from tris_hw.model.scene import points_m
from tris_hw.planning.channels import Channels
from tris_hw.results import publishing
from tris_sim.reception import Reception

EXAMPLE = Path(__file__).parent.parent / "lab.yaml"
STAND = {"azimuth": "80 deg", "distance": "50 cm"}
DISTANCE_M = 4.0
CAPTURE_S = 2**19 / 2.5e6
FILE_BYTES = 5000
FALSE_ALARM_RATES = (0.1, 0.01, 1e-4)


@dataclass
class Trial:
    """One bench. Its room and its units follow from the seed, and so does all that is drawn."""

    impairments: str
    seed: int
    folder: Path
    calibration: Any = None
    rng: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng([self.seed, 99])
        if self.impairments in ("indoor", "fullwave"):
            with self.lab() as lab:
                self.calibration = lab.calibrate()

    @cached_property
    def background(self) -> Any:
        with self.lab() as lab:
            return lab.sense(empty=True)

    def lab(self, progress: Any = None, **changes: object) -> Lab:
        """The example, with the probe beside the surface and the target at 4 m."""
        overrides = {
            "bench.impairments": self.impairments,
            "bench.seed": self.seed,
            "bench.probe": STAND,
            "scene.target.distance": f"{DISTANCE_M} m",
        } | {f"bench.{key}": value for key, value in changes.items()}
        return Lab(EXAMPLE, overrides=overrides, runs_dir=self.folder, progress=progress)

    def locate(self) -> tuple[Real, Real]:
        """(2,) errors in azimuth and elevation, and their stated sigmas, in degrees."""
        *true_deg, distance_m = self.rng.uniform([-50, -15, 3], [50, 15, 7])
        with self.lab(probe=_placed(true_deg, distance_m)) as lab:
            return _errors(lab.locate(calibration=self.calibration), true_deg)

    def sense(self, offsets_deg: Sequence[float]) -> tuple[int, Real, Real, Real]:
        """How many were found; then (targets, 2) errors, sigmas and bounds, in degrees."""
        centre_deg = self.rng.uniform([-35, -10], [35, 10])
        truths_deg = centre_deg + np.outer(offsets_deg, [1, 0])
        scatterers = [_placed(true_deg, DISTANCE_M) | {"rcs": "0 dBsm"} for true_deg in truths_deg]
        background = self.background
        with self.lab(scatterers=scatterers) as lab:
            found = lab.sense(background, calibration=self.calibration).targets
        errors, sigmas = np.full((2, len(truths_deg), 2), np.inf)
        for at, true_deg in enumerate(truths_deg if found else []):
            errors[at], sigmas[at] = min(
                (_errors(target, true_deg) for target in found), key=lambda e: np.hypot(*e[0])
            )
        return len(found), errors, sigmas, np.array([cramer_rao_deg(t) for t in truths_deg])

    def walk(self, duration_s: float) -> dict[str, Any]:
        """Follow a walker, while each user is sent a file."""
        files = [self.folder / f"user-{k}.bin" for k in (1, 2)]
        for file in files:
            file.write_bytes(self.rng.bytes(FILE_BYTES))
        scatterers = [walks.draw_walk(self.rng, duration_s)]
        with self.lab(scatterers=scatterers) as lab, walks.witnessing() as witness:
            track = lab.track(duration_s, calibration=self.calibration, send=files)
        air = walks.Air(witness, track)
        return walks.judge_track(witness.simulator, track) | air.judge(files, self.rng)

    def crossing(self, duration_s: float) -> dict[str, Any]:
        scatterers = walks.draw_crossing(self.rng, duration_s)
        with self.lab(scatterers=scatterers) as lab, walks.witnessing() as witness:
            track = lab.track(duration_s, calibration=self.calibration)
        return {"identities kept": float(walks.keeps_identities(witness.simulator, track))}

    def empty_room(self, duration_s: float) -> dict[str, Any]:
        """Track nobody, and search each of those dwells at several false-alarm rates."""
        dwells, map_of = [], DopplerSearch.map_of

        def kept(search: DopplerSearch, dwell: Any) -> Any:
            dwells.append(dwell)
            return map_of(search, dwell)

        with (
            self.lab() as lab,
            walks.witnessing() as witness,
            mock.patch.object(DopplerSearch, "map_of", kept),
        ):
            track = lab.track(duration_s, calibration=self.calibration)
        found: dict[str, Any] = {"false targets": track.identities}
        for rate in FALSE_ALARM_RATES:
            search = doppler_search(witness.bank, rate)
            alarms = [bool(search.map_of(dwell).movers()) for dwell in dwells]
            found[f"alarm in a dwell, at a rate of {rate:g}"] = np.array(alarms, dtype=float)
        return found

    def cost(self, duration_s: float) -> dict[str, Any]:
        """Give the CPU time of a track with two walkers, and the growth of its memory."""
        scatterers, simulating_s, held = walks.draw_crossing(self.rng, duration_s), [0.0], []
        began_s, piece = [], Reception._piece

        def timed(*arguments: Any) -> Any:
            start_s = time.process_time()
            samples = piece(*arguments)
            simulating_s[0] += time.process_time() - start_s
            return samples

        def note(what: str, *_: object) -> None:
            if what.startswith(("Searching", "Tracking", "The target")):
                began_s.append(time.process_time() - simulating_s[0])
                held.append(tracemalloc.get_traced_memory()[0])

        with (
            self.lab(note, scatterers=scatterers) as lab,
            mock.patch.object(Reception, "_piece", timed),
        ):
            track = lab.track(duration_s, calibration=self.calibration)
            speed = track.duration_s / track.steps / np.diff(began_s).mean()
            tracemalloc.start()
            held.clear()
            lab.track(duration_s, calibration=self.calibration)
            tracemalloc.stop()
        _, second, _, last = (np.median(part) for part in np.array_split(held, 4))
        return {
            "times real time": speed,
            "memory held (MB)": last / 1e6,
            "its growth from the second quarter to the last (MB)": (last - second) / 1e6,
        }


def cramer_rao_deg(true_deg: Sequence[float]) -> Real:
    """(2,) for one capture in free space, with a known background and all of the codes' power."""
    channels = Channels(load_config(EXAMPLE).setup)
    setup, step_deg = channels.setup, 1e-3
    angles_rad = np.radians(true_deg + step_deg * np.array([[0, 0], [1, 0], [0, 1]]))
    points = points_m(angles_rad[:, 0], angles_rad[:, 1], DISTANCE_M)
    back_m = np.linalg.norm(points[0] - points_m(math.radians(80), 0, 0.5))
    echo, *nudged = channels.transfers_at(points) / (math.sqrt(4 * math.pi) * back_m)
    slopes = (np.array(nudged) - echo) / step_deg
    slopes -= np.outer(slopes @ echo.conj(), echo) / np.vdot(echo, echo)  # its size is not known
    swing = abs(channels.states[0] - channels.states[1]) / 2
    noise_w_hz = setup.scene.noise_w / setup.modulation.symbol_rate_hz
    variance = noise_w_hz / (CAPTURE_S * setup.horn.max_power_w * swing**2 * 64 / 72)
    information = 2 * (slopes.conj() @ slopes.T).real / variance
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(information))))


def _placed(angles_deg: Any, distance_m: float) -> dict[str, str]:
    azimuth, elevation = (f"{angle:.4f} deg" for angle in angles_deg)
    return {"azimuth": azimuth, "elevation": elevation, "distance": f"{distance_m:.4f} m"}


def _errors(found: Any, true_deg: Any) -> tuple[Real, Real]:
    return (
        np.array([found.azimuth_deg, found.elevation_deg]) - true_deg,
        np.array([found.azimuth_sigma_deg, found.elevation_sigma_deg]),
    )


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _print_errors(what: str, errors: Real, sigmas: Real) -> None:
    sizes, scores = np.linalg.norm(errors, axis=-1), np.abs(errors / sigmas)
    print(
        f"  {what}: error {_rms(sizes):.2f} deg rms, {sizes.max():.2f} at most; over the stated "
        f"sigma {_rms(scores):.2f} rms, {scores.max():.1f} at most, "
        f"{np.mean(scores < 2):.0%} under 2"
    )


def _print_figures(what: str, results: list[dict[str, Any]]) -> None:
    for name in results[0]:
        values = np.sort(np.hstack([result[name] for result in results]))
        low, median, most, worst = values[
            (np.array([0, 0.5, 0.9, 1]) * (len(values) - 1)).astype(int)
        ]
        print(
            f"  {what}, {name}: {low:.3f} to {worst:.3f}, median {median:.3f}, 90 % {most:.3f}, "
            f"mean {values.mean():.4f}, of {len(values)}",
            flush=True,
        )


def _print_bench(
    trials: list[Trial], parts: Sequence[str], duration_s: float, repeats: int
) -> None:
    if "locate" in parts:
        _print_errors("locate", *map(np.array, zip(*(t.locate() for t in trials), strict=True)))
    for offsets_deg in ([], [0], [-12.5, 12.5]) if "sense" in parts else ():
        found = (trial.sense(offsets_deg) for trial in trials)
        counts, errors, sigmas, bounds = map(np.array, zip(*found, strict=True))
        what = f"sense, {len(offsets_deg)} there"
        print(f"  {what}: that many found on {np.sum(counts == len(offsets_deg))} of {len(trials)}")
        if offsets_deg:
            _print_errors(what, errors, sigmas)
            print(f"  {what}: error over the bound for one target {_rms(errors / bounds):.2f} rms")
    for part in ("walk", "crossing", "empty_room", "cost"):
        if part in parts:
            chosen = trials[:1] if part == "cost" else trials * repeats
            _print_figures(part, [getattr(trial, part)(duration_s) for trial in chosen])


def main() -> None:
    parts = ["locate", "sense", "walk", "crossing", "empty_room", "cost"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--benches", nargs="+", default=["typical", "indoor", "fullwave"])
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--duration", type=float, default=6.0, help="of each track, in seconds")
    parser.add_argument("--repeats", type=int, default=1, help="tracks on each seed's bench")
    asked = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(mock.patch.object(publishing, "publish_report"))
        for impairments in asked.benches:
            print(impairments, flush=True)
            seeds = range(asked.first_seed, asked.first_seed + asked.seeds)
            trials = [Trial(impairments, seed, folder) for seed in seeds]
            _print_bench(trials, asked.parts, asked.duration, asked.repeats)


if __name__ == "__main__":
    main()
