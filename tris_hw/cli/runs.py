"""What the commands that write a run folder share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tris_hw.cli.common import Output, progress_bar

if TYPE_CHECKING:
    from tris_hw.workflows.lab import Lab


@contextmanager
def open_lab(config: Path) -> "Iterator[Lab]":
    from tris_hw.workflows.lab import Lab

    with progress_bar() as progress, Lab.open(config, progress=progress) as lab:
        yield lab


def run_output(command: str, result: Mapping[str, Any], *more: str, exit_code: int = 0) -> Output:
    from tris_hw.report.summary import SIMULATED, summary, warnings

    parts = [*summary(command, result), *warnings(result), *more]
    if result.get("simulated") and not result.get("dry_run"):
        parts.insert(0, SIMULATED)
    parts.append(f"Report: {Path(result['run_dir'], 'report.html')}")
    return Output(result, parts, exit_code)
