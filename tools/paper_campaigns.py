"""The paper's curves as measurements: efficiency against power, rate, gain and active units.

    python paper_campaigns.py lab.yaml              calibrate, and measure all four
    python paper_campaigns.py lab.yaml power rate   only these
    python paper_campaigns.py lab.yaml --dry-run    predict, and touch no device

The values suit the lab.yaml that 'tris-hw init' writes: edit them for your own bench. Each entry
is also one command, as in: tris-hw campaign --vary feed.max_power=-9dBm:0dBm:3dB --vary ...
"""

import argparse
import sys
from pathlib import Path

from tris_hw import Lab, TrisError, open_run

# "random" is one draw of phases, and so not smooth: vary design.seed for others.
METHODS = {"design.method": "optimal,zero-forcing,mrt,random"}
CAMPAIGNS = {
    "power": {"feed.max_power": "-6dBm:0dBm:1.5dB"} | METHODS,
    "rate": {"requirements.min_rate": "1:9:2"} | METHODS,
    "gain": {"requirements.min_target_gain": "-53dBm:-43dBm:2.5dB"} | METHODS,
    "units": {"design.active": "5x5,6x6,7x7,8x8"} | METHODS,
}
# Under these settings most of each curve is feasible. A curve is flat where its requirement does
# not bind. A baseline keeps no margin, so in a real room it often just misses.
SETTINGS = {"requirements.min_target_gain": "-50 dBm"}


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description="Measure the paper's curves.")
    parser.add_argument("config", nargs="?", default="lab.yaml")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(CAMPAIGNS)}")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--dry-run", action="store_true")
    asked = parser.parse_args(arguments)
    if unknown := set(asked.names) - set(CAMPAIGNS):
        parser.error(f"there is no campaign {unknown.pop()!r}. Name any of {', '.join(CAMPAIGNS)}.")
    out = asked.out / "predicted" if asked.dry_run else asked.out
    folders = {name: out / name for name in asked.names or CAMPAIGNS}
    calibration = None if asked.dry_run else out / "calibration"

    # Run it again after an interruption, and it goes on where it stopped.
    with Lab.open(asked.config, overrides=SETTINGS) as lab:
        if calibration and not _is_finished(calibration):
            lab.calibrate(out=calibration, resume=calibration.exists())
        for name, folder in folders.items():
            if not _is_finished(folder):
                lab.campaign(
                    CAMPAIGNS[name],
                    repeats=asked.repeats,
                    calibration=calibration,
                    dry_run=asked.dry_run,
                    out=folder,
                    resume=folder.exists(),
                )
            print(open_run(folder))
    print(f"For a paper: tris-hw export {' '.join(map(str, folders.values()))} --out paper")


def _is_finished(folder: Path) -> bool:
    return folder.exists() and open_run(folder).verdict == "done"


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except TrisError as error:
        print(error, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
        sys.exit(error.exit_code)
