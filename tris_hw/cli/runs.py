"""Open the lab and print the result, for the commands that write a run folder."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tris_hw.cli.common import (
    ConfigChoice,
    Output,
    config_option,
    folder_to_resume,
    out_option,
    progress_bar,
    reporting,
    resume_option,
)
from tris_hw.cli.request import command_name
from tris_hw.cli.watch import live_option
from tris_hw.errors import Infeasible

if TYPE_CHECKING:
    from tris_hw.results.base import Result
    from tris_hw.workflows.lab import Lab
    from tris_hw.workflows.runner import Runner


def measuring(command: Callable[..., Output]) -> Callable[..., None]:
    """Add every measurement's options, and give the command its `config`, `out` and `resume`."""

    @config_option
    @out_option
    @resume_option("run")
    @reporting
    @live_option
    @functools.wraps(command)
    def run(*, out: Path | None, resume: str | None, **options: Any) -> Output:
        from tris_hw.runs.folder import require_unused

        if resume is None:
            require_unused(out)  # before time is spent on planning
            with _recording_refusal(options["config"], out):
                return command(out=out, resume=False, **options)
        return command(out=folder_to_resume(resume, out), resume=True, **options)

    return run


@contextmanager
def _recording_refusal(config: ConfigChoice, out: Path | None) -> Iterator[None]:
    """Leave a record of a request that is found infeasible before it has a run folder."""
    try:
        yield
    except Infeasible as error:
        from tris_hw.workflows.endings import record_refusal

        record_refusal(command_name(click.get_current_context()), config.load(), out, error)
        raise


@contextmanager
def open_runner(config: ConfigChoice) -> "Iterator[Runner]":
    """Give the runner itself, for a measurement that needs no plan and no stored run."""
    from tris_hw.workflows.runner import Runner

    with progress_bar() as progress, Runner(config.load(), progress=progress) as runner:
        yield runner


@contextmanager
def open_lab(config: ConfigChoice, out: Path | None = None) -> "Iterator[Lab]":
    """Open the lab, and refuse a run folder that is taken before time is spent on planning."""
    from tris_hw.runs.folder import require_unused
    from tris_hw.workflows.lab import Lab

    with (
        progress_bar() as progress,
        Lab(config.path, overrides=config.overrides, progress=progress) as lab,
    ):
        require_unused(out)
        yield lab


def run_output(result: "Result", *more: str, exit_code: int = 0) -> Output:
    from tris_hw.results.base import SIMULATED

    label = [SIMULATED] if SIMULATED in result.notices() else []
    shown = [*label, *result.method_lines(), *result.parts(), *result.history_lines()]
    shown += [*result.warning_lines(), *more]
    return Output(result.summary, [*shown, f"Report: {result.run_dir / 'report.html'}"], exit_code)
