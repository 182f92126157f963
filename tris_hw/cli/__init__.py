"""The `tris-hw` command. Its modules import the library only when a command runs."""

import atexit
import difflib
import gc
import io
import sys
from importlib import import_module

import click

# In the order of a first day in the lab: the name, and the module that holds it.
_COMMANDS = {
    "init": "init",
    "doctor": "doctor",
    "deploy": "deploy",
    "calibrate": "deploy",
    "measure": "measure",
    "send": "send",
    "receive": "receive",
    "campaign": "campaign",
    "locate": "sense",
    "sense": "sense",
    "track": "sense",
    "watch": "watch",
    "runs": "history",
    "label": "history",
    "compare": "report",
    "rerun": "history",
    "report": "report",
    "export": "campaign",
    "safe": "doctor",
    "optimize": "optimize",
    "compile": "compile",
    "study": "study",
    "firmware": "firmware",
    "sim": "sim",
    "schema": "schema",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        members = vars(import_module(f"{__name__}.{_COMMANDS[cmd_name]}")).values()
        return next(m for m in members if isinstance(m, click.Command) and m.name == cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Suggest the nearest name for an unknown command, here or in a group below."""
        group: click.Command | None = self
        for depth, word in enumerate(args):
            if not isinstance(group, click.Group) or word.startswith("-") or ctx.resilient_parsing:
                break
            names, group = group.list_commands(ctx), group.get_command(ctx, word)
            if group is None and (near := difflib.get_close_matches(word.lower(), names, n=1)):
                typed, meant = (" ".join([*args[:depth], last]) for last in (word, near[0]))
                ctx.fail(f"No such command {typed!r}. Did you mean {meant!r}?")
        return super().resolve_command(ctx, args)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tris-hw", prog_name="tris-hw")
def main() -> None:
    """Go from requirements to a measured beam on a time-modulated transmissive surface.

    \b
    Exit codes: 0 done; 1 device or run failure; 2 bad input; 3 infeasible;
    4 measured, but a requirement is missed or a file did not arrive;
    130 interrupted.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a result is not lost to one odd letter
    # Collecting garbage would take a tenth of a deploy during imports, and as much again at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
