"""Wall time of whole commands, each in a new process, on the simulated example."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

RUNS = 9
COMMANDS = {"--help": "0.3 s", "deploy": "3 s", "deploy --dry-run": "", "calibrate": ""}


def seconds(arguments: str, folder: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "tris_hw", *arguments.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
    return time.perf_counter() - start


def main() -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles what it installs
    print("| Command | Median | Slowest | Aim |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        seconds("init", folder)
        for arguments, aim in COMMANDS.items():
            seconds(arguments, folder)  # a first run fills Python's and matplotlib's caches
            times = [seconds(arguments, folder) for _ in range(RUNS)]
            median = statistics.median(times)
            print(f"| `tris-hw {arguments}` | {median:.2f} s | {max(times):.2f} s | {aim} |")


if __name__ == "__main__":
    main()
