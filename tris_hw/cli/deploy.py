"""`tris-hw deploy` and `tris-hw calibrate`."""

from pathlib import Path

import click

from tris_hw.cli.common import (
    EXIT_MISSED,
    ConfigChoice,
    Output,
    calibration_option,
    config_option,
    design_option,
    folder_to_resume,
    out_option,
    reporting,
    resume_option,
)
from tris_hw.cli.runs import open_lab, run_output
from tris_hw.cli.watch import live_option


@click.command()
@config_option
@out_option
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
@resume_option("network analyser's run")
@reporting
@live_option
def deploy(
    config: ConfigChoice,
    out: Path | None,
    calibration: Path | None,
    design: Path | None,
    dry_run: bool,
    hold_feed: bool,
    search: int,
    refine: int,
    resume: str | None,
) -> Output:
    """Optimise, compile, upload, measure and report.

    After a successful run the table keeps playing, and the feed is off.
    """
    with open_lab(config, out if resume is None else None) as lab:
        deployment = lab.deploy(
            plan=lab.plan(calibration, design),
            dry_run=dry_run,
            hold_feed=hold_feed,
            search=search,
            refine=refine,
            out=out if resume is None else folder_to_resume(resume, out),
            resume=resume is not None,
        )
        lab.close(keep_playing=True, hold_feed=hold_feed)
    if deployment.feed_held:
        click.echo("The feed is held ON. 'tris-hw safe' switches it off.", err=True)
    plot = f"Beam plot: {deployment.run_dir / 'beam.png'}"
    missed = deployment.verdict == "missed"
    return run_output(deployment, plot, exit_code=EXIT_MISSED if missed else 0)


@click.command()
@config_option
@out_option
@resume_option("network analyser's run")
@reporting
@live_option
def calibrate(config: ConfigChoice, out: Path | None, resume: str | None) -> Output:
    """Measure each unit's channel to the users and the target."""
    with open_lab(config, out if resume is None else None) as lab:
        folder = out if resume is None else folder_to_resume(resume, out)
        found = lab.calibrate(out=folder, resume=resume is not None)
    return run_output(found, f"Use it with: --calibration {found.run_dir}")
