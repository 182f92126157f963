"""Files and test patterns through the simulated bench, judged by what was sent and by its truth.

`python -m tools.bench_sending [delivery] [ber] [faults] [speed] --first-seed 1000`. It exits with 1
if a wrong file is ever written.
"""

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
from scipy.optimize import brentq

from tris_hw import Lab, TrisError
from tris_hw.air.assembler import MOST_BYTES
from tris_hw.bench import devices
from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.model.decibels import from_db, to_db, to_dbm
from tris_hw.results import publishing
from tris_hw.runs.iq import Recording
from tris_hw.workflows.receive import Listener
from tris_sim import SimBench
from tris_sim.devices import SimReceiver

EXAMPLE = Path(__file__).parent.parent / "lab.yaml"
FAST = {"modulation.frequency": "125 kHz", "modulation.periods_per_symbol": 2}
BENCHES = ("typical", "indoor")
EXAMPLE_NOISE_W = 1e-10
RUNS_A_BENCH = 50
FAULTS = ("lost bytes", "host stall", "dropped samples", "fade")
GLANCE_SAMPLES = 2**14  # the captures that set the gain


def users(*azimuths_deg: float) -> dict[str, Any]:
    return {"scene.users": [{"azimuth": f"{a} deg", "distance": "6 m"} for a in azimuths_deg]}


@contextmanager
def simulated_lab(
    folder: Path, bench: str, seed: int, changes: dict[str, Any]
) -> Iterator[tuple[Lab, list[SimBench]]]:
    """Give a lab, and a list that gains each simulator that the lab connects to."""
    made, open_backend = list[Any](), devices.open_backend

    def remembered(*arguments: Any) -> Any:
        made.append(open_backend(*arguments))
        return made[-1]

    overrides = FAST | {"bench.impairments": bench, "bench.seed": seed} | changes
    with (
        patch.object(devices, "open_backend", remembered),
        patch.object(publishing, "publish_report"),
        Lab(EXAMPLE, overrides=overrides, runs_dir=folder) as lab,
    ):
        yield lab, made


def random_files(folder: Path, sizes: list[int], rng: np.random.Generator) -> list[Path]:
    paths = [folder / f"file-{k}.bin" for k in range(len(sizes))]
    for path, size in zip(paths, sizes, strict=True):
        path.write_bytes(rng.bytes(size))
    return paths


def wrong_files(run_dir: Path, sent: list[Path], delivered: Sequence[bool | None]) -> int:
    """Count the users whose folder holds anything but what the result says, byte for byte."""
    found = [
        [p.read_bytes() for p in run_dir.glob(f"received/user-{k + 1}/*")] for k in range(len(sent))
    ]
    expected = [[path.read_bytes()] if ok else [] for path, ok in zip(sent, delivered, strict=True)]
    return sum(a != b for a, b in zip(found, expected, strict=True))


def delivery(folder: Path, first_seed: int, seeds: int) -> int:
    wrong = 0
    cases = [("qpsk", (-25, 35)), ("16qam", (-25, 35)), ("qpsk", (-48, -20, 25, 50))]
    for bench in BENCHES:
        for modulation, azimuths in cases:
            heard = []
            for seed in range(first_seed, first_seed + seeds):
                rng = np.random.default_rng(seed)
                files = random_files(folder, [100_000] * len(azimuths), rng)
                with simulated_lab(folder, bench, seed, users(*azimuths)) as (lab, _):
                    calibration = lab.calibrate() if bench == "indoor" else None
                    sent = lab.send(files, modulation, calibration=calibration)
                wrong += wrong_files(sent.run_dir, files, [user.delivered for user in sent.users])
                heard += sent.users
            rates = [(user.goodput_bit_s or 0) / 1e3 for user in heard]
            evms = [user.evm_db or 0 for user in heard]
            print(
                f"{bench}, {len(azimuths)} users, {modulation}: "
                f"{sum(bool(user.delivered) for user in heard)} of {len(heard)} delivered, "
                f"{min(rates):.1f} to {max(rates):.1f} kbit/s, EVM {min(evms):.1f} to "
                f"{max(evms):.1f} dB, {sum(u.packet_errors or 0 for u in heard)} packet errors",
                flush=True,
            )
    return wrong


def snr_for_db(modulation: str, ber: float) -> float:
    theory = CONSTELLATIONS[modulation].bit_error_rate
    return float(brentq(lambda db: theory(from_db(db)) - ber, -5, 40))


