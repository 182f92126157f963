"""`tris-hw optimize`."""

from collections.abc import Callable
from pathlib import Path

import click
from click.core import ParameterSource

from tris_hw.cli.common import (
    PATH,
    ConfigChoice,
    Output,
    config_option,
    out_option,
    progress_bar,
    reporting,
)
from tris_hw.cli.runs import run_output
from tris_hw.errors import InputError

_SETTINGS = {
    "--unit-power": ("POWER", "Limit on each unit's mean power, as '10 dBm'. Required."),
    "--noise": ("POWER", "At each user. Required if there is no config."),
    "--min-rate": ("RATE", "For each user, in bit/s/Hz."),
    "--min-target-gain": ("POWER", "Least power at the targets. Give it once, or once for each."),
    "--csi-error": ("SHARE", "Error radius over channel norm, as '5 %'."),
    "--amplifier-efficiency": ("SHARE", "As '80 %'."),
    "--circuit-power": ("POWER", "Consumption that does not depend on the beams."),
}


def _setting_options(command: Callable[..., None]) -> Callable[..., None]:
    for option, (metavar, text) in reversed(_SETTINGS.items()):
        command = click.option(
            option, metavar=metavar, help=text, multiple=option == "--min-target-gain"
        )(command)
    return command


@click.command()
@config_option
@out_option
@click.option(
    "--method",
    type=click.Choice(["fast", "paper"]),
    default="fast",
    show_default=True,
    help="'paper' runs the paper's algorithms, which limit mean power.",
)
@click.option("--mean-power", is_flag=True, help="Limit each unit's mean power, not its peak.")
@click.option(
    "--format",
    "fmt",
    type=click.Choice(["npz", "mat", "npy", "csv"], case_sensitive=False),
    default="npz",
    show_default=True,
    help="Of the beamformer files.",
)
@click.option("--channels", type=PATH, metavar="FILE", help="Your own channels, one user a row.")
@click.option("--variable", metavar="NAME", help="The users' matrix there, if not h_users.")
@click.option("--target", type=PATH, metavar="FILE", help="The targets' channels, one a row.")
@_setting_options
@reporting
def optimize(
    config: ConfigChoice,
    out: Path | None,
    method: str,
    mean_power: bool,
    fmt: str,
    channels: Path | None,
    variable: str | None,
    target: Path | None,
    **settings: str | tuple[str, ...] | None,
) -> Output:
    """Design beamformers and write them to files. Touches no device.

    It solves the config's scene, or your own channels (.npz, .mat, .npy or CSV). The options
    after --channels go with it, and take the place of the config's figures:

    \b
      tris-hw optimize --channels h.csv --unit-power "10 dBm" --noise "-90 dBm"
    """
    from tris_hw.workflows.optimize import channels_task, run, scene_task

    given = {
        f"--{key.replace('_', '-')}": text
        for key, text in settings.items()
        if text is not None and text != ()
    }
    if channels:
        source = click.get_current_context().get_parameter_source("config")
        wanted = config.path.exists() or config.settings or source is not ParameterSource.DEFAULT
        task = channels_task(config.load() if wanted else None, channels, target, given, variable)
    elif stray := [*given, *["--variable"] * bool(variable), *["--target"] * bool(target)]:
        raise InputError(
            f"{', '.join(stray)}: only for use with --channels. Add that, or change the config."
        )
    else:
        task = scene_task(config.load(), mean_power or method == "paper")
    with progress_bar() as progress:
        result = run(task, method, fmt, out, progress)
    files = ", ".join(str(result.run_dir / name) for name in result.files)
    lines = [f"Beamformers: {files}"]
    if result.certificate:
        lines.append(f"To check the bound: python -m tris_hw.optimizer.checker {result.run_dir}")
    return run_output(result, "\n".join(lines))
