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
    from tris_hw.firmware.build import SketchReport
    from tris_hw.gateware.build import BuildReport

_FPGA = "icebreaker"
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
@click.option(
    "--target",
    type=click.Choice([_FPGA, "arduino-mega", "arduino"]),
    default=_FPGA,
    show_default=True,
    help="The board that runs the controller.",
)
@reporting
def build(map_name: str, out: Path, target: str) -> Output:
    """Build a controller for a map, with its pin-out. It overwrites no file.

    \b
    icebreaker    a bitstream, and Verilog for other FPGAs; needs the extra 'gateware'
    arduino-mega  a sketch, and a hex file if avr-gcc is installed
    arduino       a sketch on the plain Arduino API, for other boards
    """
    from tris_hw.config.maps import load_map
    from tris_hw.firmware.build import build as build_sketch
    from tris_hw.firmware.targets import TARGETS
    from tris_hw.gateware.build import build as build_gateware

    board = load_map(map_name)
    if target == _FPGA and board.controller_board not in (None, target):
        click.echo(
            f"Building for --target {target}, though the map {board.name} is meant for "
            f"--target {board.controller_board}.",
            err=True,
        )
    if target != _FPGA:
        return _sketched(build_sketch(TARGETS[target](board), out))
    with progress_bar() as progress:
        return _built(build_gateware(board, out, progress))


@firmware.command()
@config_option
@click.option("--port", metavar="PORT", help="A serial port or socket://HOST:PORT; needs --map.")
@click.option("--map", "map_name", metavar="NAME", help=_MAP_HELP)
@click.option("--baud", type=int, metavar="RATE", help="[default: the config's, or the board's]")
@reporting
def check(config: ConfigChoice, port: str | None, map_name: str | None, baud: int | None) -> Output:
    """Test that a controller keeps to the protocol.

    Checks the controller of --config, or the one at --port. It plays random tables, so it first
    switches the config's feed off; with --port, do that yourself. It leaves the surface in its
    safe state, and exits with 1 if a check fails.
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
    return _listed(report, "iCE40UP5K", figures)


def _sketched(report: "SketchReport") -> Output:
    rate_hz = report.max_slot_rate_hz
    figures = [
        ("Clock", f"{report.clock_hz / 1e6:g} MHz"),
        ("Shift clock", f"under {report.shift_clock_hz / 1e6:.3g} MHz"),
        ("Slots a second", f"up to {rate_hz:,.0f}" if rate_hz else "found on the board"),
        ("Slots a bank", f"{report.memory_slots:,}"),
        ("RAM for both banks", f"{report.table_ram_bytes:,} bytes"),
        ("Serial port", f"{report.baud:,} baud"),
    ]
    return _listed(report, report.target, figures)


def _listed(
    report: "BuildReport | SketchReport", target: str, figures: list[tuple[str, str]]
) -> Output:
    from tris_hw.report.chart import TextTable

    files = [f"{kind:<10} {path}" for kind, path in report.files.items()]
    return Output(asdict(report), [TextTable((report.map, target), figures), *files, *report.notes])


def _checked(outcome: "Conformance") -> Output:
    from tris_hw.report.chart import TextTable

    rows = [(row.name, "ok" if row.passed else "FAILED", row.detail) for row in outcome.checks]
    failed = ", ".join(row.name for row in outcome.checks if not row.passed)
    subject = f"The {'simulated ' if outcome.simulated else ''}controller at {outcome.port}"
    verdict = f"{subject} failed: {failed}." if failed else f"{subject} passed every check."
    return Output(
        {"passed": outcome.passed, **asdict(outcome)},
        [TextTable(("Check", "Result", "Detail"), rows), *outcome.warnings, verdict],
        0 if outcome.passed else DeviceError.exit_code,
    )
