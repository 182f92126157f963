"""Timing and utilisation of the reference controller on the iCE40UP5K, after place-and-route."""

import sys
import tempfile
import time
from pathlib import Path

from tris_hw.config.maps import load_map
from tris_hw.errors import TrisError
from tris_hw.gateware.build import build

MAPS = ("tris-8x8-1bit", "tris-16x16-1bit", "tris-16x16-2bit")


def main() -> int:
    print(
        "| Map | Clock | Meets timing up to | Logic cells | Block RAMs | Single-port RAMs | Build |"
    )
    print("|---|---|---|---|---|---|---|")
    for name in MAPS:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            try:
                report = build(load_map(name), Path(folder))
            except TrisError as error:  # a missed clock among them
                sys.exit(str(error))
        cells = [
            name,
            f"{report.clock_hz / 1e6:g} MHz",
            f"{report.fmax_hz / 1e6:.1f} MHz",
            *(f"{n['used']:,} of {n['available']:,}" for n in report.utilisation.values()),
            f"{time.perf_counter() - start:.0f} s",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
