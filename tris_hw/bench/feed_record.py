"""Tells a run that left the feed on, or in doubt, when another process has switched it off.

The list of such runs stands beside the bench's locks, where every process can find it.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from tris_hw.locks import shared_file


def await_feed_off(addresses: Sequence[str], run_folder: Path) -> None:
    """Note that this run's status is to change when the feed of that bench goes off."""
    if addresses and (folder := str(run_folder.resolve())) not in (waiting := _waiting(addresses)):
        with suppress(OSError):
            _list(addresses).unlink(missing_ok=True)
            with _list(addresses).open("x") as file:
                json.dump([*waiting, folder], file)


def record_feed_off(addresses: Sequence[str], by: str | None = None) -> None:
    """Write into each waiting run's status that the feed has confirmed that it is off."""
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    for folder in _waiting(addresses):
        path, partial = Path(folder, "status.json"), Path(folder, ".status.json.off")
        with suppress(OSError, ValueError, LookupError, TypeError):  # it may have been moved
            if (status := json.loads(path.read_bytes()))["feed"] != "off":
                status |= {"feed": "off", "updated": now} | ({"feed_off_by": by} if by else {})
                partial.unlink(missing_ok=True)
                with partial.open("x") as file:
                    json.dump(status, file)
                partial.replace(path)
    with suppress(OSError):
        _list(addresses).unlink()


def _waiting(addresses: Sequence[str]) -> list[str]:
    with suppress(OSError, ValueError, TypeError):
        return [*map(str, json.loads(_list(addresses).read_bytes()))]
    return []


def _list(addresses: Sequence[str]) -> Path:
    return shared_file("\n".join(addresses)).with_suffix(".feed")
