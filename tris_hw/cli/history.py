"""`tris-hw runs`, `tris-hw label` and `tris-hw rerun`."""

from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from tris_hw.cli.common import (
    PATH,
    ConfigChoice,
    Output,
    config_option,
    out_option,
    reporting,
    resume_option,
)
from tris_hw.cli.request import COLLECTED, REPEATED, own_parameters, words_for
from tris_hw.cli.runs import run_output
from tris_hw.errors import InputError

if TYPE_CHECKING:
    from tris_hw.runs.folder import RunRecord

_ENDINGS = ("infeasible", "failed", "interrupted", "killed", "running", "damaged")


@click.command()
@click.argument("folder", type=PATH, required=False)
@click.option("--command", metavar="NAME", help="Only runs of this command, such as deploy.")
@click.option(
    "--outcome",
    type=click.Choice(["met", "missed", "not confirmed", "done", *_ENDINGS]),
    metavar="WORD",
    multiple=True,
    help=f"Only met, missed, 'not confirmed', done, {', '.join(_ENDINGS)}. Repeatable.",
)
@click.option("--label", metavar="TEXT", help="Only runs whose label holds this.")
@click.option("--search", metavar="WORDS", help="Only runs that hold all these words, anywhere.")
@click.option("--since", type=click.DateTime(), metavar="DATE", help="Such as 2026-03-01.")
@click.option("--last", type=click.IntRange(1), metavar="N", help="Only the newest N.")
@reporting
def runs(folder: Path | None, since: datetime | None, last: int | None, **wanted: Any) -> Output:
    """List the runs under runs/, or under FOLDER, with the newest last."""
    from tris_hw.workflows.catalogue import Catalogue, listing_lines

    if folder is not None and not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Name the one that holds your runs.")
    every = Catalogue(folder := folder or Path("runs")).rows()
    rows = [row for row in every if row.matches(since=since, **wanted)][-(last or 0) :]
    none = f"None of the runs under {folder} matches." if every else f"{folder} holds no run."
    shown = "\n".join(listing_lines(rows)) if rows else none
    return Output({"folder": folder, "runs": [row.as_json() for row in rows]}, [shown])


@click.command()
@click.argument("run", type=PATH)
@click.argument("text", required=False, metavar="[LABEL]")
@click.option("--label", "name", help="The same as LABEL. An empty one removes it.")
@click.option("--note", help="Any remark to keep with the run. An empty one removes it.")
@reporting
def label(run: Path, text: str | None, name: str | None, note: str | None) -> Output:
    """Set a run's label or note, or show them."""
    from tris_hw.workflows.opening import relabel

    now = relabel(run, name if text is None else text, note)
    return Output({"run_dir": run} | now, [f"{key}: {now[key] or 'none'}" for key in now])


@click.command()
@click.argument("run", type=PATH)
@config_option
@out_option
@resume_option("repeat")
@click.option("--live", is_flag=True, help="Show the run in the browser as it goes.")
@reporting
def rerun(run: Path, config: ConfigChoice, **passed_on: Any) -> Output:
    """Repeat a run from its folder alone, and compare the two.

    A run on hardware takes its devices and its power limit from --config, and never from the
    folder. A simulated run does so only if --config is given. No rerun holds the feed on.
    """
    from tris_hw.workflows.compare import compare
    from tris_hw.workflows.opening import open_run
    from tris_hw.workflows.repeating import write_config

    context, record = click.get_current_context(), open_run(run).run
    named = context.get_parameter_source("config") is ParameterSource.COMMANDLINE
    own = {"run": run, "config": config.path if named else None, "settings": config.settings}
    context.meta[REPEATED] = run.resolve(), words_for(context.command, own)
    context.meta[COLLECTED] = outputs = list[Output]()
    command, parent = _command_of(record, context)
    with TemporaryDirectory() as scratch:
        values = _repeated_options(record, command) | passed_on
        if "config_text" in record.manifest:
            values["config"] = Path(scratch, "lab.yaml")
            write_config(record, config.path, named, config.overrides, values["config"])
        with command.make_context(command.name, words_for(command, values), parent) as inner:
            command.invoke(inner)
    (again,) = outputs
    new = Path(again.result["run_dir"])
    both = run_output(compare(run, new, out=new / "comparison"))
    result = {**again.result, "rerun_of": run, "comparison": both.result}
    return Output(result, [*again.parts, "", f"Compared with {run}:", *both.parts], again.exit_code)


def _command_of(run: "RunRecord", context: click.Context) -> tuple[click.Command, click.Context]:
    """Find the command that made a run, and the context of the group that holds it."""
    name, parent = run.manifest["command"], context.find_root()
    command: click.Command | None = None
    for word in name.partition(" --")[0].split():
        parent = click.Context(command, parent, command.name) if command else parent
        group = parent.command
        command = group.get_command(parent, word) if isinstance(group, click.Group) else None
        if command is None:
            break
    taken = {parameter.name for parameter in command.params} if command else set()
    recorded = "request" in run.manifest or ("config_text" in run.manifest and name != "optimize")
    if command is None or not ({"out", "label"} <= taken and recorded and name != "compare"):
        raise InputError(
            f"{run.path}: is a run of '{name}', which cannot be repeated from its folder. "
            "Run that command again."
        )
    return command, parent


def _repeated_options(run: "RunRecord", command: click.Command) -> dict[str, Any]:
    """Give the command's own options as the run had them. Files are the run's copies of them."""
    from tris_hw.runs.inputs import kept_copy
    from tris_hw.workflows.repeating import recorded_options

    recorded, values = recorded_options(run), {}
    for parameter in own_parameters(command):
        if (value := recorded.get(parameter.name or "")) is not None:
            if isinstance(parameter.type, click.Path):
                listed = value if isinstance(value, list) else [value]
                value = [kept_copy(run.path, run.manifest, each) for each in listed]
                if lost := [path for path in value if not path.exists()]:
                    raise InputError(
                        f"{run.path}: has no copy of its input {lost[0]}, and the original is not "
                        "there. Put it back, or run the command yourself."
                    )
            values[parameter.name or ""] = value
    return values
