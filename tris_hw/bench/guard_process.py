"""The guard's own program.

It waits on a pipe, which every system closes when its owner dies, and loads no driver until then.
It holds a lock of its own all the while, so that the next user of the bench waits for it.
"""

import json
import sys
from contextlib import ExitStack, suppress

from tris_hw.bench.guard import DISMISSED, lock_name
from tris_hw.errors import TrisError
from tris_hw.locks import exclusive


def _stand_guard() -> None:
    addresses, orders = json.loads(sys.stdin.buffer.readline())
    with ExitStack() as locks:
        for address in addresses:
            with suppress(TrisError):  # no reason to leave a feed on
                locks.enter_context(exclusive(lock_name(address), 1.0))
        if sys.stdin.buffer.read() == DISMISSED:
            return
        from tris_hw.bench.safety import rescue

        faults = rescue(**orders)
    with suppress(OSError):  # the terminal may have gone too
        outcome = faults or ["Its guard has made the bench safe."]
        print("tris-hw was killed, or crashed.", *outcome, sep="\n", file=sys.stderr)


if __name__ == "__main__":
    _stand_guard()
