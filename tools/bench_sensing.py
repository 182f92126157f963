"""`locate`, `sense` and `track` against the simulator's truth, and the time of a track's step."""

import argparse
import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from tris_hw import Lab
from tris_hw.bench.bench import Bench
from tris_hw.config.lab import load_config
from tris_hw.model.arrays import Real
from tris_hw.model.scene import points_m
from tris_hw.planning.channels import Channels
from tris_hw.planning.following import Aim, Follower
from tris_hw.results import publishing
from tris_hw.tma.frame import Frame
from tris_hw.tma.pilots import pilot_bins

EXAMPLE = Path(__file__).parent.parent / "lab.yaml"
STAND = {"azimuth": "80 deg", "distance": "50 cm"}
DISTANCE_M = 4.0
CROSSING_DEG_S = 5.0
CAPTURE_S = 2**19 / 2.5e6


@dataclass
class Trial:
    """One bench. Its room and its units follow from the seed, and so does all that is drawn."""

    impairments: str
    seed: int
    folder: Path
    calibration: Any = None
    background: Any = None
    rng: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng([self.seed, 99])
        if self.impairments == "indoor":
            with self.lab() as lab:
                self.calibration = lab.calibrate()
        with self.lab() as lab:
            self.background = lab.sense(empty=True)

    def lab(self, **changes: object) -> Lab:
        """The example, with the probe beside the surface and the target at 4 m."""
        overrides = {
            "bench.impairments": self.impairments,
            "bench.seed": self.seed,
            "bench.probe": STAND,
            "scene.target.distance": f"{DISTANCE_M} m",
        } | {f"bench.{key}": value for key, value in changes.items()}
        return Lab(EXAMPLE, overrides=overrides, runs_dir=self.folder)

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
        with self.lab(scatterers=scatterers) as lab:
            found = lab.sense(self.background, calibration=self.calibration).targets
        errors, sigmas = np.full((2, len(truths_deg), 2), np.inf)
        for at, true_deg in enumerate(truths_deg if found else []):
            errors[at], sigmas[at] = min(
                (_errors(target, true_deg) for target in found), key=lambda e: np.hypot(*e[0])
            )
        return len(found), errors, sigmas, np.array([cramer_rao_deg(t) for t in truths_deg])

    def track(self, duration_s: float, interval_s: float = 1.0) -> dict[str, float]:
        """A target that crosses the users' sector, judged by `judged`."""
        way = self.rng.choice([-1, 1])
        middle_deg, elevation_deg = self.rng.uniform([-15, -5], [15, 5])
        first_deg = middle_deg - way * CROSSING_DEG_S * duration_s / 2
        moving = {"rcs": "0 dBsm", "azimuth_rate": f"{way * CROSSING_DEG_S} deg/s"}
        scatterer = _placed([first_deg, elevation_deg], DISTANCE_M) | moving
        with self.lab(scatterers=[scatterer]) as lab, recording() as played:
            track = lab.track(
                duration_s,
                background=self.background,
                calibration=self.calibration,
                interval_s=interval_s,
            )
        return judged(played, track)


@dataclass
class Played:
    """Each table, with the bench's time at which it began; the last is the safe state."""

    simulator: Any = None
    tables: list[tuple[float, Frame | None]] = field(default_factory=list)


@contextmanager
def recording() -> Iterator[Played]:
    played, play = Played(), Bench.play

    def recorded(bench: Bench[Any], frame: Frame | None) -> None:
        play(bench, frame)
        played.simulator = bench._devices.backend
        played.tables.append((bench.clock.now_s(), frame))

    with mock.patch.object(Bench, "play", recorded):
        yield played