def true_sinr_db(
    simulator: SimBench, link: Any, k: int, azimuth_deg: float, noise_w: float
) -> float:
    """Work out the SINR from the simulator's own field for every entry of the codebook."""
    plan, codebook = link.run.arrays["plan"], link.run.arrays["codebook"]
    timing: dict[str, Any] = {
        "slot_rate_hz": float(plan["slot_rate_hz"]),
        "repeats": int(plan["repeats"]),
    }
    field = simulator.true_field(math.radians(azimuth_deg), 0, 6, codebook["indices"], **timing)
    heard, sent = math.sqrt(plan["feed_power_w"]) * field.symbols(), codebook["symbols"][:, k]
    gain = np.vdot(sent, heard) / np.vdot(sent, sent)
    return to_db(abs(gain) ** 2 / (np.mean(np.abs(heard - gain * sent) ** 2) + noise_w))


def error_rates(folder: Path, seed: int) -> None:
    """Keep the beams, and set the noise for each BER. The FPGA has room for one user of 64-QAM."""
    for bench in BENCHES:
        for modulation, azimuths in (("qpsk", (-25, 35)), ("16qam", (-25, 35)), ("64qam", (-25,))):
            with simulated_lab(folder, bench, seed, users(*azimuths)) as (lab, _):
                calibration = lab.calibrate() if bench == "indoor" else None
                quiet = lab.measure_link(modulation, calibration=calibration)
            signal_w = EXAMPLE_NOISE_W / from_db(float(np.mean(quiet.predicted_evm_db)))
            for ber, bits in ((1e-2, 100_000), (1e-3, 400_000), (1e-4, 2_000_000)):
                noise_w = signal_w / from_db(snr_for_db(modulation, ber))
                changes = users(*azimuths) | {"scene.noise": f"{to_dbm(noise_w):.6f} dBm"}
                with simulated_lab(folder, bench, seed, changes) as (lab, simulators):
                    plan = lab.load_plan(quiet.run_dir)
                    link = lab.measure_link(modulation, bits=bits, plan=plan)
                    for k, azimuth in enumerate(azimuths):
                        measured, evm_db = link.ber[k], link.evm_db[k]
                        assert measured and evm_db
                        true_db = true_sinr_db(simulators[0], link, k, azimuth, noise_w)
                        needed_db = snr_for_db(modulation, measured)
                        print(
                            f"{bench}, {modulation}, user {k + 1}: BER {measured:.2e} in {bits:,} "
                            f"bits, {link.lost_packets[k]} packets lost. dB from theory: "
                            f"{-evm_db - needed_db:+.2f} at the measured SINR, "
                            f"{true_db - needed_db:+.2f} at the true one",
                            flush=True,
                        )


def inject(simulator: SimBench, rng: np.random.Generator, kinds: Counter[str]) -> None:
    """Add one to three faults, timed to strike within the first packets of a reception."""
    drawn = [FAULTS[n] for n in rng.integers(len(FAULTS), size=rng.integers(1, 4))]
    kinds.update(drawn)
    for kind in drawn:
        if kind == "host stall":
            simulator.pacer.stall(rng.uniform(0.45, 0.65))
        elif kind == "lost bytes":  # a few, or for longer than the controller's buffer lasts
            count = int(rng.uniform(45e3, 60e3) if rng.integers(2) else 10 ** rng.uniform(0, 4))
            simulator.pacer.lose_bytes(count, 0.0, "controller" if rng.integers(2) else "host")
    if {"host stall", "lost bytes"} & set(drawn):
        simulator.pacer.wait(0.4)  # most of that buffer
    for kind in drawn:
        after_s = rng.uniform(0.01, 0.1)
        if kind == "dropped samples":
            simulator.radio_errors.drop_samples(int(10 ** rng.uniform(0, 5.3)), after_s)
        elif kind == "fade":
            simulator.radio_errors.fade(rng.uniform(3, 40), 10 ** rng.uniform(-3.5, -1), after_s)


