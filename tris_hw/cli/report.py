"""`tris-hw report` and `tris-hw compare`."""

from pathlib import Path

import click

from tris_hw.cli.common import PATH, Output, out_option, reporting
from tris_hw.cli.runs import run_output


@click.command()
@click.argument("run_dir", type=PATH)
@reporting
def report(run_dir: Path) -> Output:
    """Rebuild a run's report from its folder."""
    from tris_hw.workflows.opening import rebuild_report

    result = rebuild_report(run_dir)
    return Output(result, [f"Report: {result['report']}"])


@click.command()
@click.argument("runs", type=PATH, nargs=-1, metavar="RUN RUN...")
@out_option
@reporting
def compare(runs: tuple[Path, ...], out: Path | None) -> Output:
    """Overlay runs, and list the settings that differ."""
    from tris_hw.workflows.compare import compare as compare_runs

    return run_output(compare_runs(*runs, out=out))
