"""`tris-hw locate`, `tris-hw sense` and `tris-hw track`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tris_hw.cli.common import PATH, ConfigChoice, Output
from tris_hw.cli.runs import measuring, open_lab, run_output
from tris_hw.errors import InputError

_calibration_option = click.option(
    "--calibration", type=PATH, metavar="DIR", help="Use the units and room that 'calibrate' found."
)
_background_option = click.option(
    "--background", type=PATH, metavar="DIR", help="What 'sense --empty' recorded."
)


@click.command()
@measuring
@_calibration_option
def locate(config: ConfigChoice, **options: Any) -> Output:
    """Find where the probe stands, from one sounding."""
    with open_lab(config) as lab:
        return run_output(lab.locate(**options))


@click.command()
@measuring
@click.option("--empty", is_flag=True, help="Record the background, with no target in the room.")
@_background_option
@_calibration_option
@click.option(
    "--false-alarm-rate",
    type=float,
    default=1e-3,
    show_default=True,
    metavar="CHANCE",
    help="That noise alone gives any target.",
)
def sense(config: ConfigChoice, empty: bool, **options: Any) -> Output:
    """Find targets by their echoes, with the probe beside the surface.

    Without --background it finds what moves, and its speed, while the users' data plays.
    """
    with open_lab(config) as lab:
        found = lab.sense(empty=empty, **options)
    return run_output(found, *([f"Use it with: --background {found.run_dir}"] if empty else []))


@click.command()
@measuring
@_background_option
@_calibration_option
@click.option("--duration", metavar="TIME", help="As 30 or '5 min'.  [default: until Ctrl-C]")
@click.option(
    "--interval",
    default="1 s",
    show_default=True,
    metavar="TIME",
    help="With --background, the least time between looks for a target that stands still.",
)
@click.option("--send", is_flag=True, help="Carry one FILE to each user meanwhile.")
@click.argument("files", type=PATH, nargs=-1, metavar="[--send FILE...]")
def track(
    config: ConfigChoice,
    duration: str | None,
    interval: str,
    send: bool,
    files: Sequence[Path],
    **options: Any,
) -> Output:
    """Follow targets with the beams, while the users' data goes on.

    Without --background, only what moves is seen. Afterwards the feed is off and the surface safe.
    """
    if send != bool(files):
        raise InputError("give --send and one file for each user together, as in '--send a b'.")
    duration_s = None if duration is None else _seconds("--duration", duration)
    interval_s = _seconds("--interval", interval)
    with open_lab(config) as lab:
        return run_output(lab.track(duration_s, interval_s=interval_s, send=files, **options))


def _seconds(flag: str, text: str) -> float:
    """Parse a duration from the command line. A bare number is in seconds."""
    from tris_hw.config.units import TIME, parse_quantity

    try:
        return parse_quantity(f"{text} s" if text[-1:].isdigit() else text, TIME)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
