"""How long work reports on itself."""

import math
from collections.abc import Callable
from typing import Literal

Progress = Callable[[str, int, int | None], None]
"""Told what is being done, how many steps are done, and of how many."""

FeedState = Literal["off", "on", "held on", "unknown"]
"""The feed is "off" only once it has confirmed that, and "held on" if a run asked for that."""


def duration_text(seconds: float) -> str:
    """Write how long something takes, in seconds, minutes or hours."""
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
