"""What the commands that write a run folder share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tris_hw.cli.common import ConfigChoice, Output, progress_bar

if TYPE_CHECKING:
    from tris_hw.results.base import Result
    from tris_hw.workflows.lab import Lab


@contextmanager
def open_lab(config: ConfigChoice, out: Path | None = None) -> "Iterator[Lab]":
    """Refuses a run folder that is taken, before time is spent on planning."""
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
    report = f"Report: {result.run_dir / 'report.html'}"
    parts = [
        *label,
        *result.method_lines(),
        *result.parts(),
        *result.warning_lines(),
        *more,
        report,
    ]
    return Output(result.summary, parts, exit_code)
