"""`tris-hw watch`, and the --live of the long commands."""

import functools
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from tris_hw.cli.common import PATH, Output, folder_to_resume, reporting, show
from tris_hw.cli.request import command_name
from tris_hw.errors import InputError

_RUNS = Path("runs")


@click.command()
@click.argument("run", type=PATH, required=False)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: a free one]"
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@reporting
def watch(run: Path | None, port: int, no_browser: bool) -> None:
    """Show a run in the browser as it goes, until Ctrl-C.

    RUN is a run folder, or a folder of runs, of which the newest is shown, and then each new one.
    By default it is runs/. The page also lists, opens and compares the runs there.
    The page is served on 127.0.0.1, and only reads.
    """
    from tris_hw.live.companion import open_in_browser
    from tris_hw.live.server import serving

    if run is not None and not run.is_dir():
        raise InputError(f"{run}: is not a folder. Name a run's folder, or none for the newest.")
    folder = run or _RUNS
    with serving(folder, port) as page:
        try:
            lines = [f"Live page: {page.url}", "Ctrl-C ends it, and leaves the run alone."]
            as_json = click.get_current_context().params["as_json"]
            show(Output({"url": page.url, "folder": str(folder)}, [*lines]), as_json)
            if not no_browser:
                open_in_browser(page.url)
            while True:
                time.sleep(1)
        except KeyboardInterrupt:
            with suppress(KeyboardInterrupt):
                page.finish(most_s=3)


def live_option(command: Callable[..., Output]) -> Callable[..., Output]:
    """Add --live to a command that has --out. It goes below `reporting`."""

    @click.option("--live", is_flag=True, help="Show the run in the browser as it goes.")
    @functools.wraps(command)
    def run(*, live: bool, **options: Any) -> Output:
        if not live:
            return command(**options)
        from tris_hw.live.companion import page_beside

        context = click.get_current_context()
        if options.get("resume") is not None:
            folder = folder_to_resume(options["resume"], options["out"])
        else:
            folder = options["out"] = options["out"] or _dated_folder(context)
        # The context closes last: after the bench is safe, and the result is printed.
        context.with_resource(page_beside(folder, lambda line: click.echo(line, err=True)))
        return command(**options)

    return run


def _dated_folder(context: click.Context) -> Path:
    """Make the run folder early, so that the page cannot take another command's run for it."""
    from tris_hw.runs.folder import make_folder

    folder = make_folder(command_name(context), None, _RUNS)

    @context.call_on_close
    def remove_if_unused() -> None:
        with suppress(OSError):
            folder.rmdir()

    return folder
