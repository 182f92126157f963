"""A picture of the live page, taken with the system's Chromium.

python tools/make_live_picture.py            docs/images/live.png, of a simulated track
python tools/make_live_picture.py RUN FILE   of any run
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from tris_hw.live.server import serving

ROOT = Path(__file__).resolve().parent.parent
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

_SETTINGS = [
    "bench.probe={azimuth: 80 deg, distance: 50 cm}",
    "bench.scatterers=[{azimuth: -10 deg, distance: 4 m, rcs: 0 dBsm, azimuth_rate: 3 deg/s,"
    " turns_after: 10 s, hidden: [14 s, 18 s]}]",
]
_COMMANDS = [
    "calibrate --out runs/cal",
    "sense --empty --out runs/empty",
    "track --calibration runs/cal --background runs/empty --duration 30 --out runs/track",
]
_OFF_THE_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_ALL_DRAWN = """() => document.getElementById('progress').textContent
    && [...document.querySelectorAll('.plots > div')].every((s) => s.querySelector('.xy'))"""


@contextmanager
def headless_chromium() -> Iterator[Browser]:
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_OFF_THE_NETWORK) as browser,
    ):
        yield browser


def take_picture(run: Path, picture: Path) -> None:
    with serving(run) as served, headless_chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 400}, bypass_csp=True)
        page.goto(served.url)
        page.wait_for_function(_ALL_DRAWN, timeout=120_000)
        page.evaluate("document.getElementById('parts').remove()")  # the picture is of the charts
        page.screenshot(path=picture, full_page=True)


def main(arguments: list[str]) -> None:
    if CHROMIUM is None:
        sys.exit("Chromium is not on the PATH. On Debian: apt install chromium")
    if len(arguments) == 2:
        take_picture(Path(arguments[0]), Path(arguments[1]))
    elif arguments:
        sys.exit(__doc__)
    else:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            options = [f"--config={ROOT / 'lab.yaml'}", *(f"--set={each}" for each in _SETTINGS)]
            for command in _COMMANDS:
                words = [sys.executable, "-m", "tris_hw", *command.split(), *options]
                subprocess.run(words, check=True, timeout=600)
            take_picture(Path("runs/track"), ROOT / "docs/images/live.png")


if __name__ == "__main__":
    main(sys.argv[1:])
