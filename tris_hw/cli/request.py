"""Turns a command's parsed options into the request that its run records, and back into words."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

if TYPE_CHECKING:
    from tris_hw.runs.request import Request

COLLECTED = "tris_hw.collected"
"""While the context's `meta` has this list, a command adds its output there, and prints nothing."""
REPEATED = "tris_hw.repeated"
"""In the context's `meta`, the folder that `rerun` repeats and the words that it was given."""

_LABELS = "tris_hw.labels"
_OF_THE_CONFIG = {"config", "settings"}
_OF_ONE_CALL = {"out", "resume", "live", "as_json", "debug", "trace", "label", "note"}


def label_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --label and --note, which go to the run's folder and not to the command's function."""

    def keep(context: click.Context, option: click.Parameter, text: str | None) -> None:
        if text is not None:
            context.meta.setdefault(_LABELS, {})[option.name] = text

    helps = {"--note": "Any remark to keep with the run.", "--label": "A name to find the run by."}
    for flag, told in helps.items():
        command = click.option(flag, expose_value=False, callback=keep, help=told)(command)
    return command


def command_name(context: click.Context) -> str:
    """Give the command's words, such as "measure pattern"."""
    return context.command_path.removeprefix(context.find_root().command_path).strip()


def request_of(context: click.Context) -> "Request":
    from tris_hw.runs.request import Request

    given = {
        name: value
        for name, value in context.params.items()
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        and name not in _OF_ONE_CALL
    }
    own = {name: _absolute(value) for name, value in given.items() if name not in _OF_THE_CONFIG}
    paths = [each for value in own.values() for each in _listed(value) if isinstance(each, Path)]
    rerun_of, words = context.meta.get(REPEATED) or (None, words_for(context.command, given))
    purpose = (context.command.help or "").partition("\n")[0]
    labels = context.meta.get(_LABELS, {})
    return Request(
        command_name(context), purpose, own, (*words,), (*paths,), rerun_of=rerun_of, **labels
    )


def words_for(command: click.Command, values: Mapping[str, Any]) -> list[str]:
    """Spell the values of a command's parameters, which are given by name, as they are typed."""
    options, arguments = [], []
    for parameter in command.params:
        if (value := values.get(parameter.name or "")) is None:
            continue
        if not isinstance(parameter, click.Option):
            arguments += [str(each) for each in _listed(value)]
        elif parameter.is_flag:
            options += (parameter.opts if value else parameter.secondary_opts)[:1]
        else:
            each_time = (
                _listed(value) if parameter.multiple else [",".join(map(str, _listed(value)))]
            )
            options += [word for each in each_time for word in (parameter.opts[0], str(each))]
    dashed = any(argument.startswith("-") for argument in arguments)
    return [*options, "--", *arguments] if dashed else [*arguments, *options]


def own_parameters(command: click.Command) -> list[click.Parameter]:
    """List the parameters that say what is measured, as against where it is done."""
    return [each for each in command.params if each.name not in _OF_THE_CONFIG | _OF_ONE_CALL]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _absolute(value: Any) -> Any:
    if isinstance(value, tuple):
        return [*map(_absolute, value)]
    return value.resolve() if isinstance(value, Path) else value
