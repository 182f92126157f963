"""Leaving a bench safe."""

from tris_hw.bench.devices import Devices
from tris_hw.bench.signals import uninterrupted
from tris_hw.config.lab import Config

_BY_HAND = {
    "feed": "The feed may still be on: switch it off by hand",
    "turntable": "The turntable may still move: stop it by hand",
    "controller": "The surface may still be switching: cut its power",
}


def make_safe(
    config: Config, devices: Devices, *, keep_playing: bool = False, hold_feed: bool = False
) -> dict[str, str | None]:
    """Take every step, whatever happens to the others. Gives each role's fault, or None."""
    feed, turntable, controller = devices.feed, devices.turntable, devices.controller
    steps = {}
    if not hold_feed:
        steps["feed"] = feed.off if feed else None
    if config.on_hardware and config.lab.bench.turntable:
        steps["turntable"] = turntable.stop if turntable else None
    steps["controller"] = controller.stop if controller else None
    outcome: dict[str, str | None] = {}
    with uninterrupted():
        for role, step in steps.items():
            if role == "controller" and keep_playing and not any(outcome.values()):
                break
            outcome[role] = None
            shared = devices.faults.get("receiver") if role == "feed" else None
            cause = str(devices.faults.get(role, shared) or "it could not be reached")
            try:
                if step:
                    step()
                    continue
            except Exception as error:
                cause = str(error)
            outcome[role] = (
                f"{_BY_HAND[role]}, or run 'tris-hw safe' once it answers. Cause: {cause}"
            )
    return outcome
