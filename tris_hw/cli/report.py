"""`tris-hw report`."""

from pathlib import Path

import click

from tris_hw.cli.common import PATH, Output, reporting


@click.command()
@click.argument("run_dir", type=PATH)
@reporting
def report(run_dir: Path) -> Output:
    """Rebuild a run's report from its folder."""
    from tris_hw.workflows.rebuild import rebuild_report

    result = rebuild_report(run_dir)
    return Output(result, [f"Report: {result['report']}"])
