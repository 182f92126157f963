"""How a run stands now. A killed run cannot record that, but the lock of its folder is free."""

import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tris_hw.locks import is_held


def standing(folder: Path, manifest: Mapping[str, Any]) -> str:
    """Give the manifest's status, or "infeasible" or "killed" where one of those is more exact."""
    status = str(manifest["status"])
    if status == "failed" and "infeasible" in manifest:
        return "infeasible"
    if status != "running" or runs_elsewhere(manifest) or is_held(str(folder.resolve())):
        return status
    with suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads((folder / "manifest.json").read_bytes())["status"] != "running":
            return "running"  # it has ended since `manifest` was read, and the next look shows how
    return "killed"


def runs_elsewhere(manifest: Mapping[str, Any]) -> bool:
    """Tell whether another computer made the run, whose locks cannot be seen from here."""
    return bool(manifest.get("computer", platform.node()) != platform.node())


def feed_state(status: Mapping[str, Any], stands: str) -> str | None:
    """Give "on", "held on", "off" or "not known"; or None if the run has not used the feed.

    Args:
        status: the content of status.json.
        stands: what `standing` gives.
    """
    feed = status.get("feed")
    if feed in (None, "off") or (feed, stands) in (("on", "running"), ("held on", "running")):
        return feed
    return "held on" if (feed, stands) == ("held on", "done") else "not known"
