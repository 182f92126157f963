"""Quantisation, agreement of measurement and prediction, and calibration: all simulated."""

import tempfile
from dataclasses import astuple
from pathlib import Path

import numpy as np

from tris_hw import Lab
from tris_hw.bench.devices import open_backend
from tris_hw.config.lab import load_config
from tris_hw.tma import harmonic, single_pulse, synthesize
from tris_sim import SimBench

EXAMPLE = (Path(__file__).parent.parent / "lab.yaml").read_text(encoding="utf-8")
SEEDS = range(20)
STATES = np.array([1, -1], dtype=complex)


def quantisation_evm_db(units: int, seed: int) -> list[float]:
    """Two QPSK users on Rayleigh channels, zero-forced, with the peak at a unit's limit."""
    rng = np.random.default_rng(seed)
    h = rng.normal(size=(2, units, 2)) @ [1, 1j]
    x = np.exp(0.5j * np.pi * (rng.integers(4, size=(64, 2)) + 0.5)) @ np.linalg.pinv(h.conj()).T
    x *= 0.62 / np.abs(x).max()
    tables = single_pulse(x, STATES, 16), synthesize(x, STATES, 16), synthesize(x, STATES, 16, h)
    errors = (np.linalg.norm((harmonic(STATES[table]) - x) @ h.conj().T) for table in tables)
    return [20 * np.log10(error / np.linalg.norm(x @ h.conj().T)) for error in errors]


def write_config(folder: str, seed: int, impairments: str, changes: dict[str, str]) -> Path:
    text = EXAMPLE.replace("seed: 1", f"seed: {seed}\n  impairments: {impairments}")
    for old, new in changes.items():
        text = text.replace(old, new)
    path = Path(folder, "lab.yaml")
    path.write_text(text, encoding="utf-8")
    return path


def disagreement_db(impairments: str, seed: int) -> list[float]:
    """In target gain, and in SINR. The angles and the map are drawn."""
    rng = np.random.default_rng(seed)
    angles = rng.permutation([-35, 0, 35]) + rng.integers(-8, 9, 3)
    changes = {
        f": {old} deg": f":  {new} deg" for old, new in zip((-25, 35, 5), angles, strict=True)
    }
    changes["8x8-1bit"] = str(rng.choice(["8x8-1bit", "16x16-1bit", "16x16-2bit"]))
    with (
        tempfile.TemporaryDirectory() as folder,
        Lab.open(write_config(folder, seed, impairments, changes), runs_dir=folder) as lab,
    ):
        result = lab.deploy().summary
    return [
        np.abs(np.subtract(result["measured"][key], result["predicted"][key])).max()
        for key in ("target_gain_dbm", "user_sinr_db")
    ]


def calibration_figures(seed: int) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_config(folder, seed, "uncalibrated", {"2 bit/s/Hz": "6 bit/s/Hz"})
        with Lab.open(path, runs_dir=folder) as lab:
            blind, found = lab.deploy(), lab.calibrate()
            informed, link = (
                lab.deploy(calibration=found).summary,
                lab.measure_link("16qam").summary,
            )
        with open_backend(load_config(path)) as twin:  # the same seed gives the same bench
            assert isinstance(twin, SimBench)
            true = np.array([twin.true_transfer(*astuple(place)) for place in found.places])
            misjudged = len(set(twin.stuck_units) ^ set(found.stuck_units))
    phases = np.exp(1j * np.angle(np.sum(found.transfers.conj() * true, axis=1, keepdims=True)))
    ratio = (phases * found.transfers)[:, true[0] != 0] / true[:, true[0] != 0]
    gains = [informed[side]["target_gain_dbm"] for side in ("measured", "predicted")]
    return {
        "Requirements met without calibration (1 is yes)": [blind.requirements_met is True],
        "Requirements met with it": [informed["requirements_met"] is True],
        "Target gain, measured less predicted (dB)": [gains[0] - gains[1]],
        "Channel's phase error, rms (deg)": np.sqrt(
            np.mean(np.angle(ratio, True) ** 2, 1)
        ).tolist(),
        "Channel's gain error, rms (dB)": np.sqrt(
            np.mean((20 * np.log10(abs(ratio))) ** 2, 1)
        ).tolist(),
        "True error over the stated radius": list(
            np.linalg.norm(phases * found.transfers - true, axis=1) / found.radii
        ),
        "Stuck units missed, or falsely found": [misjudged],
        "16-QAM bit errors in 1,920": link["bit_errors"],
        "EVM, measured less predicted (dB)": list(
            np.subtract(link["evm_db"], link["predicted_evm_db"])
        ),
    }


def main() -> None:
    print("| Units | `single-pulse` | `nearest` | `joint` |\n|---|---|---|---|")
    for units in (16, 64, 256):
        worst = np.max([quantisation_evm_db(units, seed) for seed in SEEDS], axis=0)
        print(f"| {units} |" + "".join(f" {evm:.1f} dB |" for evm in worst))

    print("\n| Bench | Target gain | SINR |\n|---|---|---|")
    for impairments in ("ideal", "typical"):
        worst = np.max([disagreement_db(impairments, seed) for seed in SEEDS], axis=0)
        print(f"| `{impairments}` |" + "".join(f" {gap:.2f} dB |" for gap in worst), flush=True)

    print("\n| | Least | Mean | Most |\n|---|---|---|---|")
    benches = [calibration_figures(seed) for seed in SEEDS]
    for name in benches[0]:
        values = np.concatenate([bench[name] for bench in benches]).astype(float)
        print(f"| {name} |" + "".join(f" {f(values):z.2f} |" for f in (min, np.mean, max)))


if __name__ == "__main__":
    main()
