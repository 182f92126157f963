"""The options, error reporting, output and progress display that every command shares."""

import functools
import io
import logging
import shutil
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tris_hw.bench.prompt import WAITING
from tris_hw.cli.request import COLLECTED, label_options, request_of
from tris_hw.errors import Infeasible, InputError, TrisError

if TYPE_CHECKING:
    from tris_hw.config.lab import Config
    from tris_hw.config.units import Dimension
    from tris_hw.report.chart import TextTable

EXIT_MISSED = 4
EXIT_INTERRUPTED = 130

PATH = click.Path(path_type=Path)
calibration_option = click.option(
    "--calibration", type=PATH, metavar="DIR", help="Design on the channels that 'calibrate' found."
)
design_option = click.option(
    "--design",
    type=PATH,
    help="Do not optimise, but use this beamformer file, saved plan or run folder.",
)


def out_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add --out, --label and --note to a command that writes a run folder."""
    out_help = "The run folder.  [default: a new one under runs/]"
    command = label_options(command)
    return click.option("--out", type=PATH, metavar="DIR", help=out_help)(command)


@dataclass(frozen=True)
class ConfigChoice:
    """The config file and the overrides that --config and --set name."""

    path: Path
    settings: tuple[str, ...]

    @property
    def overrides(self) -> dict[str, object]:
        from tris_hw.config.document import parse_override

        return dict(map(parse_override, self.settings))

    def load(self) -> "Config":
        from tris_hw.config.lab import load_config

        return load_config(self.path, self.overrides)


def config_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add --config and --set, and give the command both as its `config`."""

    @click.option(
        "--config",
        type=PATH,
        default="lab.yaml",
        show_default=True,
        help="The lab's configuration.",
    )
    @click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a key of the config, as in scene.target.azimuth=-12deg. Repeatable.",
    )
    @functools.wraps(command)
    def run(*, config: Path, settings: tuple[str, ...], **options: Any) -> None:
        command(config=ConfigChoice(config, settings), **options)

    return run


def quantity_option(option: str, text: str, dimension: "Dimension") -> float:
    """Read an option's quantity, which must be above 0, in SI units."""
    from tris_hw.config.units import parse_quantity

    try:
        if (value := parse_quantity(text, dimension)) <= 0:
            raise InputError(f"{text} is not above 0. Write it like {dimension.example!r}.")
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    return value


def resume_option(what: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--resume",
        type=click.UNPROCESSED,
        is_flag=False,
        flag_value="",
        metavar="[DIR]",
        help=f"Finish the {what} in DIR, or in --out.",
    )


def folder_to_resume(resume: str, out: Path | None) -> Path:
    if not resume:
        if out is None:
            raise InputError("--resume: names no folder. Give --resume DIR.")
        return out
    if out is not None and out.resolve() != Path(resume).resolve():
        raise InputError(
            f"--resume {resume}: differs from --out {out}, and a run goes on in its own folder. "
            "Name one folder, and put any FILE before --resume."
        )
    return Path(resume)


@dataclass(frozen=True)
class Output:
    """A command's output: `result` is printed for --json, and otherwise `parts` are."""

    result: Mapping[str, Any]
    parts: "list[str | TextTable]" = field(default_factory=list)
    exit_code: int = 0


def reporting(command: Callable[..., Output | None]) -> Callable[..., None]:
    """Add --json, --debug and --trace, print the command's `Output`, and end with its exit code."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
    @click.option("--trace", is_flag=True, help="Log the wire traffic to stderr.")
    @click.option("--debug", is_flag=True, help="Show a traceback on failure.")
    @functools.wraps(command)
    def run(*, as_json: bool, debug: bool, trace: bool, **options: Any) -> None:
        from tris_hw.bench.signals import termination_as_interrupt
        from tris_hw.runs.request import requested

        context = click.get_current_context()
        if COLLECTED in context.meta:  # by `rerun`, which does the reporting
            with requested(request_of(context)):
                context.meta[COLLECTED].append(command(**options))
            return
        try:
            with termination_as_interrupt(), _tracing(trace), requested(request_of(context)):
                output = command(**options)
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                traceback.print_exc()
            output = _failure(error)
        if output:
            try:
                show(output, as_json)
            except OSError as error:
                where = output.result.get("run_dir")
                kept = f" It is in {where}." if where else ""
                sys.stdout = io.StringIO()  # or Python fails again on flushing it at exit
                click.echo(f"The result cannot be printed ({error.strerror}).{kept}", err=True)
                sys.exit(1)
            sys.exit(output.exit_code)

    return run


def show(output: Output, as_json: bool) -> None:
    if as_json:
        from tris_hw.runs.files import json_text

        click.echo(json_text(output.result))
        return
    for part in output.parts:
        if isinstance(part, str):
            click.echo(part)
        else:
            _print_table(part.narrow or part)


def _failure(error: BaseException) -> Output:
    if isinstance(error, TrisError):
        message, exit_code = str(error), error.exit_code
    elif isinstance(error, KeyboardInterrupt):
        message, exit_code = "Interrupted.", EXIT_INTERRUPTED
    elif isinstance(error, click.ClickException):
        message, exit_code = error.format_message(), error.exit_code
    else:
        message = f"Unexpected {type(error).__name__}: {error}. Run with --debug to see where."
        exit_code = 1
    message = "\n".join([message, *getattr(error, "__notes__", [])])
    click.echo(message, err=True)
    result: dict[str, Any] = {"error": message, "exit_code": exit_code}
    if isinstance(error, Infeasible):
        names = ("requirement", "required", "attainable", "proven", "user")
        result |= {name: getattr(error, name) for name in names}
    return Output(result, exit_code=exit_code)


def _print_table(table: "TextTable") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (Column(name, overflow="fold") for name in table.header)
    shown = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in table.rows:
        shown.add_row(*row)
    # Any narrower, and words would be broken.
    width = max(shutil.get_terminal_size().columns, 80) if sys.stdout.isatty() else 120
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as drawn:
        console.print(shown)
    click.echo("\n".join(line.rstrip() for line in drawn.get().splitlines()))


@contextmanager
def _tracing(enabled: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("tris_hw.wire"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(relativeCreated)9.1f ms  %(message)s"))
    level = logger.level
    if enabled:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """Yield `progress(what, done, total)`. It draws a bar on stderr, or logs a line every 5 s."""
    if not sys.stderr.isatty():
        yield _ProgressLines()
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None, visible=False)

        def progress(what: str, done: int, total: int | None) -> None:
            if what == WAITING:  # a bar would draw over the person's answer
                bar.stop()
            else:
                bar.update(task, description=what, completed=done, total=total, visible=True)
                bar.start()

        yield progress


class _ProgressLines:
    def __init__(self) -> None:
        self._shown_s = time.monotonic()

    def __call__(self, what: str, done: int, total: int | None) -> None:
        if what != WAITING and time.monotonic() - self._shown_s > 5:
            self._shown_s = time.monotonic()
            click.echo(f"{what}: {done}" + (f" of {total}" if total else ""), err=True)
