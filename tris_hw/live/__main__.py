"""The process behind --live: prints its address, and serves until its input ends.

The input ends when the command does, even if that is killed. If a page was not fetching then, this
process outlives the command, until that page has the ending or ten minutes have passed.
"""

import sys
import time
from contextlib import suppress
from pathlib import Path

from tris_hw.live.companion import FAREWELL_S, LINGERING, PAGE_EXPECTED
from tris_hw.live.server import serving

_LINGER_S = 600.0

if __name__ == "__main__":
    with serving(Path(sys.argv[1])) as page:
        print(page.url, flush=True)
        page.finish(FAREWELL_S, page_expected=sys.stdin.readline() == PAGE_EXPECTED)
        if page.has_untold_pages:
            with suppress(OSError):  # the command may have been killed
                print(LINGERING, end="", flush=True)
            until_s = time.monotonic() + _LINGER_S
            while page.has_untold_pages and time.monotonic() < until_s:
                time.sleep(0.2)
