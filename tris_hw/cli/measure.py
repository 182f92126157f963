"""`tris-hw measure`."""

import math
from pathlib import Path

import click

from tris_hw.cli.common import Output, calibration_option, config_option, out_option, reporting
from tris_hw.cli.runs import open_lab, run_output
from tris_hw.errors import InputError


@click.group()
def measure() -> None:
    """Sweep a pattern, send data, or check the bench."""


@measure.command()
@config_option
@out_option
@calibration_option
@click.option(
    "--azimuth",
    metavar="FROM:TO:STEP",
    help="In degrees; or a list, like -25,5,35.  [default: -60:60:2]",
)
@click.option("--harmonic", type=int, multiple=True, help="Also sweep this harmonic. Repeatable.")
@click.option("--save-iq", is_flag=True, help="Keep every point's capture (2 MB each, or more).")
@click.option(
    "--resume",
    type=click.UNPROCESSED,
    is_flag=False,
    flag_value="",
    metavar="[DIR]",
    help="Finish the sweep in DIR, or in --out.",
)
@reporting
def pattern(
    config: Path,
    out: Path | None,
    calibration: Path | None,
    azimuth: str | None,
    harmonic: tuple[int, ...],
    save_iq: bool,
    resume: str | None,
) -> Output:
    """Sweep each stream, their total and chosen harmonics in azimuth."""
    azimuths = None if azimuth is None else _azimuths(azimuth)
    with open_lab(config) as lab:
        if resume is None:
            swept = lab.measure_pattern(
                azimuths or range(-60, 61, 2),
                harmonics=harmonic,
                calibration=calibration,
                save_iq=save_iq,
                out=out,
            )
        else:
            folder = _folder_to_resume(resume, out)
            _require_same(folder, azimuths, harmonic, save_iq, calibration)
            swept = lab.resume_pattern(folder)
    return run_output("measure pattern", swept.summary, f"Data: {swept.run_dir / 'pattern.csv'}")


def _azimuths(text: str) -> list[float]:
    from tris_hw.config.units import plain_signs
    from tris_hw.workflows.pattern import MAX_POINTS

    try:
        numbers = [float(part) for part in plain_signs(text).split(":" if ":" in text else ",")]
        if ":" not in text:
            return numbers
        first, last, step = numbers
        step = math.copysign(step, last - first)
        points = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(
            f"--azimuth: {text!r} is not a range in degrees. Write it like -60:60:2 or -25,5,35."
        ) from None
    return [round(first + point * step, 9) for point in range(min(points, MAX_POINTS + 1))]


def _folder_to_resume(resume: str, out: Path | None) -> Path:
    named = {Path(name).resolve(): Path(name) for name in (resume, out) if name}
    if len(named) != 1:
        raise InputError("--resume: name the one folder to finish, as in '--resume runs/sweep'.")
    return next(iter(named.values()))


def _require_same(
    folder: Path,
    azimuths: list[float] | None,
    harmonics: tuple[int, ...],
    save_iq: bool,
    calibration: Path | None,
) -> None:
    """The first command may be given again with --resume, but no option is passed over."""
    from tris_hw.runs.folder import RunFolder

    manifest = RunFolder(folder).manifest
    begun = manifest.get("sweep", {})
    options = {
        "--azimuth": (azimuths, begun.get("azimuth_deg")),
        "--harmonic": (list(dict.fromkeys(harmonics)), begun.get("harmonics")),
        "--save-iq": (save_iq, begun.get("save_iq")),
        "--calibration": (
            calibration and str(calibration.resolve()),
            manifest.get("calibration", {}).get("run_dir"),
        ),
    }
    if changed := [name for name, (now, then) in options.items() if now and now != then]:
        raise InputError(
            f"{folder}: was begun with another {' and '.join(changed)}. "
            "Leave that out, or start a new sweep."
        )


@measure.command()
@config_option
@out_option
@calibration_option
@click.option("--modulation", default="qpsk", show_default=True, help="qpsk or 16qam.")
@click.option("--symbols", type=int, help="For each user.  [default: what fits, up to 480]")
@reporting
def link(
    config: Path, out: Path | None, calibration: Path | None, modulation: str, symbols: int | None
) -> Output:
    """Send each user its own payload, and demodulate it."""
    with open_lab(config) as lab:
        sent = lab.measure_link(modulation, symbols=symbols, calibration=calibration, out=out)
    return run_output("measure link", sent.summary)


@measure.command()
@config_option
@out_option
@click.option(
    "--power",
    required=True,
    help="What reaches the receiver at feed.max_power, like '-30 dBm'.",
)
@reporting
def reference(config: Path, out: Path | None, power: str) -> Output:
    """Find the receiver's power offset from a carrier of known power."""
    from tris_hw.config.units import POWER, parse_quantity

    try:
        power_w = parse_quantity(power, POWER)
    except InputError as error:
        raise InputError(f"--power: {error}") from None
    with open_lab(config) as lab:
        return run_output("measure reference", lab.measure_reference(power_w, out=out))


@measure.command()
@config_option
@out_option
@click.option("--pause", is_flag=True, help="Hold each unit, with the feed off, until Enter.")
@reporting
def units(config: Path, out: Path | None, pause: bool) -> Output:
    """Switch one unit at a time, to check the wiring."""
    with open_lab(config) as lab:
        return run_output("measure units", lab.measure_units(pause=pause, out=out))
