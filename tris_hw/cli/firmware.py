"""tris-hw firmware: build the reference controller, or check any controller."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from tris_hw.cli.common import PATH, ConfigChoice, Output, config_option, progress_bar, reporting
from tris_hw.errors import DeviceError, InputError

if TYPE_CHECKING:
    from tris_hw.controllers.conformance import Conformance
    from tris_hw.gateware.build import BuildReport

_MAP_HELP = "A built-in firmware map, or the path of your own."
_RESOURCES = {
    "logic_cells": "Logic cells",
    "block_rams": "Block RAMs",
    "single_port_rams": "Single-port RAMs",
}


@click.group()
def firmware() -> None:
    """Build or check a surface controller."""


@firmware.command()
@click.option("--map", "map_name", required=True, metavar="NAME", help=_MAP_HELP)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder for the files.")
@reporting
def build(map_name: str, out: Path) -> Output:
    """Build the reference controller for a map.

    Writes an iCEBreaker bitstream, Verilog for other FPGAs, the pin-out, and the timing and
    utilisation. It needs the extra 'gateware', and overwrites no file.
    """
    from tris_hw.config.maps import load_map
    from tris_hw.gateware.build import build as build_gateware

    with progress_bar() as progress:
        return _built(build_gateware(load_map(map_name), out, progress))


@firmware.command()
@config_option
@click.option("--port", metavar="PORT", help="A serial port or socket://HOST:PORT; needs --map.")
@click.option("--map", "map_name", metavar="NAME", help=_MAP_HELP)
@click.option("--baud", type=int, metavar="RATE", help="[default: the config's, or 1000000]")
@reporting
def check(config: ConfigChoice, port: str | None, map_name: str | None, baud: int | None) -> Output:
    """Test that a controller keeps to the protocol.

    Checks the controller of --config, or the one at --port. It plays random tables, so switch the
    feed off first. It leaves the surface in its safe state, and exits with 1 if a check fails.
    """
    from tris_hw.config.maps import load_map
    from tris_hw.workflows.firmware import check_lab, check_port

    source = click.get_current_context().get_parameter_source("config")
    with progress_bar() as progress:
        if port is None and map_name is None:
            return _checked(check_lab(config.load(), baud, progress))
        if port and map_name and source is ParameterSource.DEFAULT and not config.settings:
            return _checked(check_port(port, load_map(map_name), baud, progress))
    raise InputError(
        "name the controller in one way: with --config, or with both --port and --map."
    )


def _built(report: "BuildReport") -> Output:
    from tris_hw.report.page import TextTable

    figures = [
        ("Clock", f"{report.clock_hz / 1e6:g} MHz"),
        ("Meets timing up to", f"{report.fmax_hz / 1e6:.1f} MHz"),
        ("Shift clock", f"{report.shift_clock_hz / 1e6:.3g} MHz"),
        ("Slots a second", f"up to {report.max_slot_rate_hz:,.0f}"),
        ("Slots a bank", f"{report.memory_slots:,}"),
        ("Serial port", f"{report.baud:,} baud"),
        *(
            (_RESOURCES[name], f"{count['used']:,} of {count['available']:,}")
            for name, count in report.utilisation.items()
        ),
    ]
    files = [f"{kind:<10} {path}" for kind, path in report.files.items()]
    return Output(asdict(report), [TextTable((report.map, "iCE40UP5K"), figures), *files])


def _checked(outcome: "Conformance") -> Output:
    from tris_hw.report.page import TextTable

    rows = [(row.name, "ok" if row.passed else "FAILED", row.detail) for row in outcome.checks]
    failed = ", ".join(row.name for row in outcome.checks if not row.passed)
    subject = f"The {'simulated ' if outcome.simulated else ''}controller at {outcome.port}"
    verdict = f"{subject} failed: {failed}." if failed else f"{subject} passed every check."
    return Output(
        {"passed": outcome.passed, **asdict(outcome)},
        [TextTable(("Check", "Result", "Detail"), rows), verdict],
        0 if outcome.passed else DeviceError.exit_code,
    )
