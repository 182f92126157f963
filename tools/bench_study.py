"""The paper study at 20 trials on two workers, and two workers against one on a sweep.

Times are wall-clock times of the whole command, with its start-up and its report.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

COMMAND = [sys.executable, "-m", "tris_hw", "study"]
MOST_S = 600
LEAST_SPEED_UP = 1.7
SWEEP = """\
version: 1
scenario: {csi_error: 1 %, noise: -70 dBm, path_loss_exponent: 2.2}
sweep:
  unit_power: [-5 dBm, 0 dBm, 5 dBm, 10 dBm, 15 dBm]
curves:
  - {units: 4}
  - {units: 8}
  - {units: 16}
  - {units: 8, transmitter: conventional}
"""


def timed(out: Path, *arguments: object) -> tuple[float, int]:
    """Seconds and solves."""
    command = [*COMMAND, *map(str, arguments), "--out", str(out), "--json"]
    start = time.perf_counter()
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=3600).stdout
    seconds = time.perf_counter() - start
    experiments = json.loads(printed)["experiments"].values()
    return seconds, sum(sum(each["solves"].values()) for each in experiments)


@click.command(help=__doc__)
@click.option("--paper/--no-paper", default=True, help="Run the paper study.")
@click.option("--sweep-trials", default=150, show_default=True)
def main(paper: bool, sweep_trials: int) -> None:
    print("| Study | Solves | Workers | Time | Target |")
    print("|---|---|---|---|---|", flush=True)
    paper_s = 0.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if paper:
            paper_s, solves = timed(folder / "paper", "paper", "--trials", 20, "--workers", 2)
            print(f"| Paper, 20 trials | {solves} | 2 | {paper_s:.0f} s | under {MOST_S} s |")
        (folder / "sweep.yaml").write_text(SWEEP, encoding="utf-8")
        sweep = ("sweep", folder / "sweep.yaml", "--trials", sweep_trials, "--workers")
        one_s, solves = timed(folder / "1", *sweep, 1)
        two_s, _ = timed(folder / "2", *sweep, 2)
        if len({(folder / run / "sweep.csv").read_bytes() for run in "12"}) != 1:
            sys.exit("one worker and two give different results")
    row = f"| Robust sweep, {sweep_trials} trials | {solves}"
    print(f"{row} | 1 | {one_s:.1f} s | |")
    print(
        f"{row} | 2 | {two_s:.1f} s, {one_s / two_s:.2f} times as fast | {LEAST_SPEED_UP} times |"
    )
    sys.exit(int(paper_s > MOST_S or one_s / two_s < LEAST_SPEED_UP))


if __name__ == "__main__":
    main()
