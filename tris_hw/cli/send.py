"""`tris-hw send`."""

from pathlib import Path

import click

from tris_hw.cli.common import (
    EXIT_MISSED,
    PATH,
    ConfigChoice,
    Output,
    calibration_option,
    design_option,
    quantity_option,
)
from tris_hw.cli.runs import measuring, open_lab, run_output


@click.command()
@click.argument("files", type=PATH, nargs=-1, required=True, metavar="FILE...")
@measuring
@calibration_option
@design_option
@click.option("--modulation", default="qpsk", show_default=True, help="qpsk, 16qam or 64qam.")
@click.option(
    "--error-correction/--no-error-correction",
    default=True,
    show_default=True,
    help="Add Reed-Solomon parity, which takes 6 % of the rate.",
)
@click.option("--transmit-only", is_flag=True, help="Do not receive: the users have receivers.")
@click.option(
    "--duration",
    help="Like '30 s': how long to transmit, or at most to listen at each user.  "
    "[default: five passes of the file, and at least 5 s]",
)
@click.option("--save-iq", is_flag=True, help="Keep each user's samples (20 MB a second, or more).")
def send(
    files: tuple[Path, ...],
    config: ConfigChoice,
    out: Path | None,
    calibration: Path | None,
    design: Path | None,
    modulation: str,
    error_correction: bool,
    transmit_only: bool,
    duration: str | None,
    save_iq: bool,
    resume: bool,
) -> Output:
    """Send one file to each user, all at the same time.

    The probe visits each user's place in turn, and receives the file there.
    """
    from tris_hw.config.units import TIME

    with open_lab(config) as lab:
        sent = lab.send(
            files,
            modulation,
            error_correction=error_correction,
            transmit_only=transmit_only,
            duration_s=quantity_option("--duration", duration, TIME) if duration else None,
            save_iq=save_iq,
            plan=lab.plan(calibration, design) if design else None,
            calibration=None if design else calibration,
            out=out,
            resume=resume,
        )
    arrived = [f"Received: {sent.run_dir / user.path}" for user in sent.users if user.path]
    return run_output(sent, *arrived, exit_code=EXIT_MISSED if sent.delivered is False else 0)
