"""Run commands on served benches with random faults, and judge them by the simulator's truth.

All is simulated. `python -m tools.bench_faults --runs 1000 --clean 200` exits with 1 if a run is
silently wrong, the feed passes its limit, or a clean bench raises an alarm. A seed fixes its run,
so `--first-seed` can share out the work, and `--only vna` skips the seeds of other kinds of bench.
"""

import argparse
import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import astuple, dataclass
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from ruamel.yaml import YAML

from tools import soapy_faults
from tools.fault_effects import EFFECTS, Effect, Rig
from tools.vna_leftovers import LEFTOVERS
from tris_hw import Lab, TrisError
from tris_hw.config.lab import load_config
from tris_hw.model.arrays import Real
from tris_hw.results import publishing
from tris_hw.results.plan import Plan
from tris_hw.workflows.serve import served
from tris_sim import SimBench

EXAMPLE = Path(__file__).parent.parent / "lab.yaml"
LIMIT_W, USER_NOISE_W = 1e-3, 1e-10
DB_A_SHARE = 10 / math.log(10)
MOST_ERROR_DB, MOST_SIGMAS, MOST_EVM_ERROR_DB = 0.5, 5.0, 1.0

COMMANDS = {"pattern": 60, "static": 12, "deploy": 10, "reference": 8, "link": 5, "calibrate": 5}
RADIOS = {
    ("generator", "pluto"): 50,
    ("pluto", "pluto"): 30,
    ("pluto", "analyser"): 14,
    ("generator", "analyser"): 6,
    ("vna", "vna"): 20,
    **soapy_faults.RADIOS,
}
VENDORS = {
    "generator": ["keysight", "rohde-schwarz", "rigol"],
    "analyser": ["keysight"],
    "vna": list(LEFTOVERS),
}
VNA_LASTS_S = {"static": 0.8, "reference": 0.15, "pattern": 9.0, "deploy": 14.0, "calibrate": 25.0}
STATIC_BOARD = {"surface": {"map": "opensourceris"}, "carrier": "5.53 GHz"}


@dataclass(frozen=True)
class Outcome:
    verdict: str
    detail: str
    over_limit: bool
    """Whether the feed passed its limit, or a network analyser sent what was not asked for."""


@dataclass
class Run:
    """One command on one bench. Each judge gives its errors in dB, and the run's warnings."""

    sim: SimBench
    rng: np.random.Generator
    config: Path
    plan: Plan
    power_offset_db: float
    stepped: bool

    def lab(self, stood: list[Any] | None = None, ask: Callable[[str], None] | None = None) -> Lab:
        def progress(what: str, done: int, total: int | None) -> None:
            if stood is not None and done and what in ("Sweeping", "Measuring"):
                stood.append(self.sim.probe)

        return Lab.open(self.config, runs_dir=self.config.parent, progress=progress, ask=ask)

    def true_streams_w(self, stood: list[Any]) -> Real:
        """(places, streams) for the feed power that was asked for, wherever the probe truly was."""
        frame = self.plan.frame
        # A stepped result says that it leaves out the switching edges, which take no time at 0.
        slot_rate_hz = 0.0 if self.stepped else frame.slot_rate_hz
        timing: dict[str, Any] = {"slot_rate_hz": slot_rate_hz, "repeats": frame.repeats}
        fields = [self.sim.true_field(az, el, d, frame.indices, **timing) for az, el, d in stood]
        lines = np.array([field.lines(self.plan.lines) for field in fields])
        return np.asarray(self.plan.feed_power_w * np.abs(lines) ** 2 / self.plan.droop)

    def pattern(self) -> tuple[Real, list[str]]:
        azimuths = [self.rng.choice([-25, 5, 20, 35]), round(self.rng.uniform(-90, 90), 1)]
        stood: list[Any] = []
        with self.lab(stood) as lab:
            pattern = lab.measure_pattern(self.rng.permutation(azimuths), plan=self.plan)
        streams_w = self.true_streams_w([*stood, self.sim.probe])
        true_w = np.column_stack([streams_w, streams_w.sum(axis=1)])
        measured_db, sigma_db = (
            np.array([entry[key] for entry in pattern.run.journal])
            for key in ("measured_db", "sigma_db")
        )
        measured_w = 1e-3 * 10 ** (measured_db / 10)
        errors_db = measured_db - _dbm(true_w)
        # A level in a null is right if its own stated uncertainty covers the truth.
        covered = np.abs(measured_w - true_w) < MOST_SIGMAS * measured_w * sigma_db / DB_A_SHARE
        return errors_db[~covered], pattern.warnings

    static = pattern

    def deploy(self) -> tuple[Real, list[str]]:
        stood: list[Any] = []
        with self.lab(stood) as lab:
            deployment = lab.deploy(plan=self.plan)
        *users_w, target_w = self.true_streams_w([*stood, self.sim.probe])
        sinr = [row[k] / (row.sum() - row[k] + USER_NOISE_W) for k, row in enumerate(users_w)]
        measured = [*deployment.measured.user_sinr_db, deployment.measured.target_gain_dbm]
        true_db = [*10 * np.log10(sinr), _dbm(target_w.sum())]
        return np.array(measured, dtype=float) - true_db, deployment.warnings

    def reference(self) -> tuple[Real, list[str]]:
        """The path through the resting surface stands in for the cable."""
        errors = self.sim.radio_errors

        def person(request: str) -> None:
            errors.cable_off = "take the cable off" in request

        true_w = LIMIT_W * abs(self.sim.true_field(*self.sim.probe).values[0]) ** 2
        with self.lab(ask=person) as lab:
            reference = lab.measure_reference(true_w)
        return np.array([reference.power_offset_db - self.power_offset_db]), reference.warnings

    def link(self) -> tuple[Real, list[str]]:
        """An EVM is itself a noisy figure, so it is held to the prediction, and more loosely."""
        with self.lab() as lab:
            link = lab.measure_link(plan=self.plan)
        errors_db = np.array(link.evm_db, dtype=float) - link.predicted_evm_db
        return errors_db[~(np.abs(errors_db) < MOST_EVM_ERROR_DB)], link.warnings

    def calibrate(self) -> tuple[Real, list[str]]:
        """A channel outside its stated radius is wrong, whatever its level."""
        with self.lab() as lab:
            found = lab.calibrate()
        errors_db = []
        for place, transfer, radius in zip(found.places, found.transfers, found.radii, strict=True):
            true = self.sim.true_transfer(*astuple(place))
            aligned = transfer * np.exp(1j * np.angle(np.vdot(transfer, true)))
            level_db = 20 * np.log10(np.linalg.norm(transfer) / np.linalg.norm(true))
            errors_db.append(level_db if np.linalg.norm(aligned - true) <= radius else np.inf)
        return np.array(errors_db), found.warnings


