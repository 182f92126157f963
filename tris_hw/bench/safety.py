"""Taking a bench for a run, and leaving it safe."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from tris_hw.bench.devices import Devices, connect
from tris_hw.bench.feed_record import record_feed_off
from tris_hw.bench.guard import guarded
from tris_hw.bench.signals import uninterrupted
from tris_hw.config.bench_schema import BenchSection
from tris_hw.config.drivers import addresses, open_feed, open_turntable
from tris_hw.config.lab import Config
from tris_hw.config.maps import load_map
from tris_hw.config.plugins import load_plugin
from tris_hw.errors import DeviceError
from tris_hw.locks import DeviceTaken

_BY_HAND = {
    "feed": "The feed may still be on: switch it off by hand",
    "turntable": "The turntable may still move: stop it by hand",
    "controller": "The surface may still be switching: cut its power",
}


def take_bench(config: Config, cleanup: ExitStack) -> Devices:
    """Connect for a run. Until `cleanup` ends, a guard process stands by a hardware bench.

    If another program may be driving a device, this raises, so that the caller has no devices
    with which to switch off that program's feed.
    """
    devices = connect(config, cleanup)
    if any(isinstance(fault, DeviceTaken) for fault in devices.faults.values()):
        faults = [f"{role}: {fault}" for role, fault in devices.faults.items()]
        advice = "The bench was left as it is. If nobody else is using it, run 'tris-hw safe'."
        raise DeviceError("\n".join([*faults, advice]))
    if config.on_hardware and not devices.faults:
        # The section itself goes along, since the file may be edited during the run.
        name = config.settings.surface.map
        orders = {
            "section": config.document.data["bench"],
            "map_name": name,
            "map_path": str(config.document.beside(name).absolute()),
        }
        cleanup.enter_context(guarded(addresses(config.settings.bench), orders))
    return devices


def make_safe(
    config: Config, devices: Devices, *, keep_playing: bool = False, hold_feed: bool = False
) -> dict[str, str | None]:
    """Switch off and stop every device, whatever the others do. Gives each role's fault."""
    feed, turntable, controller = devices.feed, devices.turntable, devices.controller
    steps = {}
    if not hold_feed:
        steps["feed"] = feed.off if feed else None
    if config.on_hardware and config.settings.bench.turntable:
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
            outcome[role] = _left_unsafe(role, cause)
    return outcome


def rescue(section: dict[str, Any], map_name: str, map_path: str) -> list[str]:
    """Make each device safe for the guard, as soon as it answers, and the feed first.

    Args:
        section: the config's `bench`, as it was written.
        map_name, map_path: the firmware map, and where it is unless it is built in.

    Returns:
        What could not be made safe.
    """
    bench = BenchSection.model_validate(section)

    def open_controller() -> Any:
        assert bench.controller is not None
        board = load_map(map_name, Path(map_path))
        driver = load_plugin("controller", board.controller)
        return driver(bench.controller.port, board, baud=bench.controller.baud, watchdog_s=None)

    openers: dict[str, Callable[[], Any]] = {"feed": lambda: open_feed(bench)}
    if table := bench.turntable:
        openers["turntable"] = lambda: open_turntable(table)
    openers["controller"] = open_controller
    faults = []
    for role, opener in openers.items():
        try:
            with closing(opener()) as device:
                (device.off if role == "feed" else device.stop)()
            if role == "feed":
                record_feed_off(addresses(bench), by="the guard")
        except Exception as error:
            faults.append(_left_unsafe(role, str(error)))
    return faults


def _left_unsafe(role: str, cause: str) -> str:
    return f"{_BY_HAND[role]}, or run 'tris-hw safe' once it answers. Cause: {cause}"
