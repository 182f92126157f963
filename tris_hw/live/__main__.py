"""The process behind --live: prints its address, and serves until its input ends.

The input ends when the command does, even if that is killed.
"""

import sys
from pathlib import Path

from tris_hw.live.companion import FAREWELL_S, PAGE_EXPECTED
from tris_hw.live.server import serving

if __name__ == "__main__":
    with serving(Path(sys.argv[1])) as page:
        print(page.url, flush=True)
        page.finish(FAREWELL_S, page_expected=sys.stdin.readline() == PAGE_EXPECTED)
