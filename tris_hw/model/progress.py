"""How long work reports on itself."""

from collections.abc import Callable
from typing import Literal

Progress = Callable[[str, int, int | None], None]
"""Told what is being done, how many steps are done, and of how many."""

FeedState = Literal["off", "on", "held on", "unknown"]
"""The feed is "off" only once it has confirmed that, and "held on" if a run asked for that."""
