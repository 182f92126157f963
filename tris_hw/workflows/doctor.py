"""Looking after a bench without measuring: checking it, and making it safe."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Literal

from tris_hw.bench.devices import Devices, connect
from tris_hw.bench.feed_record import record_feed_off
from tris_hw.bench.live_feed import live_feed_warnings
from tris_hw.bench.safety import make_safe
from tris_hw.bench.stage import Stage
from tris_hw.bench.trial import band_edge_warnings, try_devices
from tris_hw.config.drivers import addresses
from tris_hw.config.lab import Config, load_config
from tris_hw.errors import TrisError
from tris_hw.instruments.libiio import libiio_problem
from tris_hw.planning.geometry import grating_lobe_warnings
from tris_hw.workflows.plans import plan_for

_LIBRARIES = ("scipy", "matplotlib", "cvxpy", "serial", "pyvisa", "pyvisa_py", "sigmf", "skrf")
_SAFE = {"feed": "off", "turntable": "stopped", "controller": "in its safe state"}


@dataclass(frozen=True)
class Finding:
    name: str
    status: Literal["ok", "note", "warn", "FAULT"]
    detail: str
    exit_code: int = 0

    @staticmethod
    def of(name: str, error: TrisError) -> "Finding":
        return Finding(name, "FAULT", str(error), error.exit_code)


@dataclass(frozen=True)
class Findings:
    simulated: bool | None
    """None if no device answered."""
    findings: list[Finding]

    @property
    def exit_code(self) -> int:
        """Of the first fault."""
        return next((found.exit_code for found in self.findings if found.exit_code), 0)


def doctor(path: Path, overrides: Mapping[str, object] | None = None) -> Findings:
    """Checks all that can be checked, whatever else fails. Changes no output."""
    try:
        config = load_config(path, overrides)
    except TrisError as error:
        return Findings(None, [Finding.of("config", error), *_libraries()])
    about = f"{path}: {config.board.name}, backend {config.settings.bench.backend}"
    found = [Finding("config", "ok", about), *_libraries()]
    found += [Finding("geometry", "warn", text) for text in grating_lobe_warnings(config.setup)]
    found += [Finding("files", "warn", text) for text in config.warnings]
    simulated = None
    try:
        with ExitStack() as cleanup:
            devices = connect(config, cleanup)
            try_devices(config, devices)
            simulated = devices.simulated
            found += _devices(config, devices)
    except TrisError as error:
        found.append(Finding.of("bench", error))
    return Findings(simulated, [*found, _requirements(config)])


def safe(config: Config, force: bool) -> Findings:
    """With `force`, even while another process holds the bench."""
    with ExitStack() as cleanup:
        try:
            devices = connect(config, cleanup, lock=not force, outputs_only=True)
        except TrisError as error:
            error.add_note("'tris-hw safe --force' ignores the lock.")
            raise
        outcome = make_safe(config, devices)
        if config.on_hardware and not outcome["feed"]:
            record_feed_off(addresses(config.settings.bench), by="'tris-hw safe'")
    found = [
        Finding(role, "FAULT", fault, 1) if fault else Finding(role, "ok", _SAFE[role])
        for role, fault in outcome.items()
    ]
    return Findings(devices.simulated, found)


def _libraries() -> Iterator[Finding]:
    broken = []
    for name in _LIBRARIES:
        try:
            import_module(name)
        except Exception as error:
            broken.append(f"{name} cannot be imported ({error}). Install tris-hw again.")
    yield (
        Finding("libraries", "FAULT", " ".join(broken), 1)
        if broken
        else Finding("libraries", "ok", "all import")
    )
    # A Pluto that the config names reports this again, as a fault.
    problem = libiio_problem()
    yield Finding("libiio", "note", problem) if problem else Finding("libiio", "ok", "loads")


def _devices(config: Config, devices: Devices) -> Iterator[Finding]:
    for role, fault in devices.faults.items():
        yield Finding.of(role, fault)
    for role, device in devices.connected.items():
        if role not in devices.faults:
            yield Finding(role, "ok", device.identity)
    for warning in live_feed_warnings(config, devices):
        yield Finding("output", "warn", warning)
    for warning in band_edge_warnings(config, devices):
        yield Finding("carrier", "warn", warning)
    if config.uses_vna:
        yield from _stepping(config)
    elif devices.controller and devices.controller.capabilities.modulates:
        modulation = config.setup.modulation
        try:
            with config.locate_errors("modulation"):
                devices.controller.capabilities.require(
                    modulation.slots, modulation.slot_rate_hz, 1
                )
        except TrisError as error:
            yield Finding.of("slot rate", error)
    if devices.power_offset is None:
        advice = "Set bench.receiver.power_offset; 'tris-hw measure reference' finds it."
        yield Finding("power", "note", f"levels will be relative, and not judged. {advice}")
    if "turntable" not in devices.faults:
        stage = Stage(
            config, devices, (lambda _: None) if config.settings.bench.probe.prompt else None
        )
        for name, place in config.settings.places.items():
            if obstacle := stage.obstacle(place):
                yield Finding(name, "note", f"is out of the probe's reach: {obstacle}.")


def _stepping(config: Config) -> Iterator[Finding]:
    if config.settings.modulation.stepped:
        yield Finding("stepped", "note", "results will show the beams, and not a live link.")
    elif config.capabilities.modulates:
        detail = "the network analyser can calibrate. To deploy, set modulation.stepped: true."
        yield Finding("stepped", "warn", detail)
    if config.settings.bench.supply:
        detail = "is not read beside a network analyser, so efficiency is only predicted."
        yield Finding("supply", "note", detail)


def _requirements(config: Config) -> Finding:
    try:
        plan_for(config, None, None, lambda *_: None)
    except TrisError as error:
        return Finding.of("requirements", error)
    return Finding("requirements", "ok", "can be met, by the model")
