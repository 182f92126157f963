"""`tris-hw study`: Monte-Carlo studies on a channel model."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tris_hw.cli.common import (
    PATH,
    Output,
    folder_to_resume,
    out_option,
    progress_bar,
    reporting,
    resume_option,
)
from tris_hw.cli.watch import live_option
from tris_hw.errors import InputError

if TYPE_CHECKING:
    from tris_hw.runs.folder import RunFolder

_TRIALS = click.IntRange(1, 100_000)


@click.group()
def study() -> None:
    """Run Monte-Carlo studies on a channel model. No device is touched."""


def _shared_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option("--trials", type=_TRIALS, metavar="T", help="Draws a point.  [default: 20]"),
        click.option(
            "--seed", type=click.IntRange(0), metavar="S", help="Of the draws.  [default: 0]"
        ),
        out_option,
        resume_option("study"),
        click.option(
            "--workers",
            type=click.IntRange(1, 1024),
            metavar="N",
            help="Local processes.  [default: one a core]",
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@study.command()
@_shared_options
@click.option(
    "--method", type=click.Choice(["fast", "paper"]), help="For the sweeps.  [default: fast]"
)
@click.option(
    "--slow-trials",
    type=_TRIALS,
    metavar="T",
    help="Draws for Algorithm 2's convergence and run time.  [default: a quarter of --trials]",
)
@click.option("--only", multiple=True, metavar="NAME", help="Run this experiment; may be repeated.")
@reporting
@live_option
def paper(
    out: Path | None, resume: str | None, workers: int | None, scheduler: str | None, **options: Any
) -> Output:
    """Reproduce the paper's figures and tables, and add three studies."""
    from tris_hw.study import runner
    from tris_hw.study.paper import as_settings, paper_plan

    given = {name: value for name, value in options.items() if value not in (None, ())}
    with progress_bar() as progress:
        engine = (progress, workers, scheduler)
        if resume is None:
            run = runner.start("study paper", paper_plan(**given), out, *engine)
        else:
            run = runner.resume(
                "study paper", as_settings(given), folder_to_resume(resume, out), *engine
            )
    return _output(run)


@study.command()
@click.argument("file", type=PATH, required=False)
@_shared_options
@reporting
@live_option
def sweep(
    file: Path | None,
    out: Path | None,
    resume: str | None,
    workers: int | None,
    scheduler: str | None,
    **options: int | None,
) -> Output:
    """Run your own sweep, described in the YAML file FILE. --resume needs no file."""
    from tris_hw.study import runner
    from tris_hw.study.paper import as_settings
    from tris_hw.study.sweep import load_sweep

    given = {name: value for name, value in options.items() if value is not None}
    plan = load_sweep(file, **given) if file else None
    with progress_bar() as progress:
        engine = (progress, workers, scheduler)
        if resume is not None:
            settings = plan.settings if plan else as_settings(given)
            run = runner.resume("study sweep", settings, folder_to_resume(resume, out), *engine)
        elif plan:
            run = runner.start("study sweep", plan, out, *engine)
        else:
            raise InputError("FILE: is missing. Name a sweep file, or give --resume DIR.")
    return _output(run)


def _output(run: "RunFolder") -> Output:
    from tris_hw.study.result import MODEL_NOTICE, Study

    result = {**(run.result() or {}), "run_dir": run.path}
    failed = sum(each["solves"]["failed"] for each in result["experiments"].values())
    parts = [*Study.of(run).parts(), MODEL_NOTICE]
    if failed:
        parts.append(f"The solver failed {failed} times; the report says why.")
    parts.append(f"Report: {run.path / 'report.html'}")
    return Output(result, parts, exit_code=int(failed > 0))