def judged(played: Played, track: Any) -> dict[str, float]:
    """By the true field at the true target and at the example's users, every 20 ms.

    A gain is the mean over the symbols of the table that plays. A cycle runs from one look to
    the next. The users get nothing of the codes.
    """
    simulator, setup = played.simulator, load_config(EXAMPLE).setup
    starts_s, frames = zip(*played.tables, strict=True)
    time_s = starts_s[-1] - np.arange(0.01, track.duration_s, 0.02)[::-1]
    table = np.searchsorted(starts_s, time_s) - 1
    coded = np.array([frames[at].slots == 2 for at in table])

    def powers_w(frame: Frame, spot: Sequence[float]) -> Real:
        """Of each tone that the frame's symbols hold."""
        timing = {"slot_rate_hz": frame.slot_rate_hz, "repeats": frame.repeats}
        symbols = simulator.true_field(*spot, frame.indices, **timing).symbols()
        return np.asarray(setup.horn.max_power_w * np.abs(np.fft.fft(symbols) / len(symbols)) ** 2)

    def rate(frame: Frame, k: int) -> float:
        place = setup.scene.users[k].place
        tones_w = powers_w(frame, (place.azimuth_rad, place.elevation_rad, place.distance_m))
        own_w = tones_w[pilot_bins(k + 1)[k]]
        return math.log2(1 + own_w / (tones_w.sum() - own_w + setup.scene.noise_w))

    users = range(len(setup.scene.users))
    gain_w, rates = np.zeros(len(time_s)), np.zeros((len(time_s), len(users)))
    for at in np.unique(table):
        during = np.flatnonzero(table == at)
        knots_s = np.linspace(time_s[during[0]], time_s[during[-1]], 4)
        gains_w = [powers_w(frames[at], simulator.true_scatterer(0, t)).sum() for t in knots_s]
        gain_w[during] = np.interp(time_s[during], knots_s, gains_w)
        if not coded[during[0]]:
            rates[during] = [rate(frames[at], k) for k in users]

    least_w = setup.scene.targets[0].min_gain_w / 10**0.1
    cycle = np.cumsum(np.diff(coded.astype(int), prepend=0) == 1)
    # What comes before the first look joins it, as the rest of the last one joins the one before.
    cycle = np.clip(cycle, 1, max(cycle[-1] - 1, 1)) - 1
    lengths = np.bincount(cycle)
    mean_rates = np.array([np.bincount(cycle, rates[:, k]) / lengths for k in users])
    return {
        "gain held": np.mean(gain_w >= least_w),
        "gain held during looks": np.mean(gain_w[coded] >= least_w),
        "share of the codes": coded.mean(),
        "the same, stated": track.sensing_share,
        "least rate of a cycle": mean_rates.min(),
        "mean rate, stated less true": np.mean(track.user_rate) - rates.mean(),
        "times lost": track.losses,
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


def step_times_ms(calibration: Any = None) -> Real:
    """CPU time to design and compile each step of a crossing from -40 to 40 degrees."""
    config = load_config(EXAMPLE, {"scene.target.distance": f"{DISTANCE_M} m"})
    follower = Follower(Channels(config.setup, calibration and calibration.measured_channels()))
    times_ms = []
    for azimuth_deg in np.arange(-42.5, 41, 2.5):
        began_s = time.process_time()
        follower.plan(Aim(np.radians([azimuth_deg, 2.0]), np.radians([2.0, 0.0])), 0.27)
        times_ms.append(1e3 * (time.process_time() - began_s))
    return np.array(times_ms[1:])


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


def _print_bench(
    trials: list[Trial], parts: Sequence[str], duration_s: float, interval_s: float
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
    if "track" in parts:
        tracks = [trial.track(duration_s, interval_s) for trial in trials]
        for name in tracks[0]:
            values = np.array([track[name] for track in tracks])
            print(
                f"  track, {name}: {values.min():.3f} to {values.max():.3f}, "
                f"mean {values.mean():.3f}"
            )
    if "step" in parts:
        times_ms = step_times_ms(trials[0].calibration)
        print(
            f"  one step: median {np.median(times_ms):.0f} ms, mean {times_ms.mean():.0f} ms, "
            f"slowest {times_ms.max():.0f} ms"
        )


def main() -> None:
    parts = ["locate", "sense", "track", "step"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--benches", nargs="+", default=["typical", "indoor"])
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--duration", type=float, default=8.0, help="of each track, in seconds")
    parser.add_argument("--interval", type=float, default=1.0, help="between looks, in seconds")
    asked = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(mock.patch.object(publishing, "publish_report"))
        for impairments in asked.benches:
            print(impairments, flush=True)
            seeds = range(asked.first_seed, asked.first_seed + asked.seeds)
            trials = [Trial(impairments, seed, folder) for seed in seeds]
            _print_bench(trials, asked.parts, asked.duration, asked.interval)


if __name__ == "__main__":
    main()
