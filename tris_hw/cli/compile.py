"""`tris-hw compile`."""

from pathlib import Path

import click

from tris_hw.cli.common import (
    PATH,
    Output,
    calibration_option,
    config_option,
    out_option,
    progress_bar,
    reporting,
)
from tris_hw.cli.runs import run_output


@click.command("compile")
@config_option
@out_option
@calibration_option
@click.option("--design", type=PATH, metavar="FILE", help="Compile these beams; do not optimise.")
@click.option(
    "--format",
    "formats",
    multiple=True,
    help="readmemh, coe, c, csv or vcd. Repeatable.  [default: all]",
)
@reporting
def compile_command(
    config: Path,
    out: Path | None,
    calibration: Path | None,
    design: Path | None,
    formats: tuple[str, ...],
) -> Output:
    """Write the switching table for firmware of your own."""
    from tris_hw.config.lab import load_config
    from tris_hw.workflows.compile import compile_table

    with progress_bar() as progress:
        result = compile_table(load_config(config), formats, design, calibration, out, progress)
    return run_output("compile", result)