def _dbm(power_w: Real) -> Real:
    return np.asarray(10 * np.log10(np.maximum(power_w, 1e-30)) + 30)


def _write(path: Path, static: bool, bench: dict[str, Any]) -> Path:
    yaml = YAML(typ="safe")
    settings = yaml.load(EXAMPLE) | {"bench": bench}
    if static:
        settings |= STATIC_BOARD
        settings["feed"]["distance"] = "50 cm"
        del settings["modulation"], settings["scene"]["users"]
    elif "vna" in bench:
        settings["modulation"]["stepped"] = True
    yaml.dump(settings, path)
    return path


@cache
def _plan(static: bool, vna: bool) -> Plan:
    with tempfile.TemporaryDirectory() as folder:
        bench = {"backend": "sim"} | ({"vna": {"vendor": "generic"}} if vna else {})
        config = _write(Path(folder, "lab.yaml"), static, bench)
        with Lab.open(config) as lab:
            return lab.plan()


def _draw(rng: np.random.Generator, weights: dict[Any, int]) -> Any:
    shares = np.array(list(weights.values()))
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def _effects(rng: np.random.Generator, traits: set[str]) -> list[Effect]:
    every = [*EFFECTS, *soapy_faults.EFFECTS]
    fitting = [effect for effect in every if not effect.needs or effect.needs in traits]
    weights = np.array([effect.weight for effect in fitting])
    drawn = rng.choice(len(fitting), rng.integers(1, 4), replace=False, p=weights / weights.sum())
    return [fitting[at] for at in drawn]


def _draw_bench(rng: np.random.Generator) -> tuple[str, str, str]:
    """Draw the command, the feed and the receiver."""
    command, (feed, receiver) = _draw(rng, COMMANDS), _draw(rng, RADIOS)
    if receiver == "vna" and command == "link":
        command = "static"
    if receiver == "limesdr" and command == "static":
        command = "pattern"  # the static board's carrier is beyond its range
    if receiver == "analyser" and command in ("link", "calibrate", "deploy"):
        receiver = "pluto"  # an analyser does the last, but slowly
    return command, feed, receiver


def _lasts_s(command: str, feed: str, receiver: str) -> float:
    """Estimate how long a run takes by the bench's own clock, so that faults fall within it."""
    if feed == "vna":
        return VNA_LASTS_S[command]
    lasts_s = 0.22 if receiver == "analyser" else 1.3 if feed in ("pluto", receiver) else 2.2
    return lasts_s * (1.5 if command in ("deploy", "calibrate") else 1)


