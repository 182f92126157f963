"""The `tris-hw` command. Its modules import the library only when a command runs."""

import atexit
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
    "locate": "sense",
    "sense": "sense",
    "track": "sense",
    "watch": "watch",
    "compare": "report",
    "report": "report",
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


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tris-hw", prog_name="tris-hw")
def main() -> None:
    """From requirements to a measured beam on a time-modulated transmissive surface.

    \b
    Exit codes: 0 done; 1 device or run failure; 2 bad input; 3 infeasible;
    4 measured, but a requirement is missed; 130 interrupted.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a result is not lost to one odd letter
    # Collecting garbage would take a tenth of a deploy during imports, and as much again at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
