"""`tris-hw compile`."""

from pathlib import Path
from typing import Any

import click

from tris_hw.cli.common import (
    ConfigChoice,
    Output,
    calibration_option,
    config_option,
    design_option,
    out_option,
    reporting,
)
from tris_hw.cli.runs import open_lab, run_output


@click.command("compile")
@config_option
@out_option
@calibration_option
@design_option
@click.option(
    "--format",
    "formats",
    multiple=True,
    help="readmemh, coe, c, csv or vcd. Repeatable.  [default: all]",
)
@reporting
def compile_command(
    config: ConfigChoice, calibration: Path | None, design: Path | None, **options: Any
) -> Output:
    """Write the switching table for firmware of your own."""
    with open_lab(config, options["out"]) as lab:
        return run_output(lab.compile(lab.plan(calibration, design), **options))
