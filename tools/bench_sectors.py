"""How often a sector's verdict is wrong, by the simulator's own field on a fine grid.

python -m tools.bench_sectors [SEEDS]
"""

import sys
import tempfile
from collections import Counter
from unittest import mock

import numpy as np

from tools.dev import ROOT
from tris_hw import Lab
from tris_hw.bench.devices import open_backend
from tris_hw.config.lab import load_config
from tris_hw.results import publishing
from tris_sim import SimBench

FIRST_SEED = 9100


def verdict_and_truth(preset: str, seed: int) -> tuple[str, bool]:
    """Deploy with a mask whose limit is drawn within 3 dB of the level that is truly reached."""
    rng = np.random.default_rng(seed)
    first_deg = rng.uniform(-70, -60)
    mask = {"azimuth": f"{first_deg} deg", "to_azimuth": f"{first_deg + 20} deg", "distance": "6 m"}

    def keys(limit_dbm: float) -> dict[str, object]:
        return {
            "bench.impairments": preset,
            "bench.seed": seed,
            "requirements.min_target_gain": "-55 dBm",
            "scene.avoid": [mask | {"max_power": f"{limit_dbm} dBm"}],
        }

    plan = Lab(ROOT / "lab.yaml", overrides=keys(-68)).plan()
    with open_backend(load_config(ROOT / "lab.yaml", keys(-68))) as twin:
        assert isinstance(twin, SimBench)
        frame = plan.frame
        fields = [
            twin.true_field(azimuth, 0, 6, frame.indices, slot_rate_hz=frame.slot_rate_hz)
            for azimuth in np.radians(first_deg + np.linspace(0, 20, 201))
        ]
    worst_w = plan.feed_power_w * max(np.mean(np.abs(field.symbols()) ** 2) for field in fields)
    excess_db = rng.uniform(-3, 3)
    limit_dbm = 10 * np.log10(1e3 * worst_w) - excess_db
    with (
        tempfile.TemporaryDirectory() as folder,
        Lab(ROOT / "lab.yaml", overrides=keys(limit_dbm), runs_dir=folder) as lab,
    ):
        found = lab.deploy(plan=plan)
    said = {"missed": found.missed, "not confirmed": found.unconfirmed}
    verdict = next((word for word, texts in said.items() if "avoid 1" in str(texts)), "met")
    return verdict, excess_db <= found.required.tolerance_db


def main(seeds: int) -> None:
    with mock.patch.object(publishing, "publish_report"):
        for preset in ("typical", "indoor"):
            runs = (verdict_and_truth(preset, FIRST_SEED + at) for at in range(seeds))
            for (verdict, kept), count in sorted(Counter(runs).items()):
                print(f"{preset}: {count} {verdict}, and truly {'kept' if kept else 'broken'}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