def faults(folder: Path, first_seed: int, runs: int) -> int:
    tally, kinds, started_s = Counter[str](), Counter[str](), time.process_time()
    for first in range(0, runs, RUNS_A_BENCH):
        seed = first_seed + first
        bench = BENCHES[first // RUNS_A_BENCH % 2]
        fault_runs(folder / "faults", bench, seed, min(RUNS_A_BENCH, runs - first), tally, kinds)
        shutil.rmtree(folder / "faults")
    print(f"{runs} runs in {time.process_time() - started_s:.0f} s of CPU: {dict(tally)}")
    print(f"Faults: {dict(kinds)}")
    return tally["wrong files"]


def fault_runs(
    folder: Path, bench: str, seed: int, runs: int, tally: Counter[str], kinds: Counter[str]
) -> None:
    rng, blocks = np.random.default_rng(seed), SimReceiver.blocks
    receptions_to_go = 0

    def struck(receiver: SimReceiver, samples: int, gain_db: float) -> Iterator[Any]:
        nonlocal receptions_to_go
        if samples > GLANCE_SAMPLES and (receptions_to_go := receptions_to_go - 1) == 0:
            inject(simulators[-1], rng, kinds)
        return blocks(receiver, samples, gain_db)

    folder.mkdir()
    with (
        simulated_lab(folder, bench, seed, {}) as (lab, simulators),
        patch.object(SimReceiver, "blocks", struck),
    ):
        plan = lab.plan(lab.calibrate() if bench == "indoor" else None)
        for run in range(runs):
            receptions_to_go, out = int(rng.integers(1, 3)), folder / f"run-{run}"
            files = random_files(folder, rng.integers(0, 2000, 2).tolist(), rng)
            modulation, corrected = str(rng.choice(["qpsk", "16qam"])), bool(rng.integers(2))
            try:
                sent = lab.send(files, modulation, error_correction=corrected, plan=plan, out=out)
            except TrisError as error:
                tally["refused"] += 1
                print(f"seed {seed}, run {run}: {error}")
                kept = [any(out.glob(f"received/user-{k}/*")) for k in (1, 2)]
                tally["wrong files"] += wrong_files(out, files, kept)
                continue
            tally["wrong files"] += wrong_files(out, files, [user.delivered for user in sent.users])
            tally["both delivered" if sent.delivered else "reported as not delivered"] += 1
            tally["with packet errors"] += any(user.packet_errors for user in sent.users)
            tally["with underruns"] += sent.underruns > 0


def speed(folder: Path, seed: int) -> None:
    """Receive each recording in a process of its own, so that its memory is its own."""
    cases = [("16qam", 100_000, -70), ("16qam", 1_000_000, -70)]
    for modulation, size, noise_dbm in cases:
        files = random_files(folder, [size], np.random.default_rng(seed))
        changes = users(-25) | {"scene.noise": f"{noise_dbm} dBm"}
        with simulated_lab(folder, "typical", seed, changes) as (lab, _):
            sent = lab.send(files, modulation, save_iq=True)
        recording = str(sent.run_dir / "iq" / "user-1.sigmf-meta")
        command = [sys.executable, "-m", "tools.bench_sending", "--receive", recording]
        figures = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        corrected = sent.users[0].corrected_bytes
        print(f"{modulation}, {size:,} bytes, {corrected} corrected: {figures.strip()}", flush=True)
        shutil.rmtree(sent.run_dir)


def timed_reception(path: Path) -> None:
    """Sample the memory at each packet, since the system's own peak includes the parent's."""
    process, peak_bytes = psutil.Process(), 0

    def sample_memory(*_: object) -> None:
        nonlocal peak_bytes
        peak_bytes = max(peak_bytes, process.memory_info().rss)

    recording, started_s = Recording(path), time.process_time()
    listener = Listener(path.parent / "inbox", MOST_BYTES, None, None, sample_memory)
    reception = listener.from_recording(path)
    air_s = recording.samples / recording.sample_rate_hz
    figures = {
        "complete": reception.complete,
        "times real time": round(air_s / (time.process_time() - started_s), 1),
        "peak MB": round(peak_bytes / 1e6),
    }
    print(json.dumps(figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["delivery", "ber", "faults", "speed"])
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=3, help="for each case of delivery")
    parser.add_argument("--runs", type=int, default=1000, help="with faults")
    parser.add_argument("--receive", type=Path, help="time the receiver on this recording")
    options, wrong = parser.parse_args(), 0
    if options.receive:
        timed_reception(options.receive)
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder, seed = Path(scratch), options.first_seed
        if "delivery" in options.parts:
            wrong += delivery(folder, seed, options.seeds)
        if "ber" in options.parts:
            error_rates(folder, seed)
        if "faults" in options.parts:
            wrong += faults(folder, seed, options.runs)
        if "speed" in options.parts:
            speed(folder, seed)
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
