"""`tris-hw deploy` and `tris-hw calibrate`."""

from pathlib import Path
from typing import Any

import click

from tris_hw.cli.common import (
    EXIT_MISSED,
    PATH,
    ConfigChoice,
    Output,
    calibration_option,
    design_option,
)
from tris_hw.cli.runs import measuring, open_lab, run_output
from tris_hw.errors import InputError


@click.command()
@measuring
@calibration_option
@design_option
@click.option("--dry-run", is_flag=True, help="Predict only, and touch no device.")
@click.option("--hold-feed", is_flag=True, help="Leave the feed on after a successful run.")
@click.option(
    "--search",
    type=click.IntRange(0, 100_000),
    default=0,
    metavar="READINGS",
    help="Improve a static board's pattern over the air.",
)
@click.option(
    "--refine",
    type=click.IntRange(0, 100),
    default=0,
    metavar="ROUNDS",
    help="Correct the beams by what is measured, up to this many times. 3 is usually enough.",
)
def deploy(
    config: ConfigChoice,
    calibration: Path | None,
    design: Path | None,
    hold_feed: bool,
    **options: Any,
) -> Output:
    """Optimise, compile, upload, measure and report.

    After a successful run the table keeps playing, and the feed is off.
    """
    from tris_hw.config.drivers import carrier_needs_host

    if hold_feed and carrier_needs_host(config.load().settings.bench):
        raise InputError(
            "--hold-feed: this feed's carrier is streamed from the program, and ends with it. "
            "Drop the option, feed from a Pluto or a generator, or keep a Lab open in Python."
        )
    with open_lab(config) as lab:
        deployment = lab.deploy(plan=lab.plan(calibration, design), hold_feed=hold_feed, **options)
        lab.close(keep_playing=True, hold_feed=hold_feed)
    if deployment.feed_held:
        click.echo("The feed is held ON. 'tris-hw safe' switches it off.", err=True)
    plot = f"Beam plot: {deployment.run_dir / 'beam.png'}"
    missed = deployment.verdict == "missed"
    return run_output(deployment, plot, exit_code=EXIT_MISSED if missed else 0)


@click.command()
@measuring
@click.option("--check", is_flag=True, help="Only find out, at one place, whether one still holds.")
@click.option(
    "--calibration",
    type=PATH,
    metavar="DIR",
    help="To check.  [default: the newest in runs/]",
)
@click.argument("checked", type=PATH, required=False, metavar="[DIR]")
def calibrate(
    config: ConfigChoice,
    check: bool,
    calibration: Path | None,
    checked: Path | None,
    **options: Any,
) -> Output:
    """Measure each unit's channel to the users and the target.

    With --check, DIR or --calibration names the calibration that is checked.
    """
    if check:
        with open_lab(config) as lab:
            state = lab.check_calibration(checked or calibration, **options)
        return run_output(state, exit_code=EXIT_MISSED if state.verdict == "missed" else 0)
    if checked or calibration:
        raise InputError(f"{checked or calibration}: is only for --check. Add that, or use --out.")
    with open_lab(config) as lab:
        found = lab.calibrate(**options)
    return run_output(found, f"Use it with: --calibration {found.run_dir}")
