"""`tris-hw optimize`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tris_hw.cli.common import PATH, Output, config_option, out_option, progress_bar, reporting
from tris_hw.errors import InputError
from tris_hw.model.decibels import to_dbm

if TYPE_CHECKING:
    from tris_hw.report.page import TextTable
    from tris_hw.workflows.solve import Task

_SETTINGS = {
    "--unit-power": ("POWER", "Limit on each unit's mean power, as '10 dBm'. Required."),
    "--noise": ("POWER", "At each user. Required if there is no config."),
    "--min-rate": ("RATE", "For each user, in bit/s/Hz."),
    "--min-target-gain": ("POWER", "Least power that reaches the target."),
    "--csi-error": ("SHARE", "Error radius over channel norm, as '5 %'."),
    "--amplifier-efficiency": ("SHARE", "As '80 %'."),
    "--circuit-power": ("POWER", "Consumption that does not depend on the beams."),
}


def _setting_options(command: Callable[..., None]) -> Callable[..., None]:
    for option, (metavar, text) in reversed(_SETTINGS.items()):
        command = click.option(option, metavar=metavar, help=text)(command)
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
@click.option("--target", type=PATH, metavar="FILE", help="The target's channel.")
@_setting_options
@reporting
def optimize(
    config: Path,
    out: Path | None,
    method: str,
    mean_power: bool,
    fmt: str,
    channels: Path | None,
    target: Path | None,
    **settings: str | None,
) -> Output:
    """Design beamformers and write them to files. Touches no device.

    It solves the config's scene, or your own channels (.npz, .mat, .npy or CSV). The options
    after --channels go with it, and take the place of the config's figures:

    \b
      tris-hw optimize --channels h.csv --unit-power "10 dBm" --noise "-90 dBm"
    """
    from tris_hw.config.lab import load_config
    from tris_hw.workflows.solve import channels_task, run, scene_task

    given = {
        f"--{key.replace('_', '-')}": text for key, text in settings.items() if text is not None
    }
    if channels:
        source = click.get_current_context().get_parameter_source("config")
        wanted = config.exists() or source is not click.core.ParameterSource.DEFAULT
        task = channels_task(load_config(config) if wanted else None, channels, target, given)
    elif stray := [*given, *(["--target"] if target else [])]:
        raise InputError(
            f"{', '.join(stray)}: only for use with --channels. Add that, or change the config."
        )
    else:
        task = scene_task(load_config(config), mean_power or method == "paper")
    with progress_bar() as progress:
        result = run(task, method, fmt, out, progress)
    return Output(result, [*_problem_lines(task, result), _table(result), *_summary(result)])


def _problem_lines(task: "Task", result: dict[str, Any]) -> list[str]:
    problem = task.problem
    sources = [*task.files.values(), *([task.config.document.path] if task.config else [])]
    return [
        f"From {', '.join(map(str, sources))}: K = {result['users']}, N = {result['units']}, "
        f"{result['form']} form, {result['method']} method.",
        f"Noise {to_dbm(problem.noise_w[0]):.4g} dBm, amplifier efficiency "
        f"{100 / problem.inefficiency:.4g} %, circuits {problem.circuit_power_w:.4g} W.",
        "Predicted, not measured"
        + (", for the worst channels within the error radii:" if problem.robust else ":"),
    ]


def _table(result: dict[str, Any]) -> "TextTable":
    from tris_hw.report.page import TextTable

    predicted, required = result["predicted"], result["required"]
    users = zip(
        predicted["user_rates"], predicted["user_sinr_db"], required["user_rates"], strict=True
    )
    rows = [
        [f"user {k}", f"{rate:.3f} bit/s/Hz, SINR {sinr:.1f} dB"]
        + ([f"{least:g} bit/s/Hz", f"{rate - least:+z.3f} bit/s/Hz"] if least else ["", ""])
        for k, (rate, sinr, least) in enumerate(users, 1)
    ]
    gain, least = predicted["target_gain_dbm"], required["target_gain_dbm"]
    if gain is not None:
        asked = ["", ""] if least is None else [f"{least:.2f} dBm", f"{gain - least:+z.2f} dB"]
        rows.append(["target", f"{gain:.2f} dBm", *asked])
    spare = 100 * result["margins"]["unit_power_w"]
    rows.append(["busiest unit", f"{100 - spare:.1f} % of its limit", "", f"{spare:+z.1f} %"])
    return TextTable(["", "Predicted", "Required", "Margin"], rows)


def _summary(result: dict[str, Any]) -> list[str]:
    from tris_hw.report.summary import warnings

    predicted, bound, fitted = (
        result["predicted"],
        result["ee_upper_bound"],
        result["scaled_to_fit"],
    )
    efficiency, feed = predicted["energy_efficiency"], predicted["feed_power_dbm"]
    lines = [
        f"Energy efficiency: {efficiency:.5g} bit/J/Hz, at {predicted['consumed_power_w']:.4g} W"
        + ("." if feed is None else f" and a feed of {feed:z.2f} dBm."),
        f"Upper bound: {bound:.5g} bit/J/Hz, so no design is more than "
        f"{100 * (bound / efficiency - 1):.2f} % better.",
    ]
    if fitted:
        gain = fitted["target_gain_dbm"]
        lines.append(
            f"Scaled to fit the surface's peaks: {fitted['energy_efficiency']:.5g} bit/J/Hz"
            + ("" if gain is None else f" and {gain:.2f} dBm at the target")
            + f", which {'meets' if fitted['meets_requirements'] else 'misses'} the requirements."
        )
    files = ", ".join(str(result["run_dir"] / name) for name in result["files"])
    return [*lines, *warnings(result), f"Beamformers: {files}"]
