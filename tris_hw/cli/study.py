"""`tris-hw study`: studies on a channel model."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tris_hw.cli.common import (
    PATH,
    ConfigChoice,
    Output,
    config_option,
    folder_to_resume,
    out_option,
    progress_bar,
    reporting,
    resume_option,
)
from tris_hw.cli.runs import open_runner, run_output
from tris_hw.cli.watch import live_option
from tris_hw.errors import InputError

if TYPE_CHECKING:
    from tris_hw.runs.folder import RunFolder
    from tris_hw.study.plan import Plan

_TRIALS = click.IntRange(1, 100_000)
_Request = tuple["Plan | None", Mapping[str, str]]
"""The plan to start, and the settings that a resumed study must agree with."""


@click.group()
def study() -> None:
    """Run studies on a channel model. No device is touched."""


def _studying(request: Callable[..., _Request]) -> Callable[..., None]:
    """Add every study's options, and start or resume the study that the command asks for."""

    @click.option("--trials", type=_TRIALS, metavar="T", help="Draws a point.  [default: 20]")
    @click.option("--seed", type=click.IntRange(0), metavar="S", help="Of the draws.  [default: 0]")
    @out_option
    @resume_option("study")
    @click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Local processes.  [default: one a core]",
    )
    @click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
    @reporting
    @live_option
    @functools.wraps(request)
    def run(*, out: Path | None, resume: str | None, **options: Any) -> Output:
        from tris_hw.study import engines, runner

        workers = engines.open_engine(options.pop("workers"), options.pop("scheduler"))
        given = {name: value for name, value in options.items() if value not in (None, ())}
        plan, settings = request(**given)
        command = f"study {request.__name__}"
        with progress_bar() as progress:
            if resume is not None:
                folder = folder_to_resume(resume, out)
                return _output(runner.resume(command, settings, folder, workers, progress))
            if plan is None:
                raise InputError("FILE: is missing. Name a sweep file, or give --resume DIR.")
            return _output(runner.start(command, plan, out, workers, progress))

    return run


@study.command()
@_studying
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
def paper(**given: Any) -> _Request:
    """Reproduce the paper's figures and tables, and add three studies."""
    from tris_hw.study.paper import as_settings, paper_plan

    return paper_plan(**given), as_settings(given)


@study.command()
@_studying
@click.argument("file", type=PATH, required=False)
def sweep(file: Path | None = None, **given: int) -> _Request:
    """Run your own sweep, described in the YAML file FILE. --resume needs no file."""
    from tris_hw.study.paper import as_settings
    from tris_hw.study.sweep import load_sweep

    plan = load_sweep(file, **given) if file else None
    return plan, plan.settings if plan else as_settings(given)


@study.command()
@config_option
@out_option
@reporting
def sensing(config: ConfigChoice, out: Path | None) -> Output:
    """Predict what the target's gain buys in detection and accuracy, and what it costs."""
    from tris_hw.measurements.gain_study import StudyGain

    with open_runner(config) as runner:
        with runner.config.locate_planning_errors():
            designs = StudyGain(runner.config.setup, runner.progress)
        return run_output(runner.run(designs, out, False))


def _output(run: "RunFolder") -> Output:
    from tris_hw.study.result import MODEL_NOTICE, Study

    result = {**(run.result() or {}), "run_dir": run.path}
    failed = sum(each["solves"]["failed"] for each in result["experiments"].values())
    parts = [*Study.of(run).parts(), MODEL_NOTICE]
    if failed:
        parts.append(f"The solver failed {failed} times; the report says why.")
    parts.append(f"Report: {run.path / 'report.html'}")
    return Output(result, parts, exit_code=int(failed > 0))
