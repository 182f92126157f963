"""`tris-hw campaign` and `tris-hw export`."""

from pathlib import Path

import click

from tris_hw.cli.common import PATH, ConfigChoice, Output, calibration_option, reporting
from tris_hw.cli.runs import measuring, open_lab, run_output


@click.command()
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    help="A config key and its values, as a,b,c or start:stop:step. Repeatable.",
)
@click.option("--repeats", type=int, metavar="N", help="Of the whole campaign.  [default: 1]")
@measuring
@calibration_option
@click.option("--dry-run", is_flag=True, help="Predict only, and touch no device.")
def campaign(
    config: ConfigChoice,
    out: Path | None,
    vary: tuple[str, ...],
    repeats: int | None,
    calibration: Path | None,
    dry_run: bool,
    resume: bool,
) -> Output:
    """Measure a deployment for each combination of settings.

    A point that is infeasible, or misses a requirement, is a row with that status, and does not
    change the exit code. With --resume, the campaign's own options may be left out.

    \b
    tris-hw campaign --vary feed.max_power=-12dBm:0dBm:3dB --repeats 4
                     --vary design.method=optimal,zero-forcing,mrt
    """
    from tris_hw.config.variations import parse_variations

    with open_lab(config) as lab:
        found = lab.campaign(
            parse_variations(vary),
            repeats=repeats,
            calibration=calibration,
            dry_run=dry_run,
            out=out,
            resume=resume,
        )
    return run_output(found, f"Dataset: {found.run_dir / 'campaign.csv'}, and campaign.nc")


@click.command()
@click.argument("runs", type=PATH, nargs=-1, required=True, metavar="RUN...")
@click.option("--out", type=PATH, required=True, metavar="DIR", help="A new folder to write.")
@click.option(
    "--width",
    default="3.5 in",
    show_default=True,
    metavar="LENGTH",
    help="Of each figure: the journal's column width.",
)
@reporting
def export(runs: tuple[Path, ...], out: Path, width: str) -> Output:
    """Write runs as a paper's figures, tables, methods and dataset."""
    from tris_hw.export.folder import export_runs

    written = export_runs(runs, out, width)
    lines = [f"{name}: {each.headline()}" for name, each in written.items()]
    result = {"out": out, "runs": written}
    return Output(result, [*lines, f"Read {out / 'README.md'}, and check it before you publish."])