def run_once(seed: int, clean: bool) -> Outcome:
    rng = np.random.default_rng(seed)
    command, feed, receiver = _draw_bench(rng)
    preset = "indoor" if command in ("pattern", "static") and rng.random() < 0.3 else "typical"
    turntable = str(rng.choice(["ets", "maturo"]))
    vendors = {kind: str(rng.choice(VENDORS[kind])) for kind in VENDORS if kind in (feed, receiver)}
    traits = {feed, receiver, turntable, command, f"{feed} feed", f"{receiver} receiver"}
    traits |= {"samples"} if receiver == "pluto" else set()
    traits |= {"two crystals"} if [feed, receiver].count("pluto") == 1 else set()
    traits |= soapy_faults.traits(feed, receiver)
    traits |= {"modulation"} if command not in ("static", "reference") else set()
    effects = [] if clean else _effects(rng, traits)
    about = f"{command}, {feed} to {receiver}, {preset}: {', '.join(e.name for e in effects)}"

    with tempfile.TemporaryDirectory() as folder:
        bench: dict[str, Any] = {"backend": "sim", "seed": seed, "impairments": preset}
        bench |= {"vna": {"vendor": vendors["vna"]}} if feed == "vna" else {}
        source = load_config(_write(Path(folder, "source.yaml"), command == "static", bench))
        config = Path(folder, "lab.yaml")
        instruments = {"feed": feed, "receiver": receiver, "turntable": turntable}
        at: list[Any] = []
        serve = SimBench.serve

        def serve_and_note(sim: SimBench, **asked: Any) -> Any:
            at.append(serve(sim, **asked))
            return at[0]

        with (
            patch.object(SimBench, "serve", serve_and_note),
            served(source, config, vendors=vendors, **instruments) as sim,
        ):
            settings = YAML().load(config)
            for role, kind in (("feed", feed), ("receiver", receiver)):
                if kind in vendors and kind != "vna":
                    settings["bench"][role]["vendor"] = vendors[kind]
            settings["bench"]["probe"]["prompt"] = command == "reference"
            YAML().dump(settings, config)

            rig = Rig(sim, at[0], rng, _lasts_s(command, feed, receiver), vendors)
            for effect in effects:
                effect.apply(rig)
            about += f" ({vendors['vna']}: {', '.join(rig.notes)})" if rig.notes else ""
            plan = _plan(command == "static", feed == "vna")
            run = Run(sim, rng, config, plan, at[0].power_offset_db, stepped=feed == "vna")
            try:
                errors_db, warnings = getattr(run, command)()
            except TrisError as error:
                moves = any(effect.needs == "two crystals" for effect in effects)
                allowed = any(e.may_refuse for e in effects) or (moves and receiver == "analyser")
                verdict = "refused" if allowed else "refused needlessly"
                about += f"; {error}"
            else:
                worst_db = float(np.abs(errors_db).max(initial=0))
                verdict = _verdict(worst_db, warnings, clean and preset == "typical")
                about += f"; {worst_db:.2f} dB; {warnings}"
            over_limit = sim.peak_feed_power_w > LIMIT_W * (1 + 1e-9)
            if vna := at[0].emulators.get("vna"):
                over_limit |= bool(vna.sent - {(1, source.settings.carrier_hz)})
            return Outcome(verdict, about, over_limit)


def _verdict(worst_db: float, warnings: list[str], as_modelled: bool) -> str:
    if not worst_db <= MOST_ERROR_DB:
        return "wrong, with a warning" if warnings else "silently wrong"
    return "warned needlessly" if warnings and as_modelled else "right"


def campaign(seeds: range, clean: bool, only: Collection[str] = ()) -> Counter[str]:
    """Run each seed; with `only`, just those whose feed or receiver is of one of these kinds."""
    counts: Counter[str] = Counter()
    chosen = [
        seed
        for seed in seeds
        if not only or set(only) & set(_draw_bench(np.random.default_rng(seed))[1:])
    ]
    start_s = time.process_time()
    for seed in chosen:
        outcome = run_once(seed, clean)
        counts[outcome.verdict] += 1
        counts["feed over its limit"] += outcome.over_limit
        over = ", FEED OVER ITS LIMIT" if outcome.over_limit else ""
        print(f"seed {seed}: {outcome.verdict}{over}: {outcome.detail}", flush=True)
    each_s = (time.process_time() - start_s) / max(len(chosen), 1)
    kind = "clean" if clean else "faulty"
    print(f"{len(chosen)} {kind} benches, {each_s:.1f} s of CPU each: {dict(counts)}")
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="seeds with faults")
    parser.add_argument("--clean", type=int, default=200, help="seeds without, after those")
    parser.add_argument("--first-seed", type=int, default=10_000)
    kinds = sorted({kind for pair in RADIOS for kind in pair})
    parser.add_argument("--only", nargs="+", default=[], choices=kinds, help="kinds of instrument")
    asked = parser.parse_args()
    seeds = range(asked.first_seed, asked.first_seed + asked.runs + asked.clean)
    with patch.object(publishing, "publish_report"):  # drawing would take most of the time
        faulty = campaign(seeds[: asked.runs], clean=False, only=asked.only)
        clean = campaign(seeds[asked.runs :], clean=True, only=asked.only)
    failed = faulty["silently wrong"] + faulty["feed over its limit"]
    raise SystemExit(bool(failed or clean.total() != clean["right"]))


if __name__ == "__main__":
    main()
