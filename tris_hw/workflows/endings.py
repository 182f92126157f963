"""Leaves a record and a report of a run that gives no result."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from tris_hw.config.lab import Config
from tris_hw.errors import Infeasible, TrisError
from tris_hw.results import publishing
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import config_record
from tris_hw.runs.request import resume_advice
from tris_hw.workflows.opening import describe


@contextmanager
def reporting_failure(opening: AbstractContextManager[RunFolder]) -> Iterator[RunFolder]:
    """Open a run folder. If the run stops early, report what it has, and say how to resume it."""
    folder = None
    try:
        with opening as folder:
            yield folder
    except BaseException as error:
        if folder is not None:
            advice = resume_advice(folder.path, folder.manifest)
            if advice and "request" in folder.manifest and not isinstance(error, Infeasible):
                error.add_note(advice)
            # Neither a failure to draw nor a second Ctrl-C may hide why the run stopped.
            with suppress(Exception, KeyboardInterrupt):
                publishing.publish_report(folder, describe(folder))
        raise


def record_refusal(command: str, config: Config, out: Path | None, error: Infeasible) -> None:
    """Record that planning found no design. The next run into the same folder replaces this."""
    if vars(error).get("__notes__"):  # it came from within a run, whose folder has the record
        return
    facts = config_record(config) | {"refused": True}
    with suppress(TrisError), reporting_failure(RunFolder.start(command, out, facts)):
        raise error
