"""CPU time of `tris-hw runs --json` for 10,000 copies of the example's deployment."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_RUNS = 10_000


def main() -> None:
    tris_hw = [sys.executable, "-m", "tris_hw"]
    with tempfile.TemporaryDirectory() as folder:
        first = Path(folder, "first")
        deploy = ["deploy", f"--config={ROOT / 'lab.yaml'}", f"--out={first}", "--label=example"]
        subprocess.run([*tris_hw, *deploy], check=True, stdout=subprocess.DEVNULL, timeout=600)
        for number in range(_RUNS):
            (run := Path(folder, "runs", str(number // 100), str(number))).mkdir(parents=True)
            for file in filter(Path.is_file, first.iterdir()):
                os.link(file, run / file.name)
        before_s = _children_s()
        printed = subprocess.check_output([*tris_hw, "runs", "--json"], cwd=folder, timeout=600)
        met = sum(run["outcome"] == "met" for run in json.loads(printed)["runs"])
        print(f"{met:,} runs listed in {_children_s() - before_s:.1f} s of CPU time")


def _children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


if __name__ == "__main__":
    main()
